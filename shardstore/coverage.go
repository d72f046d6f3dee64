package shardstore

import (
	"fmt"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

// CoverageSlack is how much stated time may be without samples before it counts as lacking. It
// allows for two scrapes at the longest usual interval.
const CoverageSlack = span.Time(5 * time.Minute / time.Microsecond)

// Coverage compares the time for which a server has samples with the time that its descriptor
// states. It says nothing of gaps between samples. It is never changed, and nil means unknown.
type Coverage struct {
	// Held runs from the first sample to the last. A side is unbounded if it is unknown, may
	// still grow, or is as stated.
	Held span.Range
	// These are set if the descriptor states time before or after Held.
	LacksBefore, LacksAfter bool
}

// NewCoverage compares held with stated. A side of either may be unbounded. Nothing is lacking after now.
func NewCoverage(held, stated span.Range, now time.Time) *Coverage {
	past := stated.Intersect(span.Range{Start: span.Min, End: span.FromTime(now)})
	if !held.Overlaps(stated) {
		return &Coverage{Held: span.Range{Start: span.Max, End: span.Max}, LacksBefore: stated != span.All() && BeyondSlack(past)}
	}
	c := &Coverage{Held: held}
	if stated.Start != span.Min {
		if c.LacksBefore = BeyondSlack(span.Range{Start: past.Start, End: min(held.Start, past.End)}); !c.LacksBefore {
			c.Held.Start = span.Min
		}
	}
	if stated.End != span.Max {
		if c.LacksAfter = BeyondSlack(span.Range{Start: held.End, End: past.End}); !c.LacksAfter {
			c.Held.End = span.Max
		}
	}
	return c
}

// BeyondSlack reports whether r is longer than [CoverageSlack].
func BeyondSlack(r span.Range) bool {
	return !r.Empty() && uint64(r.End-r.Start) > uint64(CoverageSlack)
}

// OrAll returns *c, or if c is nil, the coverage of a server that holds whatever is stated.
func (c *Coverage) OrAll() Coverage {
	if c == nil {
		return Coverage{Held: span.All()}
	}
	return *c
}

// Lacks returns the parts of the shard's range r that are stated and not held.
func (c *Coverage) Lacks(r span.Range) (parts []span.Range) {
	if c != nil && c.LacksBefore && r.Start < c.Held.Start {
		parts = append(parts, span.Range{Start: r.Start, End: min(r.End, c.Held.Start)})
	}
	if c != nil && c.LacksAfter && c.Held.End < r.End {
		parts = append(parts, span.Range{Start: max(r.Start, c.Held.End), End: r.End})
	}
	return parts
}

// Shortfall says what the server lacks. It is empty if that is nothing.
func (c *Coverage) Shortfall() string {
	const though = ", though its descriptor states more time"
	switch {
	case c == nil || !c.LacksBefore && !c.LacksAfter:
		return ""
	case c.Held.Empty():
		return "the server holds no samples of the time that its descriptor states"
	case !c.LacksAfter:
		return fmt.Sprint("the server holds no samples before ", c.Held.Start, though)
	case !c.LacksBefore:
		return fmt.Sprint("the server holds no samples from ", c.Held.End, " on", though)
	}
	return fmt.Sprint("the server holds samples only in ", c.Held, though)
}
