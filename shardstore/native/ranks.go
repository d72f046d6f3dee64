package native

import (
	"context"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/timesort"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
)

// ranks counts the extents in a window by two bisections, as a
// [shardstore.Tally] does the other way round.
type ranks struct{ starts, ends []span.Time } // each sorted

func ranksSize(records int64) int64 { return 100 + 16*records }

func (r *ranks) Size() int { return int(ranksSize(int64(len(r.starts)))) }

func (s *Shard) buildRanks(ctx context.Context) (*ranks, error) {
	n := s.database.manifest.Records
	starts, ends := make([]span.Time, 0, n), make([]span.Time, 0, n)
	err := s.allTimes(ctx, func(t *block.Times) {
		starts = append(starts, t.Starts...)
		for row := range t.Starts {
			ends = append(ends, t.Extent(row).End)
		}
	})
	if err != nil {
		return nil, err
	}
	ends, _ = timesort.Sorted(ends, nil)
	return &ranks{starts, ends}, nil
}

// count returns how many extents w holds, if that is a difference of ranks.
func (r *ranks) count(w shardstore.Window) (n int64, ok bool) {
	started := rank(r.starts, w.StartsBefore)
	switch {
	case w.From >= w.EndsAfter:
		return max(started-rank(r.starts, w.From), 0), true
	case w.EndsAfter == span.Max:
		return 0, true
	case w.From <= r.starts[0] && (w.EndsAfter <= w.StartsBefore || started == int64(len(r.starts))):
		return started - rank(r.ends, w.EndsAfter+1), true
	}
	return 0, false
}

// rank returns how many of the sorted times are less than t.
func rank(times []span.Time, t span.Time) int64 {
	n, _ := slices.BinarySearch(times, t)
	return int64(n)
}
