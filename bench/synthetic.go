package main

import (
	"math"
	"math/rand/v2"
	"sort"
)

// Synthetic times are Unix seconds in 2023.
const (
	yearStart = 1_672_531_200
	hour      = 3600
	day       = 24 * hour
	month     = year / 12
	year      = 31_507_200
)

func wholeYear() interval { return interval{yearStart, yearStart + year} }

// shape is a distribution of records over time.
type shape struct {
	records int // at size 1
	// source returns a generator of records' times, relative to yearStart.
	source func(*rand.Rand) func() interval
}

func shapes() map[string]shape {
	return map[string]shape{"loans": {2_312_602, loans}, "trips": {5_000_000, trips}, "pings": {1_000_000, pings}}
}

// loans are spread evenly and last about four weeks, so that many cross shards.
func loans(rng *rand.Rand) func() interval {
	return func() interval {
		start := rng.Int64N(year - 1)
		length := 1 + int64(1_165_000*(rng.ExpFloat64()+rng.ExpFloat64()))
		return interval{start, min(start+length, year-1)}
	}
}

// trips last about ten minutes. They follow a daily rhythm, grow fourfold over
// the year, and burst on six days.
func trips(rng *rand.Rand) func() interval {
	const hours = year/hour - 24
	bursts := map[int]bool{}
	for _, d := range rng.Perm(year / day)[:6] {
		bursts[d] = true
	}
	var total float64
	weightUpTo := make([]float64, hours)
	for h := range weightUpTo {
		weight := (1.1 + math.Sin(float64(h%24-11)*math.Pi/12)) * (1 + 3*float64(h)/hours)
		if bursts[h/24] {
			weight *= 12
		}
		total += weight
		weightUpTo[h] = total
	}
	return func() interval {
		start := int64(sort.SearchFloat64s(weightUpTo, rng.Float64()*total))*hour + rng.Int64N(hour)
		length := 1 + min(int64(math.Exp(6.35+0.75*rng.NormFloat64())), day-2)
		return interval{start, start + length}
	}
}

// pings are spread evenly and last seconds, so that they can be cut into any number
// of shards. The bursts in trips limit that workload to about 2,000 shards.
func pings(rng *rand.Rand) func() interval {
	return func() interval {
		start := rng.Int64N(year - 10)
		return interval{start, start + 1 + rng.Int64N(9)}
	}
}
