package splitplan

import (
	"fmt"
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
)

// Raise says what [Index.Fit] did to a limit. It is zero if the limit was kept.
type Raise struct {
	From, To int       // the limit asked for, and the one that holds
	Copies   bool      // whether copies forced To; otherwise Peak did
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
	why := fmt.Sprintf("%d records overlap at %s, and no cut can part them", r.Peak, r.At)
	if r.Copies {
		why = fmt.Sprintf("with less, copies of the records that cross a cut would more than double "+
			"what is stored (%d records overlap at %s)", r.Peak, r.At)
	}
	return fmt.Sprintf("the limit was raised from %d to %d records: %s", r.From, r.To, why)
}

// Fit returns the plan with the fewest buckets of at most limit extents, evened
// out. If there is none, or it would store more than twice the number of
// extents, Fit raises the limit until there is one that doesn't.
func (x *Index) Fit(limit int) (Plan, Raise) {
	peak, at := x.Floor()
	greedy, _ := x.Fill(max(limit, peak))
	plan := x.Even(len(greedy.Sizes))
	copies := !x.affordable(plan)
	if copies {
		plan = x.finestAffordable(len(plan.Sizes) - 1)
	}
	if plan.Largest() <= limit {
		return plan, Raise{}
	}
	return plan, Raise{From: limit, To: plan.Largest(), Copies: copies, Peak: peak, At: at}
}

func (x *Index) affordable(p Plan) bool { return p.Stored() <= 2*len(x.starts) }

// finestAffordable returns an affordable even plan with as many buckets as it
// can find, up to most. One bucket is always affordable.
func (x *Index) finestAffordable(most int) Plan {
	k := sort.Search(most, func(i int) bool { return !x.affordable(x.Even(i + 1)) })
	// More buckets nearly always store more, but cuts may happen to fall where
	// few extents cross, so look a little beyond where bisection ended.
	const beyond = 32
	for k = min(k+beyond, most); ; k-- {
		if plan := x.Even(k); x.affordable(plan) {
			return plan
		}
	}
}
