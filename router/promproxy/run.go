package promproxy

import (
	"iter"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/internal/promjson"
)

// run is the answer for consecutive steps. It is held as text, since writing that
// is most of what a reply costs once its steps are known. It is shared, and never changes.
type run struct {
	steps
	series   []promjson.Series // by labels
	notes    annotations.Annotations
	asked    []string  // sorted; it may name more shards than these steps read
	deadline time.Time // in the cache
}

// merge yields the parts of each series that the runs, which follow one another,
// hold of the steps. The slice is good until the next.
func merge(runs []*run, s steps) iter.Seq[[]promjson.Series] {
	return func(yield func([]promjson.Series) bool) {
		rest := make([][]promjson.Series, len(runs))
		for i, r := range runs {
			rest[i] = r.series
		}
		var parts []promjson.Series
		for {
			var least *labels.Labels
			for _, series := range rest {
				if len(series) > 0 && (least == nil || labels.Compare(series[0].Labels, *least) < 0) {
					least = &series[0].Labels
				}
			}
			if least == nil {
				return
			}
			parts = parts[:0]
			for i, series := range rest {
				if len(series) == 0 || !labels.Equal(series[0].Labels, *least) {
					continue
				}
				part := series[0]
				if rest[i] = series[1:]; runs[i].first < s.first || runs[i].last > s.last {
					part = part.Within(s.first, s.last)
				}
				if part.Bytes() > 0 {
					parts = append(parts, part)
				}
			}
			if len(parts) > 0 && !yield(parts) {
				return
			}
		}
	}
}

// join returns a copy of what the runs hold of the steps, and about how many bytes it takes.
func join(runs []*run, s steps) (joined *run, bytes int64) {
	const seriesBytes = 80
	joined = &run{steps: s}
	for parts := range merge(runs, s) {
		series := promjson.Join(parts)
		joined.series = append(joined.series, series)
		bytes += seriesBytes + int64(series.Labels.ByteSize()) + int64(series.Bytes())
	}
	return joined, bytes
}

// result returns the query's from runs that cover its steps, or nil if it has too
// many samples, which the engine is to say.
func (p *plan) result(runs []*run) *Result {
	buf, samples := p.engine.bodies.Get().(*[]byte), 0
	text := append((*buf)[:0], '[')
	for parts := range merge(runs, p.query.steps()) {
		for _, part := range parts {
			samples += part.Samples()
		}
		if samples > p.engine.opts.MaxSamples {
			return nil
		}
		if len(text) > 1 {
			text = append(text, ',')
		}
		text = promjson.AppendSeries(text, parts)
	}
	*buf = append(text, ']')
	return &Result{Type: parser.ValueTypeMatrix, JSON: *buf, release: p.engine.recycler(buf)}
}
