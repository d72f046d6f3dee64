package router

import (
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
)

// timeline divides all time as this node's origin has it, and notes which parts
// a rewrite has to touch. The last slot is the active shard.
type timeline []slot

type slot struct {
	span.Range
	piece   *piece // nil where no shard is
	removed bool   // a shard was here
	touched bool
	// touchedTo skips the slots that an earlier touch from here has passed.
	touchedTo int
}

func (v *view) timeline() timeline {
	var line timeline
	at := span.Min
	for _, p := range v.own {
		if floor := min(v.home.floor, p.Start); at < floor {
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

// lateTimeline returns the timeline with the time of each late change touched.
func (w *rewrite) lateTimeline() (timeline, error) {
	line := w.from.timeline()
	for c, err := range w.from.head.LateChanges(w.ctx, span.All()) {
		if err != nil {
			return nil, err
		}
		line.touch(c.Hull())
	}
	return line, nil
}
