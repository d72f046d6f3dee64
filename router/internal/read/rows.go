package read

import (
	"context"
	"iter"
	"slices"

	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Rows is a stream of records in the order of start, id and origin, or in its reverse. It pins
// its view, and must be closed.
type Rows struct {
	view    *layout.View
	request Request
	sent    shardstore.Request // to each shard, with a window of its own
	calls   *fanout.Group
	pruner  *pruner
	explain bool
	err     error

	passes   []pass  // that haven't begun
	onePass  [1]pass // spares a scan with one pass an allocation
	distinct bool
	// tests are what a record must pass here, since the shards don't check it.
	tests    []func(*shardstore.Record) (bool, error)
	trimmed  shardstore.Record
	backward *backward // nil unless the order is descending
	top      *topRead  // nil unless the shards are sent a Top

	// The pass that is being read.
	window    shardstore.Window
	cursors   cursorHeap
	returned  bool     // whether ascend has returned the first cursor's record
	after     Position // records up to here are skipped
	last      Position
	duplicate func(*shardstore.Record) bool // nil unless dedup applies
}

// Scan streams the records of the request's windows, each record once. A strict request fails at
// once if a chosen shard is known to be unreadable; any other failure ends the rows with an error.
func Scan(ctx context.Context, v *layout.View, request Request) (*Rows, error) {
	ctx = quota.WithPool(ctx) // shards that are read one after another reuse one charge
	r := newRows(v, request)
	traced := v.Trace(ctx)
	r.calls, r.explain = fanout.New(ctx, fanout.Options{Partial: request.Partial, Trace: traced}), traced.Explaining()
	for i := 0; i < len(r.passes) && !request.Partial; i++ {
		for _, p := range r.passes[i].pieces {
			if err := v.PieceErr(ctx, p); err != nil {
				return nil, r.calls.Report(p.Target(), 0, 0, err)
			}
		}
	}
	v.Retain()
	if request.Descending {
		r.backward = newBackward(ctx, r)
	} else if r.sent.Top != nil {
		r.top = newTopRead(ctx, r)
	}
	return r, nil
}

// newRows decides what the shards are asked, and what is left to do here.
func newRows(v *layout.View, request Request) *Rows {
	r := &Rows{view: v, request: request, pruner: request.pruner(v), after: Position{Key: request.Hull().From, Origin: request.AfterOrigin}}
	r.last = r.after
	windows := request.Windows
	if len(windows) > 1 {
		windows = shardstore.Union(windows)
	}
	var loose bool
	if r.passes, loose = passesOf(r.onePass[:0], v, windows, request.Origin, r.pruner); loose {
		r.addTest(func(record *shardstore.Record) bool { return anyHolds(windows, record.Extent()) })
	}
	if request.Ends != nil {
		ends := shardstore.Union(ByStart.Windows(request.Ends))
		r.addTest(func(record *shardstore.Record) bool { return anyHolds(ends, EndOf(record)) })
	}
	r.distinct = slices.ContainsFunc(r.passes, func(ps pass) bool { return NeedsDedup(v, ps.pieces) })
	var deferred shardstore.Filter
	if r.sent, deferred = request.forShards(r.distinct); deferred != nil {
		r.addTest(deferred.Matches)
	}
	if request.Rest != nil {
		r.tests = append(r.tests, request.Rest.Accepts)
	}
	if !r.takesTop() {
		r.sent.Top = nil
	}
	return r
}

func (r *Rows) addTest(test func(*shardstore.Record) bool) {
	r.tests = append(r.tests, func(record *shardstore.Record) (bool, error) { return test(record), nil })
}

// begin makes ascend return the records of a pass that follow a position.
func (r *Rows) begin(ps pass, after Position) {
	r.closeShards()
	if after.Start < ps.window.From {
		after = Position{Key: shardstore.Key{Start: ps.window.From}}
	}
	r.window, r.after, r.returned = ps.window, after, false
	if r.distinct {
		r.duplicate = newDeduplicator(r.request.Table)
	}
	for own := range byOrigin(ps.pieces) {
		r.enqueue(&originCursor{pieces: own, chain: chain{after.Key, r.pruner}, at: Position{Origin: own[0].Info.Origin}})
	}
}

// windows yields each piece of the passes with the window for which it answers, if all pieces do.
func (r *Rows) windows() iter.Seq2[*layout.Piece, shardstore.Window] {
	return func(yield func(*layout.Piece, shardstore.Window) bool) {
		for _, ps := range r.passes {
			for own := range byOrigin(ps.pieces) {
				c := chain{shardstore.Key{Start: ps.window.From}, r.pruner}
				for i := 0; i < len(own) && c.from.Start < ps.window.StartsBefore; i++ {
					if w, _ := c.narrow(ps.window, own[i]); !yield(own[i], w) {
						return
					}
					c.answered(own[i])
				}
			}
		}
	}
}

// Next returns the next record, which is valid until the next call. It returns nil at the end or after a failure.
func (r *Rows) Next() *shardstore.Record {
	if r.backward != nil {
		return r.backward.next()
	}
	if r.top != nil {
		if record, ok := r.top.next(); ok {
			return record
		}
		r.top = nil
	}
	for {
		if record := r.ascend(); record != nil || r.err != nil || len(r.passes) == 0 {
			return record
		}
		r.begin(r.passes[0], r.after)
		r.passes = r.passes[1:]
	}
}

// ascend returns the next record of the pass that is being read.
func (r *Rows) ascend() *shardstore.Record {
	for r.err == nil && len(r.cursors) > 0 {
		c := r.cursors[0]
		switch {
		case r.returned:
			r.returned = false
			r.advance(c)
		case c.rows == nil:
			r.openDue()
		default:
			r.returned = true
			repeat := r.duplicate != nil && r.duplicate(c.record)
			if repeat || c.at.Start <= r.after.Start && c.at.compare(r.after) <= 0 || r.tests != nil && !r.accepts(c.record) {
				continue
			}
			// The fields are copied one by one, as they were just stored: one wide load would wait for those stores.
			r.last.Start, r.last.ID, r.last.Origin = c.at.Start, c.at.ID, c.at.Origin
			if r.sent.Given++; r.request.Keep == nil {
				return c.record
			}
			r.trimmed = shardstore.Record{ID: c.record.ID, Start: c.record.Start, End: c.record.End, Fields: r.request.trim(r.trimmed.Fields[:0], c.record.Fields)}
			return &r.trimmed
		}
	}
	return nil
}

func (r *Rows) accepts(record *shardstore.Record) (ok bool) {
	for _, test := range r.tests {
		if ok, r.err = test(record); !ok || r.err != nil {
			return false
		}
	}
	return true
}

// Err returns the failure that ended the rows, if any.
func (r *Rows) Err() error { return r.err }

// Window implements [shardstore.Rows] for a request with one window.
func (r *Rows) Window() int { return 0 }

// Last returns the position of the record that Next returned last.
func (r *Rows) Last() Position {
	if r.backward != nil {
		return r.backward.last
	}
	return r.last
}

// Selected returns the fields that the records are limited to, if they are.
func (r *Rows) Selected() (_ []*expr.Column, limited bool) {
	return r.request.Selected, r.request.Keep != nil
}

// Stats tells of the shards that have been asked so far.
func (r *Rows) Stats() Stats { return statsOf(r.calls) }

// View returns the view that r reads, or nil after Close.
func (r *Rows) View() *layout.View { return r.view }

// Close releases the shards. It may be called more than once.
func (r *Rows) Close() {
	if r.closeShards(); r.view != nil {
		r.calls.Close()
		r.view.Release()
	}
	if r.passes, r.view, r.top = nil, nil, nil; r.backward != nil {
		*r.backward = backward{rows: r, last: r.backward.last}
	}
}

// ForEach calls visit with each record of a [Scan], and stops at the first error.
func ForEach(ctx context.Context, v *layout.View, request Request, visit func(*shardstore.Record) error) error {
	rows, err := Scan(ctx, v, request)
	if err != nil {
		return err
	}
	return VisitAll(rows, visit)
}

// ForEachIn is [ForEach] for one window of one shard.
func ForEachIn(ctx context.Context, shard shardstore.Executor, w shardstore.Window, visit func(*shardstore.Record) error) error {
	rows, err := shard.Select(ctx, shardstore.Request{Windows: []shardstore.Window{w}})
	if err != nil {
		return err
	}
	return VisitAll(rows, visit)
}

// VisitAll calls visit with each record, stops at the first error, and closes the rows.
func VisitAll(rows shardstore.Iterator, visit func(*shardstore.Record) error) error {
	defer rows.Close()
	for r := rows.Next(); r != nil; r = rows.Next() {
		if err := visit(r); err != nil {
			return err
		}
	}
	return rows.Err()
}
