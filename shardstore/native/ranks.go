package native

import (
	"context"
	"math/bits"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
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
	return &ranks{starts, radixSorted(ends)}, nil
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

// radixSorted sorts times, of which there is at least one, and overwrites them.
// A request waits for it, and a comparison sort takes several times as long.
func radixSorted(times []span.Time) []span.Time {
	const digitBits = 11
	least, spare := slices.Min(times), make([]span.Time, len(times))
	width := bits.Len64(uint64(slices.Max(times) - least))
	for shift := 0; shift < width; shift += digitBits {
		var places [1 << digitBits]int
		digit := func(t span.Time) uint64 { return uint64(t-least) >> (shift % 64) % (1 << digitBits) }
		for _, t := range times {
			places[digit(t)]++
		}
		at := 0
		for d, n := range &places {
			places[d], at = at, at+n
		}
		for _, t := range times {
			spare[places[digit(t)]] = t
			places[digit(t)]++
		}
		times, spare = spare, times
	}
	return times
}
