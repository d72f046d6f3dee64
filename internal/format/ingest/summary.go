package ingest

import (
	"fmt"
	"strings"
)

// maxCauses is how many skipped rows a summary describes.
const maxCauses = 5

// Summary describes the result of reading an input.
type Summary struct {
	Rows    int         // rows that became records
	Skipped int         // bad rows skipped under [Options.SkipBad]
	Causes  []*RowError // the first few of those
	Columns Columns
}

func (s *Summary) skip(bad *RowError) {
	s.Skipped++
	if len(s.Causes) < maxCauses {
		s.Causes = append(s.Causes, bad)
	}
}

// Columns describes where the parts of the records came from, and how they were
// read. A part that the input lacks is empty.
type Columns struct {
	Start, End, Duration, ID string
}

// String returns one line for the user, or "" if the input had no rows to
// choose columns from.
func (c Columns) String() string {
	if c.Start == "" {
		return ""
	}
	parts := []string{"start: " + c.Start, "end: none (points)", "id: none"}
	if c.End != "" {
		parts[1] = "end: " + c.End
	}
	if c.Duration != "" {
		parts[1] = "duration: " + c.Duration
	}
	if c.ID != "" {
		parts[2] = "id: " + c.ID
	}
	return strings.Join(parts, "; ")
}

// RowError is an error in one row, which leaves the other rows readable.
type RowError struct {
	File   string
	Line   int    // where the row begins, from 1
	Column string // empty if the error isn't in a single column
	Cause  error
}

func (e *RowError) Error() string {
	if e.Column == "" {
		return fmt.Sprintf("%s: line %d: %v", e.File, e.Line, e.Cause)
	}
	return fmt.Sprintf("%s: line %d, column %q: %v", e.File, e.Line, e.Column, e.Cause)
}

func (e *RowError) Unwrap() error { return e.Cause }
