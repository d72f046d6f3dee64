package catalog

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
)

// randomRange draws from so few instants that ties abound. It may be empty,
// reversed or unbounded.
func randomRange(rng *rand.Rand) span.Range {
	edges := []span.Time{span.Min, span.Min + 1, span.Max - 1, span.Max}
	r := span.Range{Start: span.Time(rng.IntN(80) - 40)}
	r.End = r.Start + span.Time(rng.IntN(2<<rng.IntN(6))-1)
	if rng.IntN(12) == 0 {
		r.Start = edges[rng.IntN(len(edges))]
	}
	if rng.IntN(12) == 0 {
		r.End = edges[rng.IntN(len(edges))]
	}
	return r
}

func forRandomCatalogs(t *testing.T, check func(rng *rand.Rand, ranges []span.Range, c *Catalog)) {
	t.Helper()
	rng := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		ranges := make([]span.Range, rng.IntN(2<<rng.IntN(6)))
		for i := range ranges {
			ranges[i] = randomRange(rng)
		}
		given := slices.Clone(ranges)
		c := New(given)
		clear(given)
		if check(rng, ranges, c); t.Failed() {
			t.Fatalf("ranges: %d", ranges)
		}
	}
}

func scan(ranges []span.Range, r span.Range) (hits []int) {
	for i := range ranges {
		if ranges[i].Overlaps(r) {
			hits = append(hits, i)
		}
	}
	slices.SortStableFunc(hits, func(i, j int) int { return cmp.Compare(ranges[i].Start, ranges[j].Start) })
	return hits
}

func TestStabAgainstScan(t *testing.T) {
	forRandomCatalogs(t, func(rng *rand.Rand, ranges []span.Range, c *Catalog) {
		for range 50 {
			r := randomRange(rng)
			got, _ := c.Stab([]int{-1}, r)
			if want := append([]int{-1}, scan(ranges, r)...); !slices.Equal(got, want) {
				t.Errorf("Stab(%d) = %d, want %d", r, got, want)
			}
		}
	})
}

func TestGapsAgainstScan(t *testing.T) {
	forRandomCatalogs(t, func(rng *rand.Rand, ranges []span.Range, c *Catalog) {
		for _, r := range []span.Range{span.All(), randomRange(rng), randomRange(rng), randomRange(rng)} {
			var want []span.Range
			for at := r.Start; at < r.End; {
				if hits := scan(ranges, span.At(at)); hits != nil {
					at = ranges[hits[0]].End
					continue
				}
				gap := span.Range{Start: at, End: r.End}
				if hits := scan(ranges, gap); hits != nil {
					gap.End = ranges[hits[0]].Start
				}
				want, at = append(want, gap), gap.End
			}
			if got := c.Gaps(r); !slices.Equal(got, want) {
				t.Errorf("Gaps(%d) = %d, want %d", r, got, want)
			}
		}
	})
}

func TestBucketsAgainstScan(t *testing.T) {
	forRandomCatalogs(t, func(_ *rand.Rand, ranges []span.Range, c *Catalog) {
		edges := []span.Time{span.Max}
		for _, r := range ranges {
			if !r.Empty() {
				edges = append(edges, r.Start, r.End)
			}
		}
		slices.Sort(edges)
		edges = slices.Compact(edges)
		for r, shards := range c.Buckets() {
			want := span.Range{Start: edges[0], End: edges[1]}
			if r != want || !slices.Equal(shards, scan(ranges, want)) {
				t.Errorf("bucket %d holds %d, want %d with %d", r, shards, want, scan(ranges, want))
			}
			edges = edges[1:]
		}
		if len(edges) != 1 {
			t.Errorf("no buckets for %d", edges)
		}
	})
}

func TestStabDoesNotAllocate(t *testing.T) {
	c := New(layouts[0].shards(600))
	dst := make([]int, 0, 600)
	for _, r := range []span.Range{span.At(epoch + day), span.All()} {
		if allocs := testing.AllocsPerRun(10, func() { dst, _ = c.Stab(dst[:0], r) }); allocs != 0 || len(dst) == 0 {
			t.Errorf("%s: %d shards with %v allocations", r, len(dst), allocs)
		}
	}
}

func TestOverlapCostsLinearMemoryAndNoLongScans(t *testing.T) {
	const n = 2000
	for name, shard := range map[string]func(i span.Time) span.Range{
		"nested":     func(i span.Time) span.Range { return span.Range{Start: i, End: 2*n - i} },
		"staggered":  func(i span.Time) span.Range { return span.Range{Start: i, End: i + n/4} },
		"open-ended": func(i span.Time) span.Range { return span.Range{Start: i, End: span.Max} },
		"a few long": func(i span.Time) span.Range { return span.Range{Start: i, End: i + 1 + n*(i%100/99)} },
	} {
		ranges := make([]span.Range, n)
		for i := range ranges {
			ranges[i] = shard(span.Time(i))
		}
		c := New(ranges)
		if len(c.listed) > n || len(c.buckets) > 2*n+1 {
			t.Errorf("%s: %d entries in %d buckets for %d shards", name, len(c.listed), len(c.buckets), n)
		}
		for i, b := range c.buckets[1:] {
			at := c.bounds.times[i]
			visited := int(b.to - b.from)
			for j := b.next; j < n && c.shards[j].Start <= at; j++ {
				visited++
			}
			if hits, _ := c.Stab(nil, span.At(at)); visited > 2*len(hits) {
				t.Fatalf("%s: %d shards visited for %d hits", name, visited, len(hits))
			}
		}
	}
}

func BenchmarkNew(b *testing.B) {
	ranges := layouts[1].shards(10_000)
	for _, order := range []string{"sorted", "shuffled"} {
		b.Run(order, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				New(ranges)
			}
		})
		rand.New(rand.NewPCG(1, 1)).Shuffle(len(ranges), func(i, j int) { ranges[i], ranges[j] = ranges[j], ranges[i] })
	}
}
