package splitplan

import (
	"cmp"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

const (
	day  = 86_400_000_000
	year = 365 * day
)

// workloads returns synthetic extents in no order, but for "sorted".
func workloads(n int) map[string][]span.Range {
	rng := rand.New(rand.NewPCG(4, 5))
	draw := func(start, length func() int64) []span.Range {
		extents := make([]span.Range, n)
		for i := range extents {
			s := span.Time(start())
			extents[i] = span.Range{Start: s, End: s + 1 + span.Time(length())}
		}
		return extents
	}
	uniform := func() int64 { return 50*year + rng.Int64N(year) }
	weeks := func() int64 { return int64(rng.ExpFloat64() * 7 * day) }
	w := map[string][]span.Range{
		"intervals": draw(uniform, weeks),
		"sorted":    draw(uniform, weeks),
		"outlier":   draw(uniform, weeks),
		"points":    draw(uniform, func() int64 { return 0 }),
		"ties":      draw(func() int64 { return uniform() / day * day }, func() int64 { return weeks() / day * day }),
		"skewed":    draw(func() int64 { return int64(rng.Uint64()) >> (1 + rng.IntN(63)) }, weeks),
	}
	slices.SortFunc(w["sorted"], func(a, b span.Range) int { return cmp.Compare(a.Start, b.Start) })
	w["outlier"][n/2] = span.Range{Start: -1956 * year, End: span.Max}
	return w
}

func sortByComparison(extents []span.Range) (starts, ends []span.Time) {
	starts, ends = make([]span.Time, len(extents)), make([]span.Time, len(extents))
	for i, e := range extents {
		starts[i], ends[i] = e.Start, e.End
	}
	slices.Sort(starts)
	slices.Sort(ends)
	return starts, ends
}

func TestNewSortsAndCounts(t *testing.T) {
	for _, n := range []int{1, 100, 5000, 100_000} {
		for name, extents := range workloads(n) {
			given := slices.Clone(extents)
			x := New(extents)
			starts, ends := sortByComparison(given)
			if !slices.Equal(x.starts, starts) || !slices.Equal(extents, given) {
				t.Fatalf("%d %s: the starts aren't sorted, or the input has changed", n, name)
			}
			for i, start := range starts {
				want := cut{start, countBefore(starts, start), countBefore(ends, start+1)}
				if got := x.cutAtOrBefore(i); got != want {
					t.Fatalf("%d %s: the cut at %d is %d, want %d", n, name, i, got, want)
				}
			}
		}
	}
}

// BenchmarkEven plans 40 buckets for 2.5 million extents, indexing included, and
// reports its time as a share of what slices.Sort takes for their starts and ends.
func BenchmarkEven(b *testing.B) {
	all := workloads(2_500_000)
	for _, name := range slices.Sorted(maps.Keys(all)) {
		b.Run(name, func(b *testing.B) {
			began := time.Now()
			sortByComparison(all[name])
			peer := time.Since(began)
			b.ReportAllocs()
			for b.Loop() {
				New(all[name]).Even(40)
			}
			b.ReportMetric(b.Elapsed().Seconds()/float64(b.N)/peer.Seconds(), "of-slices.Sort")
		})
	}
}
