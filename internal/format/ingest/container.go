package ingest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/format/ingest/parquet"
)

// A container is a workbook or a Parquet file. Its rows are made into CSV or JSON
// Lines, so that all that is found in text is found in them too.
const (
	zipMagic = "PK\x03\x04"

	// maxSpoolBytes is how large a container may be and still be kept in memory.
	maxSpoolBytes = 4 << 20
	// maxUnpackedBytes bounds what of a container is held unpacked at one time.
	maxUnpackedBytes = 1 << 30
	// maxPostedBytes bounds all that a posted container unpacks to.
	maxPostedBytes = 64 << 20
)

// isParquet tells the magic number from a header that begins with those letters.
func isParquet(head []byte) bool {
	return bytes.HasPrefix(head, []byte("PAR1")) && len(head) > 4 && head[4] < ' ' && bytes.IndexByte([]byte("\t\r\n"), head[4]) < 0
}

// spool keeps all of r, since a container is read from its end.
func spool(ctx context.Context, r io.Reader, temporary *space) (io.ReaderAt, int64, error) {
	var block bytes.Buffer
	var f *spillFile
	memory := quota.NewMeter(ctx)
	for ctx.Err() == nil {
		_, err := io.CopyN(&block, r, maxSpoolBytes)
		if err := memory.Reach(int64(block.Cap())); err != nil {
			return nil, 0, err
		}
		last := errors.Is(err, io.EOF)
		switch {
		case err != nil && !last:
			return nil, 0, err
		case last && f == nil:
			return bytes.NewReader(block.Bytes()), int64(block.Len()), nil
		case f == nil:
			if f, err = temporary.create(); err != nil {
				return nil, 0, err
			}
		}
		n, err := block.WriteTo(f.file)
		if err != nil {
			return nil, 0, fmt.Errorf("%w: %w", ErrSpill, err)
		}
		f.size += n
		if last {
			return f.file, f.size, nil
		}
	}
	return nil, 0, ctx.Err()
}

// unpackLimits returns how much of a container may be held unpacked, and how much
// it may unpack to in all.
func (o *Options) unpackLimits() (held, total int64) {
	if o.Posted {
		return maxPostedBytes, maxPostedBytes
	}
	return maxUnpackedBytes, math.MaxInt64
}

// lines is the text that a container's rows are made into.
type lines struct {
	appendLine func([]byte) ([]byte, error) // which appends nothing at the end
	room       int64
	line, rest []byte
}

func (l *lines) Read(p []byte) (n int, err error) {
	for n < len(p) {
		if len(l.rest) == 0 {
			if l.line, err = l.appendLine(l.line[:0]); err != nil {
				return n, err
			}
			l.rest = l.line
			if len(l.line) == 0 {
				return n, io.EOF
			}
			if l.room -= int64(len(l.line)); l.room < 0 {
				return n, fmt.Errorf("the rows unpack to more than the limit of %d MiB: send them in parts", maxPostedBytes>>20)
			}
		}
		copied := copy(p[n:], l.rest)
		n, l.rest = n+copied, l.rest[copied:]
	}
	return n, nil
}

// openParquet returns the rows as JSON Lines.
func openParquet(ctx context.Context, file io.ReaderAt, size int64, opts *Options) (content, error) {
	held, total := opts.unpackLimits()
	rows, err := parquet.Open(ctx, file, size, parquet.Limits{Pages: held, Row: maxRowBytes})
	if err != nil {
		return content{}, err
	}
	return content{kind: parquetRows, Reader: &lines{room: total, appendLine: func(line []byte) ([]byte, error) {
		if line, err = rows.AppendRow(line); len(line) > 0 {
			line = append(line, '\n')
		}
		return line, err
	}}}, nil
}
