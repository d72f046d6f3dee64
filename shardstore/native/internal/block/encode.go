package block

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// The forms of a list of values.
const (
	textForm = iota
	numberForm
)

// list is a sequence of cells. A cell is a value with its type as a first
// byte, which keeps the text null and the JSON null apart in a dictionary.
type list struct {
	data []byte
	ends []uint32
}

func (l *list) all() iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		var from uint32
		for i, end := range l.ends {
			if !yield(i, l.data[from:end]) {
				return
			}
			from = end
		}
	}
}

func (l *list) clear() { l.data, l.ends = l.data[:0], l.ends[:0] }

// cells collects the values of a column, and the rows that have them.
type cells struct {
	list
	rows []uint16
}

func (c *cells) add(row int, value string, typ shardstore.Type) {
	c.data = append(c.data, byte(typ))
	c.data = append(c.data, value...)
	c.ends = append(c.ends, uint32(len(c.data)))
	c.rows = append(c.rows, uint16(row))
}

// encoder holds buffers that are reused from one column to the next.
type encoder struct {
	compressor
	distinct              list
	codes                 map[string]int64
	ints, units, decimals []int64
	text                  []byte
}

// appendColumn encodes and empties c, a column of a block with that many rows. It adds the values
// to p, unless that is nil.
func (e *encoder) appendColumn(dst []byte, c *cells, rows int, p *expr.Profile) []byte {
	defer c.clear()
	dst = binary.AppendUvarint(dst, uint64(len(c.rows)))
	if len(c.rows) < rows {
		e.ints = e.ints[:0]
		next := 0
		for _, row := range c.rows {
			e.ints, next = append(e.ints, int64(int(row)-next)), int(row)+1
		}
		dst = appendInts(dst, e.ints)
	}
	c.rows = c.rows[:0]

	// Numbers that lie close together pack as tightly as dictionary codes would.
	values := &c.list
	scale, numeric := e.parseNumbers(values)
	if (numeric && slices.Max(e.units)-slices.Min(e.units) < 4*MaxRows) || !e.makeDictionary(values) {
		dst = append(dst, 0)
	} else {
		values = &e.distinct
		dst = appendInts(binary.AppendUvarint(dst, uint64(len(values.ends))), e.ints)
		scale, numeric = e.parseNumbers(values)
	}
	if p != nil {
		e.profile(p, values, scale, numeric)
	}

	e.ints = e.ints[:0]
	for _, cell := range values.all() {
		e.ints = append(e.ints, int64(cell[0]))
	}
	dst = appendInts(dst, e.ints)
	if numeric {
		return appendInts(appendInts(append(dst, numberForm, byte(scale)), e.units), e.decimals)
	}
	return e.appendText(append(dst, textForm), values)
}

// parseNumbers fills e.units and e.decimals, if all values are numbers that fit
// an int64 at one scale.
func (e *encoder) parseNumbers(values *list) (scale int, ok bool) {
	e.units, e.decimals = e.units[:0], e.decimals[:0]
	whole := 0
	for _, cell := range values.all() {
		n, ok := parseNumber(cell[1:])
		if whole, scale = max(whole, n.whole), max(scale, n.decimals); !ok || whole+scale > maxDigits {
			return 0, false
		}
		e.units = append(e.units, n.units)
		e.decimals = append(e.decimals, int64(n.decimals))
	}
	for i, decimals := range e.decimals {
		for range scale - int(decimals) {
			e.units[i] *= 10
		}
	}
	return scale, true
}

// makeDictionary fills e.distinct, and e.ints with each cell's index in it. It
// reports false as soon as there are too many distinct cells.
func (e *encoder) makeDictionary(values *list) bool {
	if e.codes == nil {
		e.codes = map[string]int64{}
	}
	clear(e.codes)
	e.distinct.clear()
	e.ints = e.ints[:0]
	for i, cell := range values.all() {
		code, seen := e.codes[string(cell)]
		if !seen {
			code = int64(len(e.codes))
			if int(code) > len(values.ends)/4 || (code == 256 && i == 256) {
				return false
			}
			e.codes[string(cell)] = code
			e.distinct.data = append(e.distinct.data, cell...)
			e.distinct.ends = append(e.distinct.ends, uint32(len(e.distinct.data)))
		}
		e.ints = append(e.ints, code)
	}
	return true
}

func (e *encoder) appendText(dst []byte, values *list) []byte {
	e.ints, e.text = e.ints[:0], e.text[:0]
	for _, cell := range values.all() {
		e.ints = append(e.ints, int64(len(cell)-1))
		e.text = append(e.text, cell[1:]...)
	}
	return e.compress(appendInts(dst, e.ints), e.text)
}
