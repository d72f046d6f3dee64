package promproxy

import (
	"cmp"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/model/value"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/timesplice/timesplice/shardstore/metrics"
)

// Latest returns the last sample of each matching series within the look-back before a time,
// sorted by labels. It leaves out a series whose last sample is a stale marker.
func (r *Request) Latest(at time.Time, selectors [][]*labels.Matcher) (latest promql.Vector, _ error) {
	hints := storage.SelectHints{Start: at.Add(-r.engine.opts.Lookback).UnixMilli(), End: at.UnixMilli()}
	r.addNotices(hints.Start, hints.End, selectors...)
	use := &metrics.Use{First: hints.End, Last: hints.End, Step: 1, Lookback: hints.End - hints.Start + 1}
	var all []storage.Series
	for _, matchers := range selectors {
		found, err := r.selectSeries(hints, use, matchers, nil)
		if err != nil {
			return nil, err
		}
		all = slices.Concat(all, found)
	}
	var it chunkenc.Iterator
	for same := range groupByLabels(all, func(s *storage.Series) labels.Labels { return (*s).Labels() }) {
		it = same[0].Iterator(it)
		sample, live := lastSample(it)
		if err := cmp.Or(it.Err(), r.ctx.Err()); err != nil {
			return nil, err
		}
		if sample.Metric = same[0].Labels(); live {
			latest = append(latest, sample)
		}
		if len(latest) > r.engine.opts.MaxSamples {
			return nil, promql.ErrTooManySamples("federation")
		}
	}
	return latest, nil
}

func lastSample(it chunkenc.Iterator) (last promql.Sample, live bool) {
	for kind := it.Next(); kind != chunkenc.ValNone; kind = it.Next() {
		if kind == chunkenc.ValFloat {
			last.H = nil
			last.T, last.F = it.At()
			live = !value.IsStaleNaN(last.F)
		} else {
			last.T, last.H = it.AtFloatHistogram(last.H)
			live = !value.IsStaleNaN(last.H.Sum)
		}
	}
	return last, live
}
