package agg_test

import (
	"fmt"

	"github.com/timesplice/timesplice/shardstore/agg"
)

func Example() {
	var total agg.Partial
	for _, ofShard := range agg.FromCounts([]int64{3, 0, 4}) {
		total.Merge(ofShard)
	}
	fmt.Println(total.Count)
	// Output: 7
}
