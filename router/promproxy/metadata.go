package promproxy

import (
	"cmp"
	"context"
	"math"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/catalog/span"
)

// Exemplar is one observation that went into a series, such as a traced request.
type Exemplar struct {
	Labels    labels.Labels     `json:"labels"`
	Value     model.SampleValue `json:"value"`
	Timestamp float64           `json:"timestamp"` // in seconds
}

// SeriesExemplars are the exemplars of one series, in time order.
type SeriesExemplars struct {
	Labels    labels.Labels `json:"seriesLabels"`
	Exemplars []Exemplar    `json:"exemplars"`
}

// Exemplars returns the exemplars of the matching series from the stabbed servers. Blocks
// hold no exemplars. The limit of m is ignored.
func (r *Request) Exemplars(m Match) ([]SeriesExemplars, error) {
	if len(m.Selectors) == 0 {
		return nil, nil
	}
	lists, err := gather(r, r.servers(m.Start, m.End, m.Selectors...), func(ctx context.Context, s *source) (list []SeriesExemplars, _ error) {
		var selectors []string
		for _, matchers := range m.Selectors {
			if s.rule.Admits(matchers) {
				selectors = append(selectors, (&parser.VectorSelector{LabelMatchers: s.rule.Matchers(matchers)}).String())
			}
		}
		form := url.Values{"query": {strings.Join(selectors, " or ")}}
		for name, ms := range map[string]int64{"start": s.mint, "end": s.maxt} {
			if t := time.UnixMilli(ms); span.FromTime(t).Valid() {
				form.Set(name, formatTime(t))
			}
		}
		if _, err := r.callServer(ctx, s, "query_exemplars", form, &list); err != nil {
			return nil, err
		}
		for i := range list {
			list[i].Labels = s.rule.Apply(list[i].Labels, labels.NewBuilder(list[i].Labels))
			list[i].Exemplars = slices.DeleteFunc(list[i].Exemplars, func(e Exemplar) bool {
				ms := math.Round(e.Timestamp * 1000)
				return ms < float64(s.mint) || ms > float64(s.maxt)
			})
		}
		return slices.DeleteFunc(list, func(one SeriesExemplars) bool { return len(one.Exemplars) == 0 }), nil
	})
	if err != nil {
		return nil, err
	}
	return mergeExemplars(slices.Concat(lists...)), nil
}

func mergeExemplars(all []SeriesExemplars) (merged []SeriesExemplars) {
	compare := func(a, b Exemplar) int {
		return cmp.Or(cmp.Compare(a.Timestamp, b.Timestamp), labels.Compare(a.Labels, b.Labels))
	}
	for parts := range groupByLabels(all, func(one *SeriesExemplars) labels.Labels { return one.Labels }) {
		var exemplars []Exemplar
		for _, part := range parts {
			exemplars = append(exemplars, part.Exemplars...)
		}
		slices.SortStableFunc(exemplars, compare)
		exemplars = slices.CompactFunc(exemplars, func(a, b Exemplar) bool { return compare(a, b) == 0 })
		merged = append(merged, SeriesExemplars{parts[0].Labels, exemplars})
	}
	return merged
}

// Metadata describes a metric.
type Metadata struct {
	Type string `json:"type"`
	Help string `json:"help"`
	Unit string `json:"unit"`
}

// Metadata returns the servers' distinct descriptions of a metric, or of all metrics if
// the name is empty. Metadata has no time, so all servers are asked.
func (r *Request) Metadata(metric string) (map[string][]Metadata, error) {
	answers, err := askAll(r, nil, func(ctx context.Context, s *source) (all map[string][]Metadata, err error) {
		_, err = r.callServer(ctx, s, "metadata", url.Values{"metric": {metric}}, &all)
		return all, err
	})
	if err != nil {
		return nil, err
	}
	merged := map[string][]Metadata{}
	for _, answer := range answers {
		for name, descriptions := range answer {
			for _, d := range descriptions {
				if !slices.Contains(merged[name], d) {
					merged[name] = append(merged[name], d)
				}
			}
		}
	}
	return merged, nil
}
