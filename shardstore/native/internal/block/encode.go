package block

import (
	"encoding/binary"
	"slices"

	"github.com/timesplice/timesplice/shardstore"
)

// The forms of a list of values.
const (
	textForm = iota
	numberForm
)

// cells gathers a column. A cell is a value with its type as a first byte,
// which keeps the text null and the JSON null apart in a dictionary.
type cells struct {
	data []byte
	ends []int
	rows []uint16
}

func (c *cells) add(row int, value string, typ shardstore.Type) {
	c.data = append(append(c.data, byte(typ)), value...)
	c.ends = append(c.ends, len(c.data))
	c.rows = append(c.rows, uint16(row))
}

// encoder holds the buffers that one column after another is encoded in.
type encoder struct {
	compressor
	cells, distinct       []string
	codes                 map[string]int64
	ints, units, decimals []int64
	text                  []byte
}

// appendColumn encodes and empties c, a column of a block with that many rows.
func (e *encoder) appendColumn(dst []byte, c *cells, rows int) []byte {
	data, from := string(c.data), 0
	e.cells = e.cells[:0]
	for _, end := range c.ends {
		e.cells, from = append(e.cells, data[from:end]), end
	}
	dst = binary.AppendUvarint(dst, uint64(len(e.cells)))
	if len(e.cells) < rows {
		e.ints = e.ints[:0]
		next := 0
		for _, row := range c.rows {
			e.ints, next = append(e.ints, int64(int(row)-next)), int(row)+1
		}
		dst = appendInts(dst, e.ints)
	}
	*c = cells{c.data[:0], c.ends[:0], c.rows[:0]}

	// Numbers that lie close together pack as well as their codes would.
	list := e.cells
	scale, numeric := e.parseNumbers(list)
	if (numeric && slices.Max(e.units)-slices.Min(e.units) < 4*MaxRows) || !e.makeDictionary() {
		dst = append(dst, 0)
	} else {
		list = e.distinct
		dst = appendInts(binary.AppendUvarint(dst, uint64(len(list))), e.ints)
		scale, numeric = e.parseNumbers(list)
	}

	e.ints = e.ints[:0]
	for _, cell := range list {
		e.ints = append(e.ints, int64(cell[0]))
	}
	dst = appendInts(dst, e.ints)
	if numeric {
		return appendInts(appendInts(append(dst, numberForm, byte(scale)), e.units), e.decimals)
	}
	return e.appendText(append(dst, textForm), list)
}

// parseNumbers fills e.units and e.decimals, if all of list are numbers that
// fit an int64 at one scale.
func (e *encoder) parseNumbers(list []string) (scale int, ok bool) {
	e.units, e.decimals = e.units[:0], e.decimals[:0]
	whole := 0
	for _, cell := range list {
		n, ok := parseNumber(cell[1:])
		if whole, scale = max(whole, n.whole), max(scale, n.decimals); !ok || whole+scale > maxDigits {
			return 0, false
		}
		e.units, e.decimals = append(e.units, n.units), append(e.decimals, int64(n.decimals))
	}
	for i, decimals := range e.decimals {
		for range scale - int(decimals) {
			e.units[i] *= 10
		}
	}
	return scale, true
}

// makeDictionary fills e.distinct, and e.ints with each cell's place in it. It
// gives up once the cells prove to repeat too little.
func (e *encoder) makeDictionary() bool {
	if e.codes == nil {
		e.codes = map[string]int64{}
	}
	clear(e.codes)
	e.distinct, e.ints = e.distinct[:0], e.ints[:0]
	for i, cell := range e.cells {
		if i > 0 && cell == e.cells[i-1] { // as in the layout, mostly
			e.ints = append(e.ints, e.ints[i-1])
			continue
		}
		code, seen := e.codes[cell]
		if !seen {
			code = int64(len(e.distinct))
			if int(code) > len(e.cells)/4 || (code == 256 && i == 256) {
				return false
			}
			e.codes[cell], e.distinct = code, append(e.distinct, cell)
		}
		e.ints = append(e.ints, code)
	}
	return true
}

func (e *encoder) appendText(dst []byte, list []string) []byte {
	e.ints, e.text = e.ints[:0], e.text[:0]
	for _, cell := range list {
		e.ints, e.text = append(e.ints, int64(len(cell)-1)), append(e.text, cell[1:]...)
	}
	return e.compress(appendInts(dst, e.ints), e.text)
}
