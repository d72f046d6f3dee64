package block

import (
	"math/bits"
	"unsafe"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// numberClasses tells apart the packed numbers of one list that may differ in their profile. That
// depends only on a number's type, its decimals, its digits before the point, and whether it is 1.
// So a list is profiled by examining one number of each class.
type numberClasses struct {
	one    uint64                                     // 1, in units
	powers [maxDigits + 2]uint64                      // of ten
	seen   [shardstore.JSON + 1][maxDigits + 1]uint32 // by type and decimals, a bit for each class
}

func newNumberClasses(scale int) (c numberClasses) {
	for i, power := 0, uint64(1); i < len(c.powers); i, power = i+1, power*10 {
		c.powers[i] = power
	}
	c.one = c.powers[scale]
	return c
}

// first reports whether a number is the first of its class.
func (c *numberClasses) first(typ shardstore.Type, units int64, decimals int) bool {
	size := uint64(max(units, -units))
	class := bits.Len64(size) * 1233 >> 12 // the digits, or one fewer: log10(2) is about 1233/4096
	if size >= c.powers[class] {
		class++
	}
	if uint64(units) == c.one {
		class = len(c.powers)
	}
	seen := &c.seen[typ][decimals]
	before := *seen
	*seen |= 1 << class
	return *seen != before
}

// Profile adds the column's values to p.
func (c *Column) Profile(p *expr.Profile) {
	var a Arena
	classes := newNumberClasses(c.scale)
	for i, typ := range c.types {
		if c.units == nil || classes.first(typ, c.units[i], int(c.decimals[i])) {
			p.Add(c.cell(i, &a))
		}
	}
}

// profile adds the list that e has just encoded to p.
func (e *encoder) profile(p *expr.Profile, values *list, scale int, numeric bool) {
	classes := newNumberClasses(scale)
	for i, cell := range values.all() {
		if typ := shardstore.Type(cell[0]); !numeric || classes.first(typ, e.units[i], int(e.decimals[i])) {
			p.Add(expr.Cell{Text: unsafe.String(unsafe.SliceData(cell[1:]), len(cell)-1), JSON: typ == shardstore.JSON}) // Add keeps no text
		}
	}
}
