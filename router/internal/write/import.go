package write

import (
	"cmp"
	"iter"
	"reflect"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/timesort"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/splitplan"
)

// ImportOptions steer an import. At most one of Shards and ShardRecords is set.
type ImportOptions struct {
	Shards       int   // cut into at most this many shards
	ShardRecords int   // or into the fewest of this size; by default the router's
	Force        bool  // start afresh any time whose shard was removed
	Memory       int64 // for planning; by default the router's
	// Expected, if known, is the number of records. It only makes a first import faster.
	Expected int
	// Keys, if set, yields the same records without their fields, which the caller vouches for: they
	// pass [shardstore.Record.Check]. It too only makes a first import faster.
	Keys iter.Seq[*shardstore.Record]
	// Names are those that the sources had for the id, the start and the end. SQL accepts them from then on.
	Names expr.Names
	// Progress, if set, is called with how many records have been packed so far.
	Progress func(done, total int64)
}

// Import stores the records, which ascend by key, in sealed shards.
func (r *Rewrite) Import(sorted iter.Seq[*shardstore.Record], opts ImportOptions) error {
	r.incoming, r.memory = sorted, cmp.Or(opts.Memory, r.memory)
	r.names.Merge(opts.Names)
	r.namesIDs = len(opts.Names.ID) > 0
	line := r.from.timeline()
	seen := r.newCollector(line, opts.Expected)
	defer seen.close()
	cut, err := r.checkIncoming(line, seen, opts.Keys)
	if err == nil {
		err = r.from.checkForeignKeys(r.ctx, r.incoming)
	}
	if err != nil {
		return err
	}
	regions, err := r.importRegions(line, cut, opts)
	if err != nil {
		return err
	}
	if len(regions) == 0 && !line[len(line)-1].touched {
		return r.commitNames()
	}
	var shards []Planned
	goal := splitplan.Goal{Shards: opts.Shards, MaxRecords: opts.ShardRecords}
	if !hasNumber(goal) {
		goal.MaxBytes = int64(r.from.Settings.Rollover.Bytes)
	}
	r.byBytes = goal.MaxBytes > 0
	choose := r.splitterFor(goal, regions)
	if seen.fits(regions) && !r.byBytes {
		shards, err = r.plan(regions[0], seen.first, seen.extents, choose)
	} else {
		seen.close()
		shards, err = r.cut(regions, choose)
	}
	seen.close()
	if err := cmp.Or(err, checkShardsByBytes(goal, shards)); err != nil {
		return err
	}
	if opts.Shards > 0 || opts.ShardRecords > 0 {
		r.chosen = rangesOf(shards)
	}
	if opts.Progress != nil {
		var total int64
		for _, s := range shards {
			total += s.Records
		}
		r.progress = func(done int64) { opts.Progress(done, total) }
	}
	return r.run(rangesOf(shards), cut)
}

// commitNames ends an import that changes no record. It may still bring new names.
func (r *Rewrite) commitNames() error {
	if reflect.DeepEqual(r.names, r.from.Local.Names) {
		return nil
	}
	r.keepStore().Names = r.names
	return r.commit(nil, func() error { return nil })
}

// checkIncoming checks the incoming records, touches the time in which they change something,
// and returns where the active shard is to start.
func (r *Rewrite) checkIncoming(line timeline, seen *extentCollector, keys iter.Seq[*shardstore.Record]) (cut span.Time, err error) {
	now, last, future, present := r.w.now(), read.Beginning().Key, 0, 0
	over := r.floor(now + 1) // the end of the last period that is over
	cut = r.from.activeStart()
	ends := lastEnds{floor: span.Min}
	records, first := r.incoming, seen.extents != nil // then there is no stored record to compare with
	vouched := first && keys != nil
	if vouched {
		records = keys
	}
	for record := range records {
		if r.outcome.Records++; !vouched {
			if err := record.Check(); err != nil {
				return 0, invalid("record %d: %w", r.outcome.Records, err)
			}
		}
		if record.Start <= last.Start && record.Key().Compare(last) <= 0 {
			return 0, invalid("record %d (id %q, start %s) doesn't follow the one before in key order", r.outcome.Records, record.ID, record.Start)
		}
		if last = record.Key(); r.namesIDs {
			r.names.NoteID(record.ID)
		}
		switch {
		case record.Start < over:
			cut = max(cut, record.Start+1)
		case record.Start < cut:
		case record.Start <= now:
			present++
		default:
			future++
		}

		changed, hull := true, record.Extent()
		if first {
			seen.add(hull)
		} else if changed, hull, err = r.compare(record, line); err != nil {
			return 0, err
		}
		if !changed {
			r.outcome.Unchanged++
			continue
		}
		if r.altered = appendHull(r.altered, hull); record.Start < over && record.End <= min(over, now) {
			ends.add(record)
		}
	}
	if first && r.outcome.Records > 0 {
		line.touch(span.All())
	}
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	// As in a rollover, a few future dates don't seal the present, but many do.
	if few := min(int64(r.w.config.ShardRecords), max(r.outcome.Records, 20)) / 2; int64(future) > few {
		return r.ceil(last.Start + 1), nil
	}
	r.noteFuture(future)
	if present > 0 {
		r.notice("records of the present %s stay in the active shard, since it can't be cut before its end: %d", r.grid().Unit, present)
	}
	if cut = ends.trim(cut); cut > r.from.activeStart() {
		cut = r.ceil(cut)
	}
	return cut, nil
}

// compare reports whether record differs from the stored version, and returns the hull of both. It
// touches the time that must be rewritten.
func (r *Rewrite) compare(record *shardstore.Record, line timeline) (changed bool, hull span.Range, _ error) {
	old, err := r.from.previous(r.ctx, record.Key())
	changed = old.record == nil || !old.record.Equal(record)
	if changed || old.late {
		line.touch(span.Range{Start: record.Start, End: max(old.until, record.Extent().End)})
	}
	return changed, old.extent().Hull(record.Extent()), err
}

// MaxCarried is how many records that have ended an import copies into the active shard, where
// each costs many times what it does in a sealed shard.
const MaxCarried = 4096

// lastEnds finds the time by which all but [MaxCarried] records have ended.
type lastEnds struct {
	floor        span.Time
	later, spare []span.Time
}

// add takes records that ascend by start.
func (l *lastEnds) add(r *shardstore.Record) {
	if r.End > l.floor {
		l.later = append(l.later, r.End)
	}
	if len(l.later) == 2*MaxCarried {
		l.trim(r.Start)
	}
}

// trim returns the first time from t on after which at most [MaxCarried] records end.
func (l *lastEnds) trim(t span.Time) span.Time {
	l.floor = max(l.floor, t)
	l.later = slices.DeleteFunc(l.later, func(end span.Time) bool { return end <= l.floor })
	if excess := len(l.later) - MaxCarried; excess > 0 {
		l.later, l.spare = timesort.Sorted(l.later, l.spare)
		return l.trim(l.later[excess-1])
	}
	return l.floor
}

// appendHull adds r to ranges that ascend by start. Once there are many, it extends the last.
func appendHull(ranges []span.Range, r span.Range) []span.Range {
	if last := len(ranges) - 1; last >= 4096 || last >= 0 && r.Start <= ranges[last].End {
		ranges[last].End = max(ranges[last].End, r.End)
		return ranges
	}
	return append(ranges, r)
}

// importRegions returns a region for each sequence of touched slots, with the active shard's
// time up to cut. A region keeps its number of shards, so that a small import doesn't undo
// earlier cuts. A requested number of shards applies to one region, from the first slot to the last.
func (r *Rewrite) importRegions(line timeline, cut span.Time, opts ImportOptions) ([]region, error) {
	var regions []region
	var between span.Range // untouched shards since the last touched one
	for i, s := range line {
		if i == len(line)-1 {
			s.End, s.touched = cut, s.Start < cut
		}
		if s.piece != nil && s.piece.Role == layout.Early && line[0].touched {
			s.touched = true // or it would become a gap between sealed shards
		}
		switch {
		case !s.touched && opts.Shards > 0 && s.piece != nil && s.piece.Err == nil:
			between = between.Hull(s.Range)
			continue
		case !s.touched:
			between = span.Range{}
			continue
		case s.removed && !opts.Force:
			return nil, r.from.errRemoved(s.Range)
		}
		last := len(regions) - 1
		if last < 0 || regions[last].End != s.Hull(between).Start {
			regions, last = append(regions, region{Range: r.rewritten(s)}), last+1
		}
		regions[last].End, between = s.End, span.Range{}
		regions[last].shards++
	}
	return regions, nil
}

// extentCollector keeps the extents that an import sees while it checks its records. That
// saves the first import into a dataset the pass that plans.
type extentCollector struct {
	first, last span.Time          // of the starts
	extents     *splitplan.Builder // nil unless extents are being collected
}

// newCollector returns a collector, which must be closed. It collects nothing if there are
// stored records, which a plan must count too, or if the number of records is unknown: growing
// step by step costs more than the pass.
func (r *Rewrite) newCollector(line timeline, expected int) *extentCollector {
	c := &extentCollector{first: span.Max}
	if expected <= 0 || len(line) > 1 {
		return c
	}
	own, err := r.ownRows([]span.Range{span.All()}, shardstore.NeedKeys)
	if err != nil {
		return c // a later pass gets the same error
	}
	defer own.Close()
	if own.Next() == nil && own.Err() == nil {
		c.extents = r.newBuilder(span.Min, r.memory)
		c.extents.Grow(expected)
	}
	return c
}

// add takes extents that ascend by start. Extents must be being collected.
func (c *extentCollector) add(e span.Range) {
	c.first, c.last = min(c.first, e.Start), e.Start
	_ = c.extents.Add(e) // planning returns the same error
}

// fits reports whether there is one region, and it holds exactly the collected extents.
func (c *extentCollector) fits(regions []region) bool {
	return c.extents != nil && len(regions) == 1 && regions[0].Start == span.Min && c.last < regions[0].End
}

// close frees the extents. It may be called more than once.
func (c *extentCollector) close() {
	if c.extents != nil {
		_ = c.extents.Close() // its file is no longer needed
	}
}
