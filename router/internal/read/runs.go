package read

import (
	"cmp"
	"math"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// The work for a record, relative to reading it from columns.
const (
	summaryWork = 1.0 / 64 // the summary of its block answers for it
	rowWork     = 32       // it is read as a row
)

// run is the segments of a window in one origin, in order. Where origins overlap, it is one segment
// for them all.
type run struct {
	window   shardstore.Window
	pieces   []*layout.Piece
	segments []segment
}

func (r *run) overlaps() bool { return r.segments[0].piece == nil }

// native reports whether all pieces are native shards of this node, whose changes purge the cache.
func (r *run) native() bool { return !slices.ContainsFunc(r.pieces, isForeign) }

func isForeign(p *layout.Piece) bool { return p.Info.External || p.Remote() }

// runsOf divides the request's records into runs that hold each record once.
func runsOf(v *layout.View, request *Request) (runs []run) {
	pr := request.pruner(v)
	passes, _ := passesOf(nil, v, request.Windows, request.Origin, pr) // the conditions exclude what joined windows add
	for _, ps := range passes {
		known := len(runs)
		if runs = appendRuns(runs, ps, pr); !NeedsDedup(v, ps.pieces) {
			continue
		}
		overlaps := overlapsOf(v, runs[known:])
		if len(overlaps) == 0 {
			continue
		}
		part := func(from, before span.Time) pass {
			w := shardstore.Window{From: from, StartsBefore: before, EndsAfter: max(ps.window.EndsAfter, from)}
			return pass{w, choose(nil, v, w, request.Origin, pr)}
		}
		runs = runs[:known]
		from := ps.window.From
		for _, r := range overlaps {
			runs = appendRuns(runs, part(from, r.Start), pr)
			if both := part(r.Start, r.End); len(both.pieces) > 0 {
				runs = append(runs, run{both.window, both.pieces, []segment{{window: both.window}}})
			}
			from = r.End
		}
		runs = appendRuns(runs, part(from, ps.window.StartsBefore), pr)
	}
	return runs
}

// appendRuns appends a run for each origin of a pass.
func appendRuns(runs []run, ps pass, pr *pruner) []run {
	for own := range byOrigin(ps.pieces) {
		c, segments := chain{shardstore.Key{Start: ps.window.From}, pr}, make([]segment, len(own))
		for i, p := range own {
			w, _ := c.narrow(ps.window, p)
			w.EndsAfter = max(w.EndsAfter, w.From)
			segments[i] = segment{window: w, piece: p}
			c.answered(p)
		}
		runs = append(runs, run{ps.window, own, segments})
	}
	return runs
}

// overlapsOf returns, in order, the ranges in which the records of several runs may start. Equal
// records have equal starts, so there are none elsewhere.
func overlapsOf(v *layout.View, runs []run) (overlaps []span.Range) {
	var all []span.Range
	for _, r := range runs {
		for _, s := range r.segments {
			all = append(all, reachOf(v, s.piece).Intersect(span.Range{Start: s.window.From, End: s.window.StartsBefore}))
		}
	}
	slices.SortFunc(all, func(a, b span.Range) int { return cmp.Compare(a.Start, b.Start) })
	covered := span.Min
	for _, r := range all { // those of one run are disjoint
		switch shared, last := (span.Range{Start: r.Start, End: min(r.End, covered)}), len(overlaps)-1; {
		case r.Empty():
			continue
		case shared.Empty():
		case last >= 0 && overlaps[last].End >= shared.Start:
			overlaps[last].End = max(overlaps[last].End, shared.End)
		default:
			overlaps = append(overlaps, shared)
		}
		covered = max(covered, r.End)
	}
	return overlaps
}

// estimate sets the work of the segments, and returns the total. Foreign pieces get none, since each cut
// might cost them a pass over all their records. Now is the present, or [span.Max] if that is unknown.
func estimate(v *layout.View, runs []run, request *shardstore.Request, now span.Time, least float64) (total float64) {
	sealedWork, activeWork := 1.0, float64(rowWork)
	switch {
	case len(request.Where) > 0:
	case request.Group == nil: // counted by rank
		sealedWork, activeWork = 0, 0
	case isSummarised(request.Group):
		sealedWork = summaryWork
	}
	for _, r := range runs {
		for i := range r.segments {
			s, byRows := &r.segments[i], r.overlaps()
			switch {
			case byRows && r.native():
				for _, p := range r.pieces {
					own := recordsOf(v, p, now)
					starts := own.starts.Intersect(ownStarts(s.window))
					s.starts, s.work = s.starts.Hull(starts), s.work+rowWork*own.workIn(starts)
				}
			case !byRows && !isForeign(s.piece):
				own, each := recordsOf(v, s.piece, now), sealedWork
				if byRows = s.piece.Role == layout.Active; byRows {
					each = activeWork
				}
				s.starts, s.work = own.starts, each*own.work
			}
			work := s.workIn(ownStarts(s.window))
			if total, s.most = total+work, math.Inf(1); byRows { // a call reads rows on one core
				s.most = max(work/callsPerRead, least)
			}
		}
	}
	return total
}

// recordsOf returns a segment with the starts of a native piece, and its records as the work.
func recordsOf(v *layout.View, p *layout.Piece, now span.Time) segment {
	if p.Role != layout.Active {
		return segment{starts: p.Info.Reach.Intersect(p.Info.Range), work: float64(p.Info.Records)}
	}
	starts := v.Active.Starts().Intersect(p.Range)
	if starts.Contains(now) { // few records are dated in the future
		starts.End = now + 1
	}
	return segment{starts: starts, work: float64(v.Active.Info().Records)}
}

// isSummarised reports whether most blocks of a sealed shard can answer for spec without being read.
func isSummarised(spec *agg.Spec) bool {
	return !slices.ContainsFunc(spec.Keys, func(t agg.Term) bool { return t.Column.Part != expr.Start || t.Bucket.Months == 0 }) &&
		!slices.ContainsFunc(spec.Funcs, func(f agg.Func) bool { return f.Op == agg.Moments || f.Op == agg.Values })
}
