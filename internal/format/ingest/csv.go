package ingest

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/timesplice/timesplice/shardstore"
)

var (
	errOpenQuote  = errors.New("a quote is opened and never closed")
	errAfterQuote = errors.New(`text follows a closing quote (a quote within quotes is written "")`)
)

// dialect is how a table is written. It is not encoding/csv that reads it, since
// that knows no lone CR, alters line ends in quotes and allocates for each row.
type dialect struct {
	separator byte
	padded    bool // spaces follow each separator, as in the header, and are no part of a cell
}

// split appends the cells of the row that s begins with. It returns the row's
// length with its line end, and errShort if that takes more text to tell. It keeps only
// one cell beyond maxColumns.
func (d dialect) split(cells []shardstore.Field, s string, eof bool) (_ []shardstore.Field, n int, quoted bool, err error) {
	for i := 0; ; i++ {
		for d.padded && i < len(s) && s[i] == ' ' {
			i++
		}
		begin := i
		var value string
		bare := i == len(s) || s[i] != '"'
		if !bare {
			var size int
			value, size, err = d.unquote(s[i:], eof)
			switch {
			case err == nil:
				i, quoted = i+size, true
			case d.separator == '\t' && !errors.Is(err, errShort):
				bare = true // most writers of TSV don't quote, so this quote is text
			default:
				return cells, 0, false, err
			}
		}
		if bare {
			i = d.cellEnd(s, i)
			value = s[begin:i]
		}
		if len(cells) <= maxColumns {
			cells = append(cells, shardstore.Field{})
		}
		cells[len(cells)-1].Value = value // a literal would be built on the stack, and copied
		switch {
		case i < len(s) && s[i] == d.separator:
		case !eof && (i == len(s) || i == len(s)-1 && s[i] == '\r'):
			return cells, 0, false, errShort
		default:
			return cells, i + lineEndAt(s, i), quoted, nil
		}
	}
}

// cellEnd returns the place of the first separator or line end from i on, or len(s).
func (d dialect) cellEnd(s string, i int) int {
	// Eight bytes at a time: subtracting 1 from each sets the top bit of those that
	// were 0. A borrow may set others, but only above the first.
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	for ; i+8 <= len(s); i += 8 {
		word := binary.LittleEndian.Uint64([]byte(s[i : i+8]))
		a, b, c := word^ones*uint64(d.separator), word^ones*'\n', word^ones*'\r'
		if found := ((a-ones)&^a | (b-ones)&^b | (c-ones)&^c) & tops; found != 0 {
			return i + bits.TrailingZeros64(found)/8
		}
	}
	for i < len(s) && s[i] != d.separator && s[i] != '\n' && s[i] != '\r' {
		i++
	}
	return i
}

// unquote reads the quoted cell that s begins with.
func (d dialect) unquote(s string, eof bool) (value string, n int, err error) {
	doubled := false
	for n = 1; ; n++ {
		i := strings.IndexByte(s[n:], '"')
		switch {
		case i < 0 && eof:
			return "", 0, errOpenQuote
		case i < 0:
			return "", 0, errShort
		}
		if n += i + 1; n == len(s) || s[n] != '"' {
			break
		}
		doubled = true
	}
	value = s[1 : n-1]
	if doubled {
		value = strings.ReplaceAll(value, `""`, `"`)
	}
	for n < len(s) && s[n] == ' ' && d.separator != '\t' {
		n++
	}
	if n < len(s) && s[n] != d.separator && s[n] != '\n' && s[n] != '\r' {
		return "", 0, errAfterQuote
	}
	return value, n, nil
}

// tableReader reads the rows below a table's header.
type tableReader struct {
	*window
	dialect
	header   []shardstore.Field // the column's name, and the header's own text
	needed   int                // cells; those of unnamed last columns may be left out
	inner    int
	holes    bool              // some column has no name
	units    map[string]string // by column, from a row below the header
	numbered bool              // the first column holds numbers
	notice   func(string)
}

func (t *tableReader) next(r *row) error {
	for {
		if t.text == "" && t.eof {
			return io.EOF
		}
		cells, n, quoted, err := t.split(r.cells[:0], t.text, t.eof)
		r.line, r.cells, r.fault = t.line, cells, err
		if err != nil {
			if !errors.Is(err, errShort) {
				return t.skipLine()
			}
			if err := t.more(); err != nil {
				return err
			}
			continue
		}
		if !utf8.ValidString(t.text[:n]) {
			r.fault = errNotUTF8
		}
		if quoted {
			t.skip(n)
		} else {
			t.text, t.line = t.text[n:], t.line+1
		}
		if len(cells) > maxColumns {
			r.fault = errWide
			return nil
		}
		if !isBlank(cells) && !t.isHeader(cells) {
			t.name(r)
			return t.checkTotals(r)
		}
	}
}

func (t *tableReader) fork(w *window, n *notes) rowReader {
	f := *t
	f.window, f.notice = w, n.say
	return &f
}

// isBlank also takes the mark with which DOS ended a file for nothing.
func isBlank(cells []shardstore.Field) bool {
	for i := range cells {
		if v := cells[i].Value; v != "" && (isGraphic(v[0]) || v != "\x1a" && strings.TrimSpace(v) != "") {
			return false
		}
	}
	return true
}

// isHeader finds the header again, as where files were joined end to end.
func (t *tableReader) isHeader(cells []shardstore.Field) bool {
	if len(cells) != len(t.header) {
		return false
	}
	for i := len(cells) - 1; i >= 0; i-- {
		if v := cells[i].Value; v != t.header[i].Value && (i > 0 || v != "\ufeff"+t.header[i].Value) {
			return false
		}
	}
	t.notice("rows that repeat the header are passed over")
	return true
}

// name gives the cells their columns' names.
func (t *tableReader) name(r *row) {
	if n := len(r.cells); n < t.needed || n > len(t.header) && !isBlank(r.cells[len(t.header):]) {
		r.fault = fmt.Errorf("the header has %d cells, but the row has %d", len(t.header), n)
		return
	}
	r.cells = r.cells[:min(len(r.cells), len(t.header))]
	for i := range r.cells {
		r.cells[i].Name = t.header[i].Name
	}
	if t.holes {
		// What has neither a name nor a value is a stray separator.
		kept := r.cells[:0]
		for i, c := range r.cells {
			if c.Value != "" || t.header[i].Value != "" {
				kept = append(kept, c)
			}
		}
		r.cells = kept
	}
	r.inner = min(t.inner, len(r.cells))
}

// checkTotals refuses a last row of totals: a sum of Unix times can pass for one.
func (t *tableReader) checkTotals(r *row) error {
	if r.fault != nil || len(r.cells[0].Value) != len("total") || !strings.EqualFold(r.cells[0].Value, "total") {
		return nil
	}
	err := t.fill(readBytes)
	if t.eof && strings.TrimSpace(t.text) == "" && t.numbered && slices.ContainsFunc(r.cells, isEpoch) {
		r.fault = errors.New("the last row holds totals, not a record")
	}
	return err
}
