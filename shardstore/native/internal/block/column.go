package block

import (
	"slices"
	"strings"

	"github.com/timesplice/timesplice/shardstore"
)

// Column holds the ids of a block, or the values of one field.
type Column struct {
	rows  []uint16 // those that have a value, ascending; nil if all do
	codes []uint16 // for each of them a place in the list; nil if its own

	// The list of values, which are either numbers or text.
	types    []shardstore.Type
	units    []int64
	decimals []uint8
	scale    int
	text     string
	ends     []uint32
}

// Column decodes a chunk of ids or field values of a block with that many rows.
func (d *Decoder) Column(data []byte, rows int) (*Column, error) {
	r, c := &reader{data: data}, &Column{}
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
		r.require(int(slices.Max(c.codes)) < n)
	}
	if r.require(n > 0); r.err != nil {
		return nil, r.err
	}

	c.types = readInts[shardstore.Type](r, n)
	r.require(slices.Max(c.types) <= shardstore.JSON)
	if r.upTo(numberForm) == numberForm {
		c.scale = r.upTo(maxDigits)
		c.units, c.decimals = readInts[int64](r, n), readInts[uint8](r, n)
		r.require(int(slices.Max(c.decimals)) <= c.scale)
		return c, r.end()
	}
	c.ends = readInts[uint32](r, n)
	var size uint64
	for i, length := range c.ends {
		size += uint64(length)
		c.ends[i] = uint32(size)
	}
	if r.require(size <= maxTextBytes); r.err == nil {
		c.text = d.text(r, int(size))
	}
	return c, r.end()
}

// Size returns about how many bytes c occupies.
func (c *Column) Size() int {
	return 200 + 2*(len(c.rows)+len(c.codes)) + len(c.types) + 9*len(c.units) + len(c.text) + 4*len(c.ends)
}

// Has reports whether the row has a value.
func (c *Column) Has(row int) bool {
	_, found := slices.BinarySearch(c.rows, uint16(row))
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

func (c *Column) listed(i int, a *Arena) string {
	switch {
	case c.units != nil:
		var buf [32]byte
		return a.keep(appendNumber(buf[:0], c.units[i], c.scale, int(c.decimals[i])))
	case i == 0:
		return c.text[:c.ends[0]]
	}
	return c.text[c.ends[i-1]:c.ends[i]]
}

// Keep narrows rows, which ascend, to those with a value that cond accepts.
func (c *Column) Keep(rows []uint16, cond *shardstore.Condition) []uint16 {
	if c.rows == nil {
		return c.keepPlaces(rows, cond)
	}
	places, at := rows[:0], 0
	for _, row := range rows {
		for at < len(c.rows) && c.rows[at] < row {
			at++
		}
		if at < len(c.rows) && c.rows[at] == row {
			places = append(places, uint16(at))
		}
	}
	rows = c.keepPlaces(places, cond)
	for i, at := range rows {
		rows[i] = c.rows[at]
	}
	return rows
}

// keepPlaces asks cond once for each entry of a dictionary, not for each row.
func (c *Column) keepPlaces(places []uint16, cond *shardstore.Condition) []uint16 {
	if c.codes == nil {
		return c.keepListed(places, cond)
	}
	var accepted [MaxRows]uint8
	for _, code := range c.keepListed(Sequence(make([]uint16, 0, 256), 0, len(c.types)), cond) {
		accepted[code] = 1
	}
	n, codes := 0, c.codes
	for _, at := range places {
		places[n] = at
		n += int(accepted[codes[at]%MaxRows])
	}
	return places[:n]
}

func (c *Column) keepListed(places []uint16, cond *shardstore.Condition) []uint16 {
	n := 0
	if lo, hi, inside, ok := cond.AcceptsScaled(c.scale); ok && c.units != nil {
		units, outside := c.units, one(!inside)
		for _, at := range places {
			places[n] = at
			n += one(lo <= units[at])&one(units[at] <= hi) ^ outside
		}
		return places[:n]
	}
	var a Arena
	for _, at := range places {
		places[n] = at
		n += one(cond.Accepts(c.listed(int(at), &a), c.types[at]))
	}
	return places[:n]
}

// one lets a loop count without a branch, which on unsorted data would be
// mispredicted half of the time.
func one(b bool) int {
	if b {
		return 1
	}
	return 0
}

// Sequence returns the rows from lo up to hi, in buf if they fit.
func Sequence(buf []uint16, lo, hi int) []uint16 {
	buf = slices.Grow(buf[:0], hi-lo)[:hi-lo]
	for i := range buf {
		buf[i] = uint16(lo + i)
	}
	return buf
}

// Arena gives the text of many numbers one allocation. The strings that it
// hands out stay good. The zero value is ready, and must not be copied.
type Arena struct{ page strings.Builder }

func (a *Arena) keep(text []byte) string {
	if size := a.page.Cap(); size-a.page.Len() < len(text) {
		a.page.Reset()
		a.page.Grow(min(max(2*size, 32), 2048))
	}
	a.page.Write(text)
	return a.page.String()[a.page.Len()-len(text):]
}
