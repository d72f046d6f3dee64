package block

import (
	"math"
	"slices"

	"github.com/timesplice/timesplice/internal/base/branchless"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Count returns how many of all rows have a value that leaf accepts.
func (c *Column) Count(leaf *expr.Expr) (n int) {
	if test, ok := c.rangeTest(leaf); ok && c.codes == nil && c.marks == nil {
		for _, v := range c.packed() {
			n += test.of(v)
		}
		return n
	}
	var room [MaxRows]uint16
	for _, i := range c.keepListed(Sequence(room[:], 0, len(c.types)), leaf) {
		n += int(c.usesOf(int(i)))
	}
	return n
}

// Keep narrows rows, which ascend, to those with a value that leaf accepts. c may be nil.
func (c *Column) Keep(rows []uint16, leaf *expr.Expr) []uint16 {
	if c == nil {
		return rows[:0]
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

// keepPlaces is Keep for places, which are indexes into the rows that have a value. With a dictionary,
// it evaluates leaf once per entry, not once per row.
func (c *Column) keepPlaces(places []uint16, leaf *expr.Expr) []uint16 {
	if c.codes == nil {
		return c.keepListed(places, leaf)
	}
	var room [MaxRows]uint16
	entries := c.keepListed(Sequence(room[:], 0, len(c.types)), leaf)
	switch len(entries) {
	case 0:
		return places[:0]
	case len(c.types):
		return places
	}
	var accepted Set
	accepted.Add(entries)
	n, codes := 0, c.codes
	for _, at := range places {
		places[n] = at
		n += int(accepted[codes[at]%MaxRows])
	}
	return places[:n]
}

// keepListed is Keep for indexes in the list of values.
func (c *Column) keepListed(places []uint16, leaf *expr.Expr) []uint16 {
	var room [64]int64
	if test, ok := c.rangeTest(leaf); ok {
		return c.keepRange(places, test, leaf)
	} else if set, ok := c.appendSet(room[:0], leaf); ok {
		return c.keepSet(places, set, leaf)
	} else if c.units != nil && c.ends == nil {
		return c.keepRepeated(places, leaf)
	}
	var a Arena
	n := 0
	for _, at := range places {
		places[n] = at
		n += branchless.OneIf(leaf.Accepts(c.cell(int(at), &a)))
	}
	return places[:n]
}

// wordResults is indexed by a word's mark and type, and holds 1 where a leaf accepts that word.
type wordResults [maxWords + 1][shardstore.JSON + 1]int

func (c *Column) testWords(leaf *expr.Expr) (results wordResults) {
	for i, word := range c.words {
		for typ := range results[i+1] {
			results[i+1][typ] = branchless.OneIf(leaf.Accepts(expr.Cell{Text: word, JSON: typ == int(shardstore.JSON)}))
		}
	}
	return results
}

func (c *Column) keepRange(places []uint16, test rangeTest, leaf *expr.Expr) []uint16 {
	n, values := 0, c.packed()
	if c.marks == nil && len(places) == len(values) && test.width == 0 && test.outside == 0 {
		return appendEqual(places[:0], values, int64(test.lo))
	} else if c.marks == nil {
		for _, at := range places {
			places[n] = at
			n += test.of(values[at])
		}
		return places[:n]
	}
	words := c.testWords(leaf)
	for _, at := range places {
		places[n] = at
		n += test.of(values[at])&branchless.OneIf(c.marks[at] == 0) | words[c.marks[at]][c.types[at]]
	}
	return places[:n]
}

// appendEqual appends the indexes of the values that equal x. It tests four values at a time.
func appendEqual(places []uint16, values []int64, x int64) []uint16 {
	for at := 0; at < len(values); at++ {
		for ; at+4 < len(values); at += 4 {
			if v := (*[4]int64)(values[at:]); v[0] == x || v[1] == x || v[2] == x || v[3] == x {
				break
			}
		}
		if values[at] == x {
			places = append(places, uint16(at))
		}
	}
	return places
}

// keepSet keeps the numbers that are in set, or for NOT IN and != those that aren't.
func (c *Column) keepSet(places []uint16, set []int64, leaf *expr.Expr) []uint16 {
	inside := leaf.Op == expr.In || leaf.Op == expr.Eq
	if len(set) == 1 {
		return c.keepRange(places, newRangeTest(set[0], set[0], inside), leaf)
	}
	var remainders Set // a prefilter that avoids most binary searches
	for _, units := range set {
		remainders[uint64(units)%MaxRows] = 1
	}
	n, words := 0, c.testWords(leaf)
	for _, at := range places {
		if places[n] = at; c.isWord(int(at)) {
			n += words[c.marks[at]][c.types[at]]
			continue
		}
		found := remainders[uint64(c.units[at])%MaxRows] == 1
		if found {
			_, found = slices.BinarySearch(set, c.units[at])
		}
		n += branchless.OneIf(found == inside)
	}
	return places[:n]
}

// keepRepeated is keepListed for packed numbers that leaf reads as something else, such as booleans or
// text. Numbers that lie close together have no dictionary, so it caches the result for each number
// instead.
func (c *Column) keepRepeated(places []uint16, leaf *expr.Expr) []uint16 {
	var a Arena
	var results [MaxRows]struct {
		at       uint16 // of the number that was tested last with this remainder
		known    bool
		accepted uint8
	}
	n, words := 0, c.testWords(leaf)
	for _, at := range places {
		if places[n] = at; c.isWord(int(at)) {
			n += words[c.marks[at]][c.types[at]]
			continue
		}
		r := &results[uint64(c.units[at])%MaxRows]
		if !r.known || c.units[r.at] != c.units[at] || c.decimalsAt(int(r.at)) != c.decimalsAt(int(at)) || c.types[r.at] != c.types[at] {
			r.at, r.known, r.accepted = at, true, uint8(branchless.OneIf(leaf.Accepts(c.cell(int(at), &a))))
		}
		n += int(r.accepted)
	}
	return places[:n]
}

// appendSet appends the constants of a leaf with =, !=, IN or NOT IN, in units of c's scale and
// ascending. It omits constants that no number of that scale equals. It fails unless leaf reads c as
// numbers, or reads integers as text.
func (c *Column) appendSet(set []int64, leaf *expr.Expr) (_ []int64, ok bool) {
	constants := leaf.Values()
	if leaf.Op == expr.Eq || leaf.Op == expr.Ne {
		constants = []expr.Value{leaf.Value}
	}
	if c.units == nil || len(constants) == 0 || len(constants) > len(c.units) {
		return nil, false
	}
	equal := expr.Expr{Op: expr.Eq, Format: leaf.Format}
	for _, equal.Value = range constants {
		if leaf.Format.Type == expr.Text && equal.Value.Type == expr.Text && c.scale == 0 { // an integer has one spelling
			if n, ok := parseNumber(equal.Value.Text); ok && n.decimals == 0 {
				set = append(set, n.units)
			}
		} else if lo, hi, _, ok := equal.AcceptsScaled(c.scale); !ok {
			return nil, false
		} else if lo == hi {
			set = append(set, lo)
		}
	}
	slices.Sort(set)
	return set, true
}

// rangeTest is a condition on packed numbers or times, as a single comparison.
type rangeTest struct {
	lo, width uint64
	outside   int
}

func newRangeTest(lo, hi int64, inside bool) rangeTest {
	if hi < lo { // inside an empty range equals outside the full range
		lo, hi, inside = math.MinInt64, math.MaxInt64, !inside
	}
	return rangeTest{uint64(lo), uint64(hi - lo), branchless.OneIf(!inside)}
}

func (c *Column) rangeTest(leaf *expr.Expr) (rangeTest, bool) {
	if c.units != nil {
		lo, hi, inside, ok := leaf.AcceptsScaled(c.scale)
		return newRangeTest(lo, hi, inside), ok
	}
	lo, hi, inside, ok := leaf.AcceptsTimes()
	return newRangeTest(lo, hi, inside), ok && c.holdsTimes(&leaf.Format)
}

// holdsTimes reports whether reading the list in the format f gives c.times.
func (c *Column) holdsTimes(f *expr.Format) bool {
	return c.times != nil && f.Type == expr.Time &&
		(f.Zone == expr.Zone{} || !slices.ContainsFunc(c.patterns, func(p pattern) bool { return !p.zoned }))
}

// of returns 1 if the condition holds, and else 0.
func (t rangeTest) of(v int64) int {
	return branchless.OneIf(uint64(v)-t.lo <= t.width) ^ t.outside
}
