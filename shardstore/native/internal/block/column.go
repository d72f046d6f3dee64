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
	r.require(n > 0)
	if r.err != nil {
		return nil, r.err
	}

	if c.codes != nil {
		c.uses = make([]uint16, n)
		for _, code := range c.codes {
			c.uses[code]++
		}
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
	r.require(size <= maxTextBytes)
	if r.err == nil {
		c.text = d.text(r, int(size))
	}
	return c, r.end()
}

// Size returns about how many bytes c occupies.
func (c *Column) Size() int {
	return 200 + 2*(len(c.rows)+len(c.codes)+len(c.uses)) + len(c.types) + 9*len(c.units) + len(c.text) + 4*len(c.ends)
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
	case c.units != nil:
		return a.number(c.units[i], c.scale, int(c.decimals[i]))
	case i == 0:
		return c.text[:c.ends[0]]
	}
	return c.text[c.ends[i-1]:c.ends[i]]
}
