package splitplan

import (
	"fmt"
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
)

// Raise says how [Index.Fit] raised a limit. It is zero if the limit was kept.
type Raise struct {
	From, To int       // the requested limit, and the one that was used
	Copies   bool      // the reason was too many copies, rather than Peak
	Peak     int       // the most extents that overlap at one instant, or between two allowed cuts
	At       span.Time // the first such instant
	// Period runs from At to the next allowed cut. It is empty if every instant is allowed.
	Period span.Range
	Bytes  bool // From, To and Peak count bytes
}

// Raised reports whether the limit had to be raised.
func (r Raise) Raised() bool { return r.To > r.From }

// String returns a notice for the user, or "" if the limit was kept.
func (r Raise) String() string {
	if !r.Raised() {
		return ""
	}
	unit, what := "records", "records"
	if r.Bytes {
		unit, what = "bytes", "bytes of records"
	}
	peak, cut := fmt.Sprintf("%d %s overlap at %s", r.Peak, what, r.At), "cut"
	if !r.Period.Empty() {
		peak, cut = fmt.Sprintf("%d %s lie in %s", r.Peak, what, r.Period), "allowed cut"
	}
	why := fmt.Sprintf("%s, and no %s can separate them", peak, cut)
	if r.Copies {
		why = "with less, copies of the records that cross a cut would more than double what is stored (" + peak + ")"
	}
	return fmt.Sprintf("the limit was raised from %d to %d %s: %s", r.From, r.To, unit, why)
}

// raise returns the raise from limit to the least limit that can be met.
func (p planner) raise(limit int) Raise {
	peak, at := p.floor()
	r := Raise{From: limit, To: peak, Peak: peak, At: at}
	if p.next != nil {
		r.Period = span.Range{Start: at, End: p.next(at)}
	}
	return r
}

// within returns the fewest buckets of at most limit extents, evened out. An impossible limit is
// raised to the least possible one.
func (p planner) within(limit int) (Plan, Raise) {
	var raise Raise
	cuts, ok := p.fill(cut{}, limit)
	if !ok {
		raise = p.raise(limit)
		cuts, _ = p.fill(cut{}, raise.To)
	}
	return p.even(len(cuts) + 1), raise
}

// fit is within, but it also raises a limit that costs too many copies.
func (p planner) fit(limit int) (Plan, Raise) {
	plan, raise := p.within(limit)
	if p.affordable(plan) {
		return plan, raise
	}
	plan = p.finestAffordable(len(plan.Sizes) - 1)
	if !raise.Raised() {
		raise = p.raise(limit)
	}
	raise.To, raise.Copies = plan.Largest(), true
	return plan, raise
}

// affordable reports whether the plan's copies at most double what is stored.
func (p planner) affordable(plan Plan) bool {
	return len(plan.Sizes) == 1 || plan.Stored() <= 2*(p.n-p.copies)
}

// finestAffordable returns an affordable even plan with as many buckets as it can find, up to most.
// One bucket is always affordable.
func (p planner) finestAffordable(most int) Plan {
	k := sort.Search(most, func(i int) bool { return !p.affordable(p.even(i + 1)) })
	// More buckets nearly always store more, but cuts may happen to fall where
	// few extents cross, so look a little beyond where bisection ended.
	const beyond = 32
	for k = min(k+beyond, most); ; k-- {
		if plan := p.even(k); p.affordable(plan) {
			return plan
		}
	}
}
