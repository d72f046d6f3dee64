package promproxy

import (
	"slices"
	"sort"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/util/annotations"
)

// run is the answer for consecutive steps. It is shared, and never changes.
type run struct {
	steps
	series   promql.Matrix // by labels
	notes    annotations.Annotations
	asked    []string  // sorted; it may name more shards than these steps read
	deadline time.Time // in the cache
}

// detached copies series out of the memory that the engine will use again.
func detached(s steps, series promql.Matrix) *run {
	r := &run{steps: s, series: make(promql.Matrix, len(series))}
	for i, from := range series {
		to := promql.Series{Metric: from.Metric, Floats: slices.Clone(from.Floats), Histograms: slices.Clone(from.Histograms)}
		for j := range to.Histograms {
			to.Histograms[j].H = to.Histograms[j].H.Copy()
		}
		r.series[i] = to
	}
	return r
}

// join returns what the runs, which follow one another, hold of the steps.
func join(runs []*run, s steps) *run {
	if len(runs) == 1 && runs[0].steps == s {
		return &run{steps: s, series: runs[0].series}
	}
	joined := &run{steps: s, series: promql.Matrix{}}
	rest := make([]promql.Matrix, len(runs))
	for i, r := range runs {
		rest[i] = r.series
	}
	var floats [][]promql.FPoint
	var histograms [][]promql.HPoint
	for {
		var least *promql.Series
		for _, series := range rest {
			if len(series) > 0 && (least == nil || labels.Compare(series[0].Metric, least.Metric) < 0) {
				least = &series[0]
			}
		}
		if least == nil {
			return joined
		}
		floats, histograms = floats[:0], histograms[:0]
		for i, series := range rest {
			if len(series) > 0 && labels.Equal(series[0].Metric, least.Metric) {
				floats = append(floats, within(series[0].Floats, s, func(p promql.FPoint) int64 { return p.T }))
				histograms = append(histograms, within(series[0].Histograms, s, func(p promql.HPoint) int64 { return p.T }))
				rest[i] = series[1:]
			}
		}
		next := promql.Series{Metric: least.Metric, Floats: slices.Concat(floats...), Histograms: slices.Concat(histograms...)}
		if len(next.Floats)+len(next.Histograms) > 0 {
			joined.series = append(joined.series, next)
		}
	}
}

func within[P any](points []P, s steps, at func(P) int64) []P {
	points = points[sort.Search(len(points), func(i int) bool { return at(points[i]) >= s.first }):]
	return points[:sort.Search(len(points), func(i int) bool { return at(points[i]) > s.last })]
}

func (r *run) bytes() int64 {
	const seriesBytes = 80
	size := int64(sampleBytes * r.series.TotalSamples())
	for _, s := range r.series {
		size += seriesBytes + int64(s.Metric.ByteSize())
	}
	return size
}
