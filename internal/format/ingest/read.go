package ingest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/internal/format/ingest/unpack"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// sampleRows is how many rows the columns are chosen from.
	sampleRows = 1000
	// maxLookaheadBytes limits the rows that are kept in memory until a later row resolves an
	// ambiguity, such as the order of day and month.
	maxLookaheadBytes = 256 << 20
)

// ErrNoRows is the error of an input whose only line is neither a row nor the header of a table of records.
var ErrNoRows = errors.New("there are no rows")

// Read calls emit with each record of the input, in input order, and with the line that the record
// begins on. The record is valid only during the call, but its strings stay valid. It passes
// [shardstore.Record.Check], except that its ID is "" if the row has none.
//
// An error from emit is returned unchanged. Other errors begin with name, and are a [*RowError] if
// [Options.SkipBad] would have skipped them. An input without rows is not an error.
func Read(ctx context.Context, name string, r io.Reader, opts Options, emit func(rec *shardstore.Record, line int) error) (Summary, error) {
	return readInput(ctx, name, r, opts, emit, nil)
}

// readInput is [Read], except that rows which chunks parses in parallel don't go to emit. Chunks may be nil.
func readInput(ctx context.Context, name string, r io.Reader, opts Options, emit func(*shardstore.Record, int) error, chunks *parallelReader) (Summary, error) {
	in, err := newInput(ctx, name, r, opts)
	if err != nil {
		return Summary{}, err
	}
	defer in.text.Close()
	if err := in.open(); err != nil {
		return in.summary, in.failure(err)
	}
	return in.readRows(ctx, emit, chunks)
}

// newInput unpacks r. The caller must close the input's text.
func newInput(ctx context.Context, name string, r io.Reader, opts Options) (*input, error) {
	if err := opts.Check(); err != nil {
		return nil, err
	}
	in := &input{opts: opts, memory: quota.NewMeter(ctx), notices: notifier{file: name, notify: opts.Notice, posted: opts.Posted}}
	text, err := unpack.Open(ctx, r, unpack.Options{
		Posted: opts.Posted, UTF8Only: opts.Posted && opts.Format == JSON, Sheet: opts.Sheet, TempDir: opts.TempDir, Notice: in.notices.send,
		Growing: opts.Growing, Encoding: opts.Encoding,
	})
	if err != nil {
		return nil, in.failure(err)
	}
	in.setText(ctx, text)
	return in, nil
}

func (in *input) setText(ctx context.Context, text *unpack.Text) {
	in.text, in.window = text, tabular.NewWindow(ctx, text, text.Kind == unpack.Sheet)
	in.window.Growing = in.opts.Growing && text.Kind == unpack.Plain && !text.Compressed
}

// failure returns err as an error of the whole input.
func (in *input) failure(err error) error {
	return fmt.Errorf("%s: %w", in.notices.file, in.notices.reword(err))
}

// readRows converts the rest of the rows.
func (in *input) readRows(ctx context.Context, emit func(*shardstore.Record, int) error, chunks *parallelReader) (_ Summary, err error) {
	var current tabular.Row
	var rec shardstore.Record
	for err == nil {
		if chunks.mayRead(in) {
			if err = in.window.Extend(chunks.roundBytes()); err != nil {
				break
			}
			if err := chunks.read(ctx, in); err != nil {
				return in.summary, err
			}
			continue
		}
		if err = in.next(&current); err != nil {
			break
		}
		rec.Start = span.Min
		if column, rowErr := makeRecord(in.converter, &current, &rec); rowErr != nil {
			bad := &RowError{File: in.notices.file, Line: current.Line, Column: column, Cause: in.notices.reword(rowErr)}
			if len(in.summary.Causes) < maxCauses {
				bad.cure = in.cureFor(column, &rec)
			}
			if !in.opts.SkipBad {
				bad.usual = !in.opts.Posted && in.isUsual(column)
				return in.summary, bad
			}
			in.summary.SkippedReach = in.summary.SkippedReach.Hull(span.Range{Start: rec.Start, End: span.Max})
			if in.summary.Skipped++; in.summary.Skipped <= maxCauses {
				in.summary.Causes = append(in.summary.Causes, bad)
			}
			continue
		}
		if err := emit(&rec, current.Line); err != nil {
			return in.summary, err
		}
		in.summary.Rows++
	}
	if err != io.EOF { //nolint:errorlint // only the bare value means that all went well
		return in.summary, in.failure(err)
	}
	return in.summary, nil
}

// makeRecord fills rec from r, or returns what is wrong with r, and in which column.
func makeRecord(c rowConverter, r *tabular.Row, rec *shardstore.Record) (column string, rowErr error) {
	if r.Err != nil {
		return "", r.Err
	}
	if column, rowErr = c.convert(r, rec); rowErr != nil {
		return column, rowErr
	}
	return checkSize(rec)
}

// input is the state of one call of [Read].
type input struct {
	opts    Options
	notices notifier
	summary Summary

	text           *unpack.Text
	window         *tabular.Window
	rows           tabular.Reader
	lookahead      []tabular.Row // read ahead, and not yet converted
	lookaheadBytes int
	ended          bool
	scratch        tabular.Row // reused for reading ahead
	memory         quota.Meter // counts the lookahead and the sampled columns

	sampled   *sample
	detecting bool // no row will be converted, so none needs to be kept beyond the sample
	converter rowConverter
	// checkRow, if set, fails on a later row which shows that the sample was misleading.
	checkRow func(*tabular.Row) error
}

func (in *input) next(r *tabular.Row) error {
	if len(in.lookahead) > 0 {
		*r, in.lookahead[0] = in.lookahead[0], tabular.Row{}
		in.lookahead = in.lookahead[1:]
		return nil
	}
	if in.ended {
		return io.EOF
	}
	err := in.rows.Next(r)
	if err == nil && in.checkRow != nil && r.Err == nil {
		err = in.checkRow(r)
	}
	return err
}

// readAhead adds the next row to the lookahead. It returns nil at the end of the input, and when
// the lookahead is full.
func (in *input) readAhead() (*tabular.Row, error) {
	if in.ended || in.lookaheadBytes > maxLookaheadBytes {
		return nil, nil
	}
	if err := in.rows.Next(&in.scratch); err != nil {
		if in.ended = err == io.EOF; in.ended { //nolint:errorlint // as in Read
			err = nil
		}
		return nil, err
	}
	r, size := in.scratch, 64
	if r.Err != nil {
		r.Cells, r.FieldsFrom = nil, 0
	}
	for _, c := range r.Cells {
		size += tabular.CellBytes + len(c.Value)
	}
	if err := in.memory.Add(size); err != nil {
		return nil, err
	}
	// Clone, because the scratch row has room for all cells, and a sheet may have thousands of empty ones.
	r.Cells, in.lookaheadBytes = slices.Clone(r.Cells), in.lookaheadBytes+size
	in.lookahead = append(in.lookahead, r)
	return &in.lookahead[len(in.lookahead)-1], nil
}

// rowConverter turns rows into records.
type rowConverter interface {
	// convert fills the record, or returns an error and the column that caused it.
	convert(*tabular.Row, *shardstore.Record) (column string, err error)
	// fork returns a copy that can convert later rows concurrently with other copies. Join then
	// updates the original as if it had converted those rows, given their starts. Join fails if one
	// of the rows changed how other rows are read, as by fixing the date order.
	fork(n *notifier) (_ rowConverter, join func(starts []span.Time) bool)
}

// checkSize fails if the fields are too large to store, and names the field that passes the limit.
func checkSize(rec *shardstore.Record) (column string, err error) {
	size := 0
	for i := range rec.Fields {
		f := &rec.Fields[i]
		if size += len(f.Name) + len(f.Value); size > shardstore.MaxFieldsBytes {
			return fmt.Sprintf("%.60s", f.Name), fmt.Errorf("the fields are larger than the limit of %d MiB", shardstore.MaxFieldsBytes>>20)
		}
	}
	return "", nil
}
