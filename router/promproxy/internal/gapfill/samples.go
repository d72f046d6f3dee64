package gapfill

import (
	"math"
	"slices"
	"sort"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/chunks"
)

// sample is a decoded sample of one replica. It implements [chunks.Sample].
type sample struct {
	st, t   int64
	f       float64
	h       *histogram.FloatHistogram
	replica int
}

func (s *sample) T() int64                      { return s.t }
func (s *sample) ST() int64                     { return s.st }
func (s *sample) F() float64                    { return s.f }
func (s *sample) H() *histogram.Histogram       { return nil }
func (s *sample) FH() *histogram.FloatHistogram { return s.h }

func (s *sample) Type() chunkenc.ValueType {
	if s.h != nil {
		return chunkenc.ValFloatHistogram
	}
	return chunkenc.ValFloat
}

func (s *sample) Copy() chunks.Sample {
	c := *s
	if s.h != nil {
		c.h = s.h.Copy()
	}
	return &c
}

func (s *sample) stale() bool {
	return value.IsStaleNaN(s.f) || s.h != nil && value.IsStaleNaN(s.h.Sum)
}

// isCounterValue reports whether s is a finite float that isn't negative.
func (s *sample) isCounterValue() bool { return s.h == nil && 0 <= s.f && s.f <= math.MaxFloat64 }

// samples are in time order. They implement storage.Samples.
type samples []sample

func (s samples) Get(i int) chunks.Sample { return &s[i] }
func (s samples) Len() int                { return len(s) }

// read returns the iterator's remaining samples.
func read(it chunkenc.Iterator, replica int) (s samples) {
	for kind := it.Next(); kind != chunkenc.ValNone; kind = it.Next() {
		one := sample{st: it.AtST(), replica: replica}
		if kind == chunkenc.ValFloat {
			one.t, one.f = it.At()
		} else {
			one.t, one.h = it.AtFloatHistogram(nil)
		}
		s = append(s, one)
	}
	return s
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
	return sort.Search(len(s), func(i int) bool { return s[i].t >= mint }),
		sort.Search(len(s), func(i int) bool { return s[i].t > maxt })
}

// live returns the samples that aren't stale markers. It doesn't change s.
func (s samples) live() samples {
	return slices.DeleteFunc(slices.Clone(s), func(one sample) bool { return one.stale() })
}
