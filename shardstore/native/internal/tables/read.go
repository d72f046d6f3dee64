package tables

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"sort"

	"github.com/dgraph-io/badger/v4/table"
	"github.com/dgraph-io/badger/v4/y"
)

// ErrUnreadable reports a table that is truncated or corrupt.
var ErrUnreadable = errors.New("the table is cut short or corrupt")

// Table is an open table. It is safe for concurrent use until it is closed.
type Table struct {
	table   *table.Table
	release func()
}

// Open opens the table in f, which the caller has checked and may then close.
func Open(f *os.File, size int64) (*Table, error) {
	data, release, err := view(f, int(size))
	if errors.Is(err, io.EOF) {
		err = ErrUnreadable
	}
	if err != nil {
		return nil, err
	}
	t := &Table{release: release}
	if !survive(func() { t.table, err = table.OpenInMemoryTable(data, 0, &table.Options{ReadOnly: true}) }) ||
		err != nil || t.table.Biggest() == nil {
		release()
		return nil, ErrUnreadable
	}
	return t, nil
}

func readAll(f *os.File, size int) (data []byte, release func(), err error) {
	data = make([]byte, size)
	_, err = f.ReadAt(data, 0)
	return data, func() {}, err
}

// Close releases the table's memory.
func (t *Table) Close() { t.release() }

// Get returns a copy of the value of key, reusing buf. A missing key is an error.
func Get(database []*Table, key, buf []byte) (value []byte, err error) {
	key = y.KeyWithTs(key, version)
	i := sort.Search(len(database)-1, func(i int) bool { return y.CompareKeys(database[i].table.Biggest(), key) >= 0 })
	found := false
	if !survive(func() {
		it := database[i].table.NewIterator(0)
		defer it.Close()
		it.Seek(key)
		if found = it.Valid() && bytes.Equal(it.Key(), key); found {
			value = buf[:0]
			value = append(value, it.Value().Value...)
		}
	}) || !found {
		return nil, fmt.Errorf("%s: %w", Name(i), ErrUnreadable)
	}
	return value, nil
}

// survive calls read and reports whether it returned without a panic. Badger panics on
// corrupt data, and reading a mapping beyond the end of a truncated file faults.
func survive(read func()) (ok bool) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { ok = recover() == nil }()
	read()
	return true
}
