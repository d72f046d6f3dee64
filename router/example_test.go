package router_test

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

func Example() {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	ctx := context.Background()
	dir, err := os.MkdirTemp("", "timesplice")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	r, err := router.Open(dir, router.Options{})
	check(err)
	defer r.Close()

	at := func(hour int) span.Time { return span.FromTime(time.Date(2024, 3, 1, hour, 0, 0, 0, time.UTC)) }
	check(r.Write(ctx, "shifts", []shardstore.Record{
		{ID: "early", Start: at(6), End: at(14)},
		{ID: "late", Start: at(13), End: at(22)},
		{ID: "night", Start: at(21), End: span.Max},
	}))

	shifts, err := r.Dataset(ctx, "shifts")
	check(err)
	rows, err := shifts.Records(ctx, router.Query{Range: span.At(at(13))})
	check(err)
	defer rows.Close()
	for record := rows.Next(); record != nil; record = rows.Next() {
		fmt.Println(record.ID, record.Start)
	}
	check(rows.Err())
	// Output:
	// early 2024-03-01T06:00:00Z
	// late 2024-03-01T13:00:00Z
}
