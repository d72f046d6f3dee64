package sql

import (
	"slices"
	"strconv"
	"strings"
)

// Clause is a piece of SQL with its parameters.
type Clause struct {
	Text string // a NUL, which no name can hold, stands for each parameter
	Args []any
}

func Param(value any) Clause { return Clause{"\x00", []any{value}} }

// Concat joins clauses and strings. No string may hold what a client sent.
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

// Numbered returns the text with the nth parameter written as the mark and n.
func (c Clause) Numbered(mark string) string {
	parts := strings.Split(c.Text, "\x00")
	for i := range len(parts) - 1 {
		parts[i] += mark + strconv.Itoa(i+1)
	}
	return strings.Join(parts, "")
}

// TRUE and FALSE may be columns to SQLite.
const Always, Never = "1=1", "1=0"

// Test is a condition in SQL. Every row that meets it passes maybe, and every row
// that passes sure meets it.
type Test struct{ Maybe, Sure Clause }

func Exactly(parts ...any) Test { return Test{Concat(parts...), Concat(parts...)} }

// Undecided leaves every row to Go.
func Undecided() Test { return Test{Concat(Always), Concat(Never)} }

func (t Test) Exact() bool {
	return t.Maybe.Text == t.Sure.Text && slices.Equal(t.Maybe.Args, t.Sure.Args)
}

func (t Test) And(o Test) Test {
	return Test{combine(t.Maybe, " AND ", o.Maybe, Always, Never), combine(t.Sure, " AND ", o.Sure, Always, Never)}
}

func (t Test) Or(o Test) Test {
	return Test{combine(t.Maybe, " OR ", o.Maybe, Never, Always), combine(t.Sure, " OR ", o.Sure, Never, Always)}
}

func combine(a Clause, word string, b Clause, neutral, decisive string) Clause {
	switch {
	case a.Text == neutral || b.Text == decisive:
		return b
	case b.Text == neutral || a.Text == decisive:
		return a
	}
	return Concat("(", a, word, b, ")")
}
