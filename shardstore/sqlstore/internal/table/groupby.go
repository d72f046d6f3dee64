package table

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

// Grouper is a [Dialect] whose GROUP BY is faster than fetching the rows.
//
// The database groups by stored values, or by the interval that a time lies in. Go then reads each
// distinct value once, weighted by its count. So a key, or any function of a column, has the same result
// as in a scan. The database itself computes only what a [Measure] describes.
type Grouper interface {
	// Key returns SQL that selects c, and that is equal in two rows only if f reads them alike. It
	// returns "" if there is no such SQL.
	Key(c Column, f *expr.Format) string
	// Interval returns SQL that counts how many of the ascending bounds are at most c. The bounds come
	// from the scale of c. The clause is empty if there is no such SQL.
	Interval(c Column, bounds []sql.Clause) sql.Clause
	// Measure describes c as f reads it. It returns the zero Measure if SQL can't read c in that format.
	Measure(c Column, f *expr.Format) Measure
	// Snapshot runs work so that all its statements see the same rows.
	Snapshot(ctx context.Context, run sql.Session, work func() error) error
}

// Measure is SQL that computes exact aggregates of a column. It is valid for the regular rows, which are
// those that pass Regular. Other rows must not make the SQL fail.
type Measure struct {
	Value   string // NULL for a null cell; otherwise it sorts and reads as the cell does
	Regular string // a condition, or "" if all rows are regular
	// Sum and Squares, unless they are "", are aggregates whose results are decimals.
	Sum, Squares string
	// ShowsIrregular is set if an irregular row makes Sum a non-number, such as NaN, so that the row needs no
	// separate check.
	ShowsIrregular bool
}

// maxIntervals bounds the buckets that a statement lists. With more, it groups by the times themselves.
const maxIntervals = 10_000

var errIrregular = errors.New("some rows need a closer look")

// canGroupBy reports whether SQL can decide some rows, and can group by every term.
func (g *grouping) canGroupBy(d Grouper) bool {
	return g.rest.Sure.Text != sql.Never && !slices.ContainsFunc(g.spec.Terms(), func(t *agg.Term) bool {
		if t.Column.Part == expr.End && g.End != nil { // an end in local time may depend on its start
			return g.sortedTimes(t.Column) == nil
		}
		return slices.ContainsFunc(g.storedIn(t.Column), func(c Column) bool { return d.Key(c, &t.Column.Format) == "" })
	})
}

// groupStatement is a statement with GROUP BY, and the readers of its rows.
type groupStatement struct {
	*grouping
	Grouper
	selected   []sql.Clause // the first is count(*)
	keys       []string     // the positions to group by
	regular    []sql.Test   // the conditions for a row to be grouped in SQL, in addition to the query
	shownBySum []string     // the conditions in regular whose failure shows in a sum; see [Measure.ShowsIrregular]
	readers    []termReader
	measures   []func(row []any, group int) error
}

// groupBy first assumes that SQL can decide every row, and also counts the rows that it can't. If there
// are any, groupBy starts again, and fetches those rows separately.
func (g *grouping) groupBy(ctx context.Context, run sql.Session, d Grouper) error {
	s := &groupStatement{grouping: g, Grouper: d, selected: []sql.Clause{sql.Concat("count(*)")}}
	for i, t := range g.spec.Terms() {
		var read termReader
		if i -= len(g.spec.Keys); i < 0 || !s.measure(i) {
			var err error
			if read, err = s.key(ctx, run, t); err != nil {
				return err
			}
		}
		s.readers = append(s.readers, read)
	}
	starts := g.startsIn(g.starts)
	matches, regular, guard := starts.And(g.rest), sql.Join(expr.OpAnd, s.regular), g.certain
	for _, t := range append(s.regular, starts) {
		if !slices.Contains(s.shownBySum, t.Sure.Text) && !t.Exact() {
			guard = guard.And(sql.Exactly(t.Sure))
		}
	}
	if err := s.add(ctx, run, matches.Maybe, guard); !errors.Is(err, errIrregular) {
		return err
	}
	return d.Snapshot(ctx, run, func() error {
		matches = matches.And(regular)
		if err := s.add(ctx, run, matches.Sure, sql.Exactly(sql.Always)); err != nil {
			return err
		}
		return g.addRows(ctx, run, matches.And(matches.Not()).Unsure())
	})
}

// add replaces the groups by those of the rows that pass where. It returns errIrregular if one of
// the rows fails guard.
func (s *groupStatement) add(ctx context.Context, run sql.Session, where sql.Clause, guard sql.Test) error {
	parts := []any{"SELECT "}
	for _, c := range s.selected {
		parts = append(parts, c, ", ")
	}
	parts = append(parts, "count(*) FILTER (WHERE ", guard.Not().Maybe, ") FROM ", s.From, " WHERE ", where)
	if s.keys != nil {
		parts = append(parts, " GROUP BY ", strings.Join(s.keys, ", "))
	}
	s.restart(ctx)
	add := s.adder(s.readers)
	return run(ctx, sql.Concat(parts...), func(row []any) error {
		n, _ := row[0].(int64)
		if row[len(row)-1] != int64(0) {
			return errIrregular
		} else if n == 0 {
			return nil
		}
		group, err := add(row, n)
		for i := 0; err == nil && i < len(s.measures); i++ {
			err = s.measures[i](row, group)
		}
		return err
	})
}

// selects adds an expression to the select list unless it is already there, and returns its index.
func (s *groupStatement) selects(parts ...any) int {
	c := sql.Concat(parts...)
	if at := slices.IndexFunc(s.selected, c.Equal); at >= 0 {
		return at
	}
	s.selected = append(s.selected, c)
	return len(s.selected) - 1
}

// groupsBy is selects for an expression to group by.
func (s *groupStatement) groupsBy(c any) int {
	at := s.selects(c)
	s.keys = append(s.keys, strconv.Itoa(at+1))
	return at
}

// requires adds a condition for the rows that the statement may group.
func (s *groupStatement) requires(c sql.Clause) {
	if c.Text != "" && !slices.ContainsFunc(s.regular, func(t sql.Test) bool { return t.Sure.Equal(c) }) {
		s.regular = append(s.regular, sql.Test{Maybe: sql.Concat(sql.Always), Sure: c})
	}
}

// requiresTimes is requires for a column that must be NULL or in r.
func (s *groupStatement) requiresTimes(c *sortedColumn, r span.Range) {
	s.requires(c.in(r).Or(sql.Exactly(c.Order, " IS NULL")).Sure)
}

// key adds a term to GROUP BY, and returns its reader. SQL may group by a finer value, whose groups Go
// then merges.
func (s *groupStatement) key(ctx context.Context, run sql.Session, t *agg.Term) (termReader, error) {
	times := s.sortedTimes(t.Column)
	if times != nil && !t.Bucket.IsZero() {
		if read, err := s.bucket(ctx, run, t, times); read != nil || err != nil {
			return read, err
		}
	}
	switch part := t.Column.Part; {
	case part == expr.Start || part == expr.End && s.End == nil:
		return timeTerm(t, s.timeAt(s.Start, s.groupsBy(s.Start.Value))), nil
	case part == expr.End:
		s.requiresTimes(times, validTimes)
		return timeTerm(t, s.timeAt(*s.End, s.groupsBy(s.End.Value))), nil
	}
	var places []int
	for _, c := range s.storedIn(t.Column) {
		places = append(places, s.groupsBy(s.Key(c, &t.Column.Format)))
	}
	return storedTerm(t, places, 0), nil
}

// bucket groups by the intervals in which a term's bucket stays the same, so the database needs to know
// no calendar and no zone. It returns nil if SQL can't group that way.
func (s *groupStatement) bucket(ctx context.Context, run sql.Session, t *agg.Term, c *sortedColumn) (termReader, error) {
	var cuts []span.Time
	present := s.startsIn(s.starts).And(c.in(validTimes)).Maybe
	err := run(ctx, sql.Concat("SELECT min(", c.Order, "), max(", c.Order, ") FROM ", s.From, " WHERE ", present), func(row []any) error {
		first, early := c.Read(row[0])
		if last, late := c.Read(row[1]); early == nil && late == nil {
			for cuts = append(cuts, first.Early); cuts[len(cuts)-1] <= last.Early && len(cuts) <= maxIntervals; {
				_, same := t.Bucket.Of(cuts[len(cuts)-1])
				cuts = append(cuts, min(same.End, AfterLast))
			}
		}
		return nil
	})
	if err != nil || cuts == nil || len(cuts) > maxIntervals {
		return nil, err
	}
	all := span.Range{Start: cuts[0], End: cuts[len(cuts)-1]}
	if len(cuts) == 2 && t.Column.Part == expr.Start {
		s.requiresTimes(c, all)
		return timeTerm(t, func([]any) (span.Time, error) { return all.Start, nil }), nil
	}
	bounds := make([]sql.Clause, len(cuts))
	for i, cut := range cuts {
		bounds[i], _ = c.scale(cut)
	}
	interval := s.Interval(c.Column, bounds)
	if interval.Text == "" {
		return nil, nil
	}
	s.requiresTimes(c, all)
	at := s.groupsBy(interval)
	return timeTerm(t, func(row []any) (span.Time, error) {
		if i, ok := row[at].(int64); ok {
			return cuts[i-1], nil
		}
		return span.Max, nil
	}), nil
}

// measure has the database compute the i-th function, and reports whether it can.
func (s *groupStatement) measure(i int) bool {
	f := &s.spec.Funcs[i]
	var m Measure
	times, stored := s.sortedTimes(f.Column), s.storedIn(f.Column)
	if times != nil {
		m.Value = times.Order
	} else if len(stored) == 1 {
		m = s.Measure(stored[0], &f.Column.Format)
	}
	sums := f.Op == agg.Sum || f.Op == agg.Moments
	if m.Value == "" || !f.Bucket.IsZero() || f.Op == agg.Values || sums && m.Sum == "" || f.Op == agg.Moments && m.Squares == "" {
		return false
	}
	if s.requires(sql.Concat(m.Regular)); times != nil {
		s.requiresTimes(times, validTimes)
	}
	count := s.selects("count(", m.Value, ")")
	if f.Op == agg.Min || f.Op == agg.Max {
		at := s.selects(f.Op.String(), "(", m.Value, ")")
		read := storedTerm(&f.Term, []int{at}, 0)
		if times != nil {
			read = timeTerm(&f.Term, s.timeAt(times.TimeColumn, at))
		}
		s.measures = append(s.measures, func(row []any, group int) error {
			v, err := read(row)
			s.groups.Add(group, i, v, row[count].(int64))
			return err
		})
		return true
	}
	var places []int // the indexes of the sum and of the sum of squares
	if sums {
		if places = append(places, s.selects(m.Sum)); m.ShowsIrregular {
			s.shownBySum = append(s.shownBySum, m.Regular)
		}
	}
	if f.Op == agg.Moments {
		places = append(places, s.selects(m.Squares))
	}
	s.measures = append(s.measures, func(row []any, group int) error {
		var totals [2]agg.Value
		for j, at := range places {
			if total := sql.Cell(row[at]); !total.JSON {
				return errIrregular
			} else if !total.IsNull() {
				totals[j] = agg.NumberValue(total.Text, uint8(j+1)*f.Scale())
			}
		}
		s.groups.AddTotals(group, i, row[count].(int64), totals[0], totals[1])
		return nil
	})
	return true
}
