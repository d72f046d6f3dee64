package table

import (
	"context"
	"slices"
	"strings"
	"unicode"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

// A top-N takes two steps. First, ORDER BY with LIMIT fetches N matching rows, and Go finds the last of
// them in the requested order. That row is the cutoff: no record after it is among the first N. Second,
// a scan with the cutoff as an extra condition returns all candidates. So the database's order affects
// only how many rows are read, and needn't agree with Go's.

// top returns an iterator over the records up to a cutoff, or nil if there is no cutoff.
func (r executor) top(ctx context.Context, q shardstore.Query, top *agg.Top) (*iterator, error) {
	if top.N > maxChunkRows || top.N <= 0 || q.From.ID != "" {
		return nil, nil
	}
	sorted := shardstore.Request{Windows: []shardstore.Window{q.Window()}, Where: q.Where, Need: shardstore.NeedTimes}
	by := append(slices.Clip(top.By), agg.Sort{Column: &expr.Column{Part: expr.Start, Format: expr.Format{Type: expr.Time}}})
	for _, s := range by {
		sorted.AddColumns([]*expr.Column{s.Column})
	}
	p, err := r.plan(ctx, sorted.Hull(), false)
	if err != nil || p.starts.Empty() {
		return nil, err
	}
	statement, by := p.selectFirst(by, top.N)
	if len(by) == 0 {
		return nil, nil
	}
	var last []*expr.Value
	var found int
	err = r.db.Use(ctx, func(ctx context.Context, run sql.Session) error {
		last, found = nil, 0
		return run(ctx, statement, func(row []any) error {
			var record shardstore.Record
			good, err := p.readTimes(row, &record)
			if good {
				p.readRest(row, &record)
				if values := valuesOf(&record, by); last == nil || comesAfter(values, last, by) {
					last = values
				}
				found++
			}
			return err
		})
	})
	// A condition compares stored bytes, but sorting replaces invalid UTF-8 by U+FFFD. The two agree on
	// ASCII constants, so the cutoff keeps only the values before its first non-ASCII value.
	if i := slices.IndexFunc(last, isBeyondASCII); i >= 0 {
		by = by[:i]
	}
	if err != nil || found < top.N || len(by) == 0 {
		return nil, err
	}
	if first := by[0]; first.Column.Part == expr.Start && first.Descending {
		q.From.Start = max(q.From.Start, span.Time(last[0].Int))
	} else if first.Column.Part == expr.Start {
		q.StartsBefore = span.Time(last[0].Int) + 1
	}
	q.Where = slices.Concat(q.Where, shardstore.NewFilter(upTo(last, by)))
	it := &iterator{ctx: ctx, reader: r, query: q, rows: max(top.N, firstChunkRows)}
	// If the cutoff includes the start, few records tie with it. But without distinct ids or a start
	// key, numbering the rows that share a key may need all rows.
	it.sparse = slices.ContainsFunc(by, func(s agg.Sort) bool { return s.Column.Part == expr.Start }) && (p.ID != nil && p.ID.Distinct || p.startKey() != "")
	for len(it.buffered) < top.N && !it.done {
		if err := it.advance(); err != nil {
			return nil, err
		}
	}
	if len(it.buffered) < top.N { // rows have changed between the two steps
		return nil, nil
	}
	return it, nil
}

// selectFirst returns the statement for n matching rows that come early in an order, and the
// leading part of that order that it sorts by.
func (p *plan) selectFirst(by []agg.Sort, n int) (sql.Clause, []agg.Sort) {
	matches := p.inBulk(p.starts)
	if by[0].Column.Part == expr.Start && p.HasIndex {
		matches = p.startsIn(p.starts)
	}
	var order []string
	for i, s := range by {
		value, present := p.sortValue(s.Column)
		if value == "" || present.Sure.Text == sql.Never {
			break
		}
		// An index may serve the first sort value, but not with an explicit NULLS LAST. So a descending
		// first value excludes the nulls instead.
		switch {
		case s.Column.Part == expr.Start && s.Descending:
			value += " DESC"
		case s.Column.Part == expr.Start:
		case !s.Descending:
			value += " NULLS FIRST"
		case i == 0:
			value, matches = value+" DESC", matches.And(present)
		default:
			value += " DESC NULLS LAST"
		}
		order = append(order, value)
		p.needsIDs = p.needsIDs || s.Column.Part == expr.ID
	}
	values, _ := p.selection()
	if matches = matches.And(p.rest); matches.Sure.Text == sql.Never {
		order = nil
	}
	return sql.Concat("SELECT ", values, " FROM ", p.From, " WHERE ", matches.Sure, " ORDER BY ", strings.Join(order, ", "), " LIMIT ", sql.Param(int64(n))), by[:len(order)]
}

// sortValue returns SQL that sorts roughly as c does, or "" if there is none. It also returns the test
// that the value isn't null.
func (p *plan) sortValue(c *expr.Column) (value string, present sql.Test) {
	switch {
	case c.Part == expr.Start || c.Part == expr.End && p.End == nil:
		return p.Start.Order, sql.Constantly(p.startScale != nil)
	case c.Part == expr.End:
		return p.End.Order, timeTest(sql.Leaf{Expr: c.Test(expr.NotNull)}, p.End.Order, p.Scale(p.End, p.Ends), true)
	case c.Part == expr.ID && (p.ID == nil || !p.ID.Distinct), c.Type == expr.Untyped, p.isOptional(c):
		return "", present
	}
	// A condition finds a field by its stored name, which may differ from the one that is shown.
	if stored := p.storedIn(c); len(stored) == 1 && (c.Part == expr.ID || slices.Contains(c.Stored, stored[0].Name)) {
		o := p.Operand(stored[0], sql.Leaf{Expr: c.Test(expr.In)})
		return o.Value, o.Test(sql.Leaf{Expr: c.Test(expr.NotNull)})
	}
	return "", present
}

// valuesOf returns the values by which r is sorted, with nil for null.
func valuesOf(r *shardstore.Record, by []agg.Sort) []*expr.Value {
	values := make([]*expr.Value, len(by))
	for i, s := range by {
		if v := new(expr.Value); r.Read(s.Column, v) == expr.Fits {
			values[i] = v
		}
	}
	return values
}

func isBeyondASCII(v *expr.Value) bool {
	return v != nil && strings.ContainsFunc(v.Text, func(r rune) bool { return r > unicode.MaxASCII })
}

// comesAfter reports whether the values a come after the values b.
func comesAfter(a, b []*expr.Value, by []agg.Sort) bool {
	for i, s := range by {
		if x, y := a[i], b[i]; x != y && (x == nil || y == nil || x.Compare(y) != 0) {
			return (y == nil || x != nil && x.Compare(y) > 0) != s.Descending
		}
	}
	return false
}

// upTo returns a condition that holds for all records that don't come after the values.
func upTo(last []*expr.Value, by []agg.Sort) *expr.Expr {
	if len(by) == 0 {
		return expr.And()
	}
	c, v, ties := by[0].Column, last[0], upTo(last[1:], by[1:])
	switch null := c.Test(expr.IsNull); {
	case v == nil && by[0].Descending:
		return expr.Or(c.Test(expr.NotNull), ties)
	case v == nil:
		return expr.And(null, ties)
	case by[0].Descending:
		return expr.And(c.Test(expr.Ge, *v), expr.Or(c.Test(expr.Gt, *v), ties))
	default:
		return expr.Or(null, expr.And(c.Test(expr.Le, *v), expr.Or(c.Test(expr.Lt, *v), ties)))
	}
}
