package forecast

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/splitplan"
)

// Backtest is the result of planning the last part of the history from only the time before it.
type Backtest struct {
	Range    span.Range     // the time that was held out
	Plan     splitplan.Plan // the cuts made from the forecast, with the sizes that they really got
	Expected int            // the total weight of Range, by the forecast
	Actual   int            // the real total weight of Range

	Largest      float64 // the plan's largest bucket over an even share of Actual
	Baseline     float64 // the same for as many buckets of equal length
	BaselineName string  // "calendar months" where those buckets are whole months, else "equal width"
	Notices      []string
}

// TotalError returns the error of the total as a share of it: 0.1 if a tenth too much was expected.
func (b Backtest) TotalError() float64 { return float64(b.Expected-b.Actual) / float64(b.Actual) }

// Backtest holds out the end of the history: as much as the length of ahead, but at most about 55% of the
// history. It cleans and fits the rest again, and calls cut to choose splitters from that forecast, as for the
// real plan. If it fails with [ErrHistory], the forecast itself is still valid.
func (m *Model) Backtest(grid calendar.Grid, ahead span.Range, cut func(splitplan.Counts) []span.Time) (Backtest, error) {
	h, n := m.past, len(m.past.raw)
	wanted := ahead.End - ahead.Start
	length := min(wanted, m.History.End-h.midnight(max(n*45/100, leastToFit+1)))
	r := span.Range{End: grid.Floor(m.History.End)}
	r.Start = grid.Nearest(r.End - length)
	if grid.Unit == calendar.Hour {
		r.Start = h.days.Floor(r.Start) // a fit ends with a day
	}
	if r.Start >= r.End {
		return Backtest{}, fmt.Errorf("%w for a backtest: it must hold out a whole %s, and there are %d days in all", ErrHistory, grid.Unit, n)
	}
	kept, _ := slices.BinarySearch(h.counts.At, r.Start+1)
	before, err := readHistory(splitplan.Counts{At: h.counts.At[:kept], Started: h.counts.Started[:kept], Ended: h.counts.Ended[:kept]}, h.days.Zone, leastToFit-1)
	if err != nil {
		return Backtest{}, fmt.Errorf("%w for a backtest: under %d days of data precede %s", ErrHistory, leastToFit, dateText(h.date(r.Start)))
	}
	load := fitCurve(before, len(before.raw)).project(before, int(before.position(r.End))+1)
	expected := load.counts(before, grid, r)

	b := Backtest{Range: r, Expected: expected.Total, Actual: h.sizes(r, nil)[0]}
	if b.Actual == 0 {
		return Backtest{}, fmt.Errorf("%w for a backtest: there are no records %s", ErrHistory, dates(h.date(r.Start), h.date(r.End-1)))
	}
	splitters := cut(expected)
	b.Plan = splitplan.Plan{Splitters: splitters, Sizes: h.sizes(r, splitters)}
	even := float64(b.Actual) / float64(len(b.Plan.Sizes))
	splitters, b.BaselineName = equalCuts(grid, h.days.Zone, r, len(b.Plan.Sizes))
	b.Largest, b.Baseline = float64(b.Plan.Largest())/even, float64(slices.Max(h.sizes(r, splitters)))/even
	b.noteMiss(float64(slices.Max(expected.Sizes(b.Plan.Splitters))) / float64(max(b.Expected, 1)))
	if length < wanted*9/10 {
		b.Notices = append(b.Notices, fmt.Sprintf("the backtest covers only %.0f of the plan's %.0f days: a full one needs twice the plan's length of history",
			daysIn(r), daysIn(ahead)))
	}
	if n >= leastForSeason && len(before.raw) < leastForSeason {
		b.Notices = append(b.Notices, "the backtest had too little history to know the yearly season, which the plan itself knows")
	}
	return b, nil
}

// noteMiss warns if the total, or the largest bucket's share of it, was far from what was expected. It
// compares with the expected share and not an even one, since coarse cuts are uneven even after a perfect
// forecast.
func (b *Backtest) noteMiss(expectedShare float64) {
	const tolerated = 1.3
	var misses []string
	switch times := float64(b.Actual) / float64(max(b.Expected, 1)); {
	case times > tolerated:
		misses = append(misses, fmt.Sprintf("the total was %.1f times what it expected", times))
	case times < 1/tolerated:
		misses = append(misses, fmt.Sprintf("it expected %.1f times the real total", 1/times))
	}
	if float64(b.Plan.Largest())/float64(b.Actual) > tolerated*expectedShare {
		misses = append(misses, fmt.Sprintf("the largest bucket got %.1f times an even share (%s: %.1f)", b.Largest, b.BaselineName, b.Baseline))
	}
	if misses != nil {
		b.Notices = append(b.Notices, "this plan may be far off: when the forecast was tried on the data's own past, "+strings.Join(misses, ", and ")+
			"; plan a shorter time, or leave out history that is untypical or incomplete")
	}
}

// sizes returns the weight that really overlapped each bucket of r.
func (h *history) sizes(r span.Range, splitters []span.Time) (sizes []int) {
	start := r.Start
	for _, end := range append(slices.Clone(splitters), r.End) {
		_, ended := h.countsAt(start)
		started, _ := h.countsAt(end)
		sizes, start = append(sizes, started-ended), end
	}
	return sizes
}

// equalCuts cuts r into k buckets without looking at the data.
func equalCuts(grid calendar.Grid, zone *time.Location, r span.Range, k int) (splitters []span.Time, name string) {
	const daysPerMonth = 365.25 / 12
	months := int(math.Round(daysIn(r) / daysPerMonth))
	byMonth := months > 0 && months%k == 0 && math.Abs(daysIn(r)-float64(months)*daysPerMonth) < 4
	name = "equal width"
	if byMonth {
		name = "calendar months"
	}
	for i := 1; i < k; i++ {
		t := r.Start + (r.End-r.Start)/span.Time(k)*span.Time(i)
		if byMonth {
			t = span.FromTime(r.Start.Time().In(zone).AddDate(0, i*months/k, 0))
		}
		splitters = append(splitters, grid.Nearest(t))
	}
	return splitters, name
}

func daysIn(r span.Range) float64 { return float64(r.End-r.Start) / (secondsPerDay * 1e6) }
