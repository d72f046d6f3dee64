package ingest

import (
	"slices"
	"sync"

	"github.com/timesplice/timesplice/shardstore"
)

// turnBytes is enough rows to be worth a goroutine, and few enough to stay in the cache.
const turnBytes = 1 << 20

// aheadReader takes the next rows apart in a goroutine while its caller works on
// the last. Rows, notices and the error reach the caller in their own order, and
// nothing that lies beyond the row at which it stops.
type aheadReader struct {
	say     func(string)
	current turn
	given   int // of the current rows

	// While busy, the rest belongs to the goroutine. It starts on a cache line of
	// its own, as both sides write for each row.
	_      [64]byte
	busy   sync.WaitGroup
	rows   rowReader
	coming turn
}

// turn is what some calls of a rowReader came to.
type turn struct {
	rows    []row
	cells   []shardstore.Field // of all rows
	notices []heard
	err     error // after the last row
}

// heard is a notice, and the number of the turn's rows that came before it.
type heard struct {
	text  string
	after int
}

// hear keeps a notice of the rowReader until the caller has got as far.
func (a *aheadReader) hear(text string) {
	t := &a.coming
	if !slices.ContainsFunc(t.notices, func(h heard) bool { return h.text == text }) {
		t.notices = append(t.notices, heard{text, len(t.rows)})
	}
}

// next gives a row whose cells are good until the next call. It may leave work
// under way, which the caller must wait for.
func (a *aheadReader) next(r *row) error {
	for t := &a.current; ; {
		for ; len(t.notices) > 0 && t.notices[0].after == a.given; t.notices = t.notices[1:] {
			a.say(t.notices[0].text)
		}
		if a.given < len(t.rows) {
			*r = t.rows[a.given]
			a.given++
			return nil
		}
		if t.err != nil {
			return t.err
		}
		if t.rows == nil { // the first turn has nothing to overlap with
			a.fill()
		}
		a.wait()
		if a.current, a.coming, a.given = a.coming, a.current, 0; t.err == nil {
			a.busy.Go(a.fill)
		}
	}
}

func (a *aheadReader) wait() { a.busy.Wait() }

func (a *aheadReader) fill() {
	t := &a.coming
	*t = turn{rows: t.rows[:0], cells: t.cells[:0]}
	var r row
	for bytes := 0; bytes < turnBytes; bytes += r.bytes() {
		if t.err = a.rows.next(&r); t.err != nil {
			break
		}
		kept, begin := r, len(t.cells)
		t.cells = append(t.cells, r.cells...)
		kept.cells = t.cells[begin:]
		t.rows = append(t.rows, kept)
	}
	// Or what is left of a longer turn would keep its text in memory.
	clear(t.rows[len(t.rows):cap(t.rows)])
	clear(t.cells[len(t.cells):cap(t.cells)])
}
