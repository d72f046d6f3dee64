package active

import (
	"context"

	"github.com/timesplice/timesplice/shardstore"
)

// cursor yields, in key order, the entries whose hulls meet the bounds of a query. It
// first reads the earlier leaves that the interval tree finds, then consecutive leaves.
type cursor struct {
	ctx     context.Context
	q       shardstore.Query
	store   *Store // set while the cursor keeps the store's database open
	least   string // q.From, encoded
	leaves  *leaves
	earlier []string // the last keys of the earlier leaves still to read
	seekTo  string   // where the consecutive leaves begin; "" after the seek
	entries []entry  // the rest of the current leaf
	current Change
	done    bool
	err     error
}

// scan returns a cursor on one of v's tables. It keeps the database open until it is closed.
func (v *View) scan(ctx context.Context, t *table, q shardstore.Query) *cursor {
	c := &cursor{ctx: ctx, q: q, err: ctx.Err(), done: !t.mayHold(&q)}
	if c.done || c.err != nil {
		return c
	}
	if c.err = v.store.acquire(ctx); c.err == nil {
		c.store, c.least, c.leaves = v.store, encodeKey(q.From), t.leaves(v.txn)
		c.seekTo = max(c.least, encodeKey(shardstore.Key{Start: min(q.EndsAfter, q.StartsBefore)}))
		c.earlier, c.err = t.crossing(ctx, v.txn, &q, c.least)
	}
	return c
}

func (c *cursor) nextEntry() *entry {
	for !c.done && c.err == nil {
		if len(c.entries) == 0 {
			c.entries, c.err = c.nextLeaf()
			c.done = len(c.entries) == 0
			continue
		}
		e := &c.entries[0]
		c.entries, c.done = c.entries[1:], e.start() >= c.q.StartsBefore
		if !c.done && e.until() > c.q.EndsAfter && e.key >= c.least {
			return e
		}
	}
	return nil
}

func (c *cursor) next() *Change {
	e := c.nextEntry()
	if e == nil {
		return nil
	}
	if c.q.Need != shardstore.NeedAll && len(c.q.Where) == 0 {
		e.value = e.value[:valueHead]
	}
	if c.err = c.current.decode(*e); c.err != nil {
		return nil
	}
	return &c.current
}

func (c *cursor) nextLeaf() (entries []entry, err error) {
	switch {
	case c.ctx.Err() != nil:
		return nil, c.ctx.Err()
	case len(c.earlier) > 0:
		if entries, err = c.leaves.seek(c.earlier[0]); err == nil && leafOf(entries).last != c.earlier[0] {
			return nil, errGarbled
		}
		c.earlier = c.earlier[1:]
	case c.seekTo != "":
		entries, err = c.leaves.seek(c.seekTo)
		c.seekTo = ""
	default:
		entries, err = c.leaves.next()
	}
	return entries, err
}

// Next yields the matching records and skips deletes. It makes c a [shardstore.Iterator].
func (c *cursor) Next() *shardstore.Record {
	for change := c.next(); change != nil; change = c.next() {
		if !change.Deleted && c.q.Matches(&change.Record) {
			return &change.Record
		}
	}
	return nil
}

func (c *cursor) Err() error { return c.err }

func (c *cursor) Close() {
	c.done = true
	if c.store != nil {
		c.leaves.close()
		c.store.release()
		c.store = nil
	}
}
