package native

import (
	"cmp"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
)

const (
	// After this many records, an answer is a stream rather than a page. It stops adding
	// to the cache, so that its memory stays constant and it evicts no other chunks.
	streamFrom = 4 * block.MaxRows
	// A scan checks its context after this many records.
	checkEvery = 64
)

type iterator struct {
	cursor cursor
	query  shardstore.Query

	started   bool
	next, end int      // the blocks still to visit
	rows      []uint16 // the matches in the cursor's block that come after ready
	ready     []uint16 // the matches to yield before the next check of the context
	yielded   int
	record    shardstore.Record
	err       error
}

func (it *iterator) Next() *shardstore.Record {
	if len(it.ready) == 0 && !it.advance() {
		return nil
	}
	if it.err = it.cursor.read(int(it.ready[0]), it.query.Need, &it.record); it.err != nil {
		it.ready = nil
		return nil
	}
	it.ready = it.ready[1:]
	return &it.record
}

// advance makes some more rows ready, and reports whether there are any.
func (it *iterator) advance() bool {
	c := &it.cursor
	if !it.started {
		it.started = true
		it.next, it.end, it.err = c.stab(&it.query)
	}
	for it.err == nil && len(it.rows) == 0 && it.next < it.end {
		c.streaming = it.query.Given+it.yielded >= streamFrom
		c.moveTo(it.next)
		it.next++
		it.rows, it.err = c.match(&it.query)
	}
	if it.err != nil || len(it.rows) == 0 {
		return false
	}
	if it.err = cmp.Or(c.ctx.Err(), c.loadTimes()); it.err != nil {
		return false
	}
	n := min(len(it.rows), checkEvery)
	it.ready, it.rows = it.rows[:n], it.rows[n:]
	it.yielded += n
	return true
}

func (it *iterator) Err() error { return it.err }

func (it *iterator) Close() { *it = iterator{started: true, err: it.err} }
