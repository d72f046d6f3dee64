package ingest

import (
	"regexp"

	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/shardstore"
)

// A row that only a missing flag makes bad is a good row, so skipping it is never advised.

// adviceRows is how many rows after a bad one show whether it is an exception.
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
