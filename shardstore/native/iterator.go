package native

import (
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
)

const (
	// After this many records, a scan is taken to be a stream and not a page. It stops adding to the
	// cache, so that its memory stays constant and it evicts no other chunks.
	streamFrom = 4 * block.MaxRows
	// A scan checks its context after this many records.
	checkEvery = 64
)

type iterator struct {
	cursor cursor
	query  shardstore.Query

	started   bool
	next, end int      // the blocks still to visit
	rows      []uint16 // the matches in the cursor's block that are still to yield
	yielded   int
	record    shardstore.Record
	err       error
}

func (it *iterator) Next() *shardstore.Record {
	if it.err == nil && it.yielded%checkEvery == 0 && len(it.rows) > 0 {
		it.err = it.cursor.ctx.Err()
	}
	if it.err != nil || len(it.rows) == 0 && !it.nextBlock() {
		return nil
	}
	if it.err = it.cursor.read(int(it.rows[0]), it.query.Need, &it.record); it.err != nil {
		return nil
	}
	it.rows, it.yielded = it.rows[1:], it.yielded+1
	return &it.record
}

// nextBlock moves to the next block that has matches, and reports whether there is one.
func (it *iterator) nextBlock() bool {
	c := &it.cursor
	if !it.started {
		it.started = true
		it.next, it.end, it.err = c.stab(&it.query)
	}
	for it.err == nil && len(it.rows) == 0 && it.next < it.end {
		c.streaming = it.query.Given+it.yielded >= streamFrom
		c.moveTo(it.next)
		it.next++
		it.rows, it.err = c.matchWithTimes(&it.query)
	}
	return it.err == nil && len(it.rows) > 0
}

func (it *iterator) Err() error { return it.err }

func (it *iterator) Close() { *it = iterator{started: true, err: it.err} }
