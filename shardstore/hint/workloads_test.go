package hint

import (
	"math"
	"math/rand/v2"
	"slices"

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
