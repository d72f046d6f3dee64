package table

import (
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

// Go decides the parts of a filter that are past these limits. They keep a statement, which may
// repeat the filter three times, well within the databases' limits on parameters and on depth.
const (
	maxTerms = 1000 // leaves and constants
	maxDepth = 16
)

// translation turns one filter into SQL.
type translation struct {
	*plan
	fields []Column
	terms  int
}

func (t *translation) tree(e *expr.Expr, depth int) sql.Test {
	if !e.IsLeaf() && depth < maxDepth {
		tests := make([]sql.Test, len(e.Args()))
		for i, arg := range e.Args() {
			tests[i] = t.tree(arg, depth+1)
		}
		return sql.Join(e.Op, tests)
	}
	terms := 1 + len(e.Values())
	if !e.IsLeaf() || t.terms+terms > maxTerms {
		return sql.Undecided()
	}
	t.terms += terms
	switch l, field := (sql.Leaf{Expr: e}), t.field(e); {
	case e.Part == expr.Start || e.Part == expr.End && t.End == nil:
		return timeTest(l, t.Start.Order, t.startScale, false).Or(t.oddStart)
	case e.Part == expr.End && t.Probed != nil:
		return timeTest(l, t.End.Order, t.Scale(t.End, t.Ends), true).Or(t.Probed.OddEnd)
	case e.Part == expr.End:
		return timeTest(l, t.End.Order, t.Scale(t.End, t.Ends), true)
	case field != nil:
		return t.columnTest(*field, l)
	case e.Part != expr.Field:
		return t.idTest(l)
	case e.Field != "" && slices.Contains(t.optionalTimes[:], e.Field):
		return sql.Undecided()
	case e.Accepts(expr.Null()):
		return sql.Exactly(sql.Always)
	}
	return sql.Exactly(sql.Never)
}

// field returns the column that a leaf tests as a field, or nil.
func (t *translation) field(leaf *expr.Expr) *Column {
	at := slices.IndexFunc(t.fields, func(f Column) bool { return f.Name == leaf.Field })
	if at < 0 || leaf.Part != expr.Field && leaf.Part != expr.FieldOrID {
		return nil
	}
	return &t.fields[at]
}

// readsID reports whether a leaf tests the record's id.
func (t *translation) readsID(leaf *expr.Expr) bool {
	return leaf.Part == expr.ID || leaf.Part == expr.FieldOrID && t.field(leaf) == nil
}

// columnTest translates a leaf on a column. Text is compared with an integer key as a number, so
// that the key's index serves it.
func (t *translation) columnTest(c Column, l sql.Leaf) sql.Test {
	if c.Serial && l.IsEquality() && l.ComparesText() {
		var numbers []expr.Value
		integers := expr.Column{Part: expr.ID, Format: expr.Format{Type: expr.Integer}}
		for _, v := range l.Constants() {
			if n, _ := strconv.ParseInt(v.Text, 10, 64); sql.AsText(n) == v.Text {
				number, _ := integers.Constant(v.Text)
				numbers = append(numbers, number)
			}
		}
		op := expr.In
		if l.Op == expr.Ne || l.Op == expr.NotIn {
			op = expr.NotIn
		}
		l.Expr = integers.Test(op, numbers...)
	}
	return t.Operand(c, l).Test(l)
}

// idTest translates a leaf on the id. Unless ids are distinct, the id of a row may have a suffix
// such as #2, and a row whose id column is null or empty gets another id.
func (t *translation) idTest(l sql.Leaf) sql.Test {
	switch {
	case t.ID != nil && t.ID.Distinct:
		return t.columnTest(*t.ID, l)
	case t.ID == nil || t.Column(t.ID.Name) == nil || l.Op != expr.Eq && l.Op != expr.In || !l.ComparesText() || l.Format.Padded ||
		!l.All(func(v *expr.Value) bool { return !strings.Contains(v.Text, "#") }):
		return sql.Undecided()
	}
	id := expr.Column{Part: expr.ID, Format: l.Format}
	orEmpty := id.Test(expr.In, append(slices.Clip(l.Constants()), expr.Value{Type: l.Format.Type})...)
	return t.columnTest(*t.ID, sql.Leaf{Expr: orEmpty}).Or(t.columnTest(*t.ID, sql.Leaf{Expr: id.Test(expr.IsNull)})).Unsure()
}

// timeTest translates a leaf on the start or the end. A value outside the years 1 to 9999 is read
// as their first or last instant, except that a later end is open.
func timeTest(l sql.Leaf, column string, scale Scale, isEnd bool) sql.Test {
	open, closed := sql.Exactly(sql.Never), sql.Exactly(sql.Always)
	if isEnd {
		open = sql.Exactly(column, " IS NULL").Or(CompareTime(column, scale, ">=", AfterLast))
		closed = sql.Exactly(column, " IS NOT NULL").And(CompareTime(column, scale, "<", AfterLast))
	}
	from := func(t span.Time) sql.Test {
		if t <= First || t >= AfterLast {
			return sql.Constantly(t <= First)
		}
		return CompareTime(column, scale, ">=", t)
	}
	before := func(t span.Time) sql.Test {
		if t <= First || t >= AfterLast {
			return sql.Constantly(t > First)
		}
		return CompareTime(column, scale, "<", t)
	}
	var tests []sql.Test
	switch t := span.Time(l.Value.Int); l.Op {
	case expr.IsNull:
		return open
	case expr.NotNull:
		return closed
	case expr.Lt:
		return before(t).And(closed)
	case expr.Le:
		return before(t + 1).And(closed)
	case expr.Gt:
		return from(t + 1).And(closed)
	case expr.Ge:
		return from(t).And(closed)
	case expr.Eq, expr.In:
		for _, v := range l.Constants() {
			tests = append(tests, from(span.Time(v.Int)).And(before(span.Time(v.Int)+1)))
		}
		return sql.Join(expr.OpOr, tests).And(closed)
	case expr.Ne, expr.NotIn:
		for _, v := range l.Constants() {
			tests = append(tests, before(span.Time(v.Int)).Or(from(span.Time(v.Int)+1)))
		}
		return sql.Join(expr.OpAnd, tests).And(closed)
	}
	return sql.Undecided()
}
