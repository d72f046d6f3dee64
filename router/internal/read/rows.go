package read

import (
	"container/heap"
	"context"
	"time"

	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// Rows is a stream of records in the order of start, id and origin. It pins its view, and must be closed.
type Rows struct {
	view    *layout.View
	request Request
	window  shardstore.Window // the hull of the request's windows
	calls   *fanout.Group
	explain bool
	err     error

	cursors   cursorHeap
	returned  bool     // whether Next has returned the first cursor's record
	after     Position // records up to here are skipped
	last      Position
	duplicate func(*shardstore.Record) bool // nil unless dedup applies
}

// Scan streams the records of the request's windows, each record once. With several windows it
// may also give records that lie between them. A strict request fails at once if a chosen shard
// is known to be unreadable; any other failure ends the rows with an error.
func Scan(ctx context.Context, v *layout.View, request Request) (*Rows, error) {
	return scanPieces(ctx, v, request, request.pieces(v))
}

func scanPieces(ctx context.Context, v *layout.View, request Request, pieces []*layout.Piece) (*Rows, error) {
	traced := v.Trace(ctx)
	calls := fanout.New(ctx, fanout.Options{Partial: request.Partial, Trace: traced})
	for i := 0; i < len(pieces) && !request.Partial; i++ {
		if err := v.PieceErr(ctx, pieces[i]); err != nil {
			return nil, calls.Report(pieces[i].Target(), 0, 0, err)
		}
	}
	v.Retain()
	hull := request.Hull()
	r := &Rows{view: v, request: request, window: hull.Window(), calls: calls, explain: traced.Explaining(), after: Position{hull.From, request.AfterOrigin}}
	r.last = r.after
	if needsDedup(v, pieces) {
		r.duplicate, r.request.Need = newDeduplicator(), shardstore.NeedAll
	} else if request.Partial || request.FromID != "" { // both compare ids
		r.request.Need = min(request.Need, shardstore.NeedKeys)
	}
	for own := range byOrigin(pieces) {
		r.enqueue(&originCursor{pieces: own, chain: chain{hull.From}, at: Position{Origin: own[0].Info.Origin}})
	}
	return r, nil
}

// originCursor reads the chosen pieces of one origin. Their answers follow one another in
// key order, so it has only one shard open at a time.
type originCursor struct {
	pieces []*layout.Piece // the first is being read, or is next
	chain  chain
	window [1]shardstore.Window // of the open shard's request
	rows   shardstore.Iterator  // nil while no shard is open
	record *shardstore.Record
	at     Position // of record; while no shard is open, a lower bound on the next one
}

func (c *originCursor) Target() fanout.Shard { return c.pieces[0].Target() }

// Next returns the next record, which is valid until the next call. It returns nil at the end or after a failure.
func (r *Rows) Next() *shardstore.Record {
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
			if repeat := r.duplicate != nil && r.duplicate(c.record); !repeat && (c.at.Start > r.after.Start || c.at.compare(r.after) > 0) {
				// Field by field, as they were just stored: a wider copy would stall the processor.
				r.last.Start, r.last.ID, r.last.Origin = c.at.Start, c.at.ID, c.at.Origin
				r.request.Given++
				return c.record
			}
		}
	}
	return nil
}

// advance moves the first cursor to its next record.
func (r *Rows) advance(c *originCursor) {
	if c.record = c.rows.Next(); c.record != nil {
		c.at.Start, c.at.ID = c.record.Start, c.record.ID
		if len(r.cursors) > 1 {
			heap.Fix(&r.cursors, 0)
		}
		return
	}
	heap.Pop(&r.cursors)
	if err := c.rows.Err(); err == nil {
		c.chain.answered(c.pieces[0])
	} else {
		c.chain.failedAfter(c.at.Key)
		r.err = r.calls.Report(c.Target(), 0, 0, err)
	}
	r.nextPiece(c)
}

// openDue opens the shard of the first cursor. It opens in parallel those of the cursors
// whose records may start as early, or before the window does.
func (r *Rows) openDue() {
	var due []*originCursor
	horizon := max(r.cursors[0].at.Start, r.window.EndsAfter)
	for len(r.cursors) > 0 && r.cursors[0].rows == nil && r.cursors[0].at.Start <= horizon {
		due = append(due, heap.Pop(&r.cursors).(*originCursor))
	}
	r.err = fanout.Each(r.calls, due, func(ctx context.Context, i int) (int64, error) { return r.open(ctx, due[i]) })
	for _, c := range due {
		if c.record == nil {
			r.nextPiece(c)
		} else {
			c.at.Key = c.record.Key()
			heap.Push(&r.cursors, c)
		}
	}
}

// open reads the first record of c's next piece. It returns the number of rows for the trace.
func (r *Rows) open(ctx context.Context, c *originCursor) (int64, error) {
	shard, err := r.view.Executor(ctx, c.pieces[0])
	if err != nil {
		return 0, err
	}
	request := r.request.Request
	c.window[0], request.FromID = c.chain.narrow(r.window, c.pieces[0])
	request.Windows = c.window[:]
	rows, err := shard.Select(ctx, request)
	if err != nil {
		return 0, err
	}
	if c.rows, c.record = rows, rows.Next(); c.record == nil {
		if err = rows.Err(); err == nil {
			c.chain.answered(c.pieces[0])
		}
		return 0, err
	}
	if !r.explain {
		return 0, nil
	}
	c.rows = &timedRows{Iterator: rows, shard: c.Target(), calls: r.calls}
	return 1, nil
}

func (r *Rows) nextPiece(c *originCursor) {
	if c.rows != nil {
		c.rows.Close()
		c.rows = nil
	}
	if c.pieces = c.pieces[1:]; len(c.pieces) > 0 {
		r.enqueue(c)
	}
}

// enqueue adds c to the heap at the earliest start that its remaining pieces can report. The
// next piece decides that: a record of a later piece that starts before its end is in it too.
func (r *Rows) enqueue(c *originCursor) {
	p := c.pieces[0]
	earliest := p.Start
	if reach := r.view.Reach(p.Entry); !reach.Empty() {
		earliest = min(reach.Start, p.End)
	}
	c.at.Key = shardstore.Key{Start: max(c.chain.from.Start, earliest)}
	heap.Push(&r.cursors, c)
}

// Err returns the failure that ended the rows, if any.
func (r *Rows) Err() error { return r.err }

// Window implements [shardstore.Rows] for a request with one window.
func (r *Rows) Window() int { return 0 }

// Last returns the position of the record that Next returned last.
func (r *Rows) Last() Position { return r.last }

// Stats tells of the shards that have been asked so far.
func (r *Rows) Stats() Stats { return statsOf(r.calls) }

// View returns the view that r reads, or nil after Close.
func (r *Rows) View() *layout.View { return r.view }

// Close releases the shards. It may be called more than once.
func (r *Rows) Close() {
	for _, c := range r.cursors {
		if c.rows != nil {
			c.rows.Close()
		}
	}
	if r.view != nil {
		r.calls.Close()
		r.view.Release()
	}
	r.cursors, r.view = nil, nil
}

// timedRows reports a shard's rows and their time when it is closed. Reading the clock twice
// costs more than a record does, so only explain uses it.
type timedRows struct {
	shardstore.Iterator
	shard fanout.Shard
	calls *fanout.Group
	took  time.Duration
	rows  int64
}

func (t *timedRows) Next() *shardstore.Record {
	began := time.Now()
	record := t.Iterator.Next()
	t.took += time.Since(began)
	if record != nil {
		t.rows++
	}
	return record
}

func (t *timedRows) Close() {
	_ = t.calls.Report(t.shard, t.took, t.rows, nil) // only repeats an earlier error
	t.Iterator.Close()
}

type cursorHeap []*originCursor

func (h cursorHeap) Len() int           { return len(h) }
func (h cursorHeap) Less(i, j int) bool { return h[i].at.compare(h[j].at) < 0 }
func (h cursorHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *cursorHeap) Push(c any)        { *h = append(*h, c.(*originCursor)) }

func (h *cursorHeap) Pop() any {
	c := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return c
}

// ForEach calls visit with each record of a [Scan], and stops at the first error.
func ForEach(ctx context.Context, v *layout.View, request Request, visit func(*shardstore.Record) error) error {
	rows, err := Scan(ctx, v, request)
	if err != nil {
		return err
	}
	return visitAll(rows, visit)
}

// ForEachIn is [ForEach] for one window of one shard.
func ForEachIn(ctx context.Context, shard shardstore.Executor, w shardstore.Window, visit func(*shardstore.Record) error) error {
	rows, err := shard.Select(ctx, shardstore.Request{Windows: []shardstore.Window{w}})
	if err != nil {
		return err
	}
	return visitAll(rows, visit)
}

func visitAll(rows shardstore.Iterator, visit func(*shardstore.Record) error) error {
	defer rows.Close()
	for r := rows.Next(); r != nil; r = rows.Next() {
		if err := visit(r); err != nil {
			return err
		}
	}
	return rows.Err()
}
