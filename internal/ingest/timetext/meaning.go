package timetext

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

// Recall overrides what [Column.Learn] has found with an earlier [Column.Meaning].
func (c *Column) Recall(meaning string) {
	if unit := UnitOf(meaning); unit != 0 {
		c.numbers, c.Unit, c.doubtful = unix, unit, false
	} else if n := map[string]numbers{"spreadsheet": serials, "yyyymmdd": compact, "year": years}[meaning]; n != unseen {
		c.numbers, c.Unit, c.doubtful = n, 0, false
	}
}
