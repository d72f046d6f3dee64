package promproxy

import (
	"bytes"
	"iter"
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/internal/format/promjson"
	"github.com/timesplice/timesplice/router/internal/cache"
)

// maxFragmentSamples limits a fragment. Samples take twice the memory as JSON that they do
// as numbers, and a larger fragment would evict everything else from the cache.
const maxFragmentSamples = 2_000_000

// fragment is the answer for consecutive steps of a range query. It holds JSON, since
// encoding is most of the cost of a cached reply. It is immutable, and shared by requests.
type fragment struct {
	stepRange
	series []promjson.Series // sorted by labels
	asked  []string          // sorted shard names; may include shards that these steps don't read

	// These are set for a fragment in the cache.
	epoch   cache.Epoch // of the request that stored it
	expires time.Time
}

// newFragment encodes the result of some steps. It returns nil if the result is too large,
// or can't be joined: annotations describe a whole query, and the level of a counter that
// was merged from replicas may depend on earlier steps.
func (p *plan) newFragment(s stepRange, result *Result) *fragment {
	series := result.Value.(promql.Matrix)
	if len(result.Annotations) > 0 || p.rangeDependent.Load() || series.TotalSamples() > maxFragmentSamples {
		return nil
	}
	return &fragment{stepRange: s, series: promjson.Encode(series), asked: p.Asked()}
}

// bytes estimates both the memory of f and its length in a reply.
func (f *fragment) bytes() int {
	const seriesBytes, nameBytes = 80, 16
	size := nameBytes * len(f.asked)
	for _, s := range f.series {
		size += seriesBytes + int(s.Labels.ByteSize()) + s.Bytes()
	}
	return size
}

// seriesParts yields, for each series in label order, its part in each of the consecutive
// fragments, cut to the steps s.
func seriesParts(fragments []*fragment, s stepRange) iter.Seq[[]promjson.Series] {
	parts := make([]promjson.Series, 0, len(fragments)*len(fragments[0].series))
	for _, f := range fragments {
		for _, part := range f.series {
			if f.first < s.first || f.last > s.last {
				part = part.Within(s.first, s.last)
			}
			if part.Bytes() > 0 {
				parts = append(parts, part)
			}
		}
	}
	return groupByLabels(parts, func(part *promjson.Series) labels.Labels { return part.Labels })
}

// join copies the steps s of consecutive fragments into a new fragment.
func join(fragments []*fragment, s stepRange) *fragment {
	joined := &fragment{stepRange: s}
	for parts := range seriesParts(fragments, s) {
		joined.series = append(joined.series, promjson.Join(parts))
	}
	return joined
}

// assemble builds the query's result from fragments that cover its steps. It returns nil
// if the result may exceed the sample limit, which is for the engine to report.
func (p *plan) assemble(fragments []*fragment) *Result {
	buf, release := p.engine.buffer()
	size := 0
	for _, f := range fragments {
		size += f.bytes()
	}
	text := append(slices.Grow((*buf)[:0], size), '[')
	for parts := range seriesParts(fragments, p.query.steps()) {
		if len(text) > 1 {
			text = append(text, ',')
		}
		text = promjson.AppendSeries(text, parts)
	}
	text = append(text, ']')
	*buf = text
	// Each point and each histogram bucket opens a bracket, so brackets bound the samples.
	if limit := p.engine.opts.MaxSamples; len(text) > limit && bytes.Count(text, []byte("[")) > limit {
		return nil
	}
	return &Result{Type: parser.ValueTypeMatrix, JSON: text, release: release}
}
