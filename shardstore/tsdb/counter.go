package tsdb

import (
	"math"
	"slices"

	"github.com/prometheus/prometheus/model/histogram"
)

// The counter aggregate is a running total from which Thanos has removed the resets. The total restarts
// at the raw value in each chunk. So if a chunk has a reset, its last total is higher than the next
// sample, and PromQL would take that drop for another reset. This file puts the resets back.

// rounding bounds the relative error that a running total gains within one window.
const rounding = 1e-12

// counterWindow is what is known of a counter at the end of a window.
type counterWindow struct {
	t               int64
	total, min, max float64
	// guess is the raw value, unless this window or the previous one has a reset. In that case it is the
	// value that the counter would have had without the reset.
	guess float64
}

// floatCounter returns samples that increase in each window as the total does, and that begin and end
// with the raw values. A window with a reset gets an extra sample for the peak before the reset.
func floatCounter(c *aggregateChunk) (points, error) {
	windows, value, err := counterWindows(c)
	if len(windows) == 0 {
		return nil, err
	}
	// Only the last raw value is stored, so work backwards from it.
	reversed := make(points, 0, len(windows)+2)
	add := func(t int64, f float64) {
		if len(reversed) == 0 || t < reversed[len(reversed)-1].t {
			reversed = append(reversed, point{t: t, f: f})
		}
	}
	for i := len(windows) - 1; i > 0; i-- {
		w, before := windows[i], windows[i-1]
		add(w.t, value)
		increase, tolerance := w.total-before.total, rounding*math.Abs(w.total)
		switch earlier := value - increase; {
		case math.Abs(earlier-before.max) <= tolerance:
			value = before.max
			// Rounding must not leave a later sample lower, which would be a reset.
			for j := len(reversed) - 1; j >= 0 && reversed[j].f < value && value-reversed[j].f <= 2*tolerance; j-- {
				reversed[j].f = value
			}
		case earlier > tolerance || earlier >= -tolerance && before.min <= tolerance:
			value = min(max(earlier, 0), value)
		case w.t-before.t < 3: // the window is too short for extra samples
			value = before.guess
		default:
			// The added samples lie where a steady increase would have put them.
			at := func(gained float64) int64 {
				return before.t + int64(min(max(gained/increase, 0), 1)*float64(w.t-before.t))
			}
			untilPeak := max(-earlier, 0)
			peak, peakAt := before.guess+untilPeak, before.t
			if untilPeak > tolerance {
				peakAt = min(max(at(untilPeak), before.t+1), w.t-2)
			}
			if value >= peak && peak > 0 { // only a lower sample between the peak and value can show the reset
				add(min(max(at(untilPeak+peak/2), peakAt+1), w.t-1), peak/2)
			}
			if peakAt > before.t {
				add(peakAt, peak)
			}
			value = before.guess
		}
	}
	add(windows[0].t, windows[0].max)
	slices.Reverse(reversed)
	return reversed, nil
}

// counterWindows returns the first raw sample as a window of its own, then the chunk's windows, and the
// last raw value. The counter aggregate stores the first raw sample before the totals, and the last
// after them.
func counterWindows(c *aggregateChunk) (_ []counterWindow, last float64, _ error) {
	totals, err := c.read(counterAggregate)
	if err != nil {
		return nil, 0, err
	}
	least, err := c.windows(minAggregate)
	if err != nil {
		return nil, 0, err
	}
	most, err := c.windows(maxAggregate)
	if len(most) == 0 || err != nil {
		return nil, 0, err
	}
	// Some writers omit those two raw values. The first and last totals are then used instead.
	if len(totals) == len(most) {
		totals = append(totals, totals[len(totals)-1])
	}
	if len(totals) == len(most)+1 {
		totals = slices.Insert(totals, 0, totals[0])
	}
	if len(totals) != len(most)+2 {
		return nil, 0, damaged("a chunk has %d counts, but %d values of a counter", len(most), len(totals))
	}
	first := totals[0]
	windows := append(make([]counterWindow, 0, len(most)+1), counterWindow{first.t, first.f, first.f, first.f, first.f})
	for i := range most {
		before, w := windows[i], counterWindow{t: totals[i+1].t, total: totals[i+1].f, min: least[i].f, max: most[i].f}
		increase := w.total - before.total
		if w.guess = before.guess + increase; math.Abs(before.max+increase-w.max) <= rounding*math.Abs(w.total) {
			w.guess = w.max
		}
		windows = append(windows, w)
	}
	return windows, totals[len(totals)-1].f, nil
}

// histogramCounter returns the totals up to the chunk's first reset, which are raw values. No later raw
// value is stored, so from there on it uses each window's average, placed at the window's middle.
func (d *downsampled) histogramCounter(c *aggregateChunk, start int64) (points, error) {
	totals, err := c.windows(counterAggregate)
	if err != nil || len(totals) == 0 || totals[0].h == nil || totals[0].h.CounterResetHint == histogram.GaugeType {
		return totals, err
	}
	averages, _, err := c.averages()
	if err != nil {
		return nil, err
	}
	below := func(a, b point) bool { return a.h.Count < b.h.Count*(1-rounding) }
	raw := 1
	for raw < len(totals) && !below(averages[raw], totals[raw-1]) {
		raw++
	}
	all := totals[:raw]
	for i := raw; i < len(averages); i++ {
		p := averages[i]
		p.h.CounterResetHint = histogram.UnknownCounterReset
		// An average of values from both sides of a reset would look like a second reset.
		if below(p, all[len(all)-1]) && (i+1 == len(averages) || averages[i+1].h.DetectReset(p.h)) {
			continue
		}
		p.t -= (p.t - d.windowStart(p.t, start)) / 2
		all = append(all, p)
	}
	return all, nil
}
