package ingest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/timesplice/timesplice/internal/base/tempfile"
	"github.com/timesplice/timesplice/internal/format/ingest/extsort"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// ErrSpill marks a failure of a temporary file, as opposed to a problem with the input.
var ErrSpill = tempfile.ErrFailed

// Batch collects the records of one import and yields them in key order.
//
// It is filled by [Batch.ReadFile], sorted once, read by [extsort.Sorter.Feed], and
// closed. After an error it holds part of the input, and can only be closed.
type Batch struct {
	*extsort.Sorter
	// Names are the [Summary.Names] of all inputs.
	Names expr.Names

	packer  extsort.Packer
	memory  int64
	tempDir string
	files   []string
	notices notifier // adapts error messages to how the last file was given
}

// NewBatch returns an empty batch that uses about memory bytes at most. Beyond
// that it needs room in tempDir for twice the size of its rows.
func NewBatch(memory int64, tempDir string) *Batch {
	b := &Batch{memory: memory, tempDir: tempDir}
	b.Sorter = extsort.New(&b.packer, memory, tempDir)
	return b
}

// ReadFile adds the records of one input, as [Read] reads them.
func (b *Batch) ReadFile(ctx context.Context, name string, r io.Reader, opts Options) (Summary, error) {
	opts.TempDir, b.notices.posted = b.tempDir, opts.Posted
	emit, chunks := b.addFile(ctx, name)
	summary, err := readInput(ctx, name, r, opts, emit, chunks)
	b.Names.Merge(summary.Names)
	return summary, cmp.Or(err, b.Wait())
}

// addFile registers another input. It returns a function that adds one record, and a reader that adds chunks
// of records in parallel.
func (b *Batch) addFile(ctx context.Context, name string) (func(*shardstore.Record, int) error, *parallelReader) {
	file := len(b.files)
	b.files = append(b.files, name)
	var row []byte
	return func(rec *shardstore.Record, line int) error {
		row = b.packer.Pack(row[:0], rec, file, line)
		return b.Add(ctx, row, 1)
	}, newParallelReader(&b.packer, file, b.memory, b.Add)
}

// Sort puts the records in key order and drops duplicates. It fails if different
// rows share a key.
func (b *Batch) Sort(ctx context.Context) error {
	err := b.Sorter.Sort(ctx)
	if c, ok := errors.AsType[*extsort.ConflictError](err); ok {
		first := fmt.Sprintf("%s: line %d", b.files[c.First.File], c.First.Line)
		if c.First.Line == 0 {
			first = "an earlier line"
		}
		return b.notices.reword(fmt.Errorf("%s and %s: line %d differ, but %w: "+
			"name a column that tells rows apart with --id, or keep every row with --id %s",
			first, b.files[c.Second.File], c.Second.Line, c, None))
	}
	return err
}
