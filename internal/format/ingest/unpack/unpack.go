// Package unpack turns an input of any supported kind into UTF-8 text.
//
// It undoes gzip and zstd, and decodes UTF-16, UTF-32 and Windows-1252. A workbook becomes
// CSV and a Parquet file becomes JSON Lines, so that headers, columns and times are detected
// by the same code for every format. The content decides, never the file's name.
//
// Everything is streamed, except that a workbook or a Parquet file (a container) is first
// copied to memory or to a temporary file, because its index is at its end. The files of a zip
// archive are listed by [Members], and each is then an input of its own.
package unpack

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding/charmap"
)

const (
	readBytes = 64 << 10

	gzipMagic, zstdMagic = "\x1f\x8b", "\x28\xb5\x2f\xfd"
)

// Options say how to open an input.
type Options struct {
	// Posted is set for a request body. It isn't decompressed, since that would bypass the
	// caller's limit on its size, and a container may unpack to [MaxPostedBytes] only.
	Posted   bool
	UTF8Only bool         // don't consider Windows-1252
	Encoding string       // of text without a byte order mark; "" to detect it
	Sheet    string       // of a workbook: a name, or a number from 1; "" to detect it
	TempDir  string       // for the copy of a large container
	Notice   func(string) // is told what was assumed
	Growing  bool         // the input may end within a character
}

// Stored is an input that can also be read at any offset, so that a container needs no copy.
type Stored interface {
	// Section returns the whole input.
	Section() *io.SectionReader
}

// Text is an input as UTF-8.
type Text struct {
	io.Reader
	Kind     Kind
	From1904 bool // the workbook counts its days from 1904
	// Compressed is set for gzip and zstd.
	Compressed bool
	// Encoding is what the bytes that have been read so far show.
	Encoding Encoding

	closers []io.Closer
}

// Kind is what the text was made from.
type Kind uint8

// The kinds of text.
const (
	Plain   Kind = iota // text of any format
	Sheet               // CSV made from a worksheet
	Parquet             // JSON Lines made from a Parquet file
)

// Continue returns the text of r, which is the rest of an input in that encoding.
func Continue(r io.Reader, e Encoding, opts Options) *Text {
	t := &Text{Reader: r, Encoding: e}
	switch e {
	case ASCII:
		t.Reader = t.detectEncoding(bufio.NewReaderSize(r, readBytes), &opts)
	case Windows1252:
		t.Reader = charmap.Windows1252.NewDecoder().Reader(r)
	}
	return t
}

// Open returns the text of r, which the caller must close.
func Open(ctx context.Context, r io.Reader, opts Options) (*Text, error) {
	t := new(Text)
	if err := t.open(ctx, r, &opts); err != nil {
		t.Close()
		return nil, err
	}
	return t, nil
}

// Close frees the decompressor and the temporary file, if any.
func (t *Text) Close() {
	for _, c := range t.closers {
		_ = c.Close() // nothing that they hold is still needed
	}
}

func (t *Text) open(ctx context.Context, r io.Reader, opts *Options) error {
	in := bufio.NewReaderSize(r, readBytes)
	head, err := peek(in, 8)
	switch {
	case opts.Posted:
	case bytes.HasPrefix(head, []byte(gzipMagic)):
		z, err := gzip.NewReader(in)
		if err != nil {
			return decompressError("gzip", err)
		}
		r = decompressor{"gzip", z}
	case bytes.HasPrefix(head, []byte(zstdMagic)):
		z, err := zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(128<<20))
		if err != nil {
			return decompressError("zstd", err)
		}
		r, t.closers = decompressor{"zstd", z}, append(t.closers, z.IOReadCloser())
	}
	if _, t.Compressed = r.(decompressor); t.Compressed {
		in = bufio.NewReaderSize(r, readBytes)
		head, err = peek(in, 8)
	}
	open := t.openParquet
	switch {
	case err != nil:
		return err
	case bytes.HasPrefix(head, []byte(zipMagic)):
		open = t.openWorkbook
	case !isParquet(head):
		t.Reader, err = t.decode(in, head, opts)
		return err
	}
	if stored, ok := r.(Stored); ok {
		file := stored.Section()
		return open(ctx, file, file.Size(), opts)
	}
	file, size, err := t.spool(ctx, in, opts.TempDir)
	if err != nil {
		return err
	}
	return open(ctx, file, size, opts)
}

// peek is [bufio.Reader.Peek], except that a short input isn't an error.
func peek(in *bufio.Reader, n int) ([]byte, error) {
	head, err := in.Peek(n)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return head, err
}

// decompressor adds the name of the format to its reader's errors.
type decompressor struct {
	format string
	r      io.Reader
}

func (d decompressor) Read(p []byte) (int, error) {
	n, err := d.r.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = decompressError(d.format, err)
	}
	return n, err
}

func decompressError(format string, err error) error {
	return fmt.Errorf("the %s data is cut short or damaged: %w", format, err)
}
