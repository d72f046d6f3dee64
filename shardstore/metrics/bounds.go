package metrics

import (
	"math"

	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/catalog/span"
)

// Range returns the range that holds the milliseconds from mint to maxt, both
// included. A bound that would overflow in microseconds becomes unbounded.
func Range(mint, maxt int64) span.Range {
	if maxt < math.MaxInt64 {
		maxt++
	}
	return span.Range{Start: micros(mint), End: micros(maxt)}
}

func micros(ms int64) span.Time {
	switch {
	case ms <= math.MinInt64/1000:
		return span.Min
	case ms >= math.MaxInt64/1000:
		return span.Max
	}
	return span.Time(ms * 1000)
}

// Bounds returns the first and the last millisecond that r holds. If it holds
// none, mint exceeds maxt.
func Bounds(r span.Range) (mint, maxt int64) {
	if r.Empty() {
		return 0, -1
	}
	mint, maxt = math.MinInt64, math.MaxInt64
	if r.Start != span.Min {
		mint = ceilMillis(r.Start)
	}
	if r.End != span.Max {
		maxt = ceilMillis(r.End) - 1
	}
	return mint, maxt
}

func ceilMillis(t span.Time) int64 {
	if t%1000 > 0 {
		return int64(t/1000) + 1
	}
	return int64(t / 1000)
}

// Narrow returns a copy of hints whose Start and End are limited to a querier's bounds.
// Nil hints, or hints whose Start and End are both zero, get the whole bounds.
func Narrow(hints *storage.SelectHints, mint, maxt int64) storage.SelectHints {
	var h storage.SelectHints
	if hints != nil {
		h = *hints
	}
	if h.Start != 0 || h.End != 0 {
		mint, maxt = max(mint, h.Start), min(maxt, h.End)
	}
	h.Start, h.End = mint, maxt
	return h
}
