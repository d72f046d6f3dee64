package gapfill

import (
	"slices"
	"sort"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
)

// interpolated is the replica of a sample that none has scraped.
const interpolated = -1

// sample is a decoded sample of one replica.
type sample struct {
	st, t          int64
	f              float64
	h              *histogram.FloatHistogram
	whole          *histogram.Histogram // a histogram of integers, unless it is read as a counter
	replica        int32
	stale, dropped bool
	aggregate      bool // it is downsampled, so its time tells nothing of the scrape interval
	regular        bool // its replica has another sample within the longest interval
}

// samples are in time order.
type samples []sample

// read appends the iterator's remaining samples, and reports whether any is a stale marker.
func read(s samples, it chunkenc.Iterator, replica int, use Use) (_ samples, markers bool) {
	for kind := it.Next(); kind != chunkenc.ValNone; kind = it.Next() {
		s = append(s, sample{st: it.AtST(), replica: int32(replica)})
		one := &s[len(s)-1]
		switch {
		case kind == chunkenc.ValFloat:
			one.t, one.f = it.At()
			one.stale = value.IsStaleNaN(one.f)
		case kind == chunkenc.ValHistogram && !use.Counter:
			one.t, one.whole = it.AtHistogram(nil)
			one.stale = value.IsStaleNaN(one.whole.Sum)
		default:
			one.t, one.h = it.AtFloatHistogram(nil)
			one.stale = value.IsStaleNaN(one.h.Sum)
		}
		if previous := s.at(len(s) - 2); previous != nil && !missed(one.t-previous.t, maxInterval) {
			previous.regular, one.regular = true, true
		}
		markers = markers || one.stale
	}
	return s, markers
}

// at returns s[i], or nil if there is none.
func (s samples) at(i int) *sample {
	if i < 0 || i >= len(s) {
		return nil
	}
	return &s[i]
}

// between returns the index range of the samples from mint to maxt, both included.
func (s samples) between(mint, maxt int64) (from, to int) {
	return s.search(mint), sort.Search(len(s), func(i int) bool { return s[i].t > maxt })
}

// search returns the index of the first sample at or after t. It is quickest if that is the first of all.
func (s samples) search(t int64) int {
	if len(s) == 0 || s[0].t >= t {
		return 0
	}
	return sort.Search(len(s), func(i int) bool { return s[i].t >= t })
}

// holds reports whether s has a sample at t.
func (s samples) holds(t int64) bool {
	i := s.search(t)
	return i < len(s) && s[i].t == t
}

// interval returns the scrape interval around s[i].
func (s samples) interval(i int) int64 {
	interval := maxInterval
	if i > 0 && !s[i-1].aggregate {
		interval = min(interval, s[i].t-s[i-1].t)
	}
	if i+1 < len(s) && !s[i+1].aggregate {
		interval = min(interval, s[i+1].t-s[i].t)
	}
	return interval
}

// step returns the time from s[i] to the next sample, if one replica has scraped both near t.
// Otherwise it returns maxInterval.
func (s samples) step(i int, t int64) int64 {
	if i < 0 || i+1 >= len(s) || s[i].replica != s[i+1].replica || s[i].aggregate || s[i+1].aggregate || t-s[i].t > maxInterval || s[i+1].t-t > maxInterval {
		return maxInterval
	}
	return s[i+1].t - s[i].t
}

// insert merges in samples that have other times. It moves only the samples after the first of them.
func (s samples) insert(extra samples) samples {
	old := len(s) - 1
	s = slices.Grow(s, len(extra))[:len(s)+len(extra)]
	for to := len(s) - 1; len(extra) > 0; to-- {
		if last := len(extra) - 1; old >= 0 && s[old].t > extra[last].t {
			s[to], old = s[old], old-1
		} else {
			s[to], extra = extra[last], extra[:last]
		}
	}
	return s
}

// iterator implements [chunkenc.Iterator].
type iterator struct {
	current *sample
	rest    samples
}

func (it *iterator) Next() chunkenc.ValueType {
	if it.current = it.rest.at(0); it.current != nil {
		it.rest = it.rest[1:]
	}
	return it.kind()
}

// millis keeps go vet from reporting Seek as a wrong implementation of [io.Seeker].
type millis = int64

func (it *iterator) Seek(t millis) chunkenc.ValueType {
	if it.current != nil && it.current.t >= t {
		return it.kind()
	}
	it.rest = it.rest[it.rest.search(t):]
	return it.Next()
}

func (it *iterator) kind() chunkenc.ValueType {
	switch {
	case it.current == nil:
		return chunkenc.ValNone
	case it.current.h != nil:
		return chunkenc.ValFloatHistogram
	case it.current.whole != nil:
		return chunkenc.ValHistogram
	}
	return chunkenc.ValFloat
}

func (it *iterator) At() (int64, float64) { return it.current.t, it.current.f }
func (it *iterator) AtT() int64           { return it.current.t }
func (it *iterator) AtST() int64          { return it.current.st }
func (it *iterator) Err() error           { return nil }

func (it *iterator) AtHistogram(h *histogram.Histogram) (int64, *histogram.Histogram) {
	if h == nil {
		h = new(histogram.Histogram)
	}
	it.current.whole.CopyTo(h)
	return it.current.t, h
}

func (it *iterator) AtFloatHistogram(h *histogram.FloatHistogram) (int64, *histogram.FloatHistogram) {
	if it.current.whole != nil {
		return it.current.t, it.current.whole.ToFloat(h)
	}
	if h == nil {
		h = new(histogram.FloatHistogram)
	}
	it.current.h.CopyTo(h)
	return it.current.t, h
}
