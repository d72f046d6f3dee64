//go:build unix

package hint

import (
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"
	"time"
	"unsafe"

	"github.com/timesplice/timesplice/catalog/span"
)

// cpuTime is the clock of the benchmarks: it stands still while others have the core.
func cpuTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // only a bad argument fails
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// xor reads every id, two to a word, so that memory sets the pace and not the loop.
func xor(ids []uint32) (sum uint32) {
	var a, b, c, d uint64
	for ; len(ids) >= 32; ids = ids[32:] {
		w := (*[16]uint64)(unsafe.Pointer(&ids[0]))
		a, b, c, d = a^w[0]^w[4], b^w[1]^w[5], c^w[2]^w[6], d^w[3]^w[7]
		a, b, c, d = a^w[8]^w[12], b^w[9]^w[13], c^w[10]^w[14], d^w[11]^w[15]
	}
	for ; len(ids) >= 4; ids = ids[4:] {
		w := (*[2]uint64)(unsafe.Pointer(&ids[0]))
		a, b = a^w[0], b^w[1]
	}
	for _, id := range ids {
		sum ^= id
	}
	a ^= b ^ c ^ d
	return sum ^ uint32(a) ^ uint32(a>>32)
}

// xorSingly is xor as a plain loop.
func xorSingly(ids []uint32) (sum uint32) {
	for _, id := range ids {
		sum ^= id
	}
	return sum
}

// BenchmarkStrategies answers 10,000 ranges of a thousandth of the year. Each
// range folds all its ids into a sum of its own; no work on ids is shared.
func BenchmarkStrategies(b *testing.B) {
	for _, w := range []struct {
		name    string
		extents func(*rand.Rand, int) []span.Range
		n       int
	}{{"loans", loans, 2_312_602}, {"trips", trips, 5_000_000}} {
		b.Run(w.name, func(b *testing.B) {
			rng := rand.New(rand.NewPCG(1, 0))
			extents, ranges := w.extents(rng, w.n), make([]span.Range, 10_000)
			for i := range ranges {
				start := rng.IntN(year - year/1000)
				ranges[i] = seconds(start, start+year/1000)
			}
			began := cpuTime()
			x := mustBuild(b, extents)
			b.Logf("built in %v: %d levels, %d bytes per extent", cpuTime()-began, x.height+1, x.Size()/w.n)
			b.Run("by words", func(b *testing.B) { race(b, x, ranges, xor) })
			b.Run("by ids", func(b *testing.B) { race(b, x, ranges, xorSingly) })
		})
	}
}

// race runs the strategies in turn, and reports the best time of each.
func race(b *testing.B, x *Index, ranges []span.Range, fold func([]uint32) uint32) {
	best := map[string]time.Duration{}
	var want []uint32
	for b.Loop() {
		for _, s := range strategies() {
			sums, began := make([]uint32, len(ranges)), cpuTime()
			s.batch(x, ranges, func(query int, ids []uint32) { sums[query] ^= fold(ids) })
			if took := cpuTime() - began; best[s.name] == 0 || took < best[s.name] {
				best[s.name] = took
			}
			if want == nil {
				want = sums
			} else if !slices.Equal(sums, want) {
				b.Fatalf("%s disagrees with serial", s.name)
			}
		}
		if took := foldAlone(x, ranges, fold); best["floor"] == 0 || took < best["floor"] {
			best["floor"] = took
		}
	}
	for name, took := range best {
		b.ReportMetric(took.Seconds()*1000, name+"-ms")
	}
	b.ReportMetric(float64(best["partition"])/float64(best["serial"]), "partition/serial")
	b.ReportMetric(float64(best["floor"])/float64(best["serial"]), "floor/serial")
	b.ReportMetric(0, "ns/op")
}

// foldAlone times what no strategy can save: folding as many ids as the ranges
// have, from the nearest cache and with no search.
func foldAlone(x *Index, ranges []span.Range, fold func([]uint32) uint32) time.Duration {
	hits := 0
	x.Batch(ranges, func(_ int, ids []uint32) { hits += len(ids) })
	tile, began := make([]uint32, tileSize), cpuTime()
	for range hits / tileSize {
		tile[0] = fold(tile)
	}
	return cpuTime() - began
}
