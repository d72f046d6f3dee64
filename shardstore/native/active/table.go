package active

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/dgraph-io/badger/v4"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/ritree"
)

// A key begins with its table and with one of these.
const (
	byKey   = 'k' // start, id → the change
	byStart = 's' // node, start, id
	byEnd   = 'e' // node, end, start, id
)

// table is a set of changes, indexed by their hulls. Reach and Last only grow,
// so they bound what is there.
type table struct {
	Prefix byte          `json:"prefix"`
	Count  int64         `json:"count"`
	Bytes  int64         `json:"bytes"` // the footprint of the entries
	Levels ritree.Levels `json:"levels"`
	First  int64         `json:"first"` // the least start
	Last   int64         `json:"last"`  // the greatest start
	Until  int64         `json:"until"` // the greatest end of a hull
}

func newTable(prefix byte) table {
	return table{Prefix: prefix, First: int64(span.Max), Last: int64(span.Min), Until: int64(span.Min)}
}

func (t *table) reach() span.Range {
	return span.Range{Start: span.Time(t.First), End: span.Time(t.Until)}
}

func (t *table) entryKey(k shardstore.Key) []byte {
	return appendKey(append(make([]byte, 0, 10+len(k.ID)), t.Prefix, byKey), k)
}

func (t *table) nodePrefix(index byte, n ritree.Node, room int) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 10+room), t.Prefix, index), uint64(n))
}

// index calls do with the keys under which the tree files an entry. A point is
// in no index, since it can't begin before a range and reach into it.
func (t *table) index(k shardstore.Key, until span.Time, do func(key []byte) error) error {
	if until == k.Start+1 {
		return nil
	}
	n := ritree.Fork(span.Range{Start: k.Start, End: until})
	t.Levels = t.Levels.With(n)
	if err := do(appendKey(t.nodePrefix(byStart, n, 8+len(k.ID)), k)); err != nil {
		return err
	}
	return do(appendKey(appendTime(t.nodePrefix(byEnd, n, 16+len(k.ID)), until), k))
}

// get returns nil if there is no such entry.
func (t *table) get(txn *badger.Txn, k shardstore.Key) (*Change, error) {
	if int64(k.Start) < t.First || int64(k.Start) > t.Last {
		return nil, nil
	}
	item, err := txn.Get(t.entryKey(k))
	if errors.Is(err, badger.ErrKeyNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	c := new(Change)
	return c, item.Value(func(value []byte) error { return c.decode(k, value) })
}

func (t *table) remove(txn *badger.Txn, k shardstore.Key) error {
	old, err := t.get(txn, k)
	if err != nil || old == nil {
		return err
	}
	t.Count, t.Bytes = t.Count-1, t.Bytes-old.footprint()
	if err := t.index(k, old.Until, txn.Delete); err != nil {
		return err
	}
	return txn.Delete(t.entryKey(k))
}

func (t *table) put(txn *badger.Txn, c *Change) error {
	if err := t.remove(txn, c.Key()); err != nil {
		return err
	}
	return t.insert(txn, c)
}

// insert adds an entry whose key is known to be absent.
func (t *table) insert(txn *badger.Txn, c *Change) error {
	until := c.Hull().End
	t.Count, t.Bytes = t.Count+1, t.Bytes+c.footprint()
	t.First, t.Last, t.Until = min(t.First, int64(c.Start)), max(t.Last, int64(c.Start)), max(t.Until, int64(until))
	if err := t.index(c.Key(), until, func(key []byte) error { return txn.Set(key, nil) }); err != nil {
		return err
	}
	return txn.Set(t.entryKey(c.Key()), appendValue(make([]byte, 0, valueSize(c)), c))
}

// crossing returns, in order, the keys of the entries that q's bounds select
// and that start before q.EndsAfter. Their hulls all contain that instant.
func (t *table) crossing(ctx context.Context, txn *badger.Txn, q *shardstore.Query) ([]shardstore.Key, error) {
	at := q.EndsAfter
	before := min(at, q.StartsBefore)
	if max(q.From.Start, span.Time(t.First)) >= before || t.Levels == 0 {
		return nil, nil
	}
	it := txn.NewIterator(badger.IteratorOptions{})
	defer it.Close()
	var keys []shardstore.Key
	for n := range ritree.Path(at, t.Levels) {
		// Every entry of a node contains the node's time. If that lies after the
		// instant, the ends are all late enough and the starts decide; else the
		// ends decide.
		prefix, from, skip := t.nodePrefix(byStart, n, 8), q.From.Start, 0
		if n.Time() <= at {
			prefix, from, skip = t.nodePrefix(byEnd, n, 8), at+1, 8
		}
		for it.Seek(appendTime(prefix, from)); it.Valid() && bytes.HasPrefix(it.Item().Key(), prefix); it.Next() {
			k := readKey(it.Item().Key()[len(prefix)+skip:])
			if k.Start >= before && skip == 0 {
				break
			}
			if k.Start < before && k.Compare(q.From) >= 0 {
				keys = append(keys, k)
			}
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
	}
	slices.SortFunc(keys, shardstore.Key.Compare)
	return keys, nil
}

// cursor yields, in key order, the entries whose hulls meet the bounds of a
// query: first those that the tree finds, then a run of the table.
type cursor struct {
	ctx     context.Context
	table   *table
	txn     *badger.Txn
	q       shardstore.Query
	earlier []shardstore.Key
	run     *badger.Iterator
	current Change
	steps   int
	done    bool
	err     error
}

func (t *table) scan(ctx context.Context, txn *badger.Txn, q shardstore.Query) *cursor {
	c := &cursor{ctx: ctx, table: t, txn: txn, q: q, err: ctx.Err()}
	if c.done = !t.mayHold(&q); !c.done && c.err == nil {
		c.earlier, c.err = t.crossing(ctx, txn, &q)
	}
	return c
}

func (t *table) mayHold(q *shardstore.Query) bool {
	return t.Count > 0 && span.Time(t.First) < q.StartsBefore &&
		span.Time(t.Until) > q.EndsAfter && span.Time(t.Last) >= q.From.Start
}

func (c *cursor) next() *Change {
	if c.steps++; c.steps%256 == 0 && c.err == nil {
		c.err = c.ctx.Err()
	}
	if c.done || c.err != nil {
		return nil
	}
	if len(c.earlier) > 0 {
		var change *Change
		if change, c.err = c.table.get(c.txn, c.earlier[0]); change == nil && c.err == nil {
			c.err = errGarbled
		}
		if c.earlier = c.earlier[1:]; c.err != nil {
			return nil
		}
		return change
	}
	if c.run == nil {
		c.run = c.txn.NewIterator(badger.IteratorOptions{Prefix: []byte{c.table.Prefix, byKey}})
		from := c.q.From
		if from.Start < c.q.EndsAfter {
			from = shardstore.Key{Start: c.q.EndsAfter}
		}
		c.run.Seek(c.table.entryKey(from))
	} else {
		c.run.Next()
	}
	if c.done = !c.run.Valid() || readTime(c.run.Item().Key()[2:]) >= c.q.StartsBefore; c.done {
		return nil
	}
	item := c.run.Item()
	if c.err = item.Value(func(value []byte) error {
		if c.q.Need != shardstore.NeedAll && len(c.q.Where) == 0 {
			value = value[:min(len(value), valueHead)]
		}
		return c.current.decode(readKey(item.Key()[2:]), value)
	}); c.err != nil {
		return nil
	}
	return &c.current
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
	if c.done = true; c.run != nil {
		c.run.Close()
	}
}
