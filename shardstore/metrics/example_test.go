package metrics_test

import (
	"context"
	"fmt"
	"math"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

func ExampleRange() {
	fmt.Println(metrics.Range(1000, 1999))
	fmt.Println(metrics.Range(math.MinInt64, math.MaxInt64))
	// Output:
	// [1970-01-01T00:00:01Z, 1970-01-01T00:00:02Z)
	// [-inf, +inf)
}

func ExampleBounds() {
	fmt.Println(metrics.Bounds(span.Range{Start: -1500, End: 2000}))
	fmt.Println(metrics.Bounds(span.Range{Start: 1, End: 2001}))
	// Output:
	// -1 1
	// 1 2
}

func ExampleWithBudget() {
	ctx := metrics.WithBudget(context.Background(), 100)
	fmt.Println(metrics.Spend(ctx, 100))
	fmt.Println(metrics.Spend(ctx, 1))
	// Output:
	// <nil>
	// the query would load too much into memory: its raw samples take more than 100 bytes
}
