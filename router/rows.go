package router

import (
	"container/heap"
	"context"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
)

// Rows is the answer to a query: records in the order of start, id and origin.
// It shows the dataset as it was when the query began, opens a shard only when
// its records are due, and must be closed. It is a [shardstore.Iterator].
type Rows struct {
	ctx   context.Context
	view  *view
	query Query
	tally tally
	err   error

	walks  walkHeap
	given  bool     // whether the first walk's record has been handed out
	resume position // records up to here were on earlier pages
	last   position
	count  int // of the records handed out

	notices []string

	dedup bool
	twins twins
}

// Records answers q. In a strict query, a stabbed shard that is known to be lost
// is an error at once, and any other failure ends the rows with one.
func (d *Dataset) Records(ctx context.Context, q Query) (*Rows, error) {
	resume, err := parseCursor(q.Cursor)
	if err != nil {
		return nil, err
	}
	if err := q.Range.Check(); err != nil {
		return nil, classed.Errorf(ErrInvalid, "%w", err)
	}
	v, err := d.recordsView(ctx, span.All()) // since Fields tells of all shards
	if err != nil {
		return nil, err
	}
	defer v.release()
	return v.rows(ctx, v.chains(q.Range), q, resume)
}

func (v *view) rows(ctx context.Context, chains [][]*piece, q Query, resume position) (*Rows, error) {
	for i, pieces := range chains {
		chains[i] = slices.DeleteFunc(pieces, func(p *piece) bool { return p.End <= resume.Start })
	}
	account := v.account(ctx)
	if lost := firstLost(chains); lost != nil && !q.Partial {
		account.Add(lost.work(0, 0, lost.err))
		return nil, lost.blame(lost.err)
	}
	v.retain()
	r := &Rows{ctx: ctx, view: v, query: q, tally: tally{partial: q.Partial, account: account}, resume: resume, last: resume, notices: v.noticesIn(q.Range)}
	r.dedup = v.settings.Dedup && len(chains) > 1
	if r.dedup {
		r.query.need = shardstore.NeedAll
	} else if q.Partial { // taking over from a shard that fails needs the last key
		r.query.need = min(q.need, shardstore.NeedKeys)
	}
	for _, pieces := range chains {
		if len(pieces) > 0 {
			r.wait(&walk{pieces: pieces, from: resume.Key, at: position{origin: pieces[0].info.Origin}})
		}
	}
	return r, nil
}

// walk goes through the stabbed pieces of one origin. Their answers follow one
// another in key order, so it needs only one open at a time.
type walk struct {
	pieces []*piece // the first is being read, or is next
	from   shardstore.Key
	it     shardstore.Iterator // nil while the walk waits for its turn
	record *shardstore.Record
	at     position // of record; while waiting, a lower bound on it
	err    error
}

// Next returns the next record, or nil at the end or after a failure. The
// record is good until the next call; [shardstore.Record.Clone] keeps it.
func (r *Rows) Next() *shardstore.Record {
	for r.err == nil && len(r.walks) > 0 {
		w := r.walks[0]
		switch {
		case r.given:
			r.given = false
			r.step(w)
		case w.it == nil:
			r.openDue()
		default:
			r.given = true
			if repeat := r.dedup && r.twins.repeats(w.record); !repeat && (w.at.Start > r.resume.Start || w.at.compare(r.resume) > 0) {
				// Part by part, as they were stored: the processor stalls on a wider copy.
				r.last.Start, r.last.ID, r.last.origin = w.at.Start, w.at.ID, w.at.origin
				r.count++
				return w.record
			}
		}
	}
	return nil
}

// step moves the first walk to its next record.
func (r *Rows) step(w *walk) {
	if w.record = w.it.Next(); w.record != nil {
		w.at.Start, w.at.ID = w.record.Start, w.record.ID
		if len(r.walks) > 1 {
			heap.Fix(&r.walks, 0)
		}
		return
	}
	heap.Pop(&r.walks)
	// If the piece broke off, the next takes over its crossing records from here.
	w.from, w.err = shardstore.Key{Start: w.at.Start, ID: w.at.ID + "\x00"}, w.it.Err()
	r.leavePiece(w)
}

// openDue opens the first waiting walk, and with it those that are due as well
// because their records may begin as early, or before the range does.
func (r *Rows) openDue() {
	var due []*walk
	horizon := max(r.walks[0].at.Start, r.query.Range.Start)
	for len(r.walks) > 0 && r.walks[0].it == nil && r.walks[0].at.Start <= horizon {
		due = append(due, heap.Pop(&r.walks).(*walk))
	}
	if len(due) == 1 {
		r.open(due[0])
	} else {
		var group errgroup.Group
		group.SetLimit(fanOut)
		for _, w := range due {
			group.Go(func() error {
				r.open(w)
				return nil
			})
		}
		_ = group.Wait() // failures are in the walks
	}
	for _, w := range due {
		r.tally.ask(w.pieces[0])
		if w.record == nil {
			r.leavePiece(w)
		} else {
			w.at.Key = w.record.Key()
			heap.Push(&r.walks, w)
		}
	}
}

func (r *Rows) open(w *walk) {
	p, account, began := w.pieces[0], r.tally.account, time.Now()
	var reader shardstore.Reader
	if reader, w.err = r.view.reader(p); w.err != nil {
		return
	}
	q := p.query(r.query.Range, w.from, r.query.Where)
	q.Need, q.Given = r.query.need, r.count
	w.it = reader.Scan(r.ctx, q)
	if w.record = w.it.Next(); w.record == nil {
		w.err = w.it.Err()
	}
	work := p.work(time.Since(began), 0, nil)
	if w.record != nil && account.Explaining() {
		w.it, work.Rows = &timed{Iterator: w.it, entry: p.entry, account: account}, 1
	}
	account.Add(work)
}

func (r *Rows) leavePiece(w *walk) {
	if w.it != nil {
		w.it.Close()
		w.it = nil
	}
	if w.err == nil {
		w.from = w.pieces[0].after()
	} else {
		r.tally.account.Add(w.pieces[0].work(0, 0, w.err))
		if r.err == nil {
			r.err = r.tally.fail(r.ctx, w.pieces[0], w.err)
		}
	}
	if w.pieces = w.pieces[1:]; len(w.pieces) > 0 {
		r.wait(w)
	}
}

// wait queues w at the earliest start that its remaining pieces can report. The
// next piece decides: what starts before its end and is in a later piece is in
// it too.
func (r *Rows) wait(w *walk) {
	p := w.pieces[0]
	earliest := p.Start
	if reach := r.view.reach(p.entry); !reach.Empty() {
		earliest = min(reach.Start, p.End)
	}
	w.at.Key = shardstore.Key{Start: max(w.from.Start, earliest)}
	heap.Push(&r.walks, w)
}

// twins are the different records that have come with the present key.
type twins []shardstore.Record

// repeats reports whether an equal record came before. Records come in key order.
func (t *twins) repeats(record *shardstore.Record) bool {
	if len(*t) > 0 && (*t)[0].Key() != record.Key() {
		*t = (*t)[:0]
	}
	for i := range *t {
		if (*t)[i].Equal(record) {
			return true
		}
	}
	*t = append(*t, record.Clone())
	return false
}

// Err returns the failure that ended the rows, if any.
func (r *Rows) Err() error { return r.err }

// Cursor returns what resumes the query after the last record that Next
// returned. It names a key and no shard, so it outlives rollovers and restarts.
func (r *Rows) Cursor() string { return r.last.cursor() }

// Effort tells of the shards that have been asked so far.
func (r *Rows) Effort() Effort {
	effort := r.tally.effort()
	effort.Notices = r.notices
	return effort
}

// Fields returns the field names of the whole dataset, in order of first
// appearance. It must be called before Close.
func (r *Rows) Fields() []string {
	var names []string
	seen := map[string]bool{}
	for _, p := range r.view.inTimeOrder(span.All()) {
		for _, name := range r.view.info(p.entry).Fields {
			if !seen[name] {
				seen[name], names = true, append(names, name)
			}
		}
	}
	return names
}

// Close releases the shards. It may be called more than once.
func (r *Rows) Close() {
	for _, w := range r.walks {
		if w.it != nil {
			w.it.Close()
		}
	}
	if r.view != nil {
		r.view.release()
	}
	r.walks, r.view = nil, nil
}

// position is a record's place in an answer.
type position struct {
	shardstore.Key
	origin string
}

func (p position) compare(o position) int {
	if order := p.Compare(o.Key); order != 0 {
		return order
	}
	return strings.Compare(p.origin, o.origin)
}

type walkHeap []*walk

func (h walkHeap) Len() int           { return len(h) }
func (h walkHeap) Less(i, j int) bool { return h[i].at.compare(h[j].at) < 0 }
func (h walkHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *walkHeap) Push(w any)        { *h = append(*h, w.(*walk)) }

func (h *walkHeap) Pop() any {
	w := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return w
}
