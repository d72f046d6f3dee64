// Package read answers reads of records from a view: it chooses the pieces, calls their
// shards through package fanout, and merges the answers. It takes no lock.
//
// Within one origin, pieces are disjoint and each holds every record that overlaps it. So a
// crossing record is in several shards, and [chain] has the rule that reports it once.
// Different origins are merged by key, and with the setting "dedup" equal records count once.
//
// A [Reader] binds a [Query] to the types of the view that it pins, which gives a [Request].
// There are three ways through the shards. [Scan] streams, and opens a shard only when its
// records are due. [Count] and [Collect] send each shard all its windows in one request.
// [Group] cuts its windows into cells, which it caches one by one, and merges their aggregates.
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

	before   *Position      // if set, descending records begin below it
	ends     []span.Range   // if set, a record must also end in the range of its window
	rest     *rest          // may be nil
	selected []*expr.Column // the fields to return, if keep isn't nil
	keep     []string       // their stored names
}

// rest is the part of a filter that shards can't evaluate.
type rest struct {
	accepts func(*shardstore.Record) (bool, error)
	reads   []*expr.Column
}

// Over returns the request for the records that overlap each of the ranges.
func Over(ranges ...span.Range) (r Request) {
	r.Windows = ByOverlap.windows(ranges)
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

// starting returns r, whose windows are disjoint, for the records that start from first to last.
func (r Request) starting(first, last span.Time) Request {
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

// after returns r, whose windows are disjoint, for the records that follow p in r's order.
func (r Request) after(p Position) Request {
	if r.Descending {
		if r.before = new(p); r.Partial { // later pieces may hold the crossing records of one that fails
			return r
		}
		return r.starting(span.Min, p.Start)
	}
	if r = r.starting(p.Start, span.Max); len(r.Windows) > 0 && r.Windows[0].From == p.Start {
		r.FromID, r.AfterOrigin = p.ID, p.Origin
	}
	return r
}

// forShards returns what the shards are asked, apart from the windows. If equal records count
// once, late has the conditions that can tell those apart. They must wait until one is chosen.
func (r Request) forShards(distinct bool) (_ shardstore.Request, late shardstore.Filter) {
	if r.rest != nil {
		r.AddColumns(r.rest.reads)
		r.Limit = 0
	}
	if r.Partial || r.Descending || r.FromID != "" { // all compare ids
		r.Need = min(r.Need, shardstore.NeedKeys)
	}
	if !distinct {
		return r.Request, nil
	}
	r.Need, r.Fields = shardstore.NeedAll, nil
	r.Where, late = r.splitLate()
	return r.Request, late
}

// splitLate divides the conditions into those on which equal records agree, and the others.
func (r *Request) splitLate() (early, late shardstore.Filter) {
	for _, c := range r.Where {
		if r.Table != nil && readsSpelling(c.Expr(), r.Table) {
			late = append(late, c)
		} else {
			early = append(early, c)
		}
	}
	return early, late
}

// readsSpelling reports whether e depends on how a value is written, as amount=NA does.
func readsSpelling(e *expr.Expr, t *expr.Table) bool {
	for leaf := range e.Leaves() {
		c := t.Field(leaf.Field)
		switch as := leaf.Format.Type; {
		case c == nil:
		case leaf.Part == expr.FieldOrID:
			return true
		case leaf.Part != expr.Field || as == c.Type:
		case c.Type != expr.Text || as != expr.Untyped && len(c.Stored) > 1: // the type decides which name counts
			return true
		}
	}
	return false
}

// trim appends those of the fields that r returns.
func (r *Request) trim(dst, fields []shardstore.Field) []shardstore.Field {
	for _, f := range fields {
		if slices.Contains(r.keep, f.Name) {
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

// pieces returns those that any window chooses, by origin and then time.
func (r *Request) pieces(v *layout.View) (pieces []*layout.Piece) {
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

// needsDedup reports whether sorted pieces may repeat each other's records.
func needsDedup(v *layout.View, pieces []*layout.Piece) bool {
	return v.Settings.Dedup && len(pieces) > 1 && pieces[0].Info.Origin != pieces[len(pieces)-1].Info.Origin
}

// chain is the rule for crossing records. It follows one window through the pieces of one
// origin, in time order. A piece reports its records from the least key that no earlier piece
// has covered. So a crossing record comes from the first of its pieces that answers. A pruned
// piece counts as having answered.
type chain struct {
	from   shardstore.Key
	pruner *pruner
}

// narrow returns the part of w for which p answers, and the id of the least key.
func (c *chain) narrow(w shardstore.Window, p *layout.Piece) (_ shardstore.Window, fromID string) {
	if pruned := c.pruner.lastPruned(p, max(c.from.Start, w.EndsAfter)); pruned != nil {
		c.answered(pruned)
	}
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

// areEqual compares two records for the setting "dedup". The table may be nil.
func areEqual(a, b *shardstore.Record, t *expr.Table) bool {
	return t == nil && a.Equal(b) || t != nil && a.EqualAs(b, t)
}

// newDeduplicator returns a function that reports whether an equal record has come before.
// The records must come in key order.
func newDeduplicator(t *expr.Table) func(*shardstore.Record) bool {
	filter := dedup.Filter[shardstore.Key, shardstore.Record]{
		Equal: func(a, b shardstore.Record) bool { return areEqual(&a, &b, t) },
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

// addNotices adds the notices that s doesn't have yet.
func (s *Stats) addNotices(notices []string) {
	for _, text := range notices {
		if !slices.Contains(s.Notices, text) {
			s.Notices = append(slices.Clip(s.Notices), text) // the cache may share the list
		}
	}
}

func (s Stats) plus(o Stats) Stats {
	s.Asked += o.Asked
	s.addMissing(o.Missing)
	s.addNotices(o.Notices)
	return s
}

func tooLarge(format string, args ...any) error {
	return classed.Errorf(classed.ErrTooLarge, format, args...)
}
