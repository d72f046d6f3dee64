// Package read answers reads of records from a view: it chooses the pieces, calls their
// shards through package fanout, and merges the answers. It takes no lock.
//
// Within one origin, pieces are disjoint and each holds every record that overlaps it. So a
// crossing record is in several shards, and [chain] has the rule that reports it once.
// Different origins are merged by key, and with the setting "dedup" equal records count once.
//
// There are two ways through the shards. [Scan] streams, and opens a shard only when its
// records are due. [Count] and [Collect] send each shard all its windows in one request.
package read

import (
	"iter"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/dedup"
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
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
}

// Over returns the request for the records that overlap each of the ranges.
func Over(ranges ...span.Range) Request { return Request{}.over(ranges...) }

// over returns r with other windows, from their beginning.
func (r Request) over(ranges ...span.Range) Request {
	r.Windows, r.FromID, r.AfterOrigin = make([]shardstore.Window, len(ranges)), "", ""
	for i, within := range ranges {
		r.Windows[i] = layout.Window(within)
	}
	return r
}

// After returns r, which has one window, for the records after a position.
func (r Request) After(p Position) Request {
	w := r.Windows[0]
	w.From = p.Start
	r.Windows, r.FromID, r.AfterOrigin = []shardstore.Window{w}, p.ID, p.Origin
	return r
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

// pieces returns those that any window chooses, by origin and then time.
func (r *Request) pieces(v *layout.View) (pieces []*layout.Piece) {
	compacted := 0
	for i, w := range r.Windows {
		// Compacting at times bounds the memory if many windows choose the same pieces.
		if pieces = v.Choose(pieces, w, r.Origin); i == len(r.Windows)-1 || len(pieces) > 2*compacted+1024 {
			slices.SortFunc(pieces, layout.ByOrigin)
			pieces = slices.Compact(pieces)
			compacted = len(pieces)
		}
	}
	return pieces
}

// byOrigin yields the pieces of each origin from sorted pieces.
func byOrigin(pieces []*layout.Piece) iter.Seq[[]*layout.Piece] {
	return func(yield func([]*layout.Piece) bool) {
		for begin, i := 0, 1; i <= len(pieces); i++ {
			if i == len(pieces) || pieces[i].Info.Origin != pieces[begin].Info.Origin {
				if !yield(pieces[begin:i]) {
					return
				}
				begin = i
			}
		}
	}
}

// needsDedup reports whether the pieces may repeat each other's records.
func needsDedup(v *layout.View, pieces []*layout.Piece) bool {
	return v.Settings.Dedup && slices.ContainsFunc(pieces, func(p *layout.Piece) bool { return p.Info.Origin != pieces[0].Info.Origin })
}

// chain is the rule for crossing records. It follows one window through the pieces of one
// origin, in time order. A piece reports its records from the least key that no earlier piece
// has covered. So a crossing record comes from the first of its pieces that answers.
type chain struct {
	from shardstore.Key
}

// narrow returns the part of w for which p answers, and the id of the least key.
func (c *chain) narrow(w shardstore.Window, p *layout.Piece) (_ shardstore.Window, fromID string) {
	from := c.from
	if p.Info.External && from.Start < p.Start { // the range of a foreign store selects records by their start
		from = shardstore.Key{Start: p.Start}
	}
	return shardstore.Window{From: from.Start, StartsBefore: min(w.StartsBefore, p.End), EndsAfter: max(w.EndsAfter, p.Start)}, from.ID
}

// answered moves past a piece that has reported all its records.
func (c *chain) answered(p *layout.Piece) { c.from = shardstore.Key{Start: p.End} }

// failedAfter moves past the last record that a piece reported before it failed.
func (c *chain) failedAfter(last shardstore.Key) {
	c.from = shardstore.Key{Start: last.Start, ID: last.ID + "\x00"}
}

// newDeduplicator returns a function that reports whether an equal record has come before.
// The records must come in key order.
func newDeduplicator() func(*shardstore.Record) bool {
	filter := dedup.Filter[shardstore.Key, shardstore.Record]{
		Equal: func(a, b shardstore.Record) bool { return a.Equal(&b) },
		Clone: func(r shardstore.Record) shardstore.Record { return r.Clone() },
	}
	count := 0
	return func(r *shardstore.Record) bool {
		count++ // keys are unique within a shard, so each record is a source of its own
		return filter.Duplicate(r.Key(), count, *r)
	}
}

// Stats tells how an answer came about. Package router documents the fields.
type Stats struct {
	Asked   int
	Missing []fanout.Missing
	Cached  bool
	Notices []string
}

func statsOf(calls *fanout.Group) Stats { return Stats{Asked: calls.Asked(), Missing: calls.Missing()} }

// addMissing adds the shards that s doesn't list yet.
func (s *Stats) addMissing(missing []fanout.Missing) {
	for _, m := range missing {
		if !slices.ContainsFunc(s.Missing, func(o fanout.Missing) bool { return o.Shard == m.Shard && o.Range == m.Range }) {
			s.Missing = append(s.Missing, m)
		}
	}
}

func (s Stats) plus(o Stats) Stats {
	s.Asked += o.Asked
	s.addMissing(o.Missing)
	return s
}

func tooLarge(format string, args ...any) error {
	return classed.Errorf(classed.ErrTooLarge, format, args...)
}
