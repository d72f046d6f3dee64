package native_test

import (
	"context"
	"fmt"
	"os"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
)

func Example() {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	dir, err := os.MkdirTemp("", "shard")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()

	w, err := native.Create(dir)
	check(err)
	defer w.Abort()
	check(w.Add(&shardstore.Record{ID: "still open", Start: 10, End: span.Max}))
	check(w.Add(&shardstore.Record{ID: "over", Start: 20, End: 30}))
	check(w.Add(&shardstore.Record{ID: "point", Start: 30, End: 30}))
	_, err = w.Finish("shard-1", "origin-1", 1, span.Range{Start: 0, End: 100})
	check(err)

	kind := native.NewKind(0, 0)
	defer kind.Close()
	shard, err := kind.Open(context.Background(), dir)
	check(err)
	defer shard.Close()

	it := shard.(shardstore.Reader).Scan(context.Background(), shardstore.Overlapping(span.At(30)))
	defer it.Close()
	for r := it.Next(); r != nil; r = it.Next() {
		fmt.Println(r.ID)
	}
	check(it.Err())
	// Output:
	// still open
	// point
}
