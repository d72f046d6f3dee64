package block

import (
	"math/bits"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Profile adds the column's values to p.
func (c *Column) Profile(p *expr.Profile) {
	var a Arena
	c.samples(func(i int) { p.Add(c.cell(i, &a)) })
}

// samples calls visit with entries of the list that show all its traits: all entries of text, and one of
// each class of words, times and numbers.
func (c *Column) samples(visit func(i int)) {
	if c.packed() == nil {
		for i := range c.types {
			visit(i)
		}
		return
	}
	// By type, and then by decimals or else in the last two, a bit for each class.
	var seen [shardstore.JSON + 1][maxDigits + 3]uint32
	one := powersOfTen[c.scale]
	for i, typ := range c.types {
		var group, class uint8
		switch {
		case c.isWord(i):
			group, class = maxDigits+1, c.marks[i]
		case c.units == nil:
			group, class = maxDigits+2, c.styles[i]
		default:
			group, class = uint8(c.decimalsAt(i)), numberClass(c.units[i], one)
		}
		if classes := &seen[typ][group]; *classes&(1<<(class%32)) == 0 {
			*classes |= 1 << (class % 32)
			visit(i)
		}
	}
}

// numberClass tells apart the numbers with equal decimals that may differ in their profile. That
// depends only on a number's digits before the point, and on whether it is 1.
func numberClass(units, one int64) uint8 {
	if units == one {
		return 31
	}
	size := max(units, -units)
	digits := bits.Len64(uint64(size)) * 1233 >> 12 // or one fewer: log10(2) is about 1233/4096
	if digits <= maxDigits && size >= powersOfTen[digits] {
		digits++
	}
	return uint8(digits)
}
