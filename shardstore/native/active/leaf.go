package active

import (
	"bytes"
	"strings"

	"github.com/dgraph-io/badger/v4"

	"github.com/timesplice/timesplice/catalog/span"
)

// leafBytes limits a leaf of more than one entry. Badger's cost is per key, so larger
// leaves would speed up writes in order, but each change out of order rewrites a whole leaf.
const leafBytes = 512

// leaf describes consecutive entries of a table that are stored as one Badger value,
// under the key of the last entry. Leaves don't overlap, and none is empty.
type leaf struct {
	last  string
	until span.Time // the greatest end of a hull
}

func leafOf(entries []entry) leaf {
	l := leaf{until: span.Min}
	for _, e := range entries {
		l.last, l.until = e.key, max(l.until, e.until())
	}
	return l
}

func compareKeys(a, b entry) int { return strings.Compare(a.key, b.key) }

// leaves iterates over the leaves of a table. Its methods return the entries of one
// leaf, in a slice that the next call reuses, or no entries at the end.
type leaves struct {
	table   *table
	version int64
	txn     *badger.Txn
	it      *badger.Iterator // nil until the first seek
	key     []byte           // of the current leaf
	text    string           // its value
	entries []entry
}

func (t *table) leaves(txn *badger.Txn) *leaves {
	return &leaves{table: t, version: t.Version, txn: txn}
}

// seek returns the first leaf whose last key isn't less than key.
func (l *leaves) seek(key string) ([]entry, error) {
	if l.it == nil {
		// Without AllVersions, Badger steps through every old version of a leaf; skip seeks past them.
		l.it = l.txn.NewIterator(badger.IteratorOptions{Prefix: l.table.leafKey(""), AllVersions: true})
	}
	l.it.Seek(l.table.leafKey(key))
	return l.read()
}

// find is like seek, but uses m if it mirrors this version. next must not be called after it.
func (l *leaves) find(m *mirror, key string) ([]entry, error) {
	var ok bool
	if l.text, ok = m.seek(l.version, key); !ok {
		return l.seek(key)
	}
	if l.text == "" {
		return nil, nil
	}
	return l.parse()
}

func (l *leaves) next() ([]entry, error) {
	l.skip()
	return l.read()
}

// skip moves from the newest version of one key to the newest version of the next.
func (l *leaves) skip() {
	l.key = append(l.key[:0], l.it.Item().Key()...)
	l.it.Next()
	if l.it.Valid() && bytes.Equal(l.it.Item().Key(), l.key) {
		l.it.Seek(append(l.key, 0))
	}
}

func (l *leaves) read() ([]entry, error) {
	for l.it.Valid() && l.it.Item().IsDeletedOrExpired() {
		l.skip()
	}
	if !l.it.Valid() {
		return nil, nil
	}
	if err := l.it.Item().Value(func(value []byte) error {
		l.text = string(value)
		return nil
	}); err != nil {
		return nil, err
	}
	entries, err := l.parse()
	// Badger doesn't check that a value in its value log belongs to this key.
	if err == nil && string(l.it.Item().Key()[leafPrefixBytes:]) != entries[len(entries)-1].key {
		return nil, errGarbled
	}
	return entries, err
}

func (l *leaves) parse() ([]entry, error) {
	l.entries = l.entries[:0]
	for text := l.text; text != "" || len(l.entries) == 0; {
		e, rest, ok := cutEntry(text)
		if !ok || len(e.value) < valueHead {
			return nil, errGarbled
		}
		l.entries, text = append(l.entries, e), rest
	}
	return l.entries, nil
}

func (l *leaves) close() {
	if l.it != nil {
		l.it.Close()
	}
}
