package router

import (
	"cmp"
	"context"
	"iter"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

// Import stores records in sealed shards of a dataset, which it makes if need
// be: all of them, or none if it fails. The records must ascend by key, and are
// read several times. A record replaces the one with the same key, and only
// shards in which something changes are rewritten.
func (r *Router) Import(ctx context.Context, dataset string, sorted iter.Seq[*shardstore.Record], opts ImportOptions) (outcome Outcome, err error) {
	if opts.Shards < 0 || opts.ShardRecords < 0 || opts.Shards > 0 && opts.ShardRecords > 0 {
		return Outcome{}, classed.Errorf(ErrInvalid, "give a positive number of shards or of records in a shard, not both")
	}
	err = r.change(ctx, dataset, func(d *Dataset) (err error) {
		outcome, err = d.importSorted(ctx, sorted, opts)
		return err
	})
	return outcome, err
}

func (d *Dataset) importSorted(ctx context.Context, sorted iter.Seq[*shardstore.Record], opts ImportOptions) (Outcome, error) {
	w, err := d.beginRewrite(ctx)
	if err != nil {
		return Outcome{}, err
	}
	defer w.end()
	w.incoming, w.memory = sorted, cmp.Or(opts.Memory, w.memory)
	if err := w.take(opts); err != nil {
		return Outcome{}, cmp.Or(context.Cause(ctx), err)
	}
	return w.outcome, nil
}

func (w *rewrite) take(opts ImportOptions) error {
	line := w.from.timeline()
	seen := w.gather(line, opts.Expected)
	defer seen.close() //nolint:errcheck // a success has closed it before
	cut, err := w.survey(line, seen)
	if err == nil {
		err = w.from.checkForeignKeys(w.ctx, w.incoming)
	}
	if err != nil {
		return err
	}
	regions, err := w.regions(line, cut, opts)
	if err != nil || len(regions) == 0 && !line[len(line)-1].touched {
		return err
	}
	var shards []Planned
	plan := w.toward(splitplan.Goal{Shards: opts.Shards, MaxRecords: opts.ShardRecords}, regions)
	if seen.fits(regions) {
		shards, err = seen.cut(regions[0], plan)
	} else if err = seen.close(); err == nil {
		shards, err = w.cut(regions, plan)
	}
	if err != nil {
		return err
	}
	if opts.Shards > 0 || opts.ShardRecords > 0 {
		w.chosen = rangesOf(shards)
	}
	if opts.Progress != nil {
		var total int64
		for _, s := range shards {
			total += s.Records
		}
		w.progress = func(done int64) { opts.Progress(done, total) }
	}
	return w.run(rangesOf(shards), cut)
}

// survey checks the incoming records, marks the time in which they change
// something, and returns where the active shard is to start.
func (w *rewrite) survey(line timeline, seen *gatherer) (cut span.Time, err error) {
	now, last, future := span.FromTime(w.d.router.opts.Now()), beginning().Key, 0
	cut = w.from.activeStart()
	var changed []span.Range
	ends := lastEnds{floor: span.Min}
	for r := range w.incoming {
		w.outcome.Records++
		if err := r.Check(); err != nil {
			return 0, classed.Errorf(ErrInvalid, "record %d: %w", w.outcome.Records, err)
		}
		if r.Key().Compare(last) <= 0 {
			return 0, classed.Errorf(ErrInvalid, "record %d (id %q, start %s) doesn't follow the one before in key order", w.outcome.Records, r.ID, r.Start)
		}
		last = r.Key()
		if r.Start <= now {
			cut = max(cut, r.Start+1)
		} else if r.Start >= cut {
			future++
		}
		seen.add(r)

		old, err := w.from.previous(w.ctx, r.Key())
		if err != nil {
			return 0, err
		}
		same := old.record != nil && old.record.Equal(r)
		if same {
			w.outcome.Unchanged++
		} else {
			changed = appendHull(changed, old.extent().Hull(r.Extent()))
			if r.End <= now {
				ends.add(r)
			}
		}
		if !same || old.late {
			line.touch(span.Range{Start: r.Start, End: max(old.until, r.Extent().End)})
		}
	}
	if err := w.ctx.Err(); err != nil {
		return 0, err
	}
	w.altered = changed
	// As in a rollover, a few future dates don't seal the present.
	if few := min(int64(w.d.router.opts.ShardRecords), max(w.outcome.Records, 20)) / 2; int64(future) > few {
		return last.Start + 1, nil
	}
	w.noteFuture(future)
	return ends.trim(cut), nil
}

// mostCarried is how many records that have ended an import copies into the
// active shard, where each costs many times what it does in a sealed one.
const mostCarried = 4096

// lastEnds finds the time that all but [mostCarried] records have ended by.
type lastEnds struct {
	floor span.Time
	later []span.Time
}

// add takes records that ascend by start.
func (l *lastEnds) add(r *shardstore.Record) {
	if r.End > l.floor {
		l.later = append(l.later, r.End)
	}
	if len(l.later) == 2*mostCarried {
		l.trim(r.Start)
	}
}

// trim returns the first time from t on that at most mostCarried ends lie after.
func (l *lastEnds) trim(t span.Time) span.Time {
	l.floor = max(l.floor, t)
	l.later = slices.DeleteFunc(l.later, func(end span.Time) bool { return end <= l.floor })
	if excess := len(l.later) - mostCarried; excess > 0 {
		slices.Sort(l.later)
		return l.trim(l.later[excess-1])
	}
	return l.floor
}

// appendHull adds r to ranges that ascend by start. Once they are many, the last
// one takes in the rest.
func appendHull(ranges []span.Range, r span.Range) []span.Range {
	if last := len(ranges) - 1; last >= 4096 || last >= 0 && r.Start <= ranges[last].End {
		ranges[last].End = max(ranges[last].End, r.End)
		return ranges
	}
	return append(ranges, r)
}

// regions returns the runs of touched slots, with the active shard's up to cut.
// A run keeps its number of shards, so that a small import doesn't undo an
// earlier choice. A stated number of shards is for one run from first to last.
func (w *rewrite) regions(line timeline, cut span.Time, opts ImportOptions) ([]region, error) {
	var regions []region
	var between span.Range // untouched shards since the last touched one
	for i, s := range line {
		if i == len(line)-1 {
			s.End, s.touched = cut, s.Start < cut
		}
		if s.piece != nil && s.piece.role == earlyShard && line[0].touched {
			s.touched = true // or it would be a gap between stored shards
		}
		switch {
		case !s.touched && opts.Shards > 0 && s.piece != nil && s.piece.err == nil:
			between = between.Hull(s.Range)
			continue
		case !s.touched:
			between = span.Range{}
			continue
		case s.removed && !opts.Force:
			return nil, w.from.errRemoved(s.Range)
		}
		last := len(regions) - 1
		if last < 0 || regions[last].End != s.Hull(between).Start {
			regions, last = append(regions, region{Range: s.Range}), last+1
		}
		regions[last].End, between = s.End, span.Range{}
		regions[last].shards++
	}
	return regions, nil
}
