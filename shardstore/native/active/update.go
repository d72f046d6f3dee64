package active

import (
	"errors"
	"slices"
	"sort"

	"github.com/dgraph-io/badger/v4"

	"github.com/timesplice/timesplice/shardstore"
)

// transaction is Badger's, with the bytes that were written again only because they
// share a leaf with a change.
type transaction struct {
	*badger.Txn
	copied  int64
	effects []*effect
}

// update makes the ascending edits, and rewrites each leaf that they touch once. Those
// beyond the last leaf make new ones, so a write in order replaces nothing.
func (t *table) update(txn *transaction, edits []entry, c *storeCache) error {
	if len(edits) == 0 {
		return nil
	}
	effect, err := c.newEffect(t, txn)
	if err != nil {
		return err
	}
	leaves := t.leaves(txn.Txn) // which doesn't show what is set after its first seek
	defer leaves.close()
	t.Version++
	var merged []entry
	for len(edits) > 0 {
		old, err := leaves.find(effect.mirror, edits[0].key)
		if err != nil {
			return err
		}
		effect.replaced++
		n := len(edits) // how many fall in this leaf
		if len(old) > 0 {
			n = sort.Search(n, func(i int) bool { return edits[i].key > old[len(old)-1].key })
		}
		if len(old) == 1 && old[0].key != edits[n-1].key {
			old = nil // it may be large, and needn't be copied for new neighbours
		}
		merged, edits = t.merge(merged[:0], old, edits[:n], effect.moves), edits[n:]
		if err := t.replace(txn, effect, old, merged); err != nil {
			return err
		}
	}
	return nil
}

// editList is entries to put into a table. One without a value removes its key.
type editList struct {
	encoded []byte
	n       int
}

func (l *editList) put(c *Change) { l.encoded, l.n = appendEntry(l.encoded, c), l.n+1 }

func (l *editList) remove(k shardstore.Key) { l.encoded, l.n = appendHead(l.encoded, k, 0), l.n+1 }

// latest returns the last edit of each key, in key order.
func (l *editList) latest() []entry {
	edits := make([]entry, 0, l.n)
	for rest := string(l.encoded); rest != ""; {
		e, tail, _ := cutEntry(rest)
		edits, rest = append(edits, e), tail
	}
	slices.SortStableFunc(edits, compareKeys)
	kept := edits[:0]
	for i, e := range edits {
		if i+1 == len(edits) || edits[i+1].key != e.key {
			kept = append(kept, e)
		}
	}
	return kept
}

// merge appends what the edits make of the old entries, and keeps t's figures.
func (t *table) merge(dst, old, edits []entry, moves *commitMoves) []entry {
	dst = slices.Grow(dst, len(old)+len(edits))
	for _, e := range edits {
		i, found := slices.BinarySearchFunc(old, e, compareKeys)
		dst, old = append(dst, old[:i]...), old[i:]
		var was entry
		if found {
			was, old = old[0], old[1:]
			t.Count, t.Bytes = t.Count-1, t.Bytes-was.footprint()
		}
		moves.add(was, e)
		if e.value != "" {
			t.Count, t.Bytes, dst = t.Count+1, t.Bytes+e.footprint(), append(dst, e)
			t.First, t.Last, t.Until = min(t.First, int64(e.start())), max(t.Last, int64(e.start())), max(t.Until, int64(e.until()))
		}
	}
	return append(dst, old...)
}

// replace puts leaves with the entries in the place of the old one, if there is one.
// A leaf that keeps its last key and its greatest end keeps its place in the tree.
func (t *table) replace(txn *transaction, effect *effect, old, entries []entry) error {
	was, parts := leafOf(old), split(entries)
	if len(old) > 0 && !slices.ContainsFunc(parts, func(part []entry) bool { return leafOf(part) == was }) {
		if err := errors.Join(t.index(was, txn.Delete), txn.Delete(t.leafKey(was.last))); err != nil {
			return err
		}
		effect.wrote(was.last, nil)
	}
	for _, part := range parts {
		l, value := leafOf(part), make([]byte, 0, sizeOf(part))
		for _, e := range part {
			value = appendText(appendText(value, e.key), e.value)
		}
		effect.wrote(l.last, value)
		err := txn.Set(t.leafKey(l.last), value)
		if err == nil && l != was {
			err = t.index(l, func(key []byte) error { return txn.Set(key, nil) })
		}
		if err != nil {
			return err
		}
	}
	if len(old) > 1 {
		txn.copied += int64(sizeOf(old))
	}
	return nil
}

// split cuts entries into leaves of about one size, which leaves each some room.
func split(entries []entry) (parts [][]entry) {
	for left := sizeOf(entries); len(entries) > 0; {
		n, size, fair := 1, entries[0].size(), left/(1+(left-1)/leafBytes)
		for ; n < len(entries) && size < fair && size+entries[n].size() <= leafBytes; n++ {
			size += entries[n].size()
		}
		parts, entries, left = append(parts, entries[:n]), entries[n:], left-size
	}
	return parts
}

func sizeOf(entries []entry) (size int) {
	for _, e := range entries {
		size += e.size()
	}
	return size
}
