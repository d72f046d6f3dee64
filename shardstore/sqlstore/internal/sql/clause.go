// Package sql has what all databases share: statements with parameters, conditions, values and
// sessions. It does no I/O itself.
//
// A condition is a [Test], a pair of clauses: Maybe, which every matching row passes, and Sure,
// which only matching rows pass. Where the two differ, Go decides the rows between them. So a
// dialect translates only what it can translate exactly, and is always correct. For each leaf of
// a filter it describes the column as an [Operand], from which one method builds every test.
//
// Text from a client reaches a database only as a parameter.
package sql

import (
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/shardstore/expr"
)

// Clause is a piece of SQL with its parameters.
type Clause struct {
	Text string // each parameter is a NUL, which no identifier can contain
	Args []any
}

// Param returns a clause that is one parameter.
func Param(value any) Clause { return Clause{"\x00", []any{value}} }

// Concat joins clauses and strings. The strings become SQL text, so they must not come from a
// client.
func Concat(parts ...any) Clause {
	var text strings.Builder
	var args []any
	for _, part := range parts {
		if c, ok := part.(Clause); ok {
			part, args = c.Text, append(args, c.Args...)
		}
		text.WriteString(part.(string))
	}
	return Clause{text.String(), args}
}

// Equal reports whether two clauses have the same text and parameters.
func (c Clause) Equal(o Clause) bool { return c.Text == o.Text && slices.Equal(c.Args, o.Args) }

// Numbered returns the text with the nth parameter written as mark and n, such as $1.
func (c Clause) Numbered(mark string) string {
	parts := strings.Split(c.Text, "\x00")
	for i := range len(parts) - 1 {
		parts[i] += mark + strconv.Itoa(i+1)
	}
	return strings.Join(parts, "")
}

// Always and Never are the constant conditions. SQLite may take TRUE and FALSE for column names.
const (
	Always = "1=1"
	Never  = "1=0"
)

// Test is a condition in SQL. Every row that meets the condition passes Maybe, and every row
// that passes Sure meets it.
type Test struct{ Maybe, Sure Clause }

// Exactly returns the test of a condition that SQL decides for every row.
func Exactly(parts ...any) Test { return Test{Concat(parts...), Concat(parts...)} }

// Undecided returns the test that leaves every row for Go to decide.
func Undecided() Test { return Test{Concat(Always), Concat(Never)} }

// Constantly returns the test that every row passes, or none.
func Constantly(holds bool) Test {
	if holds {
		return Exactly(Always)
	}
	return Exactly(Never)
}

// Unsure returns the test that leaves each row that may pass t for Go to decide.
func (t Test) Unsure() Test { return Test{t.Maybe, Concat(Never)} }

// Not returns the test for the rows that fail t. A clause of t that is NULL counts as false.
func (t Test) Not() Test { return Test{not(t.Sure), not(t.Maybe)} }

func not(c Clause) Clause {
	if c.Text == Always || c.Text == Never {
		return Constantly(c.Text == Never).Sure
	}
	return Concat("NOT coalesce(", c, ", ", Never, ")")
}

// Exact reports whether SQL decides every row.
func (t Test) Exact() bool { return t.Maybe.Equal(t.Sure) }

// And returns the conjunction of two tests.
func (t Test) And(o Test) Test {
	return Test{combine(t.Maybe, " AND ", o.Maybe, Always, Never), combine(t.Sure, " AND ", o.Sure, Always, Never)}
}

// Or returns the disjunction of two tests.
func (t Test) Or(o Test) Test {
	return Test{combine(t.Maybe, " OR ", o.Maybe, Never, Always), combine(t.Sure, " OR ", o.Sure, Never, Always)}
}

// Join combines tests with AND or OR. It builds a balanced tree, since databases limit the depth of
// nesting.
func Join(op expr.Op, tests []Test) Test {
	switch half := len(tests) / 2; {
	case len(tests) == 0:
		return Constantly(op == expr.OpAnd)
	case len(tests) == 1:
		return tests[0]
	case op == expr.OpAnd:
		return Join(op, tests[:half]).And(Join(op, tests[half:]))
	default:
		return Join(op, tests[:half]).Or(Join(op, tests[half:]))
	}
}

// combine joins two clauses with AND or OR, and simplifies if either is constant.
func combine(a Clause, word string, b Clause, neutral, decisive string) Clause {
	switch {
	case a.Text == neutral || b.Text == decisive:
		return b
	case b.Text == neutral || a.Text == decisive:
		return a
	}
	return Concat("(", a, word, b, ")")
}
