package ingest

import (
	"cmp"
	"context"
	"errors"
	"io"
	"iter"
	"sync"

	"github.com/timesplice/timesplice/shardstore"
)

// Batch collects the records of one import and yields them in key order. What
// doesn't fit in its memory goes to temporary files, with the same result.
//
// It is filled by [Batch.ReadFile], sorted once, read by [Batch.Feed], and closed.
// After an error it holds a part of the input and can only be closed.
type Batch struct {
	files   []string
	notes   notes // of the last file, for the wording of errors
	packer  packer
	space   *space
	rows    *sorter // nil once sorted
	sorted  run
	len     int
	repeats int
}

// NewBatch returns an empty batch that takes about memory bytes at most. Beyond
// that it needs room in tempDir for its rows, twice.
func NewBatch(memory int64, tempDir string) *Batch {
	space := &space{memory: memory, dir: tempDir}
	return &Batch{space: space, rows: newSorter(space)}
}

// ReadFile adds the records of one input, as [Read] reads it.
func (b *Batch) ReadFile(ctx context.Context, name string, r io.Reader, opts Options) (Summary, error) {
	file := len(b.files)
	b.files, opts.TempDir = append(b.files, name), b.space.dir
	b.notes.posted = opts.Posted
	var row []byte
	summary, err := readInput(ctx, name, r, opts, func(rec *shardstore.Record, line int) error {
		row = b.packer.pack(row[:0], rec, file, line)
		return b.rows.add(ctx, row, 1)
	}, newCrew(b, file))
	b.len += summary.Rows
	return summary, cmp.Or(err, b.rows.wait())
}

// Spilled reports whether the files read so far have outgrown memory. It must be
// asked before [Batch.Sort].
func (b *Batch) Spilled() bool { return b.rows.file != nil }

// Sort puts the records in key order and stores repeats once. It fails if
// different rows share a key.
func (b *Batch) Sort(ctx context.Context) error {
	runs, err := b.rows.finish(ctx)
	b.rows = nil
	if err != nil {
		return err
	}
	// A twin's new id gives it a new place, so twins are sorted again and merged
	// in. No step has to hold all rows of one start, which may be all rows.
	renamed := &twinSorter{sorter: newSorter(b.space)}
	err = b.mergeDistinct(ctx, runs, renamed)
	if err = cmp.Or(err, renamed.wait()); err != nil || !renamed.found {
		return err
	}
	if runs, err = renamed.finish(ctx); err != nil {
		return err
	}
	return b.mergeDistinct(ctx, append(runs, b.sorted), nil)
}

// mergeDistinct makes the batch's sorted run of runs, without repeats. Twins go to
// their sorter instead, if there is one. Stretches of time are merged side by side.
func (b *Batch) mergeDistinct(ctx context.Context, runs []run, twins *twinSorter) error {
	b.sorted = run{}
	parts := divide(runs, hands())
	merged, repeats, errs := make([]run, len(parts)), make([]int, len(parts)), make([]error, len(parts))
	var merging sync.WaitGroup
	for i, part := range parts {
		merging.Go(func() { merged[i], repeats[i], errs[i] = b.mergePart(ctx, part, twins) })
	}
	merging.Wait()
	for _, n := range repeats {
		b.len, b.repeats = b.len-n, b.repeats+n
	}
	b.sorted = concat(merged)
	return cmp.Or(errs...)
}

func (b *Batch) mergePart(ctx context.Context, runs []run, twins *twinSorter) (_ run, repeats int, err error) {
	out, err := b.space.successor(runs)
	if err != nil {
		return run{}, 0, err
	}
	packer := b.packer.fork()
	keys, numbers := keyCheck{packer: packer, files: b.files}, twinNumbers{packer: packer}
	err = b.space.merge(ctx, runs, func(row packed) error {
		if twins != nil {
			if twin := numbers.rename(row); twin != nil {
				return twins.take(ctx, twin)
			}
		}
		if repeat, err := keys.repeats(row); repeat || err != nil {
			repeats++
			return b.notes.reword(err)
		}
		return out.add(row)
	})
	b.space.release(runs)
	merged, finished := out.finish()
	return merged, repeats, cmp.Or(err, finished)
}

// Len returns the number of records. Until [Batch.Sort] it includes repeats.
func (b *Batch) Len() int { return b.len }

// Repeats returns how many rows [Batch.Sort] left out because an earlier row had
// the same key, end and fields.
func (b *Batch) Repeats() int { return b.repeats }

// Feed hands use the records of a sorted batch. The sequence yields them in key
// order, as often as it is asked, and to several goroutines at once. Each step
// reuses the record and its Fields; the strings stay good, but each keeps its
// neighbours in memory.
//
// If a temporary file can't be read, the context of use is canceled before the
// sequence ends, and Feed returns that failure whatever use returns.
func (b *Batch) Feed(ctx context.Context, use func(context.Context, iter.Seq[*shardstore.Record]) error) error {
	if b.rows != nil {
		panic("ingest: a batch was read before Sort")
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	err := use(ctx, func(yield func(*shardstore.Record) bool) {
		var rec shardstore.Record
		rows := b.sorted
		for row := rows.next(); row != ""; row = rows.next() {
			b.packer.unpack(row, &rec)
			if !yield(&rec) {
				return
			}
		}
		if rows.err != nil {
			fail(rows.err)
		}
	})
	if cause := context.Cause(ctx); errors.Is(cause, ErrSpill) {
		return cause
	}
	return err
}

// Close frees the temporary files.
func (b *Batch) Close() { b.space.close() }
