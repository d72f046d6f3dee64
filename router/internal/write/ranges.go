package write

import (
	"cmp"
	"context"
	"math"
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
)

func byStart(a, b span.Range) int { return cmp.Compare(a.Start, b.Start) }

// coalesce joins those of the ascending ranges that meet or overlap.
func coalesce(ranges []span.Range) []span.Range {
	var joined []span.Range
	for _, r := range ranges {
		joined = appendHull(joined, r, math.MaxInt)
	}
	return joined
}

// covers reports whether r lies within one of the ascending ranges.
func covers(ranges []span.Range, r span.Range) bool {
	i := sort.Search(len(ranges), func(i int) bool { return ranges[i].End > r.Start })
	return i < len(ranges) && ranges[i].Start <= r.Start && r.End <= ranges[i].End
}

// timeline divides all time by the pieces of this node's origin, and marks the parts that a
// rewrite must write. The last slot is the active shard.
type timeline []slot

type slot struct {
	span.Range
	piece   *layout.Piece // nil where there is no shard
	removed bool          // a shard was here
	touched bool
	// touchedTo is the index up to which the slots from this one on are marked already, so that touch can skip them.
	touchedTo int
}

func (v view) timeline() timeline {
	var line timeline
	at := span.Min
	for _, p := range v.Own {
		if floor := min(v.Local.Floor, p.Start); at < floor {
			line, at = append(line, slot{Range: span.Range{Start: at, End: floor}}), floor
		}
		if at < p.Start {
			line = append(line, slot{Range: span.Range{Start: at, End: p.Start}, removed: true})
		}
		line, at = append(line, slot{Range: p.Range, piece: p}), p.End
	}
	return line
}

// touch marks the slots that r overlaps.
func (line timeline) touch(r span.Range) {
	first := sort.Search(len(line), func(i int) bool { return line[i].End > r.Start })
	i := max(first, line[first].touchedTo)
	for ; i < len(line) && line[i].Start < r.End; i++ {
		line[i].touched = true
	}
	line[first].touchedTo = i
}

func anyChange(span.Range) bool { return true }

// lateTimeline returns the timeline with the time of each late change touched, if wanted accepts that time.
func (v view) lateTimeline(ctx context.Context, wanted func(hull span.Range) bool) (timeline, error) {
	line := v.timeline()
	for c, err := range v.Active.LateChanges(ctx, span.All()) {
		if err != nil {
			return nil, err
		}
		if wanted(c.Hull()) {
			line.touch(c.Hull())
		}
	}
	return line, nil
}

// appendHull adds r to ranges that ascend by start. It extends the last range instead if r touches
// that range, or if the number of ranges has reached limit.
func appendHull(ranges []span.Range, r span.Range, limit int) []span.Range {
	if last := len(ranges) - 1; len(ranges) >= limit || last >= 0 && r.Start <= ranges[last].End {
		ranges[last].End = max(ranges[last].End, r.End)
		return ranges
	}
	return append(ranges, r)
}
