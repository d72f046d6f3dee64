package block

import (
	"math"
	"slices"

	"github.com/timesplice/timesplice/internal/base/branchless"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Count returns how many of all rows have a value that leaf accepts.
func (c *Column) Count(leaf *expr.Expr) (n int) {
	if c.codes != nil {
		for _, code := range c.accepted(leaf) {
			n += int(c.uses[code])
		}
		return n
	}
	test, ok := c.numberTest(leaf)
	if !ok {
		return len(c.accepted(leaf))
	}
	for _, units := range c.units {
		n += test.of(units)
	}
	return n
}

// Keep narrows rows, which ascend, to those with a value that leaf accepts. c may be nil.
func (c *Column) Keep(rows []uint16, leaf *expr.Expr) []uint16 {
	if c == nil {
		return nil
	}
	if c.rows == nil {
		return c.keepPlaces(rows, leaf)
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
	rows = c.keepPlaces(places, leaf)
	for i, at := range rows {
		rows[i] = c.rows[at]
	}
	return rows
}

// keepPlaces is Keep for places: indexes among the rows that have a value. With a
// dictionary, it evaluates leaf once per entry, not once per row.
func (c *Column) keepPlaces(places []uint16, leaf *expr.Expr) []uint16 {
	if c.codes == nil {
		return c.keepListed(places, leaf)
	}
	var accepted [MaxRows]uint8
	for _, code := range c.accepted(leaf) {
		accepted[code] = 1
	}
	n, codes := 0, c.codes
	for _, at := range places {
		places[n] = at
		n += int(accepted[codes[at]%MaxRows])
	}
	return places[:n]
}

// accepted returns the indexes in the list of values whose values leaf accepts.
func (c *Column) accepted(leaf *expr.Expr) []uint16 {
	return c.keepListed(Sequence(nil, 0, len(c.types)), leaf)
}

func (c *Column) keepListed(places []uint16, leaf *expr.Expr) []uint16 {
	n := 0
	if test, ok := c.numberTest(leaf); ok {
		units := c.units
		for _, at := range places {
			places[n] = at
			n += test.of(units[at])
		}
		return places[:n]
	}
	if set, ok := c.numberSet(leaf); ok {
		return slices.DeleteFunc(places, func(at uint16) bool {
			_, found := slices.BinarySearch(set, c.units[at])
			return found != (leaf.Op == expr.In)
		})
	}
	if c.units != nil && c.codes == nil {
		return c.keepRepeated(places, leaf)
	}
	var a Arena
	for _, at := range places {
		places[n] = at
		n += branchless.OneIf(leaf.Accepts(c.cell(int(at), &a)))
	}
	return places[:n]
}

// keepRepeated is keepListed for packed numbers that leaf reads as something else, such as
// booleans or text. Numbers that lie close together have no dictionary, so it remembers its results.
func (c *Column) keepRepeated(places []uint16, leaf *expr.Expr) []uint16 {
	var a Arena
	var results [MaxRows]struct {
		at       uint16 // of the number that was tested last with this remainder
		known    bool
		accepted uint8
	}
	n := 0
	for _, at := range places {
		r := &results[uint64(c.units[at])%MaxRows]
		if !r.known || c.units[r.at] != c.units[at] || c.decimals[r.at] != c.decimals[at] || c.types[r.at] != c.types[at] {
			r.at, r.known, r.accepted = at, true, uint8(branchless.OneIf(leaf.Accepts(c.cell(int(at), &a))))
		}
		places[n] = at
		n += int(r.accepted)
	}
	return places[:n]
}

// numberSet returns the constants of IN or NOT IN as ascending units, if leaf reads c as numbers.
func (c *Column) numberSet(leaf *expr.Expr) (set []int64, ok bool) {
	if c.units == nil || leaf.Op != expr.In && leaf.Op != expr.NotIn || len(leaf.Values()) > len(c.units) {
		return nil, false
	}
	equal := expr.Expr{Op: expr.Eq, Format: leaf.Format}
	for _, equal.Value = range leaf.Values() {
		lo, hi, _, scaled := equal.AcceptsScaled(c.scale)
		if ok = scaled; !ok {
			break
		} else if lo == hi {
			set = append(set, lo)
		}
	}
	return set, ok
}

// numberTest is a condition on packed numbers, as a single comparison.
type numberTest struct {
	lo, width uint64
	outside   int
}

func (c *Column) numberTest(leaf *expr.Expr) (numberTest, bool) {
	lo, hi, inside, ok := leaf.AcceptsScaled(c.scale)
	if hi < lo { // inside an empty range equals outside the full range
		lo, hi, inside = math.MinInt64, math.MaxInt64, !inside
	}
	return numberTest{uint64(lo), uint64(hi - lo), branchless.OneIf(!inside)}, ok && c.units != nil
}

// of returns 1 if the condition holds, and else 0.
func (t numberTest) of(units int64) int {
	return branchless.OneIf(uint64(units)-t.lo <= t.width) ^ t.outside
}

// Sequence returns the rows [lo, hi). It reuses buf.
func Sequence(buf []uint16, lo, hi int) []uint16 {
	buf = slices.Grow(buf[:0], hi-lo)[:hi-lo]
	for i := range buf {
		buf[i] = uint16(lo + i)
	}
	return buf
}
