package block

import (
	"slices"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Column holds the ids of a block, or the values of one field.
type Column struct {
	rows  []uint16 // the rows that have a value, ascending; nil if all do
	codes []uint16 // for each of those rows, an index in the list; nil without a dictionary
	uses  []uint16 // how often each code occurs

	// The list of values, held as text, as numbers or as times. A dictionary is always held as text, and
	// also as numbers or times if it parses as such.
	types []shardstore.Type
	text  string
	ends  []uint32

	units    []int64 // numbers, in units of 10^-scale
	decimals []uint8 // see [Column.decimalsAt]
	unread   reader  // positioned at the encoded decimals, until they are decoded
	scale    int

	times    []int64 // in microseconds; a time without a zone is read as UTC
	styles   []uint8 // indexes in patterns
	patterns []pattern

	// Numbers and times may be mixed with a few words, such as NA. Unless marks is nil, entry i is
	// words[marks[i]-1] if marks[i] > 0. Its units or its time are then 0, and mean nothing.
	marks []uint8
	words []string
}

// Column decodes a chunk of ids or field values of a block with that many rows.
func (d *Decoder) Column(data []byte, rows int, scratch *Scratch) (*Column, error) {
	r, c := &reader{data: data, scratch: scratch}, &Column{}
	n := r.upTo(rows)
	if n < rows {
		c.rows = readInts[uint16](r, n)
		next := 0
		for i, gap := range c.rows {
			c.rows[i], next = uint16(next)+gap, next+int(gap)+1
		}
		r.require(next <= rows)
	}
	if distinct := r.upTo(n); distinct > 0 {
		c.codes, n = readInts[uint16](r, n), distinct
		c.uses = make([]uint16, n)
		r.require(countUses(c.codes, c.uses))
	}
	r.require(n > 0)
	if r.err != nil {
		return nil, r.err
	}

	c.types = readUpTo[shardstore.Type](r, n, int(shardstore.JSON))
	if form := r.upTo(timeForm); form != textForm {
		c.readPacked(r, form)
	} else if d.readText(r, c); r.err == nil && c.codes != nil {
		c.parse(new(buffers), maxWords)
	}
	return c, r.end()
}

// countUses counts each code in uses, and reports whether all codes are in range.
func countUses(codes, uses []uint16) bool {
	for _, code := range codes {
		if int(code) >= len(uses) {
			return false
		}
		uses[code]++
	}
	return true
}

func (d *Decoder) readText(r *reader, c *Column) {
	c.ends = readInts[uint32](r, len(c.types))
	var size uint64
	for i, length := range c.ends {
		size += uint64(length)
		c.ends[i] = uint32(size)
	}
	r.require(size <= maxTextBytes)
	if r.err == nil {
		c.text = d.text(r, int(size))
	}
}

// readPacked reads a list of numbers or times.
func (c *Column) readPacked(r *reader, form int) {
	if form != numberForm {
		if c.words = r.texts(maxWords, maxWordBytes); c.words != nil {
			c.marks = readUpTo[uint8](r, len(c.types), len(c.words))
		}
	}
	if form != timeForm {
		c.scale = r.upTo(maxDigits)
		if c.units = readUnmarked[int64](r, c); r.scratch == nil {
			c.decimals = readUnmarked[uint8](r, c)
		} else { // the decimals end the chunk; decode them lazily, as an aggregate doesn't need them
			c.unread = reader{data: append(allocate[byte](r.scratch, len(r.data))[:0], r.data...), scratch: r.scratch}
			r.data = nil
		}
		return
	}
	for _, text := range r.texts(maxPatterns, maxPatternBytes) {
		p, ok := newPattern(text)
		c.patterns = append(c.patterns, p)
		r.require(ok)
	}
	c.times, c.styles = readUnmarked[int64](r, c), readUnmarked[uint8](r, c)
	r.require(int(slices.Max(c.styles)) < len(c.patterns))
}

// readUnmarked reads an integer for each entry of c's list that isn't a word. A word's entry gets 0.
func readUnmarked[T integer](r *reader, c *Column) []T {
	values, n := allocate[T](r.scratch, len(c.types)), len(c.types)
	for _, mark := range c.marks {
		n -= min(int(mark), 1)
	}
	fillInts(r, values[:n])
	for i := len(c.marks) - 1; i >= n; i-- {
		if c.marks[i] > 0 {
			values[i] = 0
		} else {
			n--
			values[i] = values[n]
		}
	}
	return values
}

// Size returns about how many bytes c occupies.
func (c *Column) Size() int {
	return 450 + 2*(len(c.rows)+len(c.codes)+len(c.uses)) + len(c.types) + len(c.text) + 4*len(c.ends) +
		9*(len(c.units)+len(c.times)) + len(c.marks) + 64*(len(c.words)+len(c.patterns))
}

// Has reports whether the row has a value. In a nil column, no row has one.
func (c *Column) Has(row uint16) bool {
	if c == nil {
		return false
	}
	_, found := slices.BinarySearch(c.rows, row)
	return found || c.rows == nil
}

// Value returns the row's value, if it has one.
func (c *Column) Value(row int, a *Arena) (value string, typ shardstore.Type, ok bool) {
	if c.rows != nil {
		if row, ok = slices.BinarySearch(c.rows, uint16(row)); !ok {
			return "", 0, false
		}
	}
	if c.codes != nil {
		row = int(c.codes[row])
	}
	return c.listed(row, a), c.types[row], true
}

func (c *Column) cell(i int, a *Arena) expr.Cell {
	return expr.Cell{Text: c.listed(i, a), JSON: c.types[i] == shardstore.JSON}
}

func (c *Column) listed(i int, a *Arena) string {
	switch {
	case c.ends != nil:
		return c.textAt(i)
	case c.isWord(i):
		return c.words[c.marks[i]-1]
	case c.units != nil:
		return a.number(c.units[i], c.scale, c.decimalsAt(i))
	}
	return a.time(c.times[i], &c.patterns[c.styles[i]])
}

// decimalsAt returns how many digits the list's i-th number has after its point.
func (c *Column) decimalsAt(i int) int {
	if c.decimals == nil {
		c.decimals = readUnmarked[uint8](&c.unread, c)
	}
	return min(int(c.decimals[i]), c.scale)
}

func (c *Column) textAt(i int) string {
	if i == 0 {
		return c.text[:c.ends[0]]
	}
	return c.text[c.ends[i-1]:c.ends[i]]
}

func (c *Column) isWord(i int) bool { return c.marks != nil && c.marks[i] > 0 }

// packed returns the list's numbers or times, or nil if it is only text.
func (c *Column) packed() []int64 {
	if c.units != nil {
		return c.units
	}
	return c.times
}

// usesOf returns how many rows have entry i of the list.
func (c *Column) usesOf(i int) int64 {
	if c.uses == nil {
		return 1
	}
	return int64(c.uses[i])
}
