package promproxy

import (
	"cmp"
	"slices"
)

// fill returns the samples of one replica, with those of a spare one in its gaps.
// Each choice looks only at the nearest samples, never at earlier choices, so it
// comes out the same wherever the reading began.
func fill(main, spare samples, counters bool) samples {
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
			if g.takes(spareLive[i].t, spareLive.interval(i)) {
				extra = append(extra, spareLive[i])
			}
		}
		if counters && first < len(extra) {
			g.level(extra[first:], spareLive)
		}
	}
	extra = append(main.appendEnds(extra, spare), spare.appendEnds(nil, main)...)
	if len(extra) == 0 {
		return mainLive
	}
	merged := slices.Concat(mainLive, extra)
	slices.SortStableFunc(merged, func(a, b sample) int { return cmp.Compare(a.t, b.t) })
	return slices.CompactFunc(merged, func(a, b sample) bool { return a.t == b.t })
}

// interval returns the scrape interval around s[i].
func (s samples) interval(i int) int64 {
	interval := longestInterval
	if i > 0 {
		interval = min(interval, s[i].t-s[i-1].t)
	}
	if i+1 < len(s) {
		interval = min(interval, s[i+1].t-s[i].t)
	}
	return interval
}

// appendEnds appends the stale markers of s, but for those at which the other
// replica goes on: there it was the scrape that failed, not the series that ended.
func (s samples) appendEnds(dst, other samples) samples {
	for _, marker := range s {
		if !marker.stale() {
			continue
		}
		_, i := other.between(marker.t, marker.t)
		before, after := other.at(i-1), other.at(i)
		goesOn := before != nil && !before.stale()
		if goesOn && after != nil && after.t-before.t <= longestInterval {
			goesOn = !after.stale()
		} else if goesOn { // as at the present, where its next scrape is still to come
			goesOn = marker.t-before.t <= other.interval(i-1)*3/2
		}
		if !goesOn {
			dst = append(dst, marker)
		}
	}
	return dst
}

// gap is the time between two samples of the main replica. Either may be nil.
type gap struct{ before, after *sample }

// takes reports whether a spare sample at t stands in for a scrape that was
// missed: one does for each, so that the samples stay as dense as they were.
func (g gap) takes(t, interval int64) bool {
	if g.before != nil && g.after != nil && g.after.t-g.before.t <= interval+interval/2 {
		return false
	}
	return (g.before == nil || t-g.before.t > interval/2) && (g.after == nil || g.after.t-t >= max(interval/2, 1))
}

// level moves the fillers of a counter to the main replica's level, so that
// neither edge of the gap looks like a leap or a reset.
func (g gap) level(fillers, spare samples) {
	shift, known := spare.shortfall(g.before)
	if !known {
		shift, _ = spare.shortfall(g.after)
	}
	rising := g.before != nil && g.after != nil && g.before.counts() && g.after.counts() && g.before.f <= g.after.f
	_, i := spare.between(fillers[0].t, fillers[0].t)
	previous := cmp.Or(spare.at(i-2), &fillers[0]).f
	for i := range fillers {
		f := &fillers[i]
		if !f.counts() || f.f < previous {
			return // a true reset, from which both count anew
		}
		previous = f.f
		f.f = max(f.f+shift, 0)
		if rising {
			f.f = min(max(f.f, g.before.f), g.after.f)
		}
	}
}

// shortfall returns how far the counter s lies below the other replica's sample
// o, if s has samples around it. Replicas that scrape one counter have none.
func (s samples) shortfall(o *sample) (shift float64, known bool) {
	if o == nil || !o.counts() {
		return 0, false
	}
	_, i := s.between(o.t, o.t)
	a, b := s.at(i-1), s.at(i)
	if a == nil || b == nil || !a.counts() || !b.counts() || b.f < a.f || b.t-a.t > longestInterval {
		return 0, false
	}
	if a.f <= o.f && o.f <= b.f {
		return 0, true
	}
	return o.f - (a.f + (b.f-a.f)*float64(o.t-a.t)/float64(b.t-a.t)), true
}
