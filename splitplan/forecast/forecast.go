package forecast

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/splitplan"
)

// ErrHistory is wrapped by the errors that say how much history is lacking.
var ErrHistory = errors.New("too little history")

// Coverage is the share of partitions that are meant to end up within their [Forecast.Range].
const Coverage = 0.9

// Lengths of history, in whole days.
const (
	leastToForecast = 21
	leastToFit      = 14 // less than a forecast needs, so that the rest can test the fit
	leastForSeason  = year + 56
)

// Model is what was learned from a past. It is immutable.
type Model struct {
	History span.Range // the whole days that it was fitted on
	End     span.Time  // the first bound of the counts after the last start, ignoring stray records
	Trend   string     // in words: "growing by 50% a year"
	Notices []string   // what was left out, and what is unknown

	past   *history
	curve  *curve
	trials []load
}

// Fit learns from counts that were taken at the bounds of days or of hours in zone (nil is UTC). Hours are
// needed only to forecast hours. Bounds within a period in which nothing starts or ends may be left out.
// Weight before the first bound or after the last has no date, and is not fitted.
func Fit(past splitplan.Counts, zone *time.Location) (*Model, error) {
	if zone == nil {
		zone = time.UTC
	}
	h, err := readHistory(past, zone, leastToForecast)
	if err != nil {
		return nil, err
	}
	n := len(h.raw)
	m := &Model{History: span.Range{Start: h.midnight(0), End: h.midnight(n)}, End: h.end, Notices: h.notices, past: h}
	m.curve = fitCurve(h, n)
	m.Trend, m.trials = m.curve.trend.String(), runTrials(h)
	switch {
	case n < leastForSeason:
		m.Notices = append(m.Notices, fmt.Sprintf(
			"the yearly season is unknown, and the ranges don't allow for one: it needs %d days of history, and there are %d", leastForSeason, n))
	case n < 2*year-7:
		m.Notices = append(m.Notices, fmt.Sprintf("the yearly season is rough: %d days of history show parts of it only once", n))
	}
	return m, nil
}

// Forecast is what a model expects of a range of the future.
type Forecast struct {
	// Counts has the grid's bounds inside the range. It counts what overlaps the range,
	// so the first and the last bucket of a plan end where the range does.
	Counts splitplan.Counts

	model  *Model
	within span.Range
	load   load
}

// Ahead forecasts r, which must not begin before the end of m.History. It fails with [ErrHistory]
// if r ends more than twice the history's length after the history.
func (m *Model) Ahead(grid calendar.Grid, r span.Range) (*Forecast, error) {
	if grid.Unit == "" {
		return nil, errors.New("a forecast needs a grid of hours, days, weeks or months")
	}
	if r.Start < m.History.End || r.End <= r.Start || !r.End.Bounded() {
		return nil, fmt.Errorf("can't forecast from %s to %s: give a bounded range that begins at %s or later", r.Start, r.End, m.History.End)
	}
	n, last := len(m.past.raw), m.past.position(r.End)
	if lead := int(last) - n; lead > 2*longestUse {
		return nil, fmt.Errorf("%w: a forecast uses at most five years of it, so it can't end %d days after the data: plan at most %d days ahead",
			ErrHistory, lead, 2*n-1)
	} else if lead > 2*n {
		return nil, fmt.Errorf("%w: a forecast that ends %d days after the data needs %d whole days of it, and there are %d: plan at most %d days ahead",
			ErrHistory, lead, (lead+1)/2, n, 2*n-1)
	}
	f := &Forecast{model: m, within: r, load: m.curve.project(m.past, int(last)+1)}
	f.Counts = f.load.counts(m.past, grid, r)
	return f, nil
}

// Range returns the least and the most weight to expect in a bucket. See [Coverage].
// An unbounded side of r ends where the forecast does.
func (f *Forecast) Range(r span.Range) (low, high int) {
	start, end := max(r.Start, f.within.Start), min(r.End, f.within.End)
	if start >= end {
		return 0, 0
	}
	h := f.model.past
	from, to := h.position(start), h.position(end)
	expected, floor := f.load.size(from, to), f.load.floor(from, to)
	n := float64(len(h.raw))
	factor := math.Exp(spread(h, f.model.trials, from-n, to-n))
	return whole(math.Floor((expected+floor)/factor - floor)), whole(math.Ceil((expected+floor)*factor - floor))
}

// whole rounds a weight, and keeps it from being negative or overflowing a sum.
func whole(weight float64) int { return int(math.Round(min(max(weight, 0), math.MaxInt/4))) }
