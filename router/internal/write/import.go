package write

import (
	"cmp"
	"iter"
	"reflect"

	"github.com/timesplice/timesplice/catalog/span"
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
	// Keys, if set, yields the same records without their fields, and the caller guarantees that the
	// records pass [shardstore.Record.Check]. Like Expected, Keys only makes a first import faster.
	Keys iter.Seq[*shardstore.Record]
	// Names are those that the sources had for the id, the start and the end. SQL accepts them from then on.
	Names expr.Names
	// Progress, if set, is called with how many records have been packed so far.
	Progress func(done, total int64)
}

// maxAltered is how many separate ranges an import reports as changed.
const maxAltered = 4096

// Import stores the records, which ascend by key, in sealed shards.
func (r *Rewrite) Import(sorted iter.Seq[*shardstore.Record], opts ImportOptions) error {
	r.incoming, r.memory = sorted, cmp.Or(opts.Memory, r.memory)
	r.names.Merge(opts.Names)
	r.namesIDs = len(opts.Names.ID) > 0
	goal := splitplan.Goal{Shards: opts.Shards, MaxRecords: opts.ShardRecords}
	if !hasNumber(goal) {
		goal.MaxBytes = int64(r.from.Settings.Rollover.Bytes)
	}
	r.byBytes = goal.MaxBytes > 0
	line := r.from.timeline()
	collector := r.newCollector(line, opts.Expected)
	defer collector.close()
	cut, err := r.checkIncoming(line, collector, opts.Keys)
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
	choose := r.splitterFor(goal, regions)
	if collector.fits(regions) {
		shards, err = r.plan(regions[0], collector.first, collector.extents, choose)
	} else {
		collector.close()
		shards, err = r.cut(regions, choose)
	}
	collector.close()
	if err != nil {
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
	return r.commit(nil, nil)
}

// checkIncoming checks the incoming records, marks the slots in which they change something,
// and returns where the active shard is to start.
func (r *Rewrite) checkIncoming(line timeline, collector *extentCollector, keys iter.Seq[*shardstore.Record]) (cut span.Time, err error) {
	now, last, future, present := r.w.now(), read.Beginning().Key, 0, 0
	over := r.floor(now + 1) // the end of the last period that is over
	cut = r.from.activeStart()
	ends := lastEnds{floor: span.Min}
	records, wasEmpty := r.incoming, collector.extents != nil // extents are collected only in an empty dataset
	prechecked := wasEmpty && keys != nil
	if prechecked && !r.byBytes {
		records = keys
	}
	for record := range records {
		if r.outcome.Records++; !prechecked {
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
		if wasEmpty {
			collector.add(record)
		} else if changed, hull, err = r.compare(record, line); err != nil {
			return 0, err
		}
		if !changed {
			r.outcome.Unchanged++
			continue
		}
		if r.altered = appendHull(r.altered, hull, maxAltered); record.Start < over && record.End <= min(over, now) {
			ends.add(record)
		}
	}
	if wasEmpty && r.outcome.Records > 0 {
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
// marks the slots that must be rewritten.
func (r *Rewrite) compare(record *shardstore.Record, line timeline) (changed bool, hull span.Range, _ error) {
	old, err := r.from.previous(r.ctx, record.Key())
	changed = old.record == nil || !old.record.Equal(record)
	if changed || old.late {
		line.touch(span.Range{Start: record.Start, End: max(old.until, record.Extent().End)})
	}
	return changed, old.extent().Hull(record.Extent()), err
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
