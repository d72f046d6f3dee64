package write

import (
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/timesort"
	"github.com/timesplice/timesplice/shardstore"
)

// MaxCarried is how many records that have ended an import copies into the active shard, where
// each costs many times what it does in a sealed shard.
const MaxCarried = 4096

// lastEnds finds the time by which all but [MaxCarried] records have ended.
type lastEnds struct {
	floor        span.Time
	later, spare []span.Time
}

// add takes records that ascend by start.
func (l *lastEnds) add(r *shardstore.Record) {
	if r.End > l.floor {
		l.later = append(l.later, r.End)
	}
	if len(l.later) == 2*MaxCarried {
		l.trim(r.Start)
	}
}

// trim returns the first time from t on after which at most [MaxCarried] records end.
func (l *lastEnds) trim(t span.Time) span.Time {
	l.floor = max(l.floor, t)
	l.later = slices.DeleteFunc(l.later, func(end span.Time) bool { return end <= l.floor })
	if excess := len(l.later) - MaxCarried; excess > 0 {
		l.later, l.spare = timesort.Sorted(l.later, l.spare)
		return l.trim(l.later[excess-1])
	}
	return l.floor
}
