package read

import (
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// By says what of a record must lie in a range.
type By uint8

// The values of By, which package router documents.
const (
	ByOverlap By = iota
	ByStart
	ByEnd
)

// window returns the smallest window that holds the records in r. Windows know only extents, in
// which a point looks like an interval of a microsecond, so by end it holds other records too.
func (by By) window(r span.Range) shardstore.Window {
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

func (by By) windows(ranges []span.Range) []shardstore.Window {
	windows := make([]shardstore.Window, len(ranges))
	for i, r := range ranges {
		windows[i] = by.window(r)
	}
	return windows
}

// endsIn returns the condition that a record's end lies in r.
func endsIn(r span.Range) shardstore.Filter {
	end := expr.Column{Part: expr.End, Format: expr.Format{Type: expr.Time}}
	var tests []*expr.Expr
	if r.Start != span.Min {
		tests = append(tests, end.Test(expr.Ge, expr.TimeValue(r.Start)))
	}
	if r.End != span.Max {
		tests = append(tests, end.Test(expr.Lt, expr.TimeValue(r.End)))
	}
	if tests == nil {
		tests = append(tests, end.Test(expr.NotNull))
	}
	return shardstore.NewFilter(expr.And(tests...))
}

// endOf returns a record's end as the extent of a point, for windows by start. No window holds an open end.
func endOf(r *shardstore.Record) span.Range {
	return span.Range{Start: r.End, End: max(r.End, r.End+1)}
}
