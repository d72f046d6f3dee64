package calendar_test

import (
	"fmt"
	"time"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
)

func ExampleGrid() {
	madrid, _ := time.LoadLocation("Europe/Madrid")
	days := calendar.Grid{Unit: calendar.Day, Zone: madrid}
	from := span.FromTime(time.Date(2027, 3, 27, 0, 0, 0, 0, madrid))
	for t := range days.Bounds(span.Range{Start: from, End: span.FromTime(time.Date(2027, 3, 30, 0, 0, 0, 0, madrid))}) {
		fmt.Println(days.Name(t), "begins at", t, "and lasts", days.Next(t).Time().Sub(t.Time()))
	}
	// Output:
	// 2027_03_27 begins at 2027-03-26T23:00:00Z and lasts 24h0m0s
	// 2027_03_28 begins at 2027-03-27T23:00:00Z and lasts 23h0m0s
	// 2027_03_29 begins at 2027-03-28T22:00:00Z and lasts 24h0m0s
}
