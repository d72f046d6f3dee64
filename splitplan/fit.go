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
	Peak     int       // the most extents that overlap at one instant
	At       span.Time // the first such instant
}

// Raised reports whether the limit had to be raised.
func (r Raise) Raised() bool { return r.To > r.From }

// String returns a notice for the user, or "" if the limit was kept.
func (r Raise) String() string {
	if !r.Raised() {
		return ""
	}
	why := fmt.Sprintf("%d records overlap at %s, and no cut can separate them", r.Peak, r.At)
	if r.Copies {
		why = fmt.Sprintf("with less, copies of the records that cross a cut would more than double "+
			"what is stored (%d records overlap at %s)", r.Peak, r.At)
	}
	return fmt.Sprintf("the limit was raised from %d to %d records: %s", r.From, r.To, why)
}

// within returns the fewest buckets of at most limit extents, evened out. An impossible limit is
// raised to the least possible one.
func (p planner) within(limit int) (Plan, Raise) {
	var raise Raise
	cuts, ok := p.fill(cut{}, limit)
	if !ok {
		peak, at := p.floor()
		raise = Raise{From: limit, To: peak, Peak: peak, At: at}
		cuts, _ = p.fill(cut{}, peak)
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
		raise.Peak, raise.At = p.floor()
	}
	raise.From, raise.To, raise.Copies = limit, plan.Largest(), true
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
