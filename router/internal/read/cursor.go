package read

import (
	"container/heap"
	"context"
	"time"

	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// originCursor reads the chosen pieces of one origin. Their answers follow one another in
// key order, so it has only one shard open at a time.
type originCursor struct {
	pieces []*layout.Piece // the first is being read, or is next
	chain  chain
	window [1]shardstore.Window // of the open shard's request
	fromID string               // likewise
	rows   shardstore.Iterator  // nil while no shard is open
	record *shardstore.Record
	at     Position // of record; while no shard is open, a lower bound on the next one
}

func (c *originCursor) Target() fanout.Shard { return c.pieces[0].Target() }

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
		c := heap.Pop(&r.cursors).(*originCursor)
		c.window[0], c.fromID = c.chain.narrow(r.window, c.pieces[0])
		due = append(due, c)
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
	request := r.sent
	request.Windows, request.FromID = c.window[:], c.fromID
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
	if c.pieces = c.pieces[1:]; len(c.pieces) > 0 && c.chain.from.Start < r.window.StartsBefore {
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

func (r *Rows) closeShards() {
	for _, c := range r.cursors {
		if c.rows != nil {
			c.rows.Close()
		}
	}
	r.cursors = r.cursors[:0]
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
