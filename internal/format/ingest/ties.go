package ingest

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync"

	"github.com/timesplice/timesplice/shardstore"
)

// compareRows orders rows by start, by id, then by their place in the input. That
// makes neighbours of twins and of repeats, so that finding them takes no memory.
func compareRows(a, b packed) int {
	if order := cmp.Compare(a.start(), b.start()); order != 0 {
		return order
	}
	if order := strings.Compare(a.id(), b.id()); order != 0 {
		return order
	}
	aSource, bSource := a.source(), b.source()
	return cmp.Or(aSource.file-bSource.file, aSource.line-bSource.line)
}

// twinNumbers tells apart the rows of one file that got the same id from their
// content: the second gains "-2", and so on. It sees the rows in order.
type twinNumbers struct {
	packer *packer
	first  packed // of the present twins
	n      int
	record shardstore.Record
	row    []byte
}

// rename returns nil unless row is a twin, and else the row with its new id,
// which is good until the next call.
func (t *twinNumbers) rename(row packed) []byte {
	if t.first != "" && t.first.start() == row.start() {
		this := row.source()
		if !this.madeID {
			return nil
		}
		if first := t.first.source(); first.madeID && row.id() == t.first.id() && this.file == first.file {
			t.n++
			t.packer.unpack(row, &t.record)
			t.record.ID += "-" + strconv.Itoa(t.n)
			t.row = t.packer.pack(t.row[:0], &t.record, this.file, this.line)
			return t.row
		}
	}
	t.first, t.n = row, 1
	return nil
}

// twinSorter takes renamed twins from several goroutines.
type twinSorter struct {
	*sorter
	adding sync.Mutex
	found  bool
}

func (t *twinSorter) take(ctx context.Context, twin []byte) error {
	t.adding.Lock()
	defer t.adding.Unlock()
	t.found = true
	return t.add(ctx, twin, 1)
}

// keyCheck finds the rows that have the key of the row before.
type keyCheck struct {
	packer *packer
	files  []string
	before packed
	a, b   shardstore.Record
}

// repeats reports whether row equals the one before, and fails if only its key does.
func (k *keyCheck) repeats(row packed) (bool, error) {
	before := k.before
	k.before = row
	if before == "" || before.start() != row.start() || before.id() != row.id() {
		return false, nil
	}
	k.packer.unpack(before, &k.a)
	k.packer.unpack(row, &k.b)
	if !k.a.Equal(&k.b) {
		that, this := before.source(), row.source()
		return false, fmt.Errorf("%s: line %d and %s: line %d differ, but both have the id %q and the start %s: "+
			"name a column that tells rows apart with --id, or keep every row with --id %s",
			k.files[that.file], that.line, k.files[this.file], this.line, k.a.ID, k.a.Start, None)
	}
	return true, nil
}
