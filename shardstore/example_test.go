package shardstore_test

import (
	"fmt"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

func Example() {
	amount := func(value string) []shardstore.Field { return []shardstore.Field{{Name: "amount", Value: value}} }
	records := []shardstore.Record{
		{ID: "ended as the range began", Start: 0, End: 10, Fields: amount("12")},
		{ID: "still open", Start: 5, End: span.Max, Fields: amount("10.0")},
		{ID: "a point", Start: 10, End: 10, Fields: amount("100")},
		{ID: "too small", Start: 15, End: 30, Fields: amount("9")},
	}

	large, err := shardstore.ParseCondition("amount >= 10")
	if err != nil {
		panic(err)
	}
	q := shardstore.Overlapping(span.Range{Start: 10, End: 20})
	q.Where = shardstore.Filter{large}
	for _, r := range records {
		fmt.Printf("%s: %t\n", r.ID, q.Matches(&r))
	}
	// Output:
	// ended as the range began: false
	// still open: true
	// a point: true
	// too small: false
}
