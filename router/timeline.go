package router

import (
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/splitplan"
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

// region is a stretch of time that is cut into shards as a whole.
type region struct {
	span.Range
	shards int // how many it should have at least, if copies allow
}

// planner chooses the splitters of a region from the index of its n records.
type planner func(r region, x *splitplan.Index, n int) splitplan.Plan

// cut returns the ranges of the shards for the regions, and how many records they will hold.
func (w *rewrite) cut(regions []region, plan planner) (ranges []span.Range, stored int64, err error) {
	bounds := make([]span.Range, len(regions))
	for i, r := range regions {
		bounds[i] = r.Range
	}
	extents, err := w.extents(bounds...)
	if err != nil {
		return nil, 0, err
	}
	for i, r := range regions {
		p := plan(r, splitplan.New(extents[i]).From(r.Start), len(extents[i]))
		ranges, stored = append(ranges, split(r.Range, extents[i], p.Splitters)...), stored+int64(p.Stored())
	}
	return ranges, stored, nil
}

// split cuts r at the splitters. If r has no lower bound, the first of its
// extents gives it one, so that a shard claims no time of which it knows nothing.
func split(r span.Range, extents []span.Range, splitters []span.Time) []span.Range {
	if r.Start == span.Min {
		r.Start = extents[0].Start
	}
	var ranges []span.Range
	for _, at := range splitters {
		ranges, r.Start = append(ranges, span.Range{Start: r.Start, End: at}), at
	}
	return append(ranges, r)
}

// within plans the fewest shards that keep to a limit, or as many as the region asks for.
func (w *rewrite) within(limit int) planner {
	return func(r region, x *splitplan.Index, n int) splitplan.Plan {
		plan, raise := x.Fit(limit)
		if raise.Raised() {
			w.notice("%s", raise)
		}
		if len(plan.Sizes) < r.shards {
			if finer := x.Even(r.shards); finer.Stored() <= 2*n {
				return finer
			}
		}
		return plan
	}
}
