package active

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"

	"github.com/dgraph-io/badger/v4"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/ritree"
)

// A Badger key begins with the table's prefix and one of these bytes.
const (
	byKey   = 'k' // last key → the leaf
	byStart = 's' // node, last key
	byEnd   = 'e' // node, until, last key
)

// table describes a set of changes that is stored in leaves. Deletes don't narrow
// First, Last and Until, so these are bounds and may not be exact.
type table struct {
	Prefix byte          `json:"prefix"`
	Count  int64         `json:"count"`
	Bytes  int64         `json:"bytes"` // the footprint of the entries
	Levels ritree.Levels `json:"levels"`
	First  int64         `json:"first"` // the least start
	Last   int64         `json:"last"`  // the greatest start
	Until  int64         `json:"until"` // the greatest end of a hull
	// Version counts the commits that have changed the table. It identifies a state
	// only within one process, because the first release resets it.
	Version int64 `json:"version"`
}

func newTable(prefix byte) table {
	return table{Prefix: prefix, First: int64(span.Max), Last: int64(span.Min), Until: int64(span.Min)}
}

func (t *table) late() bool { return t.Prefix == 'o' }

func (t *table) reach() span.Range {
	return span.Range{Start: span.Time(t.First), End: span.Time(t.Until)}
}

const leafPrefixBytes = 2

func (t *table) leafKey(last string) []byte {
	return append(append(make([]byte, 0, leafPrefixBytes+len(last)), t.Prefix, byKey), last...)
}

func (t *table) nodePrefix(index byte, n ritree.Node, room int) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 10+room), t.Prefix, index), uint64(n))
}

// index calls do with the interval tree's keys for a leaf. The tree holds the range from
// the leaf's last start to its greatest end; for earlier times, key order finds the leaf.
func (t *table) index(l leaf, do func(key []byte) error) error {
	r := span.Range{Start: readTime(l.last), End: l.until}
	if r.End == r.Start+1 {
		return nil
	}
	n := ritree.Fork(r)
	t.Levels = t.Levels.With(n)
	if err := do(append(t.nodePrefix(byStart, n, len(l.last)), l.last...)); err != nil {
		return err
	}
	return do(append(appendTime(t.nodePrefix(byEnd, n, 8+len(l.last)), l.until), l.last...))
}

// get returns nil if there is no such entry.
func (t *table) get(txn *badger.Txn, m *mirror, k shardstore.Key) (*Change, error) {
	leaves, key := t.leaves(txn), encodeKey(k)
	defer leaves.close()
	entries, err := leaves.find(m, key)
	i, found := slices.BinarySearchFunc(entries, entry{key: key}, compareKeys)
	if !found {
		return nil, err
	}
	c := new(Change)
	return c, c.decode(entries[i])
}

// crossing returns, in order, the last keys of the leaves that lie before q's range
// but reach past q.EndsAfter. It omits keys less than least.
func (t *table) crossing(ctx context.Context, txn *badger.Txn, q *shardstore.Query, least string) ([]string, error) {
	at := q.EndsAfter
	before := min(at, q.StartsBefore)
	if max(q.From.Start, span.Time(t.First)) >= before || t.Levels == 0 {
		return nil, nil
	}
	// Without the prefix, a seek past the table would step through every old version of the summary.
	it := txn.NewIterator(badger.IteratorOptions{Prefix: []byte{t.Prefix}})
	defer it.Close()
	var keys []string
	for n := range ritree.Path(at, t.Levels) {
		// Every range of a node contains the node's time. If that time is after at,
		// all ends are late enough and the starts decide. Otherwise the ends decide.
		prefix, from, skip := t.nodePrefix(byStart, n, 8), q.From.Start, 0
		if n.Time() <= at {
			prefix, from, skip = t.nodePrefix(byEnd, n, 8), at+1, 8
		}
		for it.Seek(appendTime(prefix, from)); it.Valid() && bytes.HasPrefix(it.Item().Key(), prefix); it.Next() {
			k := string(it.Item().Key()[len(prefix)+skip:])
			if readTime(k) >= before && skip == 0 {
				break
			}
			if readTime(k) < before && k >= least {
				keys = append(keys, k)
			}
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
	}
	slices.Sort(keys)
	return keys, nil
}

// allMatch reports whether the table's bounds show that q selects every entry.
func (t *table) allMatch(q *shardstore.Query) bool {
	first := shardstore.Key{Start: span.Time(t.First)}
	return len(q.Where) == 0 && q.From.Compare(first) <= 0 && q.EndsAfter <= first.Start && q.StartsBefore > span.Time(t.Last)
}

// mayHold reports false if the table's bounds show that q selects no entry.
func (t *table) mayHold(q *shardstore.Query) bool {
	return t.Count > 0 && span.Time(t.First) < q.StartsBefore &&
		span.Time(t.Until) > q.EndsAfter && span.Time(t.Last) >= q.From.Start
}
