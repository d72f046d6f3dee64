package forecast_test

import (
	"fmt"
	"time"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/splitplan"
	"github.com/timesplice/timesplice/splitplan/forecast"
)

func Example() {
	date := func(year int) span.Time { return span.FromTime(time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC)) }
	days := calendar.Grid{Unit: calendar.Day}

	// Three years of 100 records a day, and 400 in December.
	var past splitplan.Counts
	for t := range days.Bounds(span.Range{Start: date(2024), End: date(2027) + 1}) {
		past.At, past.Started = append(past.At, t), append(past.Started, past.Total)
		past.Total += 100
		if t.Time().Month() == time.December {
			past.Total += 300
		}
	}

	model, err := forecast.Fit(past, time.UTC)
	if err != nil {
		panic(err)
	}
	next, err := model.Ahead(calendar.Grid{Unit: calendar.Month}, span.Range{Start: model.End, End: date(2028)})
	if err != nil {
		panic(err)
	}
	fmt.Println(model.Trend, next.Counts.Even(4).Splitters)
	// Output: flat [2027-05-01T00:00:00Z 2027-08-01T00:00:00Z 2027-12-01T00:00:00Z]
}
