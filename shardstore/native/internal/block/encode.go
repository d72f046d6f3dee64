package block

import (
	"encoding/binary"
	"slices"
	"unsafe"

	"github.com/timesplice/timesplice/shardstore"
)

// The forms of a list of values. The last two came with format version 2.
const (
	textForm = iota
	numberForm
	mixedForm // numbers and words
	timeForm
)

// cells collects the values of a column, and the rows that have them.
type cells struct {
	data  []byte
	ends  []uint32
	types []shardstore.Type
	rows  []uint16
}

func (c *cells) add(row int, value string, typ shardstore.Type) {
	c.addValue(value, typ)
	c.rows = append(c.rows, uint16(row))
}

func (c *cells) addValue(value string, typ shardstore.Type) {
	c.data = append(c.data, value...)
	c.ends = append(c.ends, uint32(len(c.data)))
	c.types = append(c.types, typ)
}

func (c *cells) at(i int) []byte {
	if i == 0 {
		return c.data[:c.ends[0]]
	}
	return c.data[c.ends[i-1]:c.ends[i]]
}

func (c *cells) clear() {
	c.data, c.ends, c.types, c.rows = c.data[:0], c.ends[:0], c.types[:0], c.rows[:0]
}

// column returns the cells as a column of text, which is valid until they change.
func (c *cells) column() Column {
	return Column{rows: c.rows, types: c.types, text: unsafe.String(unsafe.SliceData(c.data), len(c.data)), ends: c.ends}
}

// encoder holds buffers that are reused from one column to the next.
type encoder struct {
	compressor
	parsed          buffers
	dictionary      dictionary
	ints, durations []int64
}

// arrange chooses the form of the cells, in a block with that many rows. The column has its text too,
// and is valid until the next call.
func (e *encoder) arrange(in *cells, rows int) Column {
	c := in.column()
	if len(c.ends) == rows {
		c.rows = nil
	}
	// Numbers that lie close together pack as tightly as dictionary codes would.
	plain := c.parse(&e.parsed, 0)
	if plain && c.units != nil && slices.Max(c.units)-slices.Min(c.units) < 4*MaxRows {
		return c
	}
	if e.dictionary.apply(&c) || !plain {
		c.parse(&e.parsed, maxWords)
	}
	return c
}

// form returns how the list is stored. The first release can't read mixedForm or timeForm, so they are
// used only where they save much space: not for a dictionary, nor for a few values.
func (c *Column) form() int {
	const few = 256
	switch {
	case c.units != nil && c.marks == nil:
		return numberForm
	case c.packed() == nil || c.codes != nil || len(c.types) < few:
		return textForm
	case c.units != nil:
		return mixedForm
	}
	return timeForm
}

// appendColumn encodes what [encoder.arrange] returned.
func (e *encoder) appendColumn(dst []byte, c *Column) []byte {
	dst = binary.AppendUvarint(dst, uint64(max(len(c.codes), len(c.types))))
	e.ints = e.ints[:0]
	next := 0
	for _, row := range c.rows {
		e.ints, next = append(e.ints, int64(int(row)-next)), int(row)+1
	}
	dst = binary.AppendUvarint(appendInts(dst, e.ints), uint64(len(c.uses)))
	dst = appendUnmarked(appendUnmarked(dst, e, c.codes, nil), e, c.types, nil)

	form := c.form()
	if dst = append(dst, byte(form)); form == textForm {
		return e.appendText(dst, c)
	} else if form != numberForm {
		dst = appendUnmarked(appendTexts(dst, c.words), e, c.marks, nil)
	}
	if form != timeForm {
		return appendUnmarked(appendUnmarked(append(dst, byte(c.scale)), e, c.units, c.marks), e, c.decimals, c.marks)
	}
	patterns := make([]string, len(c.patterns))
	for i := range patterns {
		patterns[i] = c.patterns[i].text
	}
	return appendUnmarked(appendUnmarked(appendTexts(dst, patterns), e, c.times, c.marks), e, c.styles, c.marks)
}

// appendUnmarked packs the values, except those with a mark. Marks may be nil.
func appendUnmarked[T integer](dst []byte, e *encoder, values []T, marks []uint8) []byte {
	if len(values) > 0 && marks == nil && slices.Equal(values[1:], values[:len(values)-1]) {
		values = values[:1] // a constant is encoded the same way, whatever the number of values
	}
	ints, n := slices.Grow(e.ints[:0], len(values))[:len(values)], 0
	for i, v := range values {
		if ints[n] = int64(v); marks == nil || marks[i] == 0 {
			n++
		}
	}
	e.ints = ints
	return appendInts(dst, ints[:n])
}

func (e *encoder) appendText(dst []byte, c *Column) []byte {
	e.ints = e.ints[:0]
	var from uint32
	for _, end := range c.ends {
		e.ints, from = append(e.ints, int64(end-from)), end
	}
	return e.compress(appendInts(dst, e.ints), unsafe.Slice(unsafe.StringData(c.text), len(c.text)))
}
