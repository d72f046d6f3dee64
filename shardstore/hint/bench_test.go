package hint

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
	"unsafe"

	"github.com/timesplice/timesplice/catalog/span"
)

// In seconds.
const (
	hour = 3600
	day  = 24 * hour
	year = 31_507_200
)

func seconds(start, end int) span.Range {
	return span.Range{Start: span.Time(start) * 1e6, End: span.Time(end) * 1e6}
}

// loans returns synthetic extents within a year that last about four weeks.
func loans(rng *rand.Rand, n int) []span.Range {
	extents := make([]span.Range, n)
	for i := range extents {
		start, length := rng.IntN(year-1), 1+int((rng.ExpFloat64()+rng.ExpFloat64())*1_165_000)
		extents[i] = seconds(start, min(start+length, year-1))
	}
	return byStart(extents)
}

// trips returns synthetic extents of about 13 minutes, with a daily rhythm,
// growth over the year, and six days of bursts.
func trips(rng *rand.Rand, n int) []span.Range {
	bursts, weights, total := rng.Perm(year / day)[:6], make([]float64, year/hour-24), 0.0
	for h := range weights {
		weight := (1.1 + math.Sin(float64(h%24-11)*math.Pi/12)) * (1 + 3*float64(h)/float64(len(weights)))
		if slices.Contains(bursts, h/24) {
			weight *= 12
		}
		total += weight
		weights[h] = total
	}
	extents := make([]span.Range, n)
	for i := range extents {
		h, _ := slices.BinarySearch(weights, rng.Float64()*total)
		start := h*hour + rng.IntN(hour)
		extents[i] = seconds(start, start+1+min(int(math.Exp(6.35+0.75*rng.NormFloat64())), day-2))
	}
	return byStart(extents)
}

// xor reads every id, two to a word, so that memory sets the pace and not the loop.
func xor(ids []uint32) (sum uint32) {
	var a, b, c, d uint64
	for ; len(ids) >= 16; ids = ids[16:] {
		w := (*[8]uint64)(unsafe.Pointer(&ids[0]))
		a, b, c, d = a^w[0]^w[4], b^w[1]^w[5], c^w[2]^w[6], d^w[3]^w[7]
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
			began := time.Now()
			x := mustBuild(b, extents)
			b.Logf("built in %v: %d levels, %d bytes per extent", time.Since(began), x.height+1, x.Size()/w.n)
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
			sums, began := make([]uint32, len(ranges)), time.Now()
			s.batch(x, ranges, func(query int, ids []uint32) { sums[query] ^= fold(ids) })
			if took := time.Since(began); best[s.name] == 0 || took < best[s.name] {
				best[s.name] = took
			}
			if want == nil {
				want = sums
			} else if !slices.Equal(sums, want) {
				b.Fatalf("%s disagrees with serial", s.name)
			}
		}
	}
	for name, took := range best {
		b.ReportMetric(took.Seconds()*1000, name+"-ms")
	}
	b.ReportMetric(float64(best["partition"])/float64(best["serial"]), "partition/serial")
	b.ReportMetric(0, "ns/op")
}
