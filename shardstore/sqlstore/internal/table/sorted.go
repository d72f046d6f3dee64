package table

import (
	"errors"
	"strconv"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
)

// sortedColumn is a column of times that SQL compares exactly.
type sortedColumn struct {
	TimeColumn
	scale Scale
}

// sortedTimes returns the column that c is read from, or nil if that is no [sortedColumn].
func (p *plan) sortedTimes(c *expr.Column) *sortedColumn {
	var s sortedColumn
	switch stored := p.storedIn(c); {
	case c.Part == expr.Start || c.Part == expr.End && p.End == nil:
		s = sortedColumn{p.Start, p.startScale}
	case c.Part == expr.End:
		s = sortedColumn{*p.End, p.Scale(p.End, p.Ends)}
	case c.Type == expr.Time && c.Zone == expr.Zone{} && len(stored) == 1 && stored[0].Temporal:
		s.Column = stored[0]
		s.scale = p.Scale(&s.TimeColumn, Observed{})
	}
	if !CompareTime(s.Order, s.scale, "<", 0).Exact() {
		return nil
	}
	return &s
}

// in returns the test that the column's time lies in r.
func (s *sortedColumn) in(r span.Range) sql.Test {
	return CompareTime(s.Order, s.scale, ">=", r.Start).And(CompareTime(s.Order, s.scale, "<", r.End))
}

// timeAt returns a function that reads the column's value at that index of a row.
func (p *plan) timeAt(c TimeColumn, at int) func(row []any) (span.Time, error) {
	return func(row []any) (span.Time, error) {
		if row[at] == nil {
			return span.Max, nil
		}
		r, err := c.Read(row[at])
		if err != nil {
			return 0, p.badRowError(errors.New(strconv.Quote(c.Name) + ": " + descriptor.WithSettingNames(err)))
		}
		return r.Early, nil
	}
}
