// Package parquet reads a Parquet file: row by row as JSON objects, or a column at a time.
//
// The library parquet-go decodes the pages. It allocates whatever sizes a file declares, so a small
// damaged file could exhaust memory or the stack. This package therefore checks those sizes first
// (footer.go, pages.go). It then assembles nested values from their columns, straight
// into JSON (schema.go), and formats each value by its logical type (value.go).
//
// A [Footer] gives the same values by columns (fields.go, column.go), and what the file states about
// them (parts.go).
//
// A damaged file gives an error, never a panic. Most writers store no checksums,
// though, so damage that leaves a page well-formed can't be seen.
package parquet

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
)

// Limits bound the memory that reading a file may take.
type Limits struct {
	Pages int64 // unpacked bytes of one page plus the dictionary, summed over all columns
	Row   int   // bytes of JSON
}

// ErrNoFooter is the error for a file that doesn't end as a Parquet file does.
var ErrNoFooter = classed.Errorf(io.ErrUnexpectedEOF, `the Parquet file is cut short, damaged or encrypted: "it has no footer"`)

// reserve charges memory for pages, if that is within the limit.
func (l Limits) reserve(memory *quota.Meter, bytes int64) error {
	if bytes > l.Pages {
		return limitError(fmt.Sprintf("the pages of the Parquet file unpack to more than the limit of %d MiB at a time: "+
			"write it with smaller row groups", l.Pages>>20))
	}
	return memory.Reach(bytes)
}

// limitError reports a file that may be valid, but exceeds a limit or uses an unsupported feature.
type limitError string

func (e limitError) Error() string { return string(e) }

// Reader reads the rows of a file in order.
type Reader struct {
	file    *parquet.File
	source  io.ReaderAt
	limits  Limits
	root    *node
	columns []*column
	first   int   // the index of columns[0] among the file's
	group   int   // the next row group
	left    int64 // rows left in the current row group

	pages, row quota.Meter
}

// Open reads a file's footer.
func Open(ctx context.Context, file io.ReaderAt, size int64, limits Limits) (r *Reader, err error) {
	defer recoverError(&err)
	r = &Reader{source: file, limits: limits, pages: quota.NewMeter(ctx), row: quota.NewMeter(ctx)}
	if r.file, err = openFile(new(quota.NewMeter(ctx)), file, size, limits, new(details)); err != nil {
		return nil, err
	}
	elements := []format.SchemaElement(r.file.Metadata().Schema)
	r.root = r.newNode(r.file.Root(), &elements)
	return r, nil
}

// openFile parses the footer with the library. The result keeps no reference to file, so it can't read pages
// by itself.
func openFile(memory *quota.Meter, file io.ReaderAt, size int64, limits Limits, more *details) (*parquet.File, error) {
	if err := checkFooter(memory, file, size, limits.Pages, more); err != nil {
		return nil, err
	}
	source := &struct{ io.ReaderAt }{file}
	defer func() { source.ReaderAt = nil }()
	f, err := parquet.OpenFile(source, size, parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true), parquet.SkipMagicBytes(true))
	if err != nil {
		return nil, err
	}
	var rows int64
	for _, group := range f.Metadata().RowGroups {
		rows += group.NumRows
	}
	if stated := f.NumRows(); stated > rows { // some writers state none
		return nil, fmt.Errorf("it states %d rows, but holds %d", stated, rows)
	}
	return f, nil
}

// recoverError turns panics and errors of the library into errors for the user. Defer it around every
// use of the library, which panics on some damaged files.
func recoverError(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("%v", cause)
	}
	if _, limit := errors.AsType[limitError](*err); *err != nil && !limit && !errors.Is(*err, quota.ErrRefused) && !errors.Is(*err, ErrNoFooter) {
		// The cause isn't wrapped, or a premature io.EOF would look like the end of the rows.
		*err = fmt.Errorf("the Parquet file is cut short, damaged or encrypted: %.200q", (*err).Error())
	}
}

// AppendRow appends the next row. After the last row it returns dst unchanged.
func (r *Reader) AppendRow(dst []byte) (_ []byte, err error) {
	defer recoverError(&err)
	for r.left <= 0 {
		if err := r.checkEnd(); err != nil {
			return nil, err
		}
		if r.group == len(r.file.RowGroups()) || len(r.columns) == 0 {
			return dst, nil
		}
		if err := r.openGroup(); err != nil {
			return nil, err
		}
	}
	r.left--
	w := writer{json: dst, limit: len(dst) + r.limits.Row, memory: &r.row}
	w.object(r.root)
	return w.json, w.err
}

// checkEnd fails if a column has values left after the last row of a row group.
func (r *Reader) checkEnd() error {
	for _, c := range r.columns {
		if c.more() || c.err != nil {
			return errors.Join(c.err, errLong)
		}
	}
	return nil
}

func (r *Reader) openGroup() error {
	group := &r.file.Metadata().RowGroups[r.group]
	var total int64 // of the columns so far
	reserve := func(bytes int64) error { return r.limits.reserve(&r.pages, total+bytes) }
	for i, c := range r.columns {
		if group.NumRows == 0 {
			break
		}
		held, err := checkPages(r.source, r.file.Size(), &group.Columns[r.first+i].MetaData, c.levels, reserve)
		if err != nil {
			return err
		}
		total += held
		c.pages = r.file.RowGroups()[r.group].ColumnChunks()[r.first+i].(*parquet.FileColumnChunk).PagesFrom(r.source)
	}
	r.group, r.left = r.group+1, group.NumRows
	return nil
}

var (
	errLong  = errors.New("a column has more values than there are rows")
	errShort = errors.New("a column has fewer values than there are rows")
)

// levels are the maximum definition and repetition levels of a leaf of the schema.
type levels struct{ definition, repetition int }

// column is the values of a leaf, in one row group.
type column struct {
	levels

	pages  parquet.Pages // nil after the last
	page   parquet.Page
	values parquet.ValueReader
	buffer [64]parquet.Value
	ahead  []parquet.Value
	err    error
}

// more reports whether there is another value, and reads pages as needed.
func (c *column) more() bool {
	for len(c.ahead) == 0 && c.pages != nil && c.err == nil {
		if c.values != nil {
			n, err := c.values.ReadValues(c.buffer[:])
			c.ahead = c.buffer[:n]
			if err != nil && !errors.Is(err, io.EOF) {
				c.err = err
			}
			if n > 0 || c.err != nil {
				break
			}
			parquet.Release(c.page)
		}
		if c.page, c.err = c.pages.ReadPage(); c.err == nil {
			c.values = c.page.Values()
		} else if errors.Is(c.err, io.EOF) {
			c.err, c.pages, c.values = c.pages.Close(), nil, nil
		}
	}
	return len(c.ahead) > 0 && c.err == nil
}
