package table

import (
	"fmt"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/timecol"
)

// RangeType is one of PostgreSQL's range types for time.
type RangeType struct {
	Name     string
	Element  uint32 // the type of its bounds
	Discrete bool   // the server normalizes its values to half-open ranges
}

// Bound returns the expression for the lower or upper bound of a range column, made half-open.
// It returns any other column unchanged. Taking a lower bound sets t.Interval.
func (t *Table) Bound(c Column, upper bool) Column {
	r := c.Range
	if r.Name == "" {
		return c
	}
	step := " + interval '1 microsecond'"
	if r.Discrete {
		step = ""
	}
	value := fmt.Sprintf("(CASE WHEN upper_inc(%[1]s) THEN upper(%[1]s)%[2]s ELSE upper(%[1]s) END)", c.Value, step)
	if !upper {
		t.Interval = new(c)
		value = fmt.Sprintf("(CASE WHEN lower_inf(%[1]s) THEN '0001-01-01' WHEN lower_inc(%[1]s) THEN lower(%[1]s) ELSE lower(%[1]s)%[2]s END)", c.Value, step)
	}
	return Column{Name: c.Name, Value: value, Order: value, Type: r.Element, Temporal: true}
}

// LeaveOutEmptyRanges hides the rows whose range is empty, since they have no time.
func (t *Table) LeaveOutEmptyRanges() {
	if t.Interval != nil {
		t.From = "(SELECT " + t.SelectList() + " FROM " + t.From + " WHERE isempty(" + t.Interval.Value + ") IS NOT TRUE) AS t"
	}
}

// Near returns a redundant test that lets the server use an index on the range column. Every row
// passes whose range is NULL or contains a time between a and b.
func (t *Table) Near(a, b span.Time) sql.Test {
	if t.Interval == nil || !t.HasIndex {
		return sql.Exactly(sql.Always)
	}
	const slack = 2 * 86400 * timecol.Second // allows for time zones, and for rounding to dates
	side := func(t span.Time) string {
		if t <= timecol.First+2*slack || t >= timecol.AfterLast-2*slack {
			return ""
		}
		return t.Time().Format("2006-01-02 15:04:05")
	}
	from, to := min(max(min(a, b), timecol.First), timecol.AfterLast-4*slack), max(min(max(a, b), timecol.AfterLast), timecol.First+4*slack)
	overlaps := sql.Exactly(t.Interval.Order, " && ", sql.Param("["+side(from-slack)+","+side(to+slack)+"]"), "::", t.Interval.Range.Name)
	return overlaps.Or(sql.Exactly(t.Interval.Order, " IS NULL"))
}
