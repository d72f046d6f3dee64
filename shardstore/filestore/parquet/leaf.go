package parquet

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/branchless"
	"github.com/timesplice/timesplice/internal/base/timetext"
	columns "github.com/timesplice/timesplice/internal/format/ingest/parquet"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// leafTest is what a cursor has worked out about a leaf in its part.
type leafTest struct {
	accepted *[batchRows]uint8 // by code
	set      []int64           // the words that equal a constant
	hasSet   bool
}

func (c *cursor) keepLeaf(base int, rows []uint16, leaf *expr.Expr) []uint16 {
	var column *columns.Column
	switch field, exists := c.table.byName[leaf.Field]; {
	case leaf.Part == expr.Start && c.starts() != nil:
		column = c.starts().Column
	case leaf.Part == expr.End && c.ends() != nil:
		column = c.ends().Column
	case c.err != nil:
	case leaf.Part != expr.ID && exists:
		column = c.column(field)
	case leaf.Part == expr.Field:
		return rows[:len(rows)*branchless.OneIf(leaf.Accepts(expr.Null()))]
	default:
		return c.keepIDs(base, rows, leaf)
	}
	return c.keepCells(base, rows, column, leaf)
}

// keepIDs spares a lookup the search for duplicates in the parts that lack its ids.
func (c *cursor) keepIDs(base int, rows []uint16, leaf *expr.Expr) []uint16 {
	if c.hasAllIDs() && (isLookup(leaf) || !c.hasDuplicates()) {
		if rows = c.keepCells(base, rows, c.column(c.ID), leaf); len(rows) == 0 || !c.hasDuplicates() {
			return rows
		}
	}
	return slices.DeleteFunc(rows, func(row uint16) bool { return !leaf.Accepts(expr.Cell{Text: c.id(base + int(row))}) })
}

// isLookup reports whether a leaf accepts only some ids, none of which has a suffix.
func isLookup(leaf *expr.Expr) bool {
	return (leaf.Op == expr.Eq || leaf.Op == expr.In) && !slices.ContainsFunc(constantsOf(leaf), func(v expr.Value) bool { return strings.Contains(v.Text, "#") })
}

// constantsOf returns the constants of =, IN or their opposites.
func constantsOf(leaf *expr.Expr) []expr.Value {
	if leaf.Op == expr.Eq || leaf.Op == expr.Ne {
		return []expr.Value{leaf.Value}
	}
	return leaf.Values()
}

// hasAllIDs reports whether no id of the part is a hash. Only then has the id statistics.
func (c *cursor) hasAllIDs() bool { return c.table.statsOf(c.part)(expr.ID, "") != nil }

func (c *cursor) keepCells(base int, rows []uint16, column *columns.Column, leaf *expr.Expr) []uint16 {
	if column == nil {
		return nil
	}
	test := c.tests[leaf]
	if test == nil {
		if test = new(leafTest); c.tests == nil {
			c.tests = map[*expr.Expr]*leafTest{}
		}
		c.tests[leaf] = test
		test.set, test.hasSet = setOf(leaf, column)
	}
	if column.Codes == nil {
		return c.keepWords(rows, column.Words[base:], column, leaf, test)
	}
	codes := column.Codes[base:]
	if test.accepted == nil && len(rows) < len(column.Words)/2 {
		for _, row := range rows {
			c.batch.gathered[row] = column.Words[codes[row]]
		}
		return c.keepWords(rows, c.batch.gathered[:], column, leaf, test)
	} else if test.accepted == nil {
		test.accepted = new([batchRows]uint8)
		for _, code := range c.keepWords(append(c.batch.entries[:0], sequence[:len(column.Words)]...), column.Words, column, leaf, test) {
			test.accepted[code] = 1
		}
	}
	n, accepted := 0, test.accepted
	for _, row := range rows {
		rows[n] = row
		n += int(accepted[codes[row]%batchRows])
	}
	return rows[:n]
}

// keepWords narrows a selection by each row's word.
func (c *cursor) keepWords(rows []uint16, words []int64, column *columns.Column, leaf *expr.Expr, test *leafTest) []uint16 {
	n, nulls, equal := 0, leaf.Op == expr.IsNull, leaf.Op == expr.Eq || leaf.Op == expr.In
	if column.Field == &timeField {
		if lo, hi, inside, ok := leaf.AcceptsTimes(); ok {
			return keepRange(rows, words, lo, hi, inside, nulls)
		}
		return slices.DeleteFunc(rows, func(row uint16) bool { return words[row] == null || !leaf.AcceptsTime(span.Time(words[row])) })
	}
	switch lo, hi, inside, ok := rangeOf(leaf, column); {
	case ok:
		return keepRange(rows, readAs(column, words, rows, &c.batch.scaled), lo, hi, inside, nulls)
	case test.hasSet && len(test.set) == 1:
		return keepRange(rows, words, test.set[0], test.set[0], equal, false)
	case test.hasSet:
		for _, row := range rows {
			_, found := slices.BinarySearch(test.set, words[row])
			rows[n] = row
			n += branchless.OneIf(found == equal && words[row] != null)
		}
	case column.Form == columns.Cells && leaf.Format == expr.Format{Type: expr.Text} && leaf.Value.Type == expr.Text && (leaf.Op == expr.Eq || leaf.Op == expr.Ne):
		text := leaf.Value.Text
		for _, row := range rows {
			if word := words[row]; word != null && column.Equals(word, text) == equal {
				rows[n] = row
				n++
			}
		}
	default:
		last, accepted := int64(null), leaf.Accepts(expr.Null())
		for _, row := range rows {
			if words[row] != last {
				last, accepted = words[row], leaf.Accepts(column.Cell(words[row], &c.arena))
			}
			rows[n] = row
			n += branchless.OneIf(accepted)
		}
	}
	return rows[:n]
}

// rangeOf turns a leaf into a range test on what [readAs] returns.
func rangeOf(leaf *expr.Expr, column *columns.Column) (lo, hi int64, inside, ok bool) {
	switch {
	case column.Form == columns.Integers && column.Ordinary:
		return leaf.AcceptsScaled(column.Scale)
	case column.Form == columns.Floats && readsWords(column, &leaf.Format):
		asWord := expr.Expr{Op: leaf.Op, Value: expr.Value{Int: agg.FloatValue(leaf.Value.Float).Int}}
		lo, hi, inside, ok = asWord.AcceptsTimes() // words are in the order of their values
		return lo, hi, inside, ok && !math.IsNaN(leaf.Value.Float)
	case column.Form == columns.Times && readsWords(column, &leaf.Format):
		return leaf.AcceptsTimes()
	}
	return 0, 0, false, false
}

// readsWords reports whether a format's values of Floats, Times or Booleans are those of [readAs].
func readsWords(column *columns.Column, f *expr.Format) bool {
	switch column.Form {
	case columns.Floats:
		return f.Type == expr.Float
	case columns.Times:
		return f.Type == expr.Time && column.Ordinary && (column.Zoned || f.Zone == expr.Zone{})
	}
	return column.Form == columns.Booleans && f.Type == expr.Boolean
}

// readAs returns the selected words with times in microseconds, and with null for NaN.
func readAs(column *columns.Column, words []int64, rows []uint16, buffer *[batchRows]int64) []int64 {
	switch {
	case column.Form == columns.Floats && !column.Ordinary:
		for _, row := range rows {
			buffer[row] = columns.OrdinaryFloat(words[row])
		}
	case column.Form == columns.Times && column.Unit != timetext.Microseconds:
		for _, row := range rows {
			if buffer[row] = words[row]; words[row] != null {
				buffer[row] = microseconds(words[row], column.Unit)
			}
		}
	default:
		return words
	}
	return buffer[:]
}

// setOf returns the ascending words that equal a constant of =, IN or their opposites. It fails
// unless the leaf reads Integers as numbers, or whole ones as text.
func setOf(leaf *expr.Expr, column *columns.Column) (set []int64, ok bool) {
	constants := constantsOf(leaf)
	if column.Form != columns.Integers || len(constants) == 0 {
		return nil, false
	}
	equal := expr.Expr{Op: expr.Eq, Format: leaf.Format}
	for _, equal.Value = range constants {
		if text := equal.Value.Text; leaf.Format.Type == expr.Text && equal.Value.Type == expr.Text && column.Scale == 0 {
			if n, err := strconv.ParseInt(text, 10, 64); err == nil && strconv.FormatInt(n, 10) == text {
				set = append(set, n)
			}
		} else if lo, hi, _, ok := equal.AcceptsScaled(column.Scale); !ok || !column.Ordinary {
			return nil, false
		} else if lo == hi {
			set = append(set, lo)
		}
	}
	slices.Sort(set)
	return set, true
}
