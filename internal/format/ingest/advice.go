package ingest

import (
	"regexp"
	"strings"

	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/shardstore"
)

// This file words the advice for bad rows. It never advises skipping a row that another flag would make readable.

// adviceRows is how many rows are read after a bad row, to tell whether the error is an exception or the rule.
const adviceRows = 100

// namesCure matches a message that already names the flag, or the setting, that would let its row be read.
var namesCure = regexp.MustCompile(` (--|sql\.)(tz|start|date.order)\b`)

// NamesCure reports whether the message of a bad row says how the row can be read.
func NamesCure(message string) bool { return namesCure.MatchString(message) }

// Advice returns what the user can do about the row, or "" if the error says so itself.
func (e *RowError) Advice() string {
	switch {
	case NamesCure(e.Cause.Error()):
		return ""
	case e.usual:
		return e.Cure()
	}
	return "--skip-bad skips such rows"
}

// Cure returns the advice for an input in which most rows fail as this one does.
func (e *RowError) Cure() string { return "most rows fail like this: " + e.cure }

// cureFor returns the flags that may help with errors in a column.
func (in *input) cureFor(column string, rec *shardstore.Record) string {
	v, _ := in.converter.(*converter)
	_, isTable := in.rows.(*tabular.CSVReader)
	switch {
	case column == "" && isTable:
		return "--header names the header's line, --separator the separator, and --encoding the encoding"
	case v == nil || column == "":
	case column == v.end.String() && rec.Start.Valid() && rec.End < rec.Start:
		return "name the right columns with --start and --end, or make points with --end " + None
	case column == v.start.String():
		return "give the layout of the times with --time-format, or another column with --start"
	case column == v.end.String():
		return "give the layout of the times with --time-format, another column with --end, or make points with --end " + None
	case column == v.duration.String():
		return "name another column with --duration"
	case column == v.id.String():
		return "name another column with --id, or give --id " + None
	}
	return "the input must be corrected"
}

// isUsual reads on after a bad row, and reports whether most rows there fail in the same column. Reading can't continue afterwards.
func (in *input) isUsual(column string) bool {
	in.notices.notify = nil
	var r tabular.Row
	var rec shardstore.Record
	rows, alike := 1, 1
	for ; rows <= adviceRows && in.next(&r) == nil; rows++ {
		if r.Err == nil && in.converter == nil { // the first row was bad, so no columns were chosen
			continue
		}
		if at, err := makeRecord(in.converter, &r, &rec); err != nil && at == column {
			alike++
		}
	}
	return 2*alike > rows && alike > min(in.summary.Rows, 2)
}

// withoutFlags replaces advice that names a flag by advice that a client can follow.
func withoutFlags(text string) string {
	if !strings.Contains(text, " --") {
		return text
	}
	const iso = "write times as in 2024-03-01T12:00:00Z"
	return strings.NewReplacer(
		"name one with --start", `call one "start"`,
		"name one with --end, or make points with --end none", `call one "end"`,
		"name it with --start", `call it "start"`,
		"name it with --tz", `call it "timezone"`,
		"name it with --end", `call it "end"`,
		"name it with --duration", `add a column "end"`,
		"name one with --sheet", "send one sheet at a time",
		"; --sheet names another", "",
		"--header LINE reads from there on", "send it apart",
		"; --header names another line", "",
		"name a column that tells rows apart with --id, or keep every row with --id none", "give each row an id of its own, or none",
		"give --date-order dmy or --date-order mdy", iso,
		"; --date-order mdy says otherwise", "",
		" or --date-order", "",
		"--time-unit sets the unit, and --start another column", iso,
		"--time-unit sets another unit", iso,
		"join it to a date's column, as in --start DATE+TIME", iso,
		"give the zone with --tz", "write each time with its offset, as in 2024-11-03T01:30:00-05:00",
		"name its encoding with --encoding", "convert it to UTF-8",
		"--tz sets one for all rows", iso,
		", or give the place that uses it with --tz", "",
	).Replace(text)
}
