package unpack

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/base/suggest"
	"github.com/timesplice/timesplice/internal/base/tempfile"
	"github.com/timesplice/timesplice/internal/base/timetext"
	"github.com/timesplice/timesplice/internal/format/ingest/parquet"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/internal/format/ingest/xlsx"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	zipMagic = "PK\x03\x04"

	// MaxSpoolBytes is the largest container that is kept in memory.
	MaxSpoolBytes = 4 << 20
	// maxUnpackedBytes limits how much of a container is in memory at once, unpacked.
	maxUnpackedBytes = 1 << 30
	// MaxPostedBytes limits the total unpacked size of a posted container.
	MaxPostedBytes = 64 << 20
)

// isParquet distinguishes the magic number from a CSV header that begins with the same letters.
func isParquet(head []byte) bool {
	return bytes.HasPrefix(head, []byte("PAR1")) && len(head) > 4 && head[4] < ' ' && bytes.IndexByte([]byte("\t\r\n"), head[4]) < 0
}

// spool copies r to memory or to a temporary file, for random access.
func (t *Text) spool(ctx context.Context, r io.Reader, tempDir string) (_ io.ReaderAt, size int64, _ error) {
	var block bytes.Buffer
	var file *tempfile.File
	memory := quota.NewMeter(ctx)
	for ctx.Err() == nil {
		_, err := io.CopyN(&block, r, MaxSpoolBytes)
		if err := memory.Reach(int64(block.Cap())); err != nil {
			return nil, 0, err
		}
		last := errors.Is(err, io.EOF)
		switch {
		case err != nil && !last:
			return nil, 0, err
		case last && file == nil:
			return bytes.NewReader(block.Bytes()), int64(block.Len()), nil
		case file == nil:
			if file, err = tempfile.Create(tempDir); err != nil {
				return nil, 0, tempfile.Failed(err)
			}
			t.closers = append(t.closers, file)
		}
		n, err := block.WriteTo(file)
		if err != nil {
			return nil, 0, tempfile.Failed(err)
		}
		if size += n; last {
			return file, size, nil
		}
	}
	return nil, 0, ctx.Err()
}

// unpackLimits returns how many unpacked bytes may be in memory at once, and how many there may be in all.
func (o *Options) unpackLimits() (inMemory, total int64) {
	if o.Posted {
		return MaxPostedBytes, MaxPostedBytes
	}
	return maxUnpackedBytes, math.MaxInt64
}

// lineReader turns a container's rows into text, one line at a time.
type lineReader struct {
	appendLine func([]byte) ([]byte, error) // appends nothing after the last row
	remaining  int64
	line, rest []byte
}

func (l *lineReader) Read(p []byte) (n int, err error) {
	for n < len(p) {
		if len(l.rest) == 0 {
			if l.line, err = l.appendLine(l.line[:0]); err != nil {
				return n, err
			}
			l.rest = l.line
			if len(l.line) == 0 {
				return n, io.EOF
			}
			if l.remaining -= int64(len(l.line)); l.remaining < 0 {
				return n, fmt.Errorf("the rows unpack to more than the limit of %d MiB: send them in parts", MaxPostedBytes>>20)
			}
		}
		copied := copy(p[n:], l.rest)
		n, l.rest = n+copied, l.rest[copied:]
	}
	return n, nil
}

// openParquet makes t the rows of a Parquet file, as JSON Lines.
func (t *Text) openParquet(ctx context.Context, file io.ReaderAt, size int64, opts *Options) error {
	inMemory, total := opts.unpackLimits()
	rows, err := parquet.Open(ctx, file, size, parquet.Limits{Pages: inMemory, Row: tabular.MaxRowBytes})
	t.Kind, t.Reader = Parquet, &lineReader{remaining: total, appendLine: func(line []byte) ([]byte, error) {
		line, err := rows.AppendRow(line)
		if len(line) > 0 {
			line = append(line, '\n')
		}
		return line, err
	}}
	return err
}

// openWorkbook makes t a sheet of a workbook, as CSV whose line numbers are the sheet's row numbers.
func (t *Text) openWorkbook(ctx context.Context, file io.ReaderAt, size int64, opts *Options) error {
	inMemory, total := opts.unpackLimits()
	book, err := xlsx.Open(ctx, file, size, inMemory, total)
	if err != nil {
		return err
	}
	sheet, err := chooseSheet(book, opts)
	if err != nil {
		return err
	}
	top, err := sampleSheet(book, sheet)
	if err != nil {
		return err
	}
	rows, err := book.Rows(sheet)
	written := 0
	t.Kind, t.From1904 = Sheet, book.From1904
	t.Reader = &lineReader{remaining: total, appendLine: func(line []byte) ([]byte, error) {
		number, cells, err := rows.Next()
		if errors.Is(err, io.EOF) {
			return line, nil
		} else if err != nil {
			return nil, err
		}
		for written++; written < number; written++ {
			line = append(line, '\n')
		}
		for _, text := range cells {
			if text != "" {
				line = append(append(append(line, '"'), strings.ReplaceAll(text, `"`, `""`)...), '"')
			}
			line = append(line, ',')
		}
		line = append(line, strings.Repeat(",", max(top.width-len(cells), 0))...)
		line[len(line)-1] = '\n'
		return line, nil
	}}
	return err
}

// sheetSample describes the first rows of a sheet.
type sheetSample struct {
	width    int  // 0 if the sheet is empty
	hasTimes bool // it may be a table with times, rather than notes or totals
}

func sampleSheet(book *xlsx.Workbook, sheet xlsx.Sheet) (top sheetSample, err error) {
	const sampleRows = 1000
	rows, err := book.Rows(sheet)
	for i, named := 0, false; i < sampleRows && err == nil; i++ {
		var texts []string
		_, texts, err = rows.Next()
		top.width = max(top.width, len(texts))
		if !top.hasTimes && i < tabular.TopRows {
			var cells []shardstore.Field
			for _, text := range texts {
				if text != "" {
					cells = append(cells, shardstore.Field{Value: text})
				}
			}
			top.hasTimes = tabular.HasTime(cells) || named && slices.ContainsFunc(cells, func(c shardstore.Field) bool { return tabular.KindOf(c) == timetext.Serial })
			named = named || tabular.HasTimeName(cells)
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return top, err
}

// chooseSheet returns the sheet that the options name, or else the only one with times.
func chooseSheet(book *xlsx.Workbook, opts *Options) (xlsx.Sheet, error) {
	if opts.Sheet != "" {
		i := slices.IndexFunc(book.Sheets, func(s xlsx.Sheet) bool { return strings.EqualFold(s.Name, opts.Sheet) })
		if n, _ := strconv.Atoi(opts.Sheet); i < 0 && n <= len(book.Sheets) {
			i = n - 1
		}
		if i < 0 {
			return xlsx.Sheet{}, fmt.Errorf("--sheet names %q, but the sheets are %s", opts.Sheet, suggest.List(book.Sheets))
		}
		return book.Sheets[i], nil
	}
	if len(book.Sheets) == 1 {
		return book.Sheets[0], nil
	}
	var filled, hasTimes []xlsx.Sheet
	for _, sheet := range book.Sheets {
		if sheet.Hidden {
			continue
		}
		top, err := sampleSheet(book, sheet)
		if err != nil {
			return sheet, fmt.Errorf("sheet %q: %w", sheet, err)
		}
		if top.width > 0 {
			filled = append(filled, sheet)
		}
		if top.hasTimes {
			hasTimes = append(hasTimes, sheet)
		}
	}
	if len(hasTimes) > 0 {
		filled = hasTimes
	}
	if len(filled) != 1 {
		return xlsx.Sheet{}, fmt.Errorf("the sheets are %s, and none or several of them hold times: name one with --sheet", suggest.List(book.Sheets))
	}
	opts.Notice(fmt.Sprintf("of the sheets %s, only %q is read; --sheet names another", suggest.List(book.Sheets), filled[0]))
	return filled[0], nil
}
