package sqlstore

import (
	"fmt"

	"github.com/timesplice/timesplice/catalog/span"
)

// rangeType is one of PostgreSQL's ranges of time.
type rangeType struct {
	name     string
	element  uint32 // the type of its bounds
	discrete bool   // the server keeps it half-open
}

// bound returns the lower or upper bound of a range as that of a half-open one, and
// any other column as it is. The server keeps ranges of dates half-open.
func (t *table) bound(c column, upper bool) column {
	r := c.rangeType
	if r.name == "" {
		return c
	}
	step := " + interval '1 microsecond'"
	if r.discrete {
		step = ""
	}
	value := fmt.Sprintf("(CASE WHEN upper_inc(%[1]s) THEN upper(%[1]s)%[2]s ELSE upper(%[1]s) END)", c.value, step)
	if !upper {
		t.interval = new(c)
		value = fmt.Sprintf("(CASE WHEN lower_inf(%[1]s) THEN '0001-01-01' WHEN lower_inc(%[1]s) THEN lower(%[1]s) ELSE lower(%[1]s)%[2]s END)", c.value, step)
	}
	return column{name: c.name, value: value, order: value, typ: r.element}
}

// leaveOutEmptyRanges hides the rows whose interval is empty. They lie at no time.
func (t *table) leaveOutEmptyRanges() {
	if t.interval != nil {
		t.from = "(SELECT " + t.selectList() + " FROM " + t.from + " WHERE isempty(" + t.interval.value + ") IS NOT TRUE) AS t"
	}
}

// near returns a test that every row passes whose range has a time between a and b, or is
// missing. It decides nothing, and lets the server use an index on the range.
func (t *table) near(a, b span.Time) test {
	if t.interval == nil || !t.hasIndex {
		return exactly(always)
	}
	const slack = 2 * 86400 * second // for zones and whole days
	side := func(t span.Time) string {
		if t <= firstTime+2*slack || t >= afterLastTime-2*slack {
			return ""
		}
		return t.Time().Format("2006-01-02 15:04:05")
	}
	from, to := min(max(min(a, b), firstTime), afterLastTime-4*slack), max(min(max(a, b), afterLastTime), firstTime+4*slack)
	overlaps := exactly(t.interval.order, " && ", param("["+side(from-slack)+","+side(to+slack)+"]"), "::", t.interval.rangeType.name)
	return overlaps.or(exactly(t.interval.order, " IS NULL"))
}
