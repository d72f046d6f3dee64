package splitplan_test

import (
	"context"
	"fmt"
	"log"
	"time"

	"github.com/timesplice/timesplice/catalog/calendar"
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

func ExampleBuilder_AddWeighted() {
	builder := splitplan.NewBuilder(context.Background(), 1<<20, "")
	defer builder.Close()
	for day := range 365 { // a record a day, each larger than the last
		start := span.FromTime(time.Date(2027, 1, 1+day, 12, 0, 0, 0, time.UTC))
		if err := builder.AddWeighted(span.At(start), int64(100+day)); err != nil {
			fmt.Println(err)
		}
	}
	months := calendar.Grid{Unit: calendar.Month}
	report, err := builder.Report(splitplan.Goal{MaxBytes: 45_000, Align: months})
	if err != nil {
		fmt.Println(err)
	}
	fmt.Println("cuts:", report.Splitters)
	fmt.Println("records:", report.Sizes, "bytes:", report.Bytes)
	fmt.Println("the largest without alignment:", report.Unaligned)
	// Output:
	// cuts: [2027-07-01T00:00:00Z 2027-10-01T00:00:00Z]
	// records: [181 92 92] bytes: [34390 30038 38502]
	// the largest without alignment: 34390
}

func ExampleCounts() {
	// Periods of 6, 1, 1, 1, 1, 1, 1 and 1 records.
	counts := splitplan.Counts{At: []span.Time{10, 20, 30, 40, 50, 60, 70}, Started: []int{6, 7, 8, 9, 10, 11, 12}, Total: 13}
	plan, raise := counts.Within(5)
	fmt.Printf("cut at %d into %d, as %d lie before %d\n", plan.Splitters, plan.Sizes, raise.Peak, raise.Period.End)
	// Output: cut at [10 50] into [6 4 3], as 6 lie before 10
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
