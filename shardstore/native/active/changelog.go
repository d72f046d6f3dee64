package active

import (
	"slices"
	"strings"
	"sync"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// maxLogged bounds the ranges in a store's change log.
const maxLogged = 1 << 14

// Changed says where two states of a store may differ: in the records whose keys lie from First to
// Last, and only in the shards that overlap Hull.
type Changed struct {
	First, Last shardstore.Key
	Hull        span.Range
}

// State identifies what a [View] shows. It is comparable, and keeps no store open.
type State struct {
	log     *changeLog
	commits int64
}

// State returns the state that v shows, or the zero State if v is nil.
func (v *View) State() State {
	if v == nil {
		return State{}
	}
	return State{v.store.log, v.sum.Commits}
}

// Diff returns where two states may differ, in either order. It reports false if that isn't known,
// because the states are of different stores or the log lacks the commits between them. A call of Diff
// turns the store's log on. The log turns off after [maxLogged] ranges without another call.
func (s State) Diff(o State) (changed []Changed, known bool) {
	l := s.log
	if l == nil {
		return nil, s == o
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.credit = maxLogged
	from, to := min(s.commits, o.commits)-l.before, max(s.commits, o.commits)-l.before
	if o.log != l || from < 0 || to > int64(len(l.commits)) {
		return nil, s == o
	}
	return slices.Concat(l.commits[from:to]...), true
}

// changeLog holds the keys that a store's latest commits have changed.
type changeLog struct {
	mu      sync.Mutex
	before  int64 // the number of the commit before the first in commits
	commits [][]Changed
	size    int // the ranges in commits
	credit  int // how many more ranges are logged before the log turns off; Diff resets it
}

// add logs the commit that follows the state old.
func (l *changeLog) add(old *summary, changes []Change) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.credit <= 0 {
		l.commits, l.size = nil, 0
		return
	}
	ranges := old.rangesOf(changes)
	l.commits, l.size, l.credit = append(l.commits, ranges), l.size+len(ranges), l.credit-len(ranges)
	for l.size > maxLogged {
		l.size -= len(l.commits[0])
		l.commits[0], l.commits = nil, l.commits[1:]
	}
	l.before = old.Commits + 1 - int64(len(l.commits))
}

// rangesOf returns a range for each change. Changes to the active shard share one range if few other
// records seem to lie between them, as when writes arrive roughly in order.
func (s *summary) rangesOf(changes []Change) (ranges []Changed) {
	const recordsPerSeek = 16
	all, recent := Changed{First: shardstore.Key{Start: span.Max}, Last: shardstore.Key{Start: span.Min}}, 0
	for i := range changes {
		if key := changes[i].Key(); int64(key.Start) >= s.Start {
			if recent++; key.Compare(all.First) < 0 {
				all.First = key
			}
			if key.Compare(all.Last) > 0 {
				all.Last = key
			}
		}
	}
	shared := recent > 0 && s.Shard.estimate(all.First.Start, all.Last.Start) <= float64(recordsPerSeek*recent)
	if shared {
		all.First.ID, all.Last.ID = strings.Clone(all.First.ID), strings.Clone(all.Last.ID)
		all.Hull = span.Range{Start: all.First.Start, End: span.Max}
		ranges = append(ranges, all)
	}
	for i := range changes {
		if c := &changes[i]; !shared || int64(c.Start) < s.Start {
			key := shardstore.Key{Start: c.Start, ID: strings.Clone(c.ID)} // without a copy, the id would keep a request's body in memory
			ranges = append(ranges, Changed{key, key, c.Hull()})
		}
	}
	return ranges
}

// estimate guesses how many entries start from first to last. All may share a single start.
func (t *table) estimate(first, last span.Time) float64 {
	switch {
	case t.Count == 0 || int64(first) > t.Last:
		return 0
	case first == last:
		return float64(t.Count)
	}
	return float64(t.Count) * float64(min(int64(last), t.Last)-int64(first)+1) / float64(t.Last-t.First+1)
}
