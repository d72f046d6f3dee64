package tabular

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/timesplice/timesplice/shardstore"
)

var (
	errOpenQuote  = errors.New("a quote is opened and never closed")
	errAfterQuote = errors.New(`text follows a closing quote (a quote within quotes is written "")`)
)

// dialect is the syntax of one CSV file.
type dialect struct {
	separator byte
	padded    bool // each separator is followed by spaces, which aren't part of the cell
}

// split appends the cells of the first row in s, and returns the row's length with its line end. It
// returns errIncomplete if it needs more text. It keeps at most MaxColumns+1 cells.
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
			case d.separator == '\t' && !errors.Is(err, errIncomplete):
				bare = true // most writers of TSV don't quote, so this quote is text
			default:
				return cells, 0, false, err
			}
		}
		if bare {
			i = d.cellEnd(s, i)
			value = s[begin:i]
		}
		if len(cells) <= MaxColumns {
			cells = append(cells, shardstore.Field{})
		}
		cells[len(cells)-1].Value = value // a literal would be built on the stack, and copied
		switch {
		case i < len(s) && s[i] == d.separator:
		case !eof && (i == len(s) || i == len(s)-1 && s[i] == '\r'):
			return cells, 0, false, errIncomplete
		default:
			return cells, i + lineEndAt(s, i), quoted, nil
		}
	}
}

// cellEnd returns the index of the first separator or line end at or after i, or len(s).
func (d dialect) cellEnd(s string, i int) int {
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
			return "", 0, errIncomplete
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

// CSVReader reads the rows below a header.
type CSVReader struct {
	*Window
	dialect
	layout
	Header     []shardstore.Field // the column's name, and the header's own text
	minCells   int                // a row may omit the cells of trailing unnamed columns
	fieldsFrom int
	hasUnnamed bool              // some column has no name
	Units      map[string]string // by column, from a row below the header
	sawComment bool
	sawFooter  bool // a footer was skipped; if the input grows, those rows were no footer
	notice     func(string)
}

// Next implements [Reader].
func (t *CSVReader) Next(r *Row) error {
	for {
		if t.Text == "" && t.eof {
			return io.EOF
		}
		marked := markLength(t.Text) > 0
		if marked && t.firstHasValues && t.skipComment(nil) { // skip a comment before splitting, or a quote in it could span further lines
			continue
		}
		cells, n, quoted, err := t.split(r.Cells[:0], t.Text, t.usedEnd)
		r.Line, r.Cells, r.Err = t.Line, cells, err
		if err == nil && isMarked(cells) && !t.isHeader(cells) && t.skipComment(cells) {
			continue
		}
		if err != nil {
			if marked && (t.final() || !errors.Is(err, errIncomplete)) && t.skipComment(nil) {
				continue
			}
			if !errors.Is(err, errIncomplete) {
				return t.skipLine()
			}
			if t.eof {
				err = t.endInRow()
			} else {
				err = t.readMore()
			}
			if err != nil {
				return err
			}
			continue
		}
		if !utf8.ValidString(t.Text[:n]) {
			r.Err = errNotUTF8
		}
		if quoted {
			t.Skip(n)
		} else {
			t.Text, t.Line = t.Text[n:], t.Line+1
		}
		if len(cells) > MaxColumns {
			r.Err = errTooWide
			return nil
		}
		if isBlank(cells) || t.isHeader(cells) {
			continue
		}
		if r.Err == nil && len(cells) < t.minCells && !slices.ContainsFunc(cells, isValue) {
			if isTitle, err := t.headerFollows(); err != nil {
				return err
			} else if isTitle {
				t.notice("titles above a repeated header are skipped")
				continue
			}
		}
		if r.Err == nil && t.beginsFooter(cells) {
			if skipped, err := t.skipFooter(r.Line); err != nil {
				return err
			} else if skipped {
				continue
			}
		}
		t.nameCells(r)
		return nil
	}
}

// Fork implements [Reader].
func (t *CSVReader) Fork(w *Window, notice func(string)) Reader {
	f := *t
	f.Window, f.notice = w, notice
	return &f
}

// Resume implements [Reader].
func (t *CSVReader) Resume(w *Window, notice func(string)) Reader {
	if t.sawFooter || t.Window != nil && t.usedEnd {
		return nil
	}
	return t.Fork(w, notice)
}

// isBlank reports whether all cells are empty. The DOS end-of-file mark counts as empty.
func isBlank(cells []shardstore.Field) bool {
	for i := range cells {
		if v := cells[i].Value; v != "" && (IsGraphic(v[0]) || v != "\x1a" && strings.TrimSpace(v) != "") {
			return false
		}
	}
	return true
}

// isHeader detects a repeated header, as in files that were concatenated.
func (t *CSVReader) isHeader(cells []shardstore.Field) bool {
	if len(cells) != len(t.Header) {
		return false
	}
	for i := len(cells) - 1; i >= 0; i-- {
		if v := cells[i].Value; v != t.Header[i].Value && (i > 0 || v != "\ufeff"+t.Header[i].Value) {
			return false
		}
	}
	t.notice("rows that repeat the header are skipped")
	return true
}

// headerFollows reports whether the next row repeats the header, as in an export of several sections.
func (t *CSVReader) headerFollows() (bool, error) {
	if err := t.fill(readBytes); err != nil {
		return false, err
	}
	cells, _, _, err := t.split(nil, strings.TrimLeft(t.Text, "\r\n"), t.final())
	return err == nil && t.isHeader(cells), nil
}

// nameCells gives the cells their columns' names.
func (t *CSVReader) nameCells(r *Row) {
	if n := len(r.Cells); n < t.minCells || n > len(t.Header) && !isBlank(r.Cells[len(t.Header):]) {
		r.Err = fmt.Errorf("the header has %d cells, but the row has %d", len(t.Header), n)
		if n > 1 && HasTimeName(r.Cells) && !slices.ContainsFunc(r.Cells, isValue) {
			r.Err = fmt.Errorf("%w; if another table begins here, --header LINE reads from there on", r.Err)
		}
		return
	}
	r.Cells = r.Cells[:min(len(r.Cells), len(t.Header))]
	for i := range r.Cells {
		r.Cells[i].Name = t.Header[i].Name
	}
	if t.hasUnnamed {
		// A cell with neither a name nor a value comes from a stray separator.
		kept := r.Cells[:0]
		for i, c := range r.Cells {
			if c.Value != "" || t.Header[i].Value != "" {
				kept = append(kept, c)
			}
		}
		r.Cells = kept
	}
	r.FieldsFrom = min(t.fieldsFrom, len(r.Cells))
}
