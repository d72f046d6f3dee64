package timetext

import (
	"slices"
	"strconv"
)

// Meaning returns a word for what the sample has shown the column's numbers to mean,
// or "" if it has shown nothing.
func (c *Column) Meaning() string {
	switch {
	case c.doubtful:
		return ""
	case c.numbers == unix:
		return map[Unit]string{Seconds: "s", Milliseconds: "ms", Microseconds: "us", Ticks: "100ns", Nanoseconds: "ns"}[c.Unit]
	}
	return map[numbers]string{serials: "spreadsheet", compact: "yyyymmdd", years: "year"}[c.numbers]
}

// Relearn is [Column.Learn] for a column whose [Column.Meaning] is known, unless that is "".
func (c *Column) Relearn(meaning string, sample []string, other *Column) {
	known := map[string]numbers{"spreadsheet": serials, "yyyymmdd": compact, "year": years}[meaning]
	switch unit := UnitOf(meaning); {
	case c.Unit != 0:
	case known != unseen:
		c.numbers = known
		return
	case unit != 0:
		// Only a recent time can have shown the unit. That row may be gone, so one stands in for it.
		c.Unit, sample = unit, append(slices.Clip(sample), strconv.FormatInt(int64(1e9*Seconds/unit), 10))
	}
	c.Learn(sample, other)
}
