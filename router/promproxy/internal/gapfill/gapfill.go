// Package gapfill merges the replicas of one series, as an HA pair of Prometheus servers
// scrapes them. The first replica is used as it is, and each further replica supplies one
// sample for each scrape that is still missing.
//
// Two samples are taken for the same scrape only if they may be: not if one replica holds
// both, as a copy does, and not if neither replica covers the time of the other's. So copies,
// and replicas that follow each other, are united exactly.
//
// Each choice depends only on nearby samples. So the result doesn't depend on where the read
// begins, if its range was extended by [Widen]. The one exception is [Series.Shifted].
package gapfill

import (
	"math"
	"slices"
	"sort"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
)

const (
	// maxInterval is the longest scrape interval that is recognised, in milliseconds.
	maxInterval = int64(5 * time.Minute / time.Millisecond)
	// Whether a sample fills a gap depends on samples up to 1.5 × maxInterval away. For a
	// third replica those may be fillers themselves, which doubles the distance.
	margin = 3 * maxInterval
)

// Widen returns the range that must be read to fill the gaps from mint to maxt.
func Widen(mint, maxt int64) (int64, int64) { return extend(mint, maxt, margin) }

func extend(mint, maxt, by int64) (int64, int64) {
	return max(mint, math.MinInt64+by) - by, min(maxt, math.MaxInt64-by) + by
}

// missed reports whether samples that far apart have a missing scrape between them. At the
// edge of a filled gap they may lie 1.5 intervals apart.
func missed(distance, interval int64) bool { return distance > interval*7/4 }

// Use says how the merged samples will be read. The zero value leaves each as it was scraped.
type Use struct {
	// Counter continues a counter from its own level where the next replica's level differs.
	Counter bool
	// RespaceFrom, unless it is 0, is the shortest scrape interval at which a counter's samples
	// are also spaced evenly where the replica changes, by interpolation.
	RespaceFrom int64
}

// Coverage is the time for which a replica's shards answer, as sorted and disjoint inclusive
// ranges. Nil is all time.
type Coverage [][2]int64

// With adds a range that begins no earlier than those of c.
func (c Coverage) With(mint, maxt int64) Coverage {
	if last := len(c) - 1; last >= 0 && mint <= c[last][1] {
		c[last][1] = max(c[last][1], maxt)
		return c
	}
	return append(c, [2]int64{mint, maxt})
}

func (c Coverage) has(t int64) bool {
	i := sort.Search(len(c), func(i int) bool { return c[i][1] >= t })
	return c == nil || i < len(c) && c[i][0] <= t
}

type replica struct {
	samples
	covers  Coverage
	markers bool // it has a stale marker
}

// Series merges one series at a time, and reuses its memory for the next. After
// [Series.Merge] it is the [chunkenc.Iterator] of the result.
type Series struct {
	iterator
	// Shifted reports that a counter was moved to another level. It stays there up to its next
	// reset, so a read that begins later has other values, and their differences round differently.
	Shifted bool

	use             Use
	replicas        []replica
	downsampled     []downsampled
	merged, scratch samples
}

// Reset begins a series.
func (s *Series) Reset(use Use) {
	s.use, s.replicas, s.downsampled, s.Shifted = use, s.replicas[:0], s.downsampled[:0], false
}

// Add reads a replica that is less preferred than those before it. The caller checks the iterator's error.
func (s *Series) Add(it chunkenc.Iterator, covers Coverage) {
	n := len(s.replicas)
	s.replicas = slices.Grow(s.replicas, 1)[:n+1]
	r := &s.replicas[n]
	r.samples, r.markers = read(r.samples[:0], it, n, s.use)
	r.covers = covers
	for i := 0; len(s.downsampled) > 0 && i < len(r.samples); i++ {
		r.samples[i].aggregate = s.windowAt(r.samples[i].t) > 0
	}
}

// Merge fills the gaps, and positions the iterator before the samples from mint to maxt, both included.
func (s *Series) Merge(mint, maxt int64) {
	s.dropFailedScrapes()
	s.merged = append(s.merged[:0], s.replicas[0].samples...)
	filled := false
	for _, spare := range s.replicas[1:] {
		if s.scratch = s.appendFillers(s.scratch[:0], spare.samples); len(s.scratch) > 0 {
			s.merged, filled = s.merged.insert(s.scratch), true
		}
	}
	if filled && s.use.Counter {
		s.adjustCounter(mint, maxt)
	}
	from, to := s.merged.between(mint, maxt)
	for i := max(from, 1); filled && i < to; i++ {
		switch one := &s.merged[i]; {
		case one.replica == s.merged[i-1].replica:
		case one.h != nil:
			one.h.CounterResetHint = HintAfterSwitch(one.h.CounterResetHint)
		case one.whole != nil:
			one.whole.CounterResetHint = HintAfterSwitch(one.whole.CounterResetHint)
		}
	}
	s.iterator = iterator{rest: s.merged[from:to]}
}

// HintAfterSwitch returns the counter reset hint of a histogram whose previous sample came
// from another source. The stored hint refers to a different sample, so the engine must
// compare the two histograms itself.
func HintAfterSwitch(hint histogram.CounterResetHint) histogram.CounterResetHint {
	if hint == histogram.GaugeType {
		return hint
	}
	return histogram.UnknownCounterReset
}

// Reaches reports whether samples in the ranges other can change what a merge from mint to maxt
// makes of the only replica that has samples then. The caller checks the iterator's error.
func Reaches(other Coverage, it chunkenc.Iterator, mint, maxt int64, use Use) bool {
	if use.Counter {
		mint, maxt = extend(mint, maxt, maxRespaced)
	}
	all, _ := read(nil, it, 0, use)
	for i, to := all.between(mint, maxt); i < to; i++ {
		interval := maxInterval
		if !all[i].stale {
			interval = all.interval(i)
		}
		first, last := extend(all[i].t, all[i].t, 2*interval)
		if slices.ContainsFunc(other, func(r [2]int64) bool { return r[0] <= last && first <= r[1] }) {
			return true
		}
	}
	return false
}

// overlap reports whether two samples of different replicas can be of the same scrape, as far as their shards tell.
func (s *Series) overlap(a, b *sample) bool {
	return s.replicas[a.replica].covers.has(b.t) || s.replicas[b.replica].covers.has(a.t)
}

// dropFailedScrapes removes the stale markers at which the series continues in another replica.
func (s *Series) dropFailedScrapes() {
	for _, r := range s.replicas {
		for i := 0; r.markers && i < len(r.samples); i++ {
			if marker := &r.samples[i]; marker.stale {
				marker.dropped = slices.ContainsFunc(s.replicas, func(other replica) bool { return s.continues(other.samples, marker) })
			}
		}
	}
	for i := range s.replicas {
		if r := &s.replicas[i]; r.markers {
			r.samples = slices.DeleteFunc(r.samples, func(one sample) bool { return one.dropped })
		}
	}
}

// continues reports whether other has scraped the series at the time of a stale marker. Samples
// that the marker's replica has too don't show that, since other may be a copy without the marker.
func (s *Series) continues(other samples, marker *sample) bool {
	_, i := other.between(marker.t, marker.t)
	before, after, own := other.at(i-1), other.at(i), s.replicas[marker.replica]
	switch {
	case before == nil || before.stale || !s.overlap(before, marker):
		return false
	case before.t == marker.t:
		return true
	case after != nil && after.t-before.t <= maxInterval:
		return !after.stale && !own.holds(after.t)
	}
	// Its next scrape may still be in the future.
	return marker.t-before.t <= min(other.interval(i-1)*3/2, maxInterval) && !own.holds(before.t)
}

// appendFillers appends the samples of spare that stand for scrapes which the merged samples lack.
func (s *Series) appendFillers(dst, spare samples) samples {
	main, next := s.merged, 0 // the first of main that isn't before the spare sample
	if len(spare) > 0 {
		next, _ = main.between(spare[0].t, spare[0].t)
	}
	first := 0 // of the spare samples in the same gap
	for i := range spare {
		for ; next < len(main) && main[next].t < spare[i].t; next++ {
			first = i
		}
		if next < len(main) && main[next].t == spare[i].t {
			continue
		}
		if one := &spare[i]; one.aggregate && s.fillsWindow(one.t, next) || !one.aggregate && s.fills(spare, first, i, next) {
			dst = append(dst, spare[i])
		}
	}
	return dst
}

// fills reports whether spare[i], which lies just before s.merged[next], replaces a missed scrape.
// One sample is accepted per missed scrape, so the density of samples stays the same.
func (s *Series) fills(spare samples, first, i, next int) bool {
	one, before, after := &spare[i], s.merged.at(next-1), s.merged.at(next)
	interval := min(spare.interval(i), s.merged.step(next-2, one.t), s.merged.step(next, one.t))
	// An edge of the gap that spare has too is a scrape of its own. So is an isolated sample among regular ones.
	hasBefore := before != nil && first > 0 && spare[first-1].t == before.t
	hasAfter := after != nil && spare[i+1:].holds(after.t)
	if before != nil && (hasBefore || before.regular != one.regular || before.stale && !one.stale || !s.overlap(before, one)) {
		before = nil
	}
	if after != nil && (hasAfter || after.regular != one.regular || !s.overlap(after, one)) {
		after = nil
	}
	switch {
	case one.stale: // unless the series ends in both, at this scrape
		ends := func(edge *sample) bool {
			return edge != nil && edge.stale && !missed(max(edge.t-one.t, one.t-edge.t), interval)
		}
		return !ends(before) && !ends(after)
	case before != nil && after != nil && !missed(after.t-before.t, interval):
		return false
	case before != nil && one.t-before.t <= interval/2:
		return false
	case after != nil && after.t-one.t < interval/2:
		// With jitter, two samples half an interval off may each be nearer to an edge than to the missed scrape.
		return before != nil && i == first+1 && spare[first].t-before.t <= interval/2 && !missed(one.t-before.t, interval)
	}
	return true
}
