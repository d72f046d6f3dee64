package extsort

import (
	"errors"
	"sort"
	"strconv"

	"github.com/timesplice/timesplice/shardstore"
)

// ErrMixedIDs means that a file must be sorted as a whole: only some of its rows have ids, and a stored record
// doesn't show whether its id was given or is a hash of its content.
var ErrMixedIDs = errors.New("some rows have ids and others don't")

// Earlier is the first part of a file, which has been sorted before. With it, [Sorter.Sort] yields
// exactly the records that sorting the whole file would add.
type Earlier struct {
	// Get returns the record with that key, or nil. The record is valid until the next call. Get itself is nil if
	// there are no earlier records.
	Get func(shardstore.Key) (*shardstore.Record, error)
	// IDs is updated by Sort, and must be passed on to the sorter of the next part.
	IDs IDs

	record shardstore.Record
}

// IDs says which kinds of id the rows of a file have.
type IDs struct{ Given, FromContent bool }

func (e *Earlier) note(row Row) {
	switch {
	case e == nil:
	case row.Source().ContentID:
		e.IDs.FromContent = true
	default:
		e.IDs.Given = true
	}
}

// find looks a row up among the earlier records. If the row's id is a hash of its content, twins is the number
// of earlier rows that equal it. Otherwise the row is new, is repeated, or causes a [*ConflictError].
func (e *Earlier) find(p *Packer, row Row) (twins int, repeated bool, err error) {
	if e.note(row); e.Get == nil {
		return 0, false, nil
	}
	key := shardstore.Key{Start: row.start(), ID: row.id()}
	stored, err := e.Get(key)
	if stored == nil {
		return 0, false, err
	}
	if row.Source().ContentID {
		twins, err = e.count(key)
		return twins, false, err
	}
	if p.Unpack(row, &e.record); !e.record.Equal(stored) {
		return 0, false, &ConflictError{Key: e.record.Key(), Second: row.Source()}
	}
	return 0, true, nil
}

// count returns the highest suffix of a key that exists, or 1, by an exponential search.
func (e *Earlier) count(key shardstore.Key) (n int, err error) {
	absent := func(suffix int) bool {
		if err != nil {
			return true
		}
		var stored *shardstore.Record
		stored, err = e.Get(shardstore.Key{Start: key.Start, ID: key.ID + "-" + strconv.Itoa(suffix)})
		return stored == nil
	}
	for n = 1; !absent(2 * n); {
		n *= 2
	}
	if n += sort.Search(n-1, func(i int) bool { return absent(n + 1 + i) }); err != nil {
		return 0, err
	}
	return n, nil
}

// check returns [ErrMixedIDs] if ids were given suffixes in a file with both kinds of id, since a suffix may
// then be wrong.
func (e *Earlier) check(suffixed bool) error {
	if e != nil && e.Get != nil && suffixed && e.IDs.Given && e.IDs.FromContent {
		return ErrMixedIDs
	}
	return nil
}
