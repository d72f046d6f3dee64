// Package promtest gives tests synthetic series, TSDB blocks that hold them, and
// real Prometheus and VictoriaMetrics servers on loopback. A test that needs a
// server which isn't installed is skipped; see package testenv.
package promtest

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
)

// Sample is a float, unless H or FH is set.
type Sample struct {
	T  int64 // milliseconds
	F  float64
	H  *histogram.Histogram
	FH *histogram.FloatHistogram
}

// Series is labels, and samples in time order.
type Series struct {
	Labels  labels.Labels
	Samples []Sample
}

// Stale returns a stale marker.
func Stale(t int64) Sample { return Sample{T: t, F: math.Float64frombits(value.StaleNaN)} }

// Floats returns a series with a value at start and at each step after it.
func Floats(lset labels.Labels, start, step int64, values ...float64) Series {
	s := Series{Labels: lset}
	for i, v := range values {
		s.Samples = append(s.Samples, Sample{T: start + int64(i)*step, F: v})
	}
	return s
}

// Histograms returns a series of n native histograms that count up.
func Histograms(lset labels.Labels, start, step int64, n int) Series {
	s := Series{Labels: lset}
	for i := range int64(n) {
		s.Samples = append(s.Samples, Sample{T: start + i*step, H: &histogram.Histogram{
			Count: uint64(3*i + 3), Sum: float64(5*i + 5),
			PositiveSpans: []histogram.Span{{Length: 2}}, PositiveBuckets: []int64{i + 1, i + 1},
		}})
	}
	return s
}

// Synthetic returns n series, sorted, with a sample at each step from mint to
// maxt. They alternate between counters named requests_total, which occasionally
// reset, and gauges named temperature. Their labels are job and instance, and
// their values are integers, so that every store keeps them exactly.
func Synthetic(seed uint64, n int, mint, maxt, step int64) []Series {
	rng := rand.New(rand.NewPCG(seed, 0))
	all := make([]Series, n)
	for i := range all {
		name := [...]string{"requests_total", "temperature"}[i%2]
		all[i].Labels = labels.FromStrings("__name__", name, "instance", "host-"+strconv.Itoa(i/2), "job", "job-"+strconv.Itoa(i/2%3))
		var v float64
		for t := mint; t <= maxt; t += step {
			if i%2 == 1 || rng.IntN(200) == 0 {
				v = 0
			}
			v += float64(rng.IntN(40))
			all[i].Samples = append(all[i].Samples, Sample{T: t, F: v})
		}
	}
	return Sorted(all)
}

// Sorted returns the series in the order of their labels.
func Sorted(all []Series) []Series {
	return slices.SortedFunc(slices.Values(all), func(a, b Series) int { return labels.Compare(a.Labels, b.Labels) })
}

// Cut returns the samples from mint to maxt, both included, in the series that
// have any.
func Cut(all []Series, mint, maxt int64) []Series {
	var cut []Series
	for _, s := range all {
		s.Samples = slices.DeleteFunc(slices.Clone(s.Samples), func(p Sample) bool { return p.T < mint || p.T > maxt })
		if len(s.Samples) > 0 {
			cut = append(cut, s)
		}
	}
	return cut
}

// Read returns all that set yields, with every histogram as FH.
func Read(set storage.SeriesSet) ([]Series, error) {
	var all []Series
	var it chunkenc.Iterator
	for set.Next() {
		s := Series{Labels: set.At().Labels()}
		it = set.At().Iterator(it)
		for kind := it.Next(); kind != chunkenc.ValNone; kind = it.Next() {
			var p Sample
			if kind == chunkenc.ValFloat {
				p.T, p.F = it.At()
			} else {
				p.T, p.FH = it.AtFloatHistogram(nil)
			}
			s.Samples = append(s.Samples, p)
		}
		if err := it.Err(); err != nil {
			return nil, err
		}
		all = append(all, s)
	}
	return all, set.Err()
}

// Text writes a line for each series that has samples, for comparisons. It distinguishes
// a stale marker from any other NaN.
func Text(all []Series) string {
	var b strings.Builder
	for _, s := range all {
		if len(s.Samples) == 0 {
			continue
		}
		b.WriteString(s.Labels.String())
		for _, p := range s.Samples {
			fmt.Fprintf(&b, " %s@%d", p.value(), p.T)
		}
		b.WriteByte('\n')
	}
	return b.String()
}

func (p Sample) value() string {
	switch {
	case p.H != nil:
		return p.H.ToFloat(nil).String()
	case p.FH != nil:
		return p.FH.String()
	case value.IsStaleNaN(p.F):
		return "stale"
	}
	return strconv.FormatFloat(p.F, 'g', -1, 64)
}
