package splitplan_test

import (
	"fmt"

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
	// the limit was raised from 1 to 2 records: 2 records overlap at 1970-01-01T00:00:00.00001Z, and no cut can part them
}
