package sqlstore

import (
	"slices"
	"strconv"
	"strings"
)

// clause is a piece of SQL with its parameters.
type clause struct {
	text string // a NUL, which no name can hold, stands for each parameter
	args []any
}

func param(value any) clause { return clause{"\x00", []any{value}} }

// sql joins clauses and strings. No string may hold what a client sent.
func sql(parts ...any) clause {
	var text strings.Builder
	var args []any
	for _, part := range parts {
		if c, ok := part.(clause); ok {
			part, args = c.text, append(args, c.args...)
		}
		text.WriteString(part.(string))
	}
	return clause{text.String(), args}
}

// numbered returns the text with the nth parameter written as the mark and n.
func (c clause) numbered(mark string) string {
	parts := strings.Split(c.text, "\x00")
	for i := range len(parts) - 1 {
		parts[i] += mark + strconv.Itoa(i+1)
	}
	return strings.Join(parts, "")
}

// TRUE and FALSE may be columns to SQLite.
const always, never = "1=1", "1=0"

// test is a condition in SQL. Every row that meets it passes maybe, and every row
// that passes sure meets it.
type test struct{ maybe, sure clause }

func exactly(parts ...any) test { return test{sql(parts...), sql(parts...)} }

// undecided leaves every row to Go.
func undecided() test { return test{sql(always), sql(never)} }

func (t test) exact() bool {
	return t.maybe.text == t.sure.text && slices.Equal(t.maybe.args, t.sure.args)
}

func (t test) and(o test) test {
	return test{connect(t.maybe, " AND ", o.maybe, always, never), connect(t.sure, " AND ", o.sure, always, never)}
}

func (t test) or(o test) test {
	return test{connect(t.maybe, " OR ", o.maybe, never, always), connect(t.sure, " OR ", o.sure, never, always)}
}

func connect(a clause, word string, b clause, neutral, decisive string) clause {
	switch {
	case a.text == neutral || b.text == decisive:
		return b
	case b.text == neutral || a.text == decisive:
		return a
	}
	return sql("(", a, word, b, ")")
}
