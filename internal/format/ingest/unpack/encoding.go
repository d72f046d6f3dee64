package unpack

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"slices"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Encoding says how text that is appended to an input must be decoded.
type Encoding uint8

// The encodings.
const (
	Whole      Encoding = iota // appended text can only be decoded together with the text before it
	ASCII                      // only ASCII so far; the first other byte decides
	LikelyUTF8                 // UTF-8 so far, but more invalid bytes could change the decision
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

func (d *encodingDetector) Read(p []byte) (int, error) {
	if d.decoded != nil {
		return d.decoded.Read(p)
	}
	if _, err := d.in.Peek(1); err != nil {
		return 0, err
	}
	ahead, _ := d.in.Peek(min(len(p), d.in.Buffered()))
	n := 0
	for n+8 <= len(ahead) && binary.LittleEndian.Uint64(ahead[n:])&0x8080808080808080 == 0 {
		n += 8
	}
	for n < len(ahead) && ahead[n] < utf8.RuneSelf {
		n++
	}
	if n > 0 || len(p) == 0 {
		return d.in.Read(p[:n])
	}

	ahead, err := peek(d.in, readBytes)
	if err != nil {
		return 0, err
	}
	enough := len(ahead) == readBytes
	if d.growing && !enough {
		ahead = withoutPartialRune(ahead)
	}
	switch {
	case mostlyUTF8(ahead):
		if d.decoded, *d.found = d.in, LikelyUTF8; enough {
			*d.found = UTF8
		}
	case looksWestern(ahead):
		d.notice("the text is not UTF-8 and is read as Windows-1252; if its letters come out wrong, name its encoding with --encoding")
		if d.decoded, *d.found = charmap.Windows1252.NewDecoder().Reader(d.in), Whole; enough {
			*d.found = Windows1252
		}
	default:
		return 0, errors.New("the encoding is none of UTF-8, UTF-16 and Windows-1252: if this is text, name its encoding with --encoding")
	}
	return d.decoded.Read(p)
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
