package router

import (
	"cmp"
	"context"
	"io/fs"
	"iter"
	"path/filepath"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/discover"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/router/internal/write"
	"github.com/timesplice/timesplice/shardstore"
)

type (
	// ImportOptions steer [Router.Import].
	ImportOptions = write.ImportOptions
	// Outcome tells what an import, a seal or a rebalance did.
	Outcome = write.Outcome
	// RebalanceOptions steer [Dataset.Rebalance]: the Goal, whether it is a DryRun, and which plan to Expect.
	RebalanceOptions = write.RebalanceOptions
	// Rebalanced is the Outcome of a rebalance, and the shards Before and After it.
	Rebalanced = write.Rebalanced
	// ArchiveOptions steer [Dataset.Archive].
	ArchiveOptions = write.ArchiveOptions
	// Archived tells what [Dataset.Archive] did.
	Archived = write.Archived
	// Planned is a shard before or after a rebalance.
	Planned = write.Planned
)

// Write stores the records in a dataset, which it creates if need be. It returns once all are
// on disk. If it fails, none is stored, or after a disk error possibly all, but never a part.
//
// A record replaces the one with the same key, and a record without an id gets a fresh one. A key
// that a foreign store holds is refused with [ErrConflict]. Writes that come faster than a rewrite
// can replay them wait, and eventually fail with [ErrBusy].
func (r *Router) Write(ctx context.Context, dataset string, records []shardstore.Record) error {
	batch, err := write.NewBatch(records)
	if err != nil {
		return err
	}
	return r.change(ctx, dataset, func(d *Dataset) error { return d.writer.Write(ctx, batch) })
}

// Delete removes the record with that key from this node's origin. It fails
// with [ErrConflict] if only another origin holds the key.
func (d *Dataset) Delete(ctx context.Context, key shardstore.Key) error {
	if deleted, err := d.writer.Delete(ctx, key); deleted || err != nil {
		return err
	}
	found, err := d.Records(ctx, Query{Range: span.At(key.Start), Cursor: read.Position{Key: key}.Cursor()})
	if err != nil {
		return err
	}
	defer found.Close()
	for r := found.Next(); r != nil && r.Key() == key; r = found.Next() {
		if own, origin := found.rows.View().Local, found.rows.Last().Origin; own == nil || origin != own.Origin {
			return classed.Errorf(ErrConflict, "record %q belongs to origin %s, and a node changes only its own: delete it in that store, or on the node that wrote it", key.ID, origin)
		}
	}
	return cmp.Or(found.Err(), classed.Errorf(ErrNotFound, "there is no record with the id %q and the start %s", key.ID, key.Start))
}

// Delete removes the records that t has under the keys, which must differ. It removes all of them
// or none. It fails with [ErrConflict] if another origin holds one of the keys, or if one of
// the records has changed since t was pinned.
func (t *Table) Delete(ctx context.Context, keys []shardstore.Key) error {
	return t.dataset.writer.DeleteAll(ctx, t.view, keys)
}

// Import stores records in sealed shards of a dataset, which it creates if need be. It stores
// all of them, or none if it fails. The records must ascend by key, and are read several times.
// A record replaces the one with the same key. Only shards in which something changes are rewritten.
func (r *Router) Import(ctx context.Context, dataset string, sorted iter.Seq[*shardstore.Record], opts ImportOptions) (outcome Outcome, err error) {
	if opts.Shards < 0 || opts.ShardRecords < 0 || opts.Shards > 0 && opts.ShardRecords > 0 {
		return Outcome{}, invalid("give a positive number of shards or of records in a shard, not both")
	}
	err = r.change(ctx, dataset, func(d *Dataset) (err error) {
		d.scanner.ScanIfPassedChanged()
		if outcome, err = d.writer.Rewrite(ctx, func(r *write.Rewrite) error { return r.Import(sorted, opts) }); err != nil {
			outcome, err = Outcome{}, cmp.Or(context.Cause(ctx), err) // a source that fails cancels with its error
		}
		return err
	})
	return outcome, err
}

// BeginImport prepares the import of files that may lie in the dataset itself, where their rows would
// then count twice. Those are no longer served, and it returns their names. The caller must call end,
// which serves them again unless they were imported. A router may have dataDir open, in any process.
func BeginImport(ctx context.Context, dataDir, dataset string, files []fs.FileInfo) (names []string, end func(imported bool) error, _ error) {
	if err := CheckName(dataset); err != nil {
		return nil, nil, err
	}
	return discover.BeginImport(&datadir.Dataset{Root: &datadir.Root{Path: dataDir}, Name: dataset, Path: filepath.Join(dataDir, dataset), Ctx: ctx}, files)
}

// Seal folds the late changes into new generations of their shards, and seals the active
// shard. Afterwards the sealed shards hold every record, except for a few that are dated in
// the future, which stay active, and no file holds a record that was deleted before.
func (d *Dataset) Seal(ctx context.Context) (Outcome, error) {
	if !d.writer.HasOrigin() {
		return inspect(d, span.All(), func(*layout.View) (Outcome, error) { return write.NewOutcome(), nil })
	}
	return d.writer.Seal(ctx)
}

// Rebalance rewrites this node's sealed shards to the optimal plan, with the late changes
// folded in, while reads and writes go on. It keeps the shards that wouldn't change, and
// does all of its work or none.
func (d *Dataset) Rebalance(ctx context.Context, opts RebalanceOptions) (Rebalanced, error) {
	result := Rebalanced{Outcome: write.NewOutcome(), Before: []Planned{}, After: []Planned{}}
	if err := opts.Check(); err != nil {
		return result, err
	}
	if !d.writer.HasOrigin() {
		result.Notices = append(result.Notices, "no shard of this dataset was written here, and a node changes only its own")
		return inspect(d, span.All(), func(*layout.View) (Rebalanced, error) {
			err := write.Confirm(&result, opts.Expect)
			return result, err
		})
	}
	err := d.writer.Rebalance(ctx, opts, &result)
	return result, err
}

// Alignment returns the dataset's rollover.align and rollover.tz. Either may be unset.
func (d *Dataset) Alignment() calendar.Grid { return d.views.Peek().Settings.Rollover.Grid() }

// Archive does now what a watching router does in the background. It moves this node's sealed shards
// that are old enough to the archive of dataset.yaml, and deletes there the shards that were replaced
// or expired longer ago than the grace period. What it has done before a failure stays done.
func (d *Dataset) Archive(ctx context.Context, opts ArchiveOptions) (Archived, error) {
	return d.writer.Archive(ctx, opts)
}

// Backup makes a directory that holds the dataset as it is at one moment, while reads and
// writes go on, and returns its path. Sealed shards are hard links, so a backup takes little
// time and space, and protects the data only once it is copied to another disk. In a data
// directory, it is the dataset again, with the same origin. Archived shards are downloaded into it.
func (d *Dataset) Backup(ctx context.Context) (dir string, err error) { return d.writer.Backup(ctx) }
