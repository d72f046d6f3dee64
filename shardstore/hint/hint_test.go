package hint

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/branchless"
)

func byStart(extents []span.Range) []span.Range {
	slices.SortFunc(extents, func(a, b span.Range) int { return cmp.Compare(a.Start, b.Start) })
	return extents
}

func mustBuild(tb testing.TB, extents []span.Range) *Index {
	tb.Helper()
	x, err := Build(extents)
	if err != nil {
		tb.Fatal(err)
	}
	return x
}

// mixed returns instants and short, long and open extents, on that many starts.
func mixed(rng *rand.Rand, n, starts int) []span.Range {
	extents := make([]span.Range, n)
	for i := range extents {
		start := span.Time(rng.IntN(starts) - starts/2)
		ends := []span.Time{start + 1, start + 1 + span.Time(rng.IntN(9)), start + 1 + span.Time(rng.IntN(starts)), span.Max}
		extents[i] = span.Range{Start: start, End: ends[rng.IntN(len(ends))]}
	}
	return byStart(extents)
}

// nearEdges returns ranges that start and end where extents do, give or take a
// microsecond. Some are empty or reversed.
func nearEdges(rng *rand.Rand, extents []span.Range, n int) []span.Range {
	times := []span.Time{span.Min, span.Min + 1, 0, span.Max}
	for _, e := range extents {
		times = append(times, e.Start-1, e.Start, e.Start+1, e.End-1, e.End)
	}
	ranges := []span.Range{span.All(), {Start: span.Min, End: span.Min}, {Start: span.Max, End: span.Max}}
	for range n {
		a, b := times[rng.IntN(len(times))], times[rng.IntN(len(times))]
		ranges = append(ranges, span.Range{Start: a, End: b}, span.At(min(a, span.Max-1)))
	}
	return ranges
}

func compareWithBruteForce(t *testing.T, x *Index, extents, ranges []span.Range) {
	t.Helper()
	if size := int64(x.Size()); size > MaxSize(int64(len(extents))) {
		t.Errorf("%d extents take %d bytes", len(extents), size)
	}
	for _, s := range strategies() {
		found := make([]uint8, len(ranges)*len(extents))
		s.batch(x, ranges, func(query int, ids []uint32) {
			for _, id := range ids {
				found[query*len(extents)+int(id)]++
			}
		})
		for query, r := range ranges {
			for id, e := range extents {
				if n := int(found[query*len(extents)+id]); n != branchless.OneIf(e.Overlaps(r)) {
					t.Fatalf("%s, height %d: [%d, %d) found [%d, %d) %d times", s.name, x.height, r.Start, r.End, e.Start, e.End, n)
				}
			}
		}
	}
}

func TestEveryHeightIsExact(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for _, starts := range []int{1, 3, 40, 1000, 1 << 30} {
		extents := mixed(rng, 600, starts)
		for height := range 7 {
			compareWithBruteForce(t, build(extents, height), extents, nearEdges(rng, extents, 60))
		}
	}
}

func TestBuildIsExact(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 0))
	for name, extents := range map[string][]span.Range{
		"none":            nil,
		"one":             {span.At(0)},
		"ends of time":    {span.At(span.Min), span.All(), span.At(span.Max - 1)},
		"loans":           loans(rng, 10_000),
		"trips":           trips(rng, 10_000),
		"several tiles":   mixed(rng, 12*tileSize, 1000),
		"all on one time": mixed(rng, 2000, 1),
	} {
		t.Run(name, func(t *testing.T) {
			compareWithBruteForce(t, mustBuild(t, extents), extents, nearEdges(rng, extents, 25))
		})
	}
}

func TestOutliersLeaveTheCellsFine(t *testing.T) {
	extents := trips(rand.New(rand.NewPCG(3, 0)), 50_000)
	plain := mustBuild(t, extents)
	extents[0].Start, extents[7].End = span.Min, span.Max
	x := mustBuild(t, append(extents, span.At(span.Max-1)))
	if x.height != plain.height {
		t.Errorf("the height went from %d to %d", plain.height, x.height)
	}
	for p := range uint32(2 << x.height) {
		if n := len(x.originalsIn.of(p)); n > 4*fewTests {
			t.Fatalf("partition %d has %d ends to test", p, n)
		}
	}
}

func TestLongExtentsGetFewerLevels(t *testing.T) {
	rng := rand.New(rand.NewPCG(4, 0))
	if long, short := chooseHeight(loans(rng, 100_000)), chooseHeight(trips(rng, 100_000)); long+3 > short {
		t.Errorf("the height is %d for long extents and %d for short ones", long, short)
	}
}

func TestTooManyReplicasAreRefused(t *testing.T) {
	if build(loans(rand.New(rand.NewPCG(5, 0)), 50_000), 16) != nil {
		t.Error("the index was built")
	}
}

func TestBuildRefuses(t *testing.T) {
	for _, extents := range [][]span.Range{{span.At(2), span.At(1)}, {{Start: 1, End: 1}}} {
		if _, err := Build(extents); err == nil {
			t.Errorf("accepted %v", extents)
		}
	}
}
