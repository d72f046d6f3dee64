package block

import (
	"math"
	"slices"
	"unsafe"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Vectors turns chunks into the vectors that aggregates take. A vector is valid for the rows that it
// was made for, until the next one is made. It shares the chunk's memory where it can.
type Vectors struct {
	codes  []uint16
	words  []int64
	values []agg.Value
	arena  Arena
}

// Constant returns the vector in which all rows have one value.
func (b *Vectors) Constant(v agg.Value) agg.Vector {
	b.values = append(b.values[:0], v)
	return b.packed(nil)
}

// Times returns the vector of starts or ends.
func (b *Vectors) Times(times []span.Time, anyOpen bool) agg.Vector {
	words := unsafe.Slice((*int64)(&times[0]), len(times))
	if !anyOpen {
		return agg.Vector{Words: words}
	}
	b.words = append(b.words[:0], words...)
	for i, t := range times {
		if t == span.Max {
			b.words[i] = agg.NullWord
		}
	}
	return agg.Vector{Words: b.words}
}

// Rows returns the vector of the values that read gives for the rows of a block of that size.
func (b *Vectors) Rows(rows []uint16, size int, read func(row int) (agg.Value, error)) (_ agg.Vector, err error) {
	b.values = slices.Grow(b.values[:0], size)[:size]
	clear(b.values)
	for i := 0; i < len(rows) && err == nil; i++ {
		b.values[rows[i]], err = read(int(rows[i]))
	}
	return b.packed(nil), err
}

// Column returns the vector of a term that reads c, in a block of that size.
func (b *Vectors) Column(c *Column, term *agg.Term, rows []uint16, size int) (agg.Vector, error) {
	if words := b.packedWords(c, term); words != nil && c.rows == nil {
		return agg.Vector{Codes: c.codes, Words: words}, nil
	} else if words != nil {
		b.words = append(append(b.words[:0], words...), agg.NullWord)
		return agg.Vector{Codes: b.spread(c, size), Words: b.words}, nil
	}
	var v expr.Value
	if c.codes != nil && len(c.types) <= len(rows) {
		var err error
		b.values = slices.Grow(b.values[:0], len(c.types)+1)[:len(c.types)]
		for i := 0; i < len(c.types) && err == nil; i++ {
			b.values[i], err = term.ColumnValue(&v, term.Column.Read(c.cell(i, &b.arena), &v))
		}
		if err == nil && c.rows == nil {
			return b.packed(c.codes), nil
		} else if err == nil { // after an error, go row by row: the error may come from a row that wasn't asked for
			b.values = append(b.values, agg.Value{})
			return b.packed(b.spread(c, size)), nil
		}
	}
	places := c.codes
	if c.rows != nil {
		places = b.spread(c, size)
	}
	return b.Rows(rows, size, func(at int) (agg.Value, error) {
		if places != nil {
			at = int(places[at])
		}
		if at == len(c.types) {
			return agg.Value{}, nil
		}
		return term.ColumnValue(&v, term.Column.Read(c.cell(at, &b.arena), &v))
	})
}

// spread returns each row's index in c's list. A row without a value gets the list's length.
func (b *Vectors) spread(c *Column, size int) []uint16 {
	b.codes = slices.Grow(b.codes[:0], size)[:size]
	for i := range b.codes {
		b.codes[i] = uint16(len(c.types))
	}
	for i, row := range c.rows {
		if b.codes[row] = uint16(i); c.codes != nil {
			b.codes[row] = c.codes[i]
		}
	}
	return b.codes
}

// packedWords returns a list of numbers or times as the Words of an [agg.Vector], or nil if the term
// reads them as something else.
func (b *Vectors) packedWords(c *Column, term *agg.Term) []int64 {
	words := c.times
	if !c.holdsTimes(&term.Column.Format) {
		words = b.numbers(c, term)
	}
	if words == nil || c.marks == nil {
		return words
	}
	var v expr.Value
	for _, word := range c.words {
		for _, json := range [...]bool{false, true} {
			if fit := term.Column.Read(expr.Cell{Text: word, JSON: json}, &v); fit == expr.Fits || fit == expr.Misfits && !term.Column.MayMisfit {
				return nil
			}
		}
	}
	b.words = append(b.words[:0], words...)
	for i, mark := range c.marks {
		if mark > 0 {
			b.words[i] = agg.NullWord
		}
	}
	return b.words
}

// numbers is packedWords for a list of numbers, except that it ignores the marks.
func (b *Vectors) numbers(c *Column, term *agg.Term) []int64 {
	column, more := term.Column, int(term.Scale())-c.scale
	if c.units == nil || !column.Type.Numeric() || column.Notation == expr.Comma && c.scale > 0 {
		return nil
	} else if more == 0 && column.Type != expr.Float {
		return c.units
	}
	b.words = append(b.words[:0], c.units...)
	for i, units := range b.words {
		ok := max(units, -units) < 1<<53 // so both sides of the division are exact, and it rounds once
		if column.Type == expr.Float {
			b.words[i] = agg.FloatValue(float64(units) / math.Pow10(c.scale)).Int
		} else {
			b.words[i], ok = agg.Rescale(units, more)
		}
		if !ok {
			return nil
		}
	}
	return b.words
}

// packed returns the vector of b.values. It uses Words if every value fits in an int64 word.
func (b *Vectors) packed(codes []uint16) agg.Vector {
	b.words = b.words[:0]
	for _, v := range b.values {
		if v.Kind > agg.Float || v.Int == agg.NullWord {
			return agg.Vector{Codes: codes, Values: b.values}
		} else if v.Kind == agg.Null {
			v.Int = agg.NullWord
		}
		b.words = append(b.words, v.Int)
	}
	return agg.Vector{Codes: codes, Words: b.words}
}
