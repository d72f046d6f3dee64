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

// samples calls visit with enough entries of the list to give the same profile as all of them: every
// entry of a list of text, and otherwise one entry from each class of words, times and numbers.
func (c *Column) samples(visit func(i int)) {
	if c.packed() == nil {
		for i := range c.types {
			visit(i)
		}
		return
	}
	// seen has a bit for each class. It is indexed by type and then by a number's decimals; the last two
	// indexes are for words and for times.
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

// numberClass returns a class such that numbers with equal decimals and equal class have the same
// profile. The profile depends only on the count of digits before the point, and on whether the number
// is 1.
func numberClass(units, one int64) uint8 {
	if units == one {
		return 31
	}
	size := max(units, -units)
	digits := bits.Len64(uint64(size)) * 1233 >> 12 // may be one too few; log10(2) is about 1233/4096
	if digits <= maxDigits && size >= powersOfTen[digits] {
		digits++
	}
	return uint8(digits)
}
