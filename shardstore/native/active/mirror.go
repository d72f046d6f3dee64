package active

import (
	"strings"
	"sync"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4"
	"github.com/tidwall/btree"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/native"
)

// mirror is a copy in memory of one version of a table's leaves. A write out of order
// reads a leaf for each change, and a seek in Badger, which searches every level, costs
// more than all the rest of that write.
type mirror struct {
	mu      sync.RWMutex
	version int64
	leaves  *btree.BTreeG[storedLeaf]
	bytes   int
}

// storedLeaf is a leaf as Badger holds it. It has no value if it has been deleted.
type storedLeaf struct {
	start       span.Time // of the last key, which spares most comparisons a cache miss
	last, value string
}

func (l storedLeaf) less(o storedLeaf) bool {
	return l.start < o.start || l.start == o.start && l.last < o.last
}

func (l storedLeaf) size() int { return 100 + len(l.last) + len(l.value) }

func newStoredLeaf(last, value string) storedLeaf {
	return storedLeaf{readTime(last), strings.Clone(last), value}
}

func readMirror(t *table, txn *badger.Txn) (*mirror, error) {
	m := &mirror{version: t.Version, leaves: btree.NewBTreeGOptions(storedLeaf.less, btree.Options{NoLocks: true})}
	leaves := t.leaves(txn)
	defer leaves.close()
	entries, err := leaves.seek("")
	for ; len(entries) > 0; entries, err = leaves.next() {
		m.put(newStoredLeaf(leafOf(entries).last, leaves.text))
	}
	return m, err
}

func (m *mirror) put(l storedLeaf) {
	var old storedLeaf
	var had bool
	if l.value == "" {
		old, had = m.leaves.Delete(l)
	} else {
		old, had = m.leaves.Set(l)
		m.bytes += l.size()
	}
	if had {
		m.bytes -= old.size()
	}
}

// seek returns the value of the first leaf whose last key isn't less than key, or ""
// if there is none. It isn't ok unless m shows that version. A nil mirror shows none.
func (m *mirror) seek(version int64, key string) (value string, ok bool) {
	if m == nil {
		return "", false
	}
	m.mu.RLock()
	defer m.mu.RUnlock()
	m.leaves.Ascend(storedLeaf{start: readTime(key), last: key}, func(l storedLeaf) bool {
		value = l.value
		return false
	})
	return value, m.version == version
}

// sizedMirror is a mirror in the cache, which needs a size that doesn't change.
type sizedMirror struct {
	*mirror
	size int
}

func (m sizedMirror) Size() int { return m.size }

// inOrderLeaves is the most leaves that a commit replaces and still counts as in order.
const inOrderLeaves = 16

// mirrorKeeper keeps a mirror in the cache for as long as a table is written out of order.
type mirrorKeeper struct {
	slot native.Slot
	heat atomic.Int64 // grows with commits out of order, and falls with others
}

func (k *mirrorKeeper) mirror() *mirror {
	m, _ := k.slot.Get().(sizedMirror)
	return m.mirror
}

// OutOfOrder reports whether the latest writes to the active shard were scattered over
// it. They may be later than v. Only a store that uses a cache can tell.
func (v *View) OutOfOrder() bool { return v.cache != nil && v.cache.shard.keeper.heat.Load() > 0 }

// mirrorPrice is about how many seeks take as long as reading all of t does.
func mirrorPrice(t *table) int64 { return t.Count / 8 }

// forCommit returns the mirror of t, which it reads if seeks have cost as much, or nil.
func (k *mirrorKeeper) forCommit(t *table, txn *badger.Txn) (*mirror, error) {
	if m := k.mirror(); m != nil && m.version == t.Version {
		return m, nil
	}
	// A footprint allows each entry a leaf and index keys of its own.
	if k.heat.Load() <= mirrorPrice(t) || !k.slot.Fits(t.Bytes-72*t.Count) {
		return nil, nil
	}
	k.heat.Store(k.heat.Load() / 2) // so that a cache that keeps evicting it doesn't cause a read for each commit
	m, err := readMirror(t, txn)
	if err != nil {
		return nil, err
	}
	k.slot.Set(sizedMirror{m, m.bytes})
	return m, nil
}

// committed notes a commit that has made t, by replacing some leaves with those written.
func (k *mirrorKeeper) committed(t *table, m *mirror, replaced int, written []storedLeaf) {
	heat := min(max(k.heat.Load()+int64(replaced-inOrderLeaves), 0), mirrorPrice(t)+64*inOrderLeaves)
	if k.heat.Store(heat); m == nil || heat == 0 || !k.slot.Fits(int64(m.bytes)) {
		k.slot.Clear()
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, l := range written {
		m.put(l)
	}
	m.version = t.Version
	k.slot.Set(sizedMirror{m, m.bytes})
}
