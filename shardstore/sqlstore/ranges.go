package sqlstore

import (
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/timesplice/timesplice/catalog/span"
)

// rangeType is one of PostgreSQL's ranges of time.
type rangeType struct {
	name    string
	element uint32
}

// rangeOf returns zero for any other type.
func rangeOf(typ uint32) rangeType {
	switch typ {
	case pgtype.TstzrangeOID:
		return rangeType{"tstzrange", pgtype.TimestamptzOID}
	case pgtype.TsrangeOID:
		return rangeType{"tsrange", pgtype.TimestampOID}
	case pgtype.DaterangeOID:
		return rangeType{"daterange", pgtype.DateOID}
	}
	return rangeType{}
}

// ranges returns the columns that may be the records' intervals. Those in which
// extensions keep the lifetime of a row's version aren't.
func (t *table) ranges() (names []string) {
	for _, c := range t.columns {
		if rangeOf(c.typ).name != "" && !among(strings.ToLower(c.name), "sys_period system_period system_time") {
			names = append(names, c.name)
		}
	}
	return names
}

// bound returns the lower or upper bound of a range as that of a half-open one, and
// any other column as it is. The server keeps ranges of dates half-open.
func (t *table) bound(c column, upper bool) column {
	r := rangeOf(c.typ)
	if r.name == "" {
		return c
	}
	step := " + interval '1 microsecond'"
	if r.element == pgtype.DateOID {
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
		t.from = "(SELECT " + strings.Join(columnValues(t.columns), ", ") + " FROM " + t.from + " WHERE isempty(" + t.interval.value + ") IS NOT TRUE) AS t"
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
	r := rangeOf(t.interval.typ)
	from, to := min(max(min(a, b), firstTime), afterLastTime-4*slack), max(min(max(a, b), afterLastTime), firstTime+4*slack)
	overlaps := exactly(t.interval.order, " && ", param("["+side(from-slack)+","+side(to+slack)+"]"), "::", r.name)
	return overlaps.or(exactly(t.interval.order, " IS NULL"))
}
