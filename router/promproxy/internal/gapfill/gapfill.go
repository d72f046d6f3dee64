// Package gapfill merges the replicas of one series, as an HA pair of Prometheus servers
// scrapes them. The first replica is used as it is, and each further replica supplies one
// sample for each scrape that is still missing.
//
// Each choice depends only on nearby samples, never on earlier choices. So the result
// doesn't depend on where the read begins, if its range was extended by [Widen].
package gapfill

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/storage"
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
func Widen(mint, maxt int64) (int64, int64) {
	return max(mint, math.MinInt64+margin) - margin, min(maxt, math.MaxInt64-margin) + margin
}

// Series is the merged samples of the replicas that were added.
type Series struct {
	// Counter shifts fillers to the level of the samples around them.
	Counter bool

	merged   samples
	replicas int
}

// Add reads one more replica, and uses it to fill gaps. The caller checks the iterator's error.
func (s *Series) Add(replica chunkenc.Iterator) {
	spare := read(replica, s.replicas)
	s.replicas++
	if len(spare) > 0 {
		// Only the samples near this replica's range can be affected.
		from, to := s.merged.between(Widen(spare[0].t, spare[len(spare)-1].t))
		s.merged = slices.Replace(s.merged, from, to, fill(s.merged[from:to], spare, s.Counter)...)
	}
}

// Iterator returns the merged samples from mint to maxt, both included.
func (s *Series) Iterator(mint, maxt int64) chunkenc.Iterator {
	for i := 1; i < len(s.merged); i++ {
		if h := s.merged[i].h; h != nil && s.merged[i].replica != s.merged[i-1].replica {
			h.CounterResetHint = HintAfterSwitch(h.CounterResetHint)
		}
	}
	from, to := s.merged.between(mint, maxt)
	return storage.NewListSeriesIteratorWithCopy(s.merged[from:to])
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

// fill returns the samples of main, with samples of spare in its gaps.
func fill(main, spare samples, counter bool) samples {
	mainLive, spareLive := main.live(), spare.live()
	var extra samples
	next := 0 // the first of mainLive that isn't before the spare sample
	for i := 0; i < len(spareLive); {
		for next < len(mainLive) && mainLive[next].t < spareLive[i].t {
			next++
		}
		g := gap{mainLive.at(next - 1), mainLive.at(next)}
		first := len(extra)
		for ; i < len(spareLive) && (g.after == nil || spareLive[i].t <= g.after.t); i++ {
			if g.accepts(spareLive[i].t, spareLive.interval(i)) {
				extra = append(extra, spareLive[i])
			}
		}
		if counter && first < len(extra) {
			g.adjustLevel(extra[first:], spareLive)
		}
	}
	extra = append(main.appendStaleMarkers(extra, spare), spare.appendStaleMarkers(nil, main)...)
	if len(extra) == 0 {
		return mainLive
	}
	merged := slices.Concat(mainLive, extra)
	slices.SortStableFunc(merged, func(a, b sample) int { return cmp.Compare(a.t, b.t) })
	return slices.CompactFunc(merged, func(a, b sample) bool { return a.t == b.t })
}

// interval returns the scrape interval around s[i].
func (s samples) interval(i int) int64 {
	interval := maxInterval
	if i > 0 {
		interval = min(interval, s[i].t-s[i-1].t)
	}
	if i+1 < len(s) {
		interval = min(interval, s[i+1].t-s[i].t)
	}
	return interval
}

// appendStaleMarkers appends the stale markers of s, except where the series continues in
// the other replica. Such a marker means that a scrape failed, not that the series ended.
func (s samples) appendStaleMarkers(dst, other samples) samples {
	for _, marker := range s {
		if !marker.stale() {
			continue
		}
		_, i := other.between(marker.t, marker.t)
		before, after := other.at(i-1), other.at(i)
		continues := before != nil && !before.stale()
		if continues && after != nil && after.t-before.t <= maxInterval {
			continues = !after.stale()
		} else if continues { // its next scrape may still be in the future
			continues = marker.t-before.t <= other.interval(i-1)*3/2
		}
		if !continues {
			dst = append(dst, marker)
		}
	}
	return dst
}

// gap is the time between two samples of the main replica. Either may be nil.
type gap struct{ before, after *sample }

// accepts reports whether a spare sample at t replaces a missed scrape. One sample is
// accepted per missed scrape, so the density of samples stays the same.
func (g gap) accepts(t, interval int64) bool {
	if g.before != nil && g.after != nil && g.after.t-g.before.t <= interval+interval/2 {
		return false
	}
	return (g.before == nil || t-g.before.t > interval/2) && (g.after == nil || g.after.t-t >= max(interval/2, 1))
}

// adjustLevel shifts the fillers of a counter to the main replica's level, so that
// neither edge of the gap looks like a jump or a reset.
func (g gap) adjustLevel(fillers, spare samples) {
	shift, known := spare.shortfall(g.before)
	if !known {
		shift, _ = spare.shortfall(g.after)
	}
	rising := g.before != nil && g.after != nil && g.before.isCounterValue() && g.after.isCounterValue() && g.before.f <= g.after.f
	_, i := spare.between(fillers[0].t, fillers[0].t)
	previous := cmp.Or(spare.at(i-2), &fillers[0]).f
	for i := range fillers {
		f := &fillers[i]
		if !f.isCounterValue() || f.f < previous {
			return // a real reset, after which both replicas count from zero
		}
		previous = f.f
		f.f = max(f.f+shift, 0)
		if rising {
			f.f = min(max(f.f, g.before.f), g.after.f)
		}
	}
}

// shortfall returns how far the counter s lies below the other replica's sample o. That is
// known if s has samples around o, and is zero for replicas that scrape the same counter.
func (s samples) shortfall(o *sample) (shift float64, known bool) {
	if o == nil || !o.isCounterValue() {
		return 0, false
	}
	_, i := s.between(o.t, o.t)
	a, b := s.at(i-1), s.at(i)
	if a == nil || b == nil || !a.isCounterValue() || !b.isCounterValue() || b.f < a.f || b.t-a.t > maxInterval {
		return 0, false
	}
	if a.f <= o.f && o.f <= b.f {
		return 0, true
	}
	return o.f - (a.f + (b.f-a.f)*float64(o.t-a.t)/float64(b.t-a.t)), true
}
