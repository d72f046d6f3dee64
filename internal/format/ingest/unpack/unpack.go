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
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"unicode/utf8"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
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

// Encoding says how text that is appended to an input must be decoded.
type Encoding uint8

// The encodings.
const (
	Whole      Encoding = iota // appended text can only be decoded together with the text before it
	ASCII                      // the first other byte will decide
	LikelyUTF8                 // enough invalid bytes would still change that
	UTF8
	Windows1252
)

// Len returns the number of bytes that text had in the input. For [Whole] it is only an estimate.
func (e Encoding) Len(text string) int {
	if e == Windows1252 {
		return utf8.RuneCountInString(text)
	}
	return len(text)
}

// IsEncoding reports whether [Options.Encoding] may be name.
func IsEncoding(name string) bool {
	e, err := htmlindex.Get(name)
	return err == nil && e != encoding.Replacement
}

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

func (u decompressor) Read(p []byte) (int, error) {
	n, err := u.r.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = decompressError(u.format, err)
	}
	return n, err
}

func decompressError(format string, err error) error {
	return fmt.Errorf("the %s data is cut short or damaged: %w", format, err)
}

func (t *Text) decode(in *bufio.Reader, head []byte, opts *Options) (io.Reader, error) {
	has := func(magic ...string) bool {
		return slices.ContainsFunc(magic, func(m string) bool { return bytes.HasPrefix(head, []byte(m)) })
	}
	// Without a byte order mark, UTF-16 shows in the zero bytes of its ASCII characters.
	halves := func(zero int) bool {
		return len(head) >= 4 && head[zero]|head[zero+2] == 0 && head[1-zero] != 0 && head[3-zero] != 0
	}
	switch {
	case has("\xd0\xcf\x11\xe0"):
		return nil, errors.New("this is an old Excel workbook (.xls) or one with a password, which can't be read: save it as plain .xlsx or as CSV")
	case has("PARE\x15") || has("PARE") && bytes.IndexByte(head, 0) > 0:
		return nil, errors.New("this is an encrypted Parquet file, which can't be read: decrypt it")
	case has("\xfd7zXZ", "7z\xbc\xaf", gzipMagic, zstdMagic, "\x04\x22\x4d\x18") || has("BZh") && bytes.HasSuffix(head, []byte("1AY&")):
		return nil, errors.New("the data is compressed in a way that can't be read here: unpack it, or use one layer of gzip")
	case has("\xef\xbb\xbf"):
		_, err := in.Discard(3)
		t.Encoding = UTF8
		return in, err
	case has("\xff\xfe\x00\x00", "\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.ExpectBOM).NewDecoder().Reader(in), nil
	case opts.Encoding != "" && !has("\xff\xfe", "\xfe\xff"):
		if given, _ := htmlindex.Get(opts.Encoding); given != unicode.UTF8 {
			return given.NewDecoder().Reader(in), nil
		}
		t.Encoding = UTF8
		return in, nil
	case has("\xff\xfe", "\xfe\xff") || halves(1):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder().Reader(in), nil
	case halves(0):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder().Reader(in), nil
	case opts.UTF8Only: // rows that aren't UTF-8 are refused
		return in, nil
	}
	return t.detectEncoding(in, opts), nil
}

func (t *Text) detectEncoding(in *bufio.Reader, opts *Options) io.Reader {
	t.Encoding = ASCII
	return &encodingDetector{in: in, found: &t.Encoding, growing: opts.Growing && !t.Compressed, notice: opts.Notice}
}

// encodingDetector reads text without a byte order mark. It passes ASCII through. At the first
// other byte it looks ahead, and decides between UTF-8 and Windows-1252.
type encodingDetector struct {
	in      *bufio.Reader
	decoded io.Reader
	found   *Encoding
	growing bool
	notice  func(string)
}

func (u *encodingDetector) Read(p []byte) (int, error) {
	if u.decoded != nil {
		return u.decoded.Read(p)
	}
	if _, err := u.in.Peek(1); err != nil {
		return 0, err
	}
	ahead, _ := u.in.Peek(min(len(p), u.in.Buffered()))
	n := 0
	for n+8 <= len(ahead) && binary.LittleEndian.Uint64(ahead[n:])&0x8080808080808080 == 0 {
		n += 8
	}
	for n < len(ahead) && ahead[n] < utf8.RuneSelf {
		n++
	}
	if n > 0 || len(p) == 0 {
		return u.in.Read(p[:n])
	}

	ahead, err := peek(u.in, readBytes)
	if err != nil {
		return 0, err
	}
	enough := len(ahead) == readBytes
	if u.growing && !enough {
		ahead = withoutPartialRune(ahead)
	}
	switch {
	case mostlyUTF8(ahead):
		if u.decoded, *u.found = u.in, LikelyUTF8; enough {
			*u.found = UTF8
		}
	case looksWestern(ahead):
		u.notice("the text is not UTF-8 and is read as Windows-1252; if its letters come out wrong, name its encoding with --encoding")
		if u.decoded, *u.found = charmap.Windows1252.NewDecoder().Reader(u.in), Whole; enough {
			*u.found = Windows1252
		}
	default:
		return 0, errors.New("the encoding is none of UTF-8, UTF-16 and Windows-1252: if this is text, name its encoding with --encoding")
	}
	return u.decoded.Read(p)
}

func withoutPartialRune(b []byte) []byte {
	for i := max(len(b)-utf8.UTFMax+1, 0); i < len(b); i++ {
		if !utf8.FullRune(b[i:]) {
			return b[:i]
		}
	}
	return b
}

// mostlyUTF8 tolerates a few invalid bytes, so that they become bad rows and don't change the encoding.
func mostlyUTF8(b []byte) bool {
	good, bad := 0, 0
	for len(b) > 0 {
		c, size := utf8.DecodeRune(b)
		if size > 1 {
			good++
		} else if c == utf8.RuneError {
			bad++
		}
		b = b[size:]
	}
	return good >= bad
}

// looksWestern distinguishes Windows-1252, where accented letters occur among ASCII ones, from the
// code pages of other scripts, where whole words are outside ASCII.
func looksWestern(b []byte) bool {
	high, inWords, run := 0, 0, 0
	for _, c := range b {
		if c < utf8.RuneSelf {
			run = 0
			continue
		}
		if charmap.Windows1252.DecodeByte(c) == utf8.RuneError {
			return false
		}
		high++
		if run++; run > 3 {
			inWords++
		}
	}
	return 10*inWords <= high
}
