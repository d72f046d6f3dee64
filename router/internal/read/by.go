package read

import (
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// By says what of a record must lie in a range.
type By uint8

// The values of By, which package router documents.
const (
	ByOverlap By = iota
	ByStart
	ByEnd
)

// Window returns the smallest window that holds the records in r. Windows know only extents, in
// which a point looks like an interval of a microsecond, so by end it holds other records too.
func (by By) Window(r span.Range) shardstore.Window {
	w := layout.Window(r)
	switch {
	case r.Empty() || r.Start == span.Min:
	case by == ByStart:
		w.From = r.Start
	case by == ByEnd:
		w.EndsAfter--
	}
	return w
}

// Windows returns the window of each range.
func (by By) Windows(ranges []span.Range) []shardstore.Window {
	windows := make([]shardstore.Window, len(ranges))
	for i, r := range ranges {
		windows[i] = by.Window(r)
	}
	return windows
}

// EndOf returns a record's end as the extent of a point, for windows by start. No window holds an open end.
func EndOf(r *shardstore.Record) span.Range {
	return span.Range{Start: r.End, End: max(r.End, r.End+1)}
}
