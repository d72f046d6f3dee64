package ingest

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"unicode/utf8"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const (
	readBytes   = 64 << 10
	maxRowBytes = 64 << 20
)

// content is an input as UTF-8 text.
type content struct {
	io.Reader
	kind     contentKind
	from1904 bool // a spreadsheet's days count from 1904
}

type contentKind uint8

const (
	anyText     contentKind = iota
	sheetRows               // CSV, where a line is a row, whatever line ends its cells hold
	parquetRows             // JSON Lines
)

// openText undoes the compression and the encoding of r, or opens its container.
func openText(ctx context.Context, r io.Reader, opts *Options, temporary *space) (text content, release func(), err error) {
	release = func() {}
	in := bufio.NewReaderSize(r, readBytes)
	head, err := peek(in, 8)
	switch {
	case opts.Posted: // unpacking would get around the caller's limit on its size
	case bytes.HasPrefix(head, []byte("\x1f\x8b")):
		z, err := gzip.NewReader(in)
		if err != nil {
			return text, release, unpackError("gzip", err)
		}
		r = unpacker{"gzip", z}
	case bytes.HasPrefix(head, []byte("\x28\xb5\x2f\xfd")):
		z, err := zstd.NewReader(in, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(128<<20))
		if err != nil {
			return text, release, unpackError("zstd", err)
		}
		r, release = unpacker{"zstd", z}, z.Close
	}
	if _, packed := r.(unpacker); packed {
		in = bufio.NewReaderSize(r, readBytes)
		head, err = peek(in, 8)
	}
	open := openParquet
	switch {
	case err != nil:
		return text, release, err
	case bytes.HasPrefix(head, []byte(zipMagic)):
		open = openWorkbook
	case !isParquet(head):
		text.Reader, err = decode(in, head, opts)
		return text, release, err
	}
	file, size, err := spool(ctx, in, temporary)
	if err == nil {
		text, err = open(ctx, file, size, opts)
	}
	return text, release, err
}

// peek is [bufio.Reader.Peek], to which a short input is no error.
func peek(in *bufio.Reader, n int) ([]byte, error) {
	head, err := in.Peek(n)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return head, err
}

// unpacker says whose errors its reader's are.
type unpacker struct {
	format string
	r      io.Reader
}

func (u unpacker) Read(p []byte) (int, error) {
	n, err := u.r.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = unpackError(u.format, err)
	}
	return n, err
}

func unpackError(format string, err error) error {
	return fmt.Errorf("the %s data is cut short or damaged: %w", format, err)
}

func decode(in *bufio.Reader, head []byte, opts *Options) (io.Reader, error) {
	has := func(magic ...string) bool {
		return slices.ContainsFunc(magic, func(m string) bool { return bytes.HasPrefix(head, []byte(m)) })
	}
	// Without a byte order mark, UTF-16 shows by the zero halves of ASCII.
	halves := func(zero int) bool {
		return len(head) >= 4 && head[zero]|head[zero+2] == 0 && head[1-zero] != 0 && head[3-zero] != 0
	}
	switch {
	case has("\xd0\xcf\x11\xe0"):
		return nil, errors.New("this is an old Excel workbook (.xls) or one with a password, which can't be read: save it as plain .xlsx or as CSV")
	case has("PARE\x15") || has("PARE") && bytes.IndexByte(head, 0) > 0:
		return nil, errors.New("this is an encrypted Parquet file, which can't be read: decrypt it")
	case has("\xfd7zXZ", "7z\xbc\xaf", "\x1f\x8b", "\x28\xb5\x2f\xfd", "\x04\x22\x4d\x18") || has("BZh") && bytes.HasSuffix(head, []byte("1AY&")):
		return nil, errors.New("the data is compressed in a way that can't be read here: unpack it, or use one layer of gzip")
	case has("\xef\xbb\xbf"):
		_, err := in.Discard(3)
		return in, err
	case has("\xff\xfe\x00\x00", "\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.ExpectBOM).NewDecoder().Reader(in), nil
	case has("\xff\xfe", "\xfe\xff") || halves(1):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder().Reader(in), nil
	case halves(0):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder().Reader(in), nil
	case opts.Posted && opts.Format == JSON: // rows that aren't UTF-8 are refused
		return in, nil
	}
	return &unmarked{in: in, notice: opts.Notice}, nil
}

// unmarked reads text that doesn't say how it is encoded. ASCII passes as it is;
// the first other byte, and what follows it, decide on UTF-8 or Windows-1252.
type unmarked struct {
	in      *bufio.Reader
	decided io.Reader
	notice  func(string)
}

func (u *unmarked) Read(p []byte) (int, error) {
	if u.decided != nil {
		return u.decided.Read(p)
	}
	if _, err := u.in.Peek(1); err != nil {
		return 0, err
	}
	ahead, _ := u.in.Peek(min(len(p), u.in.Buffered()))
	if n := asciiPrefix(ahead); n > 0 || len(p) == 0 {
		return u.in.Read(p[:n])
	}

	ahead, err := peek(u.in, readBytes)
	if err != nil {
		return 0, err
	}
	switch {
	case mostlyUTF8(ahead):
		u.decided = u.in
	case looksWestern(ahead):
		u.notice("the text is not UTF-8 and is read as Windows-1252; if its letters come out wrong, convert it to UTF-8")
		u.decided = charmap.Windows1252.NewDecoder().Reader(u.in)
	default:
		return 0, errors.New("the encoding is none of UTF-8, UTF-16 and Windows-1252: if this is text, convert it to UTF-8")
	}
	return u.decided.Read(p)
}

func asciiPrefix(b []byte) (n int) {
	for ; n+8 <= len(b); n += 8 {
		if w := b[n : n+8]; w[0]|w[1]|w[2]|w[3]|w[4]|w[5]|w[6]|w[7] >= utf8.RuneSelf {
			break
		}
	}
	for n < len(b) && b[n] < utf8.RuneSelf {
		n++
	}
	return n
}

// mostlyUTF8 lets a few bad bytes in UTF-8 be bad rows, not another encoding.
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

// looksWestern tells Windows-1252, where accented letters stand among plain ones,
// from the code pages of other scripts, where whole words lie beyond ASCII.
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
