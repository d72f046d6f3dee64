package active

import (
	"context"

	"github.com/dgraph-io/badger/v4"

	"github.com/timesplice/timesplice/shardstore"
)

// cursor yields, in key order, the entries whose hulls meet the bounds of a
// query: first from the leaves that the tree finds, then from a run of the table.
type cursor struct {
	ctx     context.Context
	q       shardstore.Query
	least   string // q.From
	leaves  *leaves
	earlier []string // the last keys of the leaves before the run
	run     string   // where the run begins, until it has
	entries []entry  // what is left of the present leaf
	current Change
	release func() // ends the use of the store, if the cursor has one
	done    bool
	err     error
}

func (t *table) scan(ctx context.Context, txn *badger.Txn, q shardstore.Query) *cursor {
	c := &cursor{ctx: ctx, q: q, err: ctx.Err()}
	if c.done = !t.mayHold(&q); !c.done && c.err == nil {
		c.least, c.leaves = encodeKey(q.From), t.leaves(txn)
		c.run = max(c.least, encodeKey(shardstore.Key{Start: min(q.EndsAfter, q.StartsBefore)}))
		c.earlier, c.err = t.crossing(ctx, txn, &q, c.least)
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
	case c.run != "":
		entries, err = c.leaves.seek(c.run)
		c.run = ""
	default:
		entries, err = c.leaves.next()
	}
	return entries, err
}

// Next yields the live records that match, which makes c a [shardstore.Iterator].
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
	if c.leaves != nil {
		c.leaves.close()
	}
	if c.release != nil {
		c.release()
		c.release = nil
	}
}
