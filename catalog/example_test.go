package catalog_test

import (
	"fmt"

	"github.com/timesplice/timesplice/catalog"
	"github.com/timesplice/timesplice/catalog/span"
)

func Example() {
	c := catalog.New([]span.Range{
		{Start: 10, End: 30},
		{Start: 50, End: span.Max}, // the active shard
		{Start: 20, End: 40},       // copied in from elsewhere
	})
	shards, _ := c.Stab(nil, span.At(25))
	fmt.Println("at 25:", shards)

	query := span.Range{Start: 30, End: 60}
	shards, _ = c.Stab(shards[:0], query)
	fmt.Printf("from 30 to 60: %d, with gaps %d\n", shards, c.Gaps(query))
	// Output:
	// at 25: [0 2]
	// from 30 to 60: [2 1], with gaps [{40 50}]
}
