package native

import (
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
)

const (
	// A scan that has yielded this many records is a stream and not a page. It
	// stops filling the cache, which keeps its memory flat and others' chunks in.
	streamFrom = 4 * block.MaxRows
	// A scan looks at its context once in this many records.
	checkEvery = 64
)

type iterator struct {
	cursor cursor
	query  shardstore.Query

	started   bool
	next, end int      // the blocks still to visit
	rows      []uint16 // the matches still to yield from the cursor's block
	yielded   int
	record    shardstore.Record
	err       error
}

func (it *iterator) Next() *shardstore.Record {
	if !it.started {
		it.started = true
		it.next, it.end, it.err = it.cursor.stab(&it.query)
	}
	for it.err == nil && len(it.rows) == 0 && it.next < it.end {
		it.cursor.streaming = it.yielded >= streamFrom
		it.cursor.moveTo(it.next)
		it.next++
		it.rows, it.err = it.cursor.match(&it.query)
	}
	if it.err != nil || len(it.rows) == 0 {
		return nil
	}
	if it.yielded++; it.yielded%checkEvery == 0 {
		it.err = it.cursor.ctx.Err()
	}
	if it.err == nil {
		it.err = it.cursor.read(int(it.rows[0]), &it.record)
	}
	if it.err != nil {
		return nil
	}
	it.rows = it.rows[1:]
	return &it.record
}

func (it *iterator) Err() error { return it.err }

func (it *iterator) Close() { *it = iterator{started: true, err: it.err} }
