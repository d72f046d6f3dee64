package render

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// CSV encodes records as rows of id, start, end and a fixed list of fields. It doesn't
// use encoding/csv, which needs a string for each cell and lets formulas through.
type CSV struct {
	// Count, if set, adds the column count after end. A row gets the value that Count has when the row is appended.
	Count *int64

	fields []string
	column map[string]int
	cells  []shardstore.Field
	raw    bool

	starts, ends timeFormatter
}

// NewCSV returns an encoder with a column for each of fields. Unless raw is
// set, it puts an apostrophe before text that a spreadsheet would run as a formula.
func NewCSV(fields []string, raw bool) *CSV {
	c := &CSV{fields: fields, column: make(map[string]int, len(fields)), cells: make([]shardstore.Field, len(fields)), raw: raw}
	for i, name := range fields {
		c.column[name] = i
	}
	return c
}

// AppendHeader appends the row of column names. A field with the name of one of the
// fixed columns gets the prefix "fields.", as often as it takes to be unique.
func (c *CSV) AppendHeader(dst []byte) []byte {
	fixed := []string{"id", "start", "end"}
	if c.Count != nil {
		fixed = append(fixed, "count")
	}
	dst = append(dst, strings.Join(fixed, ",")...)
	for _, name := range c.fields {
		if slices.Contains(fixed, name) {
			for slices.Contains(c.fields, name) {
				name = "fields." + name
			}
		}
		dst = c.appendCell(append(dst, ','), name)
	}
	return append(dst, '\n')
}

// AppendRecord appends a row. An open end, a missing field and a null are empty
// cells. A field without a column is an error, since it would be lost.
func (c *CSV) AppendRecord(dst []byte, r *shardstore.Record) ([]byte, error) {
	cells, err := c.arrange(r.Fields)
	if err != nil {
		return dst, err
	}
	dst = append(c.appendCell(dst, r.ID), ',')
	dst = append(c.starts.append(dst, r.Start), ',')
	if r.End != span.Max {
		dst = c.ends.append(dst, r.End)
	}
	if c.Count != nil {
		dst = strconv.AppendInt(append(dst, ','), *c.Count, 10)
	}
	for i := range cells {
		dst = append(dst, ',')
		if cells[i].Type == shardstore.Text || cells[i].Value != "null" {
			dst = c.appendCell(dst, cells[i].Value)
		}
	}
	return append(dst, '\n'), nil
}

// arrange returns a field for each column. Most records have their fields in that order already.
func (c *CSV) arrange(fields []shardstore.Field) ([]shardstore.Field, error) {
	same := len(fields) == len(c.fields)
	for i := 0; same && i < len(fields); i++ {
		same = fields[i].Name == c.fields[i]
	}
	if same {
		return fields, nil
	}
	clear(c.cells)
	for _, f := range fields {
		i, known := c.column[f.Name]
		if !known {
			return nil, fmt.Errorf("the field %q appeared after the CSV header was written: ask again", f.Name)
		}
		c.cells[i] = f
	}
	return c.cells, nil
}

func (c *CSV) appendCell(dst []byte, text string) []byte {
	if len(text) > 16 || text == "" || text[0] == '=' || text[0] == '@' || text[0] == '-' {
		return c.appendEscaped(dst, text)
	}
	// Most cells are short and plain. Copying and checking them in one loop saves a third of a row's
	// time. Every other byte that needs quotes or starts a formula is ';' or sorts at or before ','.
	begin := len(dst)
	dst = slices.Grow(dst, len(text))[:begin+len(text)]
	for i, cell := 0, dst[begin:]; i < len(cell); i++ {
		cell[i] = text[i]
		if text[i] <= ',' || text[i] == ';' {
			return c.appendEscaped(dst[:begin], text)
		}
	}
	return dst
}

func (c *CSV) appendEscaped(dst []byte, text string) []byte {
	quote := strings.ContainsAny(text, ",\"\n\r;\t") // some spreadsheets split at semicolons and tabs too
	if quote {
		dst, text = append(dst, '"'), strings.ReplaceAll(text, `"`, `""`)
	}
	if !c.raw && startsFormula(text) {
		dst = append(dst, '\'')
	}
	dst = append(dst, text...)
	if quote {
		dst = append(dst, '"')
	}
	return dst
}

func startsFormula(text string) bool {
	if text = strings.TrimLeft(text, " \n"); text == "" { // a spreadsheet may trim these
		return false
	}
	switch text[0] {
	case '+', '-':
		return !isNumber(text)
	case '=', '@', '\t', '\r':
		return true
	}
	return false
}

func isNumber(text string) bool {
	// ParseFloat alone would let "-inf" and "-0x1p2" pass.
	if strings.Trim(text, "0123456789+-.eE") != "" {
		return false
	}
	_, err := strconv.ParseFloat(text, 64)
	return err == nil
}
