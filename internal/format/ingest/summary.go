package ingest

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// maxCauses is how many skipped rows a summary describes.
const maxCauses = 5

// Summary describes the result of reading an input.
type Summary struct {
	Rows    int         // rows that became records
	Skipped int         // bad rows skipped under [Options.SkipBad]
	Causes  []*RowError // the first few of those
	// SkippedReach is a range that contains all times the skipped rows could cover. It is all time if a start
	// can't be read.
	SkippedReach span.Range
	Columns      Columns
	// Names has the source column of the id, the start and the end. A part that isn't exactly one column is listed
	// as "id", "start" or "end".
	Names expr.Names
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
	end := "end: " + cmp.Or(c.End, "none (points)")
	if c.Duration != "" {
		end = "duration: " + c.Duration
	}
	return fmt.Sprintf("start: %s; %s; id: %s", c.Start, end, cmp.Or(c.ID, "none"))
}

// RowError is an error in one row, which leaves the other rows readable.
type RowError struct {
	File   string
	Line   int    // where the row begins, from 1
	Column string // empty if the error isn't in a single column
	Cause  error

	usual bool // most rows from here on fail alike
	cure  string
}

func (e *RowError) Error() string {
	if e.Column == "" {
		return fmt.Sprintf("%s: line %d: %v", e.File, e.Line, e.Cause)
	}
	return fmt.Sprintf("%s: line %d, column %q: %v", e.File, e.Line, e.Column, e.Cause)
}

func (e *RowError) Unwrap() error { return e.Cause }

// timeNotice is a kind of notice about a time. Only the first such time in an input is reported.
type timeNotice uint8

const (
	noticeTruncated timeNotice = iota
	noticeAmbiguous
	noticeNonexistent
	noticeNextDay
	timeNotices
)

// notifier sends each notice about an input once.
type notifier struct {
	file           string
	notify         func(string)
	sent           []string
	sentTimeNotice [timeNotices]bool

	posted bool // the user is an HTTP client, which has no flags
}

func (n *notifier) send(text string) {
	if n.notify != nil && !slices.Contains(n.sent, text) {
		n.sent = append(n.sent, text)
		if n.posted {
			text = withoutFlags(text)
		}
		n.notify(n.file + ": " + text)
	}
}

// fork returns a notifier for a chunk. It calls notify in place of sending a new notice, and at
// every ambiguous time, since only the earlier rows can resolve such a time.
func (n *notifier) fork(notify func()) *notifier {
	f := &notifier{notify: func(string) { notify() }, sentTimeNotice: n.sentTimeNotice}
	f.sentTimeNotice[noticeAmbiguous] = false
	return f
}

// reword replaces the flags in an error's advice if the user is an HTTP client.
func (n *notifier) reword(err error) error {
	if n.posted && err != nil && !errors.Is(err, quota.ErrRefused) && withoutFlags(err.Error()) != err.Error() {
		return errors.New(withoutFlags(err.Error()))
	}
	return err
}

func (n *notifier) sendOnce(kind timeNotice, line int, value string) {
	if n.sentTimeNotice[kind] {
		return
	}
	n.sentTimeNotice[kind] = true
	n.send(fmt.Sprintf("line %d: %q %s", line, value, [...]string{
		noticeTruncated: "has digits finer than a microsecond; such digits are cut, and the text is kept as a field",
		noticeAmbiguous: "lies in an hour that occurs twice, as clocks went back; " +
			"the order of the rows decides which is meant, or else the first is taken",
		noticeNonexistent: "lies in an hour that does not exist, as clocks went forward; such times are read with the offset before the change",
		noticeNextDay:     "ends at an earlier time of day than it starts; such ends are taken to be on the next day",
	}[kind]))
}

// printable quotes a name that has control characters, which a terminal would act on.
func printable(name string) string {
	if strings.ContainsFunc(name, func(c rune) bool { return !unicode.IsPrint(c) }) {
		return strconv.Quote(name)
	}
	return name
}
