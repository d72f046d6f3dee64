package gapfill

import (
	"math"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
)

// maxRespaced is the longest time over which samples are respaced after a change of replica.
// That change may lie within an earlier stretch, so twice this must fit in the margin.
const maxRespaced = int64(7 * time.Minute / time.Millisecond)

// adjustCounter keeps a change of replica from looking like a jump, a reset or a missed scrape.
func (s *Series) adjustCounter(mint, maxt int64) {
	var markers samples
	live := slices.DeleteFunc(s.merged, func(one sample) bool {
		if one.stale {
			markers = append(markers, one)
		}
		return one.stale
	})
	from, to := live.between(extend(mint, maxt, maxRespaced))
	s.level(live[from:to])
	if s.use.RespaceFrom > 0 {
		live, s.scratch = s.respace(s.scratch[:0], live), live
	}
	s.merged = live.insert(slices.DeleteFunc(markers, func(marker sample) bool { return live.holds(marker.t) }))
}

// level makes the counter rise, across each change of replica, as a replica that spans the change saw it rise.
func (s *Series) level(live samples) {
	var previous sample // as it was scraped
	shifted := false
	for i := range live {
		scraped := live[i]
		from, to := &previous, &scraped
		if i > 0 && previous.replica != scraped.replica && s.overlap(from, to) {
			if first, last := s.otherLevel(from, to); first != nil {
				from, to, shifted, s.Shifted = first, last, true, true
			}
		}
		if shifted { // until a reset, after which all replicas count from zero
			shifted = live[i].setSum(&live[i-1], from, to, scraped.t-previous.t)
		}
		previous = scraped
	}
}

// otherLevel finds the replica whose samples enclose p and q most closely. It returns those two
// samples if they show that p and q are at different levels, and nil if not or if the counter was reset.
func (s *Series) otherLevel(p, q *sample) (first, last *sample) {
	var around samples
	for _, r := range s.replicas {
		_, from := r.between(p.t, p.t)
		to := r.search(q.t)
		if from--; from >= 0 && to < len(r.samples) && p.t-r.samples[from].t <= maxInterval && r.samples[to].t-q.t <= maxInterval &&
			!r.samples[from].stale && !r.samples[to].stale &&
			(around == nil || r.samples[to].t-r.samples[from].t < last.t-first.t) {
			around, first, last = r.samples[from:to+1], &r.samples[from], &r.samples[to]
		}
	}
	if around == nil {
		return nil, nil
	}
	around = slices.DeleteFunc(slices.Clone(around), func(one sample) bool { return one.stale })
	for i := 1; i < len(around); i++ {
		if !rises(&around[i-1], &around[i]) {
			return nil, nil
		}
	}
	fits := func(one *sample) bool {
		from, to := around.between(one.t, one.t)
		return rises(&around[to-1], one) && rises(one, &around[from])
	}
	if fits(p) && fits(q) && rises(p, q) {
		return nil, nil
	}
	return first, last
}

// respace appends the samples to dst, evenly spaced wherever the replica changes.
//
// Replicas scrape at different moments. PromQL's rate has no value if its window holds one sample,
// and extrapolates only if the window's edge is within 1.1 times the mean spacing. So the spacing must
// never exceed the scrape interval, nor fall short of it by more than a twelfth.
func (s *Series) respace(dst, live samples) samples {
	for i := 0; i < len(live); {
		dst = append(dst, live[i])
		end, n := s.stretch(live[i:])
		if end == 0 {
			i++
			continue
		}
		first, last, next := live[i].t, live[i+end].t, i+1
		for k := int64(1); k < n; k++ {
			t := first + (last-first)*k/n
			for live[next].t <= t {
				next++
			}
			a, b := &live[next-1], &live[next]
			one := sample{st: a.st, t: t, f: a.f, replica: interpolated}
			if !one.setSum(a, a, b, t-a.t) && a.h != nil { // a's value holds up to a reset
				one.h = a.h.Copy()
				one.h.CounterResetHint = HintAfterSwitch(a.h.CounterResetHint)
			}
			dst = append(dst, one)
		}
		i += end
	}
	return dst
}

// stretch says that the samples from live[0] to live[end] are to be n equal steps apart. End is 0
// unless the next sample is from a replica that scrapes at other moments.
func (s *Series) stretch(live samples) (end int, n int64) {
	if len(live) < 2 || live[0].replica == live[1].replica || !s.overlap(&live[0], &live[1]) {
		return 0, 0
	}
	p, q := &live[0], &live[1]
	own, other := s.replicas[p.replica], s.replicas[q.replica]
	if own.holds(q.t) || other.holds(p.t) {
		return 0, 0
	}
	interval := min(own.interval(own.search(p.t)), other.interval(other.search(q.t)))
	if interval < s.use.RespaceFrom {
		return 0, 0
	}
	limit := 1
	for limit < len(live) && live[limit].t-p.t <= maxRespaced && !missed(live[limit].t-live[limit-1].t, interval) {
		limit++
	}
	// If p's replica resumes soon, the fillers move to the times of its missed scrapes.
	least := 1 + slices.IndexFunc(live[1:limit], func(one sample) bool { return one.replica <= p.replica })
	if least == 0 || live[least].replica != p.replica {
		least = 1
	}
	for i := least; i < limit && live[i].replica == live[least].replica; i++ {
		span, jitter := live[i].t-p.t, int64(0)
		if live[i].replica == p.replica {
			jitter = interval / 10
		}
		if end, n = i, max((span-jitter+interval-1)/interval, 1); 12*span >= 11*n*interval {
			break
		}
	}
	return end, n
}

// rises reports whether a counter can go from a to b without a reset.
func rises(a, b *sample) bool {
	if a.h == nil || b.h == nil {
		return a.h == b.h && 0 <= a.f && a.f <= b.f && b.f <= math.MaxFloat64
	}
	unhinted := *b.h
	unhinted.CounterResetHint = histogram.UnknownCounterReset
	return a.h.CounterResetHint != histogram.GaugeType && b.h.CounterResetHint != histogram.GaugeType && !unhinted.DetectReset(a.h)
}

// setSum sets the value of s to that of base plus what a counter gains in the elapsed time, at its
// rate from a to b. It reports false, and changes nothing, if a reset lies between those.
func (s *sample) setSum(base, a, b *sample, elapsed int64) bool {
	if !rises(a, b) || (base.h == nil) != (a.h == nil) {
		return false
	}
	if base.h == nil {
		s.f, s.h = base.f+(b.f-a.f)*float64(elapsed)/float64(b.t-a.t), nil
		return true
	}
	rise, _, _, err := b.h.Copy().Sub(a.h)
	if err != nil {
		return false
	}
	sum, _, _, err := base.h.Copy().Add(rise.Mul(float64(elapsed) / float64(b.t-a.t)))
	if err != nil {
		return false
	}
	s.h, sum.CounterResetHint = sum, histogram.UnknownCounterReset
	return true
}
