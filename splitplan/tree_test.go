package splitplan

import (
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

// check verifies the invariants of a node, and returns its height and leaves.
func (n *node) check(t *testing.T, root bool) (height, leaves int) {
	t.Helper()
	if n.n >= maxEntries || !root && n.n < minEntries || n.children != nil && n.n < 2 {
		t.Fatalf("a node has %d entries", n.n)
	}
	if n.children == nil {
		return 0, 1
	}
	var starts, ends uint32
	for i, child := range n.children[:n.n] {
		h, l := child.check(t, false)
		if i > 0 && h != height || n.event(i) != child.last() {
			t.Fatalf("child %d has height %d and ends in %v, want %d and %v", i, h, child.last(), height, n.event(i))
		}
		height, leaves, starts, ends = h, leaves+l, starts+child.starts, ends+child.ends
	}
	if n.starts != starts || n.ends != ends {
		t.Fatalf("a node counts %d and %d, its children %d and %d", n.starts, n.ends, starts, ends)
	}
	return height + 1, leaves
}

func TestTreeUpdatesAgainstDynamicProgram(t *testing.T) {
	forRandomModels(t, func(m model, _ *Index) {
		m.from = span.Min
		passing := points(200, -10, 1)
		tree := NewTree(passing)
		tree.Insert(m.extents...)
		same(t, "Delete", tree.Delete(passing...), len(passing))
		best := m.optimum()
		for _, g := range goals(len(m.extents)) {
			m.verifyReport(t, best, g, tree.Report(g))
		}
	})
}

func TestTreeStaysCurrent(t *testing.T) {
	all := workloads(5000)
	all["one extent"] = points(5000, 7, 0)
	all["open"] = openEnded(points(5000, 0, 1))
	for name, extents := range all {
		t.Run(name, func(t *testing.T) {
			rng := rand.New(rand.NewPCG(8, 9))
			held, tree := slices.Clone(extents[:100]), NewTree(extents[:100])
			compare := func() {
				tree.root.check(t, true)
				fresh := newTable(sortedColumns(held))
				for _, g := range []Goal{{Shards: 17}, {MaxRecords: 1 + len(held)/50}} {
					same(t, "Report", tree.Report(g), report(fresh, nil, span.Min, g))
				}
				same(t, "Len", tree.Len(), len(held))
			}
			deleteOne := func() {
				i := rng.IntN(len(held))
				if tree.Delete(held[i]) != 1 {
					t.Fatalf("%d wasn't found", held[i])
				}
				held[i] = held[len(held)-1]
				held = held[:len(held)-1]
			}
			for i, e := range extents {
				tree.Insert(e)
				if held = append(held, e); i%5 == 0 {
					deleteOne()
				}
				if i%300 < 2 {
					compare()
				}
			}
			for len(held) > 0 {
				if deleteOne(); len(held)%300 < 2 {
					compare()
				}
			}
		})
	}
}

func TestTreeDeleteOfAbsentExtent(t *testing.T) {
	tree, g := NewTree(points(500, 0, 10)), Goal{Shards: 9}
	want := tree.Report(g)
	for _, e := range []span.Range{{Start: 5, End: 11}, {Start: 10, End: 15}, {Start: 10, End: span.Max}, {Start: 10, End: 1}, span.At(1e6)} {
		if tree.Delete(e) != 0 {
			t.Errorf("%d was deleted", e)
		}
	}
	same(t, "Report", tree.Report(g), want)
}

func TestTreeStaysDenseInOrderOfTime(t *testing.T) {
	const n = 50_000
	tree := NewTree(nil)
	for _, e := range points(n, 0, 10) {
		tree.Insert(span.Range{Start: e.Start, End: e.End + 1000})
	}
	if _, leaves := tree.root.check(t, true); 2*n/leaves < maxEntries*3/4 {
		t.Errorf("a leaf holds %d events", 2*n/leaves)
	}
}

// tripMaker returns a source of synthetic trips in no order: some minutes long, to
// the second, in a year with a daily rhythm, growth and a few days of bursts.
func tripMaker(rng *rand.Rand) func() span.Range {
	const second, hours = 1_000_000, 364 * 24
	sums, sum := make([]float64, hours), 0.0
	for hour := range sums {
		weight := (1.1 + math.Sin(float64(hour%24-11)*math.Pi/12)) * (1 + 3*float64(hour)/hours)
		if hour/24%61 == 30 {
			weight *= 12
		}
		sum += weight
		sums[hour] = sum
	}
	return func() span.Range {
		hour, _ := slices.BinarySearch(sums, rng.Float64()*sum)
		start := 53*year + span.Time(hour*3600+rng.IntN(3600))*second
		return span.Range{Start: start, End: start + span.Time(1+math.Exp(6.35+0.75*rng.NormFloat64()))*second}
	}
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkTree makes 1,000 writes all over 5 million trips, half of them deletes,
// and then a report. Its peer is the same report from extents already in memory.
func BenchmarkTree(b *testing.B) {
	for name, g := range map[string]Goal{"shards=40": {Shards: 40}, "max-records=1000000": {MaxRecords: 1_000_000}} {
		b.Run(name, func(b *testing.B) {
			rng := rand.New(rand.NewPCG(10, 11))
			trip, extents := tripMaker(rng), make([]span.Range, 5_000_000)
			for i := range extents {
				extents[i] = trip()
			}
			before := liveHeap()
			tree := NewTree(extents)
			bytes := (liveHeap() - before) / float64(len(extents))

			var gone, come [500]span.Range
			for b.Loop() {
				b.StopTimer()
				for i := range gone {
					e := &extents[rng.IntN(len(extents))]
					gone[i], come[i] = *e, trip()
					*e = come[i]
				}
				b.StartTimer()
				tree.Insert(come[:]...)
				tree.Delete(gone[:]...)
				tree.Report(g)
			}

			peer := time.Duration(math.MaxInt64)
			for range 5 {
				runtime.GC() // so that the peer gets memory without page faults
				began := time.Now()
				want := report(newTable(sortedColumns(extents)), nil, span.Min, g)
				peer = min(peer, time.Since(began))
				if !slices.Equal(tree.Report(g).Sizes, want.Sizes) {
					b.Fatal("the tree's plan differs")
				}
			}
			b.ReportMetric(peer.Seconds()*1e3, "ms-from-scratch")
			b.ReportMetric(peer.Seconds()*float64(b.N)/b.Elapsed().Seconds(), "times-faster")
			b.ReportMetric(bytes, "B/extent")
		})
	}
}
