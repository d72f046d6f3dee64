package unpack

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/base/tempfile"
	"github.com/timesplice/timesplice/internal/format/ingest/parquet"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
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
