package planner

import (
	"cmp"
	"slices"
	"sort"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/splitplan"
)

const (
	hour = 3600 * 1_000_000
	day  = 24 * hour

	// maxBounds limits the memory of a history. It is over a thousand years of days.
	maxBounds = 400_000
)

// refine counts again, also at the bounds of grid that lie in r. It leaves out the periods in which
// nothing starts or ends, so a stray record in the year 9999 costs little.
func refine(coarse splitplan.Counts, grid calendar.Grid, r span.Range, count counter) (splitplan.Counts, error) {
	var at []span.Time
	for i, t := range coarse.At {
		if i > 0 && (coarse.Started[i] > coarse.Started[i-1] || coarse.Ended != nil && coarse.Ended[i] > coarse.Ended[i-1]) {
			if period := (span.Range{Start: coarse.At[i-1], End: t}); period.Overlaps(r) {
				at = append(at, grid.Inside(period)...)
			}
		}
		if at = append(at, t); len(at) > maxBounds {
			return coarse, invalid("the records are spread over too many years to forecast from: leave out some with from and to")
		}
	}
	return count(at)
}

// cutCounts returns the plan for a goal, in the unit of the counts.
func cutCounts(c splitplan.Counts, g splitplan.Goal) (plan splitplan.Plan, raise splitplan.Raise) {
	if g.Shards > 0 {
		return c.Even(g.Shards), raise
	}
	plan, raise = c.Within(cmp.Or(g.MaxRecords, int(g.MaxBytes)))
	raise.Bytes = g.MaxBytes > 0 && raise.Raised()
	return plan, raise
}

// reportOn is [splitplan.Builder.Report] for records that are known only by counts, and that start in starts.
// Measure counts what the goal balances, records or bytes, at the allowed cuts. Fine counts the same at finer
// cuts, which approximate an unaligned plan.
func reportOn(g splitplan.Goal, starts span.Range, records, measure, fine splitplan.Counts) splitplan.Report {
	r := splitplan.Report{Records: records.Total, Span: starts}
	r.Plan, r.Raise = cutCounts(measure, g)
	if g.MaxBytes > 0 {
		for _, size := range r.Sizes {
			r.Bytes = append(r.Bytes, int64(size))
		}
		r.Sizes = records.Sizes(r.Splitters)
	}
	k := cmp.Or(g.Shards, len(r.Sizes))
	// largest returns the size of the largest bucket if splitter i is the first cut that reaches the share i/k.
	largest := func(reached func(cut int, share float64) bool) int {
		var splitters []span.Time
		for i := 1; i < k; i++ {
			if cut := sort.Search(len(fine.At), func(cut int) bool { return reached(cut, float64(i)/float64(k)) }); cut < len(fine.At) {
				splitters = append(splitters, fine.At[cut])
			}
		}
		return slices.Max(fine.Sizes(slices.Compact(splitters)))
	}
	r.EqualWidths = largest(func(cut int, share float64) bool {
		return float64(fine.At[cut]-starts.Start) >= share*float64(starts.End-starts.Start)
	})
	r.EqualStarts = largest(func(cut int, share float64) bool { return float64(fine.Started[cut]) >= share*float64(fine.Total) })
	if len(fine.At) > len(measure.At) {
		r.Unaligned = min(fine.Even(k).Largest(), slices.Max(measure.Sizes(r.Splitters)))
	}
	return r
}
