package active

import (
	"errors"
	"slices"
	"sort"

	"github.com/dgraph-io/badger/v4"

	"github.com/timesplice/timesplice/shardstore"
)

// transaction is a Badger transaction with what must be recorded after its commit.
type transaction struct {
	*badger.Txn
	copied  int64 // bytes that were rewritten only because they share a leaf with a change
	effects []*effect
}

// update applies edits, which are in key order, and rewrites each affected leaf once.
// Edits beyond the last leaf go into new leaves, so a write in order rewrites nothing.
func (t *table) update(txn *transaction, edits []entry, c *storeCache) error {
	if len(edits) == 0 {
		return nil
	}
	effect, err := c.newEffect(t, txn)
	if err != nil {
		return err
	}
	leaves := t.leaves(txn.Txn) // the iterator doesn't see keys that are set after its first seek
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
			old = nil // a single entry may be large, so the new entries get their own leaves
		}
		merged, edits = t.merge(merged[:0], old, edits[:n], effect.moves), edits[n:]
		if err := t.replace(txn, effect, old, merged); err != nil {
			return err
		}
	}
	return nil
}

// editList holds entries to put into a table. An entry without a value removes its key.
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

// merge appends the old entries with the edits applied, and updates t's counts and bounds.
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

// replace stores entries as leaves and removes the leaf old, which may be empty. A leaf
// that keeps its last key and its greatest end keeps its keys in the interval tree.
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

// split cuts entries into leaves of about equal size, so that each has room to grow.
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
