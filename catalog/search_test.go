package catalog

import (
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

const (
	day   = 86_400_000_000
	epoch = 54 * 365 * day
)

// A layout is a synthetic run of shards that follow each other without a hole.
type layout struct {
	name   string
	steady bool
	length func(rng *rand.Rand, i, n int) float64 // of shard i, in days
}

var layouts = []layout{
	{"regular", true, func(*rand.Rand, int, int) float64 { return 1 }},
	{"random", true, func(rng *rand.Rand, _, _ int) float64 { return rng.ExpFloat64() }},
	{"growing", false, func(_ *rand.Rand, i, _ int) float64 { return float64(i+1) / 1000 }},
	// From a millisecond to three years.
	{"exponential", false, func(_ *rand.Rand, i, n int) float64 { return math.Pow(10, 11*float64(i)/float64(n)-8) }},
	{"outlier", false, func(_ *rand.Rand, i, n int) float64 {
		if i == n-2 {
			return 7000 * 365
		}
		return 1.0 / 24
	}},
}

// shards returns n shards, of which the first and the last are unbounded.
func (l layout) shards(n int) []span.Range {
	rng := rand.New(rand.NewPCG(3, 4))
	ranges := make([]span.Range, n)
	at := span.Time(epoch)
	for i := range ranges {
		ranges[i] = span.Range{Start: at, End: at + 1 + span.Time(l.length(rng, i, n)*day)}
		at = ranges[i].End
	}
	ranges[0].Start, ranges[n-1].End = span.Min, span.Max
	return ranges
}

// queries aims at every bounded shard alike. Times drawn evenly would mostly
// fall where shards are long, which is the easy part.
func queries(ranges []span.Range) []span.Time {
	rng := rand.New(rand.NewPCG(5, 6))
	times := make([]span.Time, 1<<16)
	for i := range times {
		r := ranges[1+rng.IntN(len(ranges)-2)]
		times[i] = r.Start + span.Time(rng.Int64N(int64(r.End-r.Start)))
	}
	return times
}

func meanProbes(c *Catalog, times []span.Time) float64 {
	total := 0
	for _, t := range times {
		_, probes := c.bounds.rank(t)
		total += probes
	}
	return float64(total) / float64(len(times))
}

func TestFewProbesOnSteadyShards(t *testing.T) {
	for _, l := range layouts {
		if !l.steady {
			continue
		}
		for _, n := range []int{100, 600, 100_000} {
			ranges := l.shards(n)
			if mean := meanProbes(New(ranges), queries(ranges)); mean >= 4 {
				t.Errorf("%d %s shards: %.2f probes on average", n, l.name, mean)
			}
		}
	}
}

func TestRankAgainstBinarySearch(t *testing.T) {
	rng := rand.New(rand.NewPCG(7, 8))
	sets := [][]span.Time{{}, {span.Min}, {span.Min, span.Min + 1, span.Max - 1}, {10, 30, 40, 65, 75, 90}}
	for range 300 {
		// Clusters of every density, anywhere in the domain.
		var times []span.Time
		for range 1 + rng.IntN(6) {
			centre, spread, skew := span.Time(rng.Uint64())>>rng.IntN(64), rng.IntN(64), 1+rng.IntN(64)
			for range rng.IntN(2 << rng.IntN(9)) {
				times = append(times, min(centre+span.Time(rng.Uint64())>>(spread+rng.IntN(skew)), span.Max-1))
			}
		}
		slices.Sort(times)
		sets = append(sets, slices.Compact(times))
	}
	for _, times := range sets {
		b := newBounds(slices.Clone(times))
		asked := []span.Time{span.Min, 0, 70, span.Max - 1}
		for _, at := range times {
			asked = append(asked, at-1, at, at+1, at+span.Time(rng.Uint64())>>rng.IntN(64))
		}
		for _, at := range asked {
			at = min(at, span.Max-1)
			want, _ := slices.BinarySearch(times, at+1)
			got, probes := b.rank(at)
			if got != want || probes > maxDepth+bits.Len(uint(len(times))) {
				t.Fatalf("rank(%d) = %d after %d probes, want %d, in %d", at, got, probes, want, times)
			}
		}
	}
}

// BenchmarkSearch times finding a bucket, and a whole point stab, in turns with
// slices.BinarySearch over the same endpoints, so that noise hits all alike.
func BenchmarkSearch(b *testing.B) {
	for _, l := range layouts {
		for _, n := range []int{100, 600, 100_000} {
			b.Run(fmt.Sprintf("%s/%d", l.name, n), func(b *testing.B) {
				ranges := l.shards(n)
				c, times := New(ranges), queries(ranges)
				endpoints, dst := c.bounds.times[:len(c.buckets)-1], make([]int, 0, 1)
				var search, binary, stab time.Duration
				for b.Loop() {
					sum, began := 0, time.Now()
					for _, t := range times {
						rank, _ := c.bounds.rank(t)
						sum += rank
					}
					search, began = search+time.Since(began), time.Now()
					for _, t := range times {
						rank, _ := slices.BinarySearch(endpoints, t+1)
						sum -= rank
					}
					binary, began = binary+time.Since(began), time.Now()
					for _, t := range times {
						dst, _ = c.Stab(dst[:0], span.At(t))
					}
					if stab += time.Since(began); sum != 0 {
						b.Fatal("the searches disagree")
					}
				}
				ops := float64(b.N * len(times))
				b.ReportMetric(float64(search)/ops, "ns/op")
				b.ReportMetric(float64(binary)/ops, "binary-ns/op")
				b.ReportMetric(float64(stab)/ops, "stab-ns/op")
				b.ReportMetric(float64(binary)/float64(search), "times-faster")
				b.ReportMetric(meanProbes(c, times), "probes/op")
				b.ReportMetric(testing.AllocsPerRun(1, func() {
					for _, t := range times {
						dst, _ = c.Stab(dst[:0], span.At(t))
					}
				}), "stab-allocs")
			})
		}
	}
}
