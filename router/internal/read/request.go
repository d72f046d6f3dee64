// Package read answers reads of records from a view: it chooses the pieces, calls their
// shards through package fanout, and merges the answers. It takes no lock.
//
// Within one origin, pieces are disjoint and each holds every record that overlaps it. So a
// crossing record is in several shards, and [chain] has the rule that reports it once.
// Different origins are merged by key, and with the setting "dedup" equal records count once.
//
// A [Request] has three ways through the shards. [Scan] streams, and opens a shard only when its
// records are due. [Count] and [Collect] send each shard all its windows in one request.
// [Group] cuts its windows into cells, which it caches one by one, and merges their aggregates.
package read

import (
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// The limits on one reply, which package router documents.
const (
	MaxRanges  = 100_000
	MaxRecords = 1_000_000
	MaxBytes   = 256 << 20
)

// Request is a read of a dataset, which divides it into one request for each shard.
type Request struct {
	shardstore.Request
	// AfterOrigin, if set, excludes the records with exactly the least key whose origin isn't greater.
	AfterOrigin string
	Origin      string // if set, the only origin to read
	Partial     bool
	Descending  bool
	Ties        Ties // of a descending [Scan]
	// Table is how the setting "dedup" compares values. Without it, their text must be equal.
	Table *expr.Table
	Cache Cache

	Ends     []span.Range   // if set, a record must also end in the range of its window
	Rest     *Rest          // may be nil
	Selected []*expr.Column // the fields to return, if Keep isn't nil
	Keep     []string       // their stored names

	before *Position // if set, descending records begin below it
}

// Rest is the part of a filter that shards can't evaluate.
type Rest struct {
	Accepts func(*shardstore.Record) (bool, error)
	Reads   []*expr.Column
}

// Over returns the request for the records that overlap each of the ranges.
func Over(ranges ...span.Range) (r Request) {
	r.Windows = ByOverlap.Windows(ranges)
	return r
}

// Within returns r with the disjoint parts of w in which its conditions on times can hold.
func (r Request) Within(w shardstore.Window) Request {
	windows, rest := r.Where.Windows(w)
	if r.Windows = windows; len(windows) <= maxCalls { // or the shards need the conditions to skip what lies between
		r.Where = rest
	}
	return r
}

// TrimWindows narrows each window, in place, to the time in which r's conditions can hold.
func (r *Request) TrimWindows() {
	possible, _ := r.Where.Windows(layout.Window(span.All()))
	for i, w := range r.Windows {
		r.Windows[i] = trimmedTo(w, possible)
	}
}

// Starting returns r, whose windows are disjoint, for the records that start from first to last.
func (r Request) Starting(first, last span.Time) Request {
	windows := make([]shardstore.Window, 0, len(r.Windows))
	for _, w := range r.Windows {
		if w.From = max(w.From, first); last < w.StartsBefore {
			w.StartsBefore = last + 1
		}
		if w.From < w.StartsBefore {
			windows = append(windows, w)
		}
	}
	r.Windows = windows
	return r
}

// After returns r, whose windows are disjoint, for the records that follow p in r's order.
func (r Request) After(p Position) Request {
	if r.Descending {
		if r.before = new(p); r.Partial { // later pieces may hold the crossing records of one that fails
			return r
		}
		return r.Starting(span.Min, p.Start)
	}
	if r = r.Starting(p.Start, span.Max); len(r.Windows) > 0 && r.Windows[0].From == p.Start {
		r.FromID, r.AfterOrigin = p.ID, p.Origin
	}
	return r
}

// forShards returns what the shards are asked, apart from the windows. If equal records count
// once, deferred has the conditions that can tell those apart. They must wait until one is chosen.
func (r Request) forShards(distinct bool) (_ shardstore.Request, deferred shardstore.Filter) {
	if r.Rest != nil {
		r.AddColumns(r.Rest.Reads)
		r.Limit = 0
	}
	if r.Partial || r.Descending || r.FromID != "" { // all compare ids
		r.Need = min(r.Need, shardstore.NeedKeys)
	}
	if !distinct {
		return r.Request, nil
	}
	r.Need, r.Fields = shardstore.NeedAll, nil
	r.Where, deferred = r.splitDeferred()
	return r.Request, deferred
}

// trim appends those of the fields that r returns.
func (r *Request) trim(dst, fields []shardstore.Field) []shardstore.Field {
	for _, f := range fields {
		if slices.Contains(r.Keep, f.Name) {
			dst = append(dst, f)
		}
	}
	return dst
}

// Range returns a range that every record of the request overlaps.
func (r *Request) Range() span.Range {
	hull := span.Range{Start: span.Max, End: span.Min}
	for _, w := range r.Windows {
		if w.EndsAfter != span.Max { // if StartsBefore is the earlier bound, the records span the time between the two
			hull = span.Range{Start: min(hull.Start, w.EndsAfter), End: max(hull.End, w.StartsBefore, w.EndsAfter+1)}
		}
	}
	if hull.Empty() {
		return span.Range{}
	}
	return hull
}

// Pieces returns the pieces that any window chooses, by origin and then time.
func (r *Request) Pieces(v *layout.View) (pieces []*layout.Piece) {
	compacted, pr := 0, r.pruner(v)
	for i, w := range r.Windows {
		// Compacting at times bounds the memory if many windows choose the same pieces.
		if pieces = choose(pieces, v, w, r.Origin, pr); i == len(r.Windows)-1 || len(pieces) > 2*compacted+1024 {
			slices.SortFunc(pieces, layout.ByOrigin)
			pieces = slices.Compact(pieces)
			compacted = len(pieces)
		}
	}
	return pieces
}

func tooLarge(format string, args ...any) error {
	return classed.Errorf(classed.ErrTooLarge, format, args...)
}
