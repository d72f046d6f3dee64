package shardstore

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
)

func TestTallyAgreesWithHolds(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for range 3000 {
		spread := 1 << rng.IntN(12)
		instant := func() span.Time {
			if rng.IntN(8) == 0 {
				return []span.Time{span.Min, span.Min + 1, -1 << 57, 1 << 57, span.Max - 1, span.Max}[rng.IntN(6)]
			}
			return span.Time(rng.IntN(spread) - spread/2)
		}
		windows := make([]Window, rng.IntN(20))
		for i := range windows {
			windows[i] = Window{[]span.Time{span.Min, instant()}[rng.IntN(2)], instant(), instant()}
		}
		tally, want := NewTally(windows), make([]int64, len(windows))
		hull := (&Batch{Windows: windows}).Hull()
		for range 50 {
			extent, n := span.Range{Start: instant(), End: instant()}, int64(rng.IntN(5)-1)
			if extent.Empty() {
				continue
			}
			tally.Add(extent, n)
			for i, w := range windows {
				if w.Holds(extent) {
					want[i] += n
					if !hull.Matches(&Record{ID: "a", Start: extent.Start, End: extent.End}) {
						t.Fatalf("the hull of %d lacks %d", windows, extent)
					}
				}
			}
		}
		if got := tally.Counts(); !slices.Equal(got, want) {
			t.Fatalf("windows %d: got %d, want %d", windows, got, want)
		}
	}
}
