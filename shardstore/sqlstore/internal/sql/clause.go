// Package sql has what all databases share: statements with parameters, conditions, values and
// sessions. It does no I/O itself.
//
// A condition is a [Test], a pair of clauses: Maybe, which every matching row passes, and Sure,
// which only matching rows pass. Where the two differ, Go decides the rows between them. So a
// dialect translates only what it can translate exactly, and is always correct.
//
// Text from a client reaches a database only as a parameter.
package sql

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/shardstore"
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

// Exact reports whether SQL decides every row.
func (t Test) Exact() bool {
	return t.Maybe.Text == t.Sure.Text && slices.Equal(t.Maybe.Args, t.Sure.Args)
}

// And returns the conjunction of two tests.
func (t Test) And(o Test) Test {
	return Test{combine(t.Maybe, " AND ", o.Maybe, Always, Never), combine(t.Sure, " AND ", o.Sure, Always, Never)}
}

// Or returns the disjunction of two tests.
func (t Test) Or(o Test) Test {
	return Test{combine(t.Maybe, " OR ", o.Maybe, Never, Always), combine(t.Sure, " OR ", o.Sure, Never, Always)}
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

// Comparison is a filter's condition, with the methods that translate it to SQL.
type Comparison struct{ *shardstore.Condition }

// IsNumeric reports whether the constant is a number.
func (c Comparison) IsNumeric() bool {
	_, _, _, numeric := c.AcceptsScaled(0)
	return numeric
}

// IsPlainText reports whether the constant is text that no database would read as a number or a
// blob, or reject as invalid.
func (c Comparison) IsPlainText() bool {
	text := c.Value()
	digits := text != "" && strings.Trim(text, "0123456789+-.eE") == "" && strings.Count(strings.ToLower(text), "e") == 1
	return !c.IsNumeric() && !digits && !strings.HasPrefix(text, `\x`) && !strings.ContainsAny(text, "\x00\uFFFD")
}

// ForFloats returns the clause that holds for the floats and integers that c accepts. The
// constant is rounded to a float. Rounding keeps order, so only a value equal to that float is
// in doubt, and c itself decides that case. Bind makes the parameter.
func (c Comparison) ForFloats(column string, bind func(float64) Clause) (_ Clause, ok bool) {
	rounded, err := strconv.ParseFloat(c.Value(), 64)
	if !c.IsNumeric() || err != nil || math.Abs(rounded) >= 1<<53 {
		return Clause{}, false
	}
	op, equal := c.Operator()[:1], c.Accepts(Render(rounded))
	switch {
	case op == "=" && !equal:
		return Concat(Never), true
	case op == "!" && equal:
		return Concat(column, " IS NOT NULL"), true
	case op == "!" || op != "=" && equal:
		op += "="
	}
	return Concat(column, " ", op, " ", bind(rounded)), true
}
