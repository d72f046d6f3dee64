// Package render writes records and typed rows as JSON, CSV, Parquet and tables, and plans as
// tables, charts and SQL, for the HTTP API and the command line alike.
//
// The encoders append to a buffer that the caller reuses, so a stream of any
// length takes bounded memory. A record's text is never executed: no CSV cell
// starts a spreadsheet formula unless the raw form is asked for, and no table cell
// sends a control character to a terminal.
package render

import (
	"fmt"
	"math"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
)

// Lengths of time in microseconds, since a time.Duration can't exceed 292 years.
const (
	second = 1_000_000
	minute = 60 * second
	hour   = 60 * minute
	day    = 24 * hour
	year   = day * 146097 / 400
)

// Amount returns text such as "1,200 records".
func Amount[N int | int64](n N, thing string) string {
	return humanize.Comma(int64(n)) + " " + english.PluralWord(int(n), thing, "")
}

func comma(n int) string { return humanize.Comma(int64(n)) }

// Roughly formats a length of time in microseconds as text such as "6.5 days".
func Roughly(length float64) string {
	size, name := 1.0, "microsecond"
	for _, unit := range []struct {
		size float64
		name string
	}{{1000, "millisecond"}, {second, "second"}, {minute, "minute"}, {hour, "hour"}, {day, "day"}, {year, "year"}} {
		if length >= unit.size {
			size, name = unit.size, unit.name
		}
	}
	n := math.Round(10*length/size) / 10
	if n >= 10 || n == math.Round(n) {
		return Amount(int64(math.Round(n)), name)
	}
	return fmt.Sprintf("%s %ss", humanize.Ftoa(n), name)
}
