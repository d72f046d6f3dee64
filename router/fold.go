package router

import (
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// foldShare is how many stored records a late change pays for rewriting. Folding
	// no sooner keeps the cost of a backfill linear.
	foldShare = 8
	// mostCopies is how many copies of crossing records a shard may hold for each
	// record that starts in it, before a fold merges it with its like. It is far
	// above the one copy that a cut may cost, so that no fold undoes the last.
	mostCopies = 4
)

// overlayIsLarge reports whether a fold is due although late changes keep coming.
func (v *view) overlayIsLarge(shardRecords int) bool {
	late, reach := v.head.Overlay()
	if late <= int64(shardRecords) {
		return false
	}
	var touched int64
	for _, p := range v.ownFrom(reach.Start) {
		if p.Start < reach.End {
			touched += p.info.Records
		}
	}
	return late*foldShare > touched
}

// fold rewrites each shard that a late change touches, and seals the active shard up
// to cut. Shards keep their bounds, unless neighbours hold little else than copies.
func (w *rewrite) fold(cut span.Time) error {
	line, err := w.lateTimeline()
	if err != nil {
		return err
	}
	return w.recut(w.foldRegions(line, cut), cut)
}

// foldRegions returns what a fold rewrites, in ascending order.
func (w *rewrite) foldRegions(line timeline, cut span.Time) (regions []region) {
	last := &line[len(line)-1]
	last.End, last.touched = cut, last.Start < cut
	free := 0 // the first slot after the last merged region
	for i := 0; i < len(line); i++ {
		switch s := line[i]; {
		case !s.touched || s.piece == nil:
		case s.piece.err != nil:
			w.notice("late changes to shard %s stay in the overlay: %v", s.piece.name, s.piece.err)
		case w.mostlyCopies(s):
			first := i
			for first > free && !line[first-1].touched && w.mostlyCopies(line[first-1]) {
				first--
			}
			for i+1 < len(line) && w.mostlyCopies(line[i+1]) {
				i++
			}
			regions, free = append(regions, region{Range: line[first].Hull(line[i].Range)}), i+1
		default:
			regions = append(regions, region{Range: s.Range})
		}
	}
	return regions
}

// mostlyCopies reports whether a slot is a shard that holds too many copies, between
// cuts that nobody has asked for. A shard that can't be read is left to the rewrite.
func (w *rewrite) mostlyCopies(s slot) bool {
	v := w.from
	if s.piece == nil || s.Empty() || v.reach(s.piece.entry).Start >= s.Start || slices.ContainsFunc(v.home.chosen, s.Overlaps) {
		return false
	}
	reader, err := v.reader(s.piece)
	if err != nil {
		return false
	}
	counts, err := shardstore.CountEach(w.ctx, reader, shardstore.Batch{Windows: []shardstore.Window{
		{From: span.Min, StartsBefore: s.Start, EndsAfter: s.Start},
		{From: s.Start, StartsBefore: s.End, EndsAfter: s.Start},
	}})
	return err == nil && counts[0] > mostCopies*counts[1]
}
