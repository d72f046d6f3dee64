package write

import (
	"cmp"
	"slices"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// foldShare is how many stored records may be rewritten for each late change. Folding no
	// sooner keeps the cost of a backfill linear.
	foldShare = 8
	// MaxCopies is how many copies of crossing records a shard may hold for each record that
	// starts in it, before a fold merges it with such neighbours. It is far above the one copy
	// that a cut may cost, so that no fold undoes the last.
	MaxCopies = 4
	// tinyRun is how many adjacent tiny shards are worth merging. A shard is tiny if that many fit into one.
	tinyRun = 4
	// archivedFoldPause is how long late changes to archived shards collect, since folding them
	// downloads and uploads each of those shards.
	archivedFoldPause = 24 * time.Hour
)

// overlayIsLarge reports whether a fold is due although late changes keep coming.
func (v view) overlayIsLarge(shardRecords int) bool {
	late, reach := v.Active.Overlay()
	if late <= int64(shardRecords) {
		return false
	}
	var touched int64
	for _, p := range v.ownFrom(reach.Start) {
		if p.Start < reach.End {
			touched += p.Info.Records
		}
	}
	return late*foldShare > touched
}

// Fold rewrites each sealed shard that a late change touches, with those changes.
func (r *Rewrite) Fold() error { return r.foldIf(anyChange, r.from.activeStart()) }

// foldUnarchived leaves the changes in archived time to a [Rewrite.Fold] after [archivedFoldPause].
func (r *Rewrite) foldUnarchived() error {
	w, left := r.w, false
	r.spared = span.Range{Start: span.Min, End: w.archivedUntil(r.from)}
	err := r.foldIf(func(hull span.Range) bool {
		left = left || hull.Overlaps(r.spared)
		return !hull.Overlaps(r.spared)
	}, r.from.activeStart())
	w.mu.Lock()
	defer w.mu.Unlock()
	if m := &w.maintenance; !left {
		m.foldArchivedAt = time.Time{}
	} else if m.foldArchivedAt.IsZero() {
		m.foldArchivedAt = w.dataset.Now().Add(archivedFoldPause)
	}
	return err
}

// foldIf folds the late changes whose time wanted accepts, and seals the active shard up to cut.
// Shards keep their bounds, unless neighbours hold mostly copies.
func (r *Rewrite) foldIf(wanted func(hull span.Range) bool, cut span.Time) error {
	line, err := r.from.lateTimeline(r.ctx, wanted)
	if err != nil {
		return err
	}
	return r.recut(r.foldRegions(line, cut), cut)
}

// foldRegions returns what a fold rewrites, in ascending order.
func (r *Rewrite) foldRegions(line timeline, cut span.Time) (regions []region) {
	last := &line[len(line)-1]
	last.End, last.touched = cut, last.Start < cut
	free := 0 // the first slot after the last merged region
	for i := 0; i < len(line); i++ {
		switch s := line[i]; {
		case !s.touched || s.piece == nil:
		case s.piece.Err != nil:
			r.notice("late changes to shard %s stay in the overlay: %v", s.piece.Name, s.piece.Err)
		case r.mostlyCopies(s):
			first := i
			for first > free && !line[first-1].touched && r.mostlyCopies(line[first-1]) {
				first--
			}
			for i+1 < len(line) && r.mostlyCopies(line[i+1]) {
				i++
			}
			regions, free = append(regions, region{Range: line[first].Hull(line[i].Range)}), i+1
		default:
			regions = append(regions, region{Range: r.rewritten(s)})
		}
	}
	return regions
}

// mostlyCopies reports whether a slot is a shard with too many copies, between cuts that no
// user has asked for. It is false for a shard that can't be read.
func (r *Rewrite) mostlyCopies(s slot) bool {
	v := r.from
	if s.piece == nil || s.Empty() || s.Overlaps(r.spared) || v.Reach(s.piece.Entry).Start >= s.Start || slices.ContainsFunc(v.Local.Chosen, s.Overlaps) {
		return false
	}
	shard, err := v.Executor(r.ctx, s.piece)
	if err != nil {
		return false
	}
	copies, own := shardstore.Window{From: span.Min, StartsBefore: s.Start, EndsAfter: s.Start}, shardstore.Window{From: s.Start, StartsBefore: s.End, EndsAfter: s.Start}
	counts, err := shard.Aggregate(r.ctx, shardstore.Request{Windows: []shardstore.Window{copies, own}})
	return err == nil && counts[0].Count > MaxCopies*counts[1].Count
}

// tinyRuns returns the sequences of tiny shards, each as large as one shard may be. Cuts that
// a user has asked for stay, and so do archived shards.
func (v view) tinyRuns(limit int64) []region {
	// Retention drops whole shards, so a long shard would keep its records far too long.
	longest := cmp.Or(span.Time(v.Settings.Rollover.Age), span.Time(v.Settings.Retention.Age)/10)
	maxBytes := int64(v.Settings.Rollover.Bytes)
	var runs []region
	var run span.Range
	var shards int
	var records, bytes int64
	finish := func() {
		if shards >= tinyRun {
			runs = append(runs, region{Range: run})
		}
		run, shards, records, bytes = span.Range{}, 0, 0, 0
	}
	for _, p := range v.Own {
		if p.Role != layout.Stored || p.Err != nil || p.Archived != nil || p.Info.Records*tinyRun >= limit || covers(v.Local.Chosen, p.Range) {
			finish()
			continue
		}
		if p.Start != run.End || records+p.Info.Records > limit ||
			maxBytes > 0 && bytes+p.Info.Bytes > maxBytes || longest > 0 && p.End-run.Start > longest {
			finish()
		}
		run, shards, records, bytes = run.Hull(p.Range), shards+1, records+p.Info.Records, bytes+p.Info.Bytes
	}
	finish()
	return runs
}

func (r *Rewrite) mergeTiny() error {
	return r.recut(r.from.tinyRuns(int64(r.w.config.ShardRecords)), r.from.activeStart())
}

// renewStore copies the active store if most of its disk space is replaced versions.
func (r *Rewrite) renewStore() error {
	if !r.from.Active.Wasteful() {
		return nil
	}
	return r.run(nil, r.from.activeStart())
}
