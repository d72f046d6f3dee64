package xlsx

import (
	"encoding/xml"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf16"
)

// The size of a sheet in Excel.
const (
	maxRows    = 1 << 20
	maxColumns = 1 << 14
)

// Rows reads the rows of a sheet.
type Rows struct {
	book   *Workbook
	part   *part
	number int
	buffer []string // of cells

	zeroIsResult bool // a formula's 0 is known to be its result
}

// Rows begins to read a sheet.
func (b *Workbook) Rows(s Sheet) (*Rows, error) {
	p, err := b.open(s.part)
	return &Rows{book: b, part: p, zeroIsResult: !b.recalculates}, err
}

// Next returns the next non-empty row: its number, from 1, and its cells up to the last non-empty
// one. The cells are valid until the next call. After the last row it returns io.EOF.
func (r *Rows) Next() (number int, cells []string, err error) {
	for len(cells) == 0 {
		r.part.source.nextElement()
		e, err := r.part.next()
		if err != nil {
			return 0, nil, err
		}
		if e.Name.Local != "row" {
			continue
		}
		number = r.number + 1
		if stated := attribute(e, "r"); stated != "" {
			number, _ = strconv.Atoi(stated)
		}
		if number <= r.number || number > 16*maxRows { // other programs allow more than Excel
			return 0, nil, damaged(fmt.Errorf("row %d follows row %d", number, r.number))
		}
		r.number = number
		if cells, err = r.cells(); err != nil {
			return 0, nil, fmt.Errorf("line %d: %w", number, err)
		}
	}
	r.buffer = cells
	return number, cells, nil
}

func (r *Rows) cells() (cells []string, err error) {
	cells = r.buffer[:0]
	for column, size := 0, 0; ; {
		t, err := r.part.token()
		if end, ok := t.(xml.EndElement); err != nil || ok && end.Name.Local == "row" {
			return cells, err
		}
		e, ok := t.(xml.StartElement)
		if !ok || e.Name.Local != "c" {
			continue
		}
		place := attribute(e, "r")
		if column = columnOf(place, column+1); column <= len(cells) || column > maxColumns {
			return nil, damaged(fmt.Errorf("the cell %.20q is out of place", place))
		}
		text, err := r.cell(e)
		if err != nil {
			return nil, err
		}
		if size += len(text); size > maxElementBytes { // a short reference can stand for a long shared string
			return nil, fmt.Errorf("the row is longer than the limit of %d MiB", maxElementBytes>>20)
		}
		if err := r.book.row.Reach(2 * int64(size)); err != nil { // with the caller's copy
			return nil, err
		}
		if text != "" {
			cells = append(append(cells, make([]string, column-1-len(cells))...), text)
		}
	}
}

// columnOf returns the column number of a cell reference, such as 28 for AB7. It returns unstated if place is empty.
func columnOf(place string, unstated int) (column int) {
	if place == "" {
		return unstated
	}
	for i := 0; i < min(len(place), 4) && 'A' <= place[i] && place[i] <= 'Z'; i++ {
		column = 26*column + int(place[i]-'A') + 1
	}
	return column
}

func (r *Rows) cell(e xml.StartElement) (string, error) {
	text, formula, err := r.part.text()
	kind := attribute(e, "t")
	uncalculated := formula && text == "" && kind != "str"
	if formula && text == "0" && !r.zeroIsResult {
		r.zeroIsResult, err = r.book.hasResults()
		uncalculated = err == nil && !r.zeroIsResult
	}
	switch {
	case uncalculated: // an empty end would be read as an open end
		return "", fmt.Errorf("the formula in %.20q has no result yet: open the workbook in a spreadsheet and save it", attribute(e, "r"))
	case err != nil || text == "":
		return "", err
	case kind == "s":
		i, err := strconv.Atoi(strings.TrimSpace(text))
		if err != nil || i < 0 || i >= len(r.book.strings) {
			return "", damaged(fmt.Errorf("there is no shared string %.20q", text))
		}
		return r.book.strings[i], nil
	case kind == "b" && (text == "1" || text == "true"):
		return "TRUE", nil
	case kind == "b":
		return "FALSE", nil
	case kind != "" && kind != "n":
		return text, nil
	}
	var f format
	if style, err := strconv.Atoi(attribute(e, "s")); err == nil && style >= 0 && style < len(r.book.formats) {
		f = r.book.formats[style]
	} else if len(r.book.formats) > 0 {
		f = r.book.formats[0]
	}
	return f.show(strings.TrimSpace(text), r.book.From1904), nil
}

// hasResults reports whether some formula has a result other than 0. Libraries that can't calculate
// store 0 for every formula, and ask for the workbook to be calculated when it is opened.
func (b *Workbook) hasResults() (found bool, err error) {
	for _, sheet := range b.Sheets {
		err = b.each(sheet.part, func(p *part, e xml.StartElement) error {
			if e.Name.Local != "c" {
				return nil
			}
			text, formula, err := p.text()
			if found = formula && text != "" && text != "0"; found {
				return io.EOF
			}
			return err
		})
		if found || err != nil {
			break
		}
	}
	return found, err
}

var escapes = regexp.MustCompile(`(_x[0-9A-Fa-f]{4}_)+`)

// unescape restores the characters that XML can't hold, such as _x000D_. The codes are UTF-16.
func unescape(text string) string {
	if !strings.Contains(text, "_x") {
		return text
	}
	return escapes.ReplaceAllStringFunc(text, func(codes string) string {
		var units []uint16
		for ; codes != ""; codes = codes[len("_x000D_"):] {
			unit, _ := strconv.ParseUint(codes[2:6], 16, 16)
			units = append(units, uint16(unit))
		}
		return string(utf16.Decode(units))
	})
}
