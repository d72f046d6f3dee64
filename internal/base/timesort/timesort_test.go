package timesort

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
)

func TestSortedAgreesWithComparison(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for name, draw := range map[string]func() span.Time{
		"any":    func() span.Time { return span.Time(rng.Uint64()) },
		"ties":   func() span.Time { return span.Time(rng.IntN(5)) },
		"skewed": func() span.Time { return span.Time(rng.Int64() >> rng.IntN(63)) },
		"open":   func() span.Time { return []span.Time{span.Time(rng.IntN(1e6)), span.Max}[rng.IntN(100)/99] },
	} {
		for _, n := range []int{0, 1, minForRadix - 1, minForRadix, 100_000} {
			times := make([]span.Time, n)
			for i := range times {
				times[i] = draw()
			}
			want := slices.Sorted(slices.Values(times))
			if got, _ := Sorted(times, nil); !slices.Equal(got, want) {
				t.Errorf("%d times, %s: they come out wrong", n, name)
			}
		}
	}
}
