package active

import (
	"slices"
	"strings"
	"sync"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
)

// move records how an edit changes the ends of one key's entry.
type move struct {
	key      shardstore.Key
	from, to ends
}

// ends is where the extent and the hull of an entry end. A delete has no extent.
type ends struct{ extent, hull span.Time }

// endsOf treats an entry without a value as absent.
func endsOf(e entry) ends {
	switch {
	case e.value == "":
		return ends{span.Min, span.Min}
	case e.value[16] != 0:
		return ends{span.Min, e.until()}
	}
	return ends{max(readTime(e.value[8:]), e.start()+1), e.until()}
}

// moveOf returns the move of e's key from old to e. The id shares memory with e.
func moveOf(old, e entry) move {
	return move{shardstore.Key{Start: e.start(), ID: e.key[8:]}, endsOf(old), endsOf(e)}
}

// commitMoves holds the moves that one commit makes in one table, in key order.
type commitMoves struct {
	moves   []move
	bytes   int
	withIDs bool // set for the overlay, whose keys must be looked up in a base
}

// add records the move from old to e. It does nothing if c is nil.
func (c *commitMoves) add(old, e entry) {
	if c == nil {
		return
	}
	if m := moveOf(old, e); m.from != m.to {
		if m.key.ID = ""; c.withIDs {
			m.key.ID = strings.Clone(e.key[8:])
		}
		c.moves, c.bytes = append(c.moves, m), c.bytes+64+len(m.key.ID)
	}
}

// maxHistoryBytes bounds a history. Ranks that fall further behind are rebuilt.
const maxHistoryBytes = 16 << 20

// history holds the moves of a table's latest commits, up to version. Counts use it to
// bring ranks to the version of their view. It is immutable.
type history struct {
	commits []*commitMoves
	version int64
	bytes   int
}

func (h *history) Size() int { return h.bytes }

// between returns the commits from one version to a later one, if h has them all.
func (h *history) between(from, to int64) (commits []*commitMoves, ok bool) {
	if h == nil {
		return nil, false
	}
	first := h.version - int64(len(h.commits))
	if from < first || to > h.version {
		return nil, false
	}
	return h.commits[from-first : to-first], true
}

// recorder keeps a table's history in the cache, once a count has started it.
type recorder struct {
	mu   sync.Mutex // held to change the slot
	slot native.Slot
}

func (r *recorder) history() *history {
	h, _ := r.slot.Get().(*history)
	return h
}

func (r *recorder) start() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.history() == nil {
		r.slot.Set(new(history))
	}
}

// record appends the commit that produced version, and drops old commits to stay in bounds.
func (r *recorder) record(c *commitMoves, version int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	h := history{version: version}
	if old := r.history(); old != nil && old.version == version-1 {
		h.commits, h.bytes = old.commits, old.bytes
	}
	c.bytes += 64
	h.commits, h.bytes = append(h.commits, c), h.bytes+c.bytes // older histories share the array, but end before the new element
	if full := func(share int) bool { return share*h.bytes > maxHistoryBytes || !r.slot.Fits(int64(2*share*h.bytes)) }; full(1) {
		for len(h.commits) > 0 && full(2) {
			h.commits, h.bytes = h.commits[1:], h.bytes-h.commits[0].bytes
		}
		h.commits = slices.Clone(h.commits)
	}
	r.slot.Set(&h)
}
