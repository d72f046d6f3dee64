package hint_test

import (
	"fmt"
	"log"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/hint"
)

func Example() {
	index, err := hint.Build([]span.Range{{Start: 0, End: 10}, {Start: 5, End: span.Max}, {Start: 20, End: 30}})
	if err != nil {
		log.Fatal(err)
	}
	ranges := []span.Range{{Start: 10, End: 20}, {Start: 9, End: 21}}
	found := make([][]uint32, len(ranges))
	index.Batch(ranges, func(query int, ids []uint32) { found[query] = append(found[query], ids...) })
	for _, ids := range found {
		slices.Sort(ids)
		fmt.Println(ids)
	}
	// Output:
	// [1]
	// [0 1 2]
}
