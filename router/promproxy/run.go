package promproxy

import (
	"bytes"
	"iter"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/internal/format/promjson"
	"github.com/timesplice/timesplice/router/internal/cache"
)

// maxRunSamples is the most that are turned into text at once. More would take twice
// the memory that they do as numbers, and crowd all else out of the cache.
const maxRunSamples = 2_000_000

// run is the answer for consecutive steps. It is held as text, since writing that
// is most of what a reply costs once its steps are known. It is shared, and never changes.
type run struct {
	steps
	series []promjson.Series // by labels
	asked  []string          // sorted; it may name more shards than these steps read

	// In the cache: the stamp of the request that put it there, and when it expires.
	since    cache.Epoch
	deadline time.Time
}

// bytes returns about how much memory r takes, or its text in a reply.
func (r *run) bytes() int {
	const seriesBytes, nameBytes = 80, 16
	size := nameBytes * len(r.asked)
	for _, s := range r.series {
		size += seriesBytes + int(s.Labels.ByteSize()) + s.Bytes()
	}
	return size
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
				rest[i] = series[1:]
				if runs[i].first < s.first || runs[i].last > s.last {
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

// join returns a copy of what the runs hold of the steps.
func join(runs []*run, s steps) *run {
	joined := &run{steps: s}
	for parts := range merge(runs, s) {
		joined.series = append(joined.series, promjson.Join(parts))
	}
	return joined
}

// result returns the query's from runs that cover its steps, or nil if it may have
// too many samples, which the engine is to say.
func (p *plan) result(runs []*run) *Result {
	buf := p.engine.bodies.Get().(*[]byte)
	size := 0
	for _, r := range runs {
		size += r.bytes()
	}
	text := append(slices.Grow((*buf)[:0], size), '[')
	for parts := range merge(runs, p.query.steps()) {
		if len(text) > 1 {
			text = append(text, ',')
		}
		text = promjson.AppendSeries(text, parts)
	}
	text = append(text, ']')
	*buf = text
	// Each point, and each bucket of a histogram, opens a bracket.
	if limit := p.engine.opts.MaxSamples; len(text) > limit && bytes.Count(text, []byte("[")) > limit {
		return nil
	}
	return &Result{Type: parser.ValueTypeMatrix, JSON: text, release: p.engine.recycler(buf)}
}
