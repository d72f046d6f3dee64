package splitplan_test

import (
	"context"
	"fmt"
	"log"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/splitplan"
)

func Example() {
	index := splitplan.New([]span.Range{
		{Start: 0, End: 35}, // crosses a cut, and counts on both sides
		span.At(10), span.At(20), span.At(30), span.At(40),
	})
	plan := index.Even(2)
	fmt.Printf("cut at %d into %d\n", plan.Splitters, plan.Sizes)

	_, raise := index.Fit(1)
	fmt.Println(raise)
	// Output:
	// cut at [30] into [3 3]
	// the limit was raised from 1 to 2 records: 2 records overlap at 1970-01-01T00:00:00.00001Z, and no cut can separate them
}

func ExampleBuilder() {
	builder := splitplan.NewBuilder(context.Background(), 64<<10, "")
	for t := range span.Time(10_000) {
		if err := builder.Add(span.Range{Start: t * t, End: t*t + 50_000}); err != nil {
			log.Fatal(err)
		}
	}
	report, err := builder.Report(splitplan.Goal{Shards: 4})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("on disk:", builder.Spilled())
	fmt.Println("buckets:", report.Sizes)
	fmt.Println("the largest of equal widths:", report.EqualWidths)
	if err := builder.Close(); err != nil {
		log.Fatal(err)
	}
	// Output:
	// on disk: true
	// buckets: [2505 2505 2504 2503]
	// the largest of equal widths: 5000
}

func ExampleTree() {
	tree := splitplan.NewTree([]span.Range{span.At(10), span.At(20), span.At(30), span.At(40)})
	goal := splitplan.Goal{Shards: 2}
	fmt.Printf("%d\n", tree.Report(goal).Splitters)

	tree.Delete(span.At(10))
	tree.Insert(span.At(50))
	fmt.Printf("%d\n", tree.Report(goal).Splitters)
	// Output:
	// [30]
	// [40]
}
