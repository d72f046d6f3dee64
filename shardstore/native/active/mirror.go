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

// storedLeaf is a leaf as Badger holds it. An empty value marks a deleted leaf.
type storedLeaf struct {
	start       span.Time // of the last key; comparing it first usually avoids a CPU cache miss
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
// if there is none. ok is false if m is nil or holds another version.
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

// sizedMirror gives a mirror the constant size that the cache requires.
type sizedMirror struct {
	*mirror
	size int
}

func (m sizedMirror) Size() int { return m.size }

// inOrderLeaves is the most leaves that a commit can replace and still count as in order.
const inOrderLeaves = 16

// mirrorKeeper keeps a mirror in the cache for as long as a table is written out of order.
type mirrorKeeper struct {
	slot native.Slot
	heat atomic.Int64 // rises with commits out of order, and falls with commits in order
}

func (k *mirrorKeeper) mirror() *mirror {
	m, _ := k.slot.Get().(sizedMirror)
	return m.mirror
}

// OutOfOrder reports whether the latest writes to the active shard were out of key
// order. Those writes may be newer than v. Without [Store.UseCache] it reports false.
func (v *View) OutOfOrder() bool { return v.cache != nil && v.cache.shard.keeper.heat.Load() > 0 }

// mirrorCost is the cost of reading all of t, in seeks.
func mirrorCost(t *table) int64 { return t.Count / 8 }

// forCommit returns the mirror of t, or nil. It builds the mirror once seeks have cost
// as much as the build will.
func (k *mirrorKeeper) forCommit(t *table, txn *badger.Txn) (*mirror, error) {
	if m := k.mirror(); m != nil && m.version == t.Version {
		return m, nil
	}
	// t.Bytes includes a leaf key and index keys for each entry, which a mirror doesn't need.
	if k.heat.Load() <= mirrorCost(t) || !k.slot.Fits(t.Bytes-72*t.Count) {
		return nil, nil
	}
	k.heat.Store(k.heat.Load() / 2) // so that repeated evictions don't cause a build for each commit
	m, err := readMirror(t, txn)
	if err != nil {
		return nil, err
	}
	k.slot.Set(sizedMirror{m, m.bytes})
	return m, nil
}

// committed updates the heat and the mirror after a commit to t.
func (k *mirrorKeeper) committed(t *table, m *mirror, replaced int, written []storedLeaf) {
	heat := min(max(k.heat.Load()+int64(replaced-inOrderLeaves), 0), mirrorCost(t)+64*inOrderLeaves)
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
