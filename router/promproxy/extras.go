package promproxy

import (
	"cmp"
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

// Exemplars returns those of the matching series, from the stabbed servers.
// Blocks hold none. It takes no limit.
func (r *Request) Exemplars(m Match) ([]SeriesExemplars, error) {
	var selectors []string
	for _, matchers := range m.Selectors {
		if matchers, possible := withoutReplicaMatchers(matchers, r.snapshot.ReplicaLabels()); possible {
			selectors = append(selectors, (&parser.VectorSelector{LabelMatchers: matchers}).String())
		}
	}
	if len(selectors) == 0 {
		return nil, nil
	}
	lists, err := askServers(r, m.Start, m.End, func(s *source) (string, url.Values) {
		form := url.Values{"query": {strings.Join(selectors, " or ")}}
		for name, ms := range map[string]int64{"start": s.mint, "end": s.maxt} {
			if t := time.UnixMilli(ms); span.FromTime(t).Valid() {
				form.Set(name, t.UTC().Format(time.RFC3339Nano))
			}
		}
		return "/api/v1/query_exemplars", form
	}, func(s *source, list []SeriesExemplars) []SeriesExemplars {
		for i := range list {
			list[i].Labels, _ = splitReplica(list[i].Labels, r.snapshot.ReplicaLabels())
			list[i].Exemplars = slices.DeleteFunc(list[i].Exemplars, func(e Exemplar) bool {
				ms := math.Round(e.Timestamp * 1000)
				return ms < float64(s.mint) || ms > float64(s.maxt)
			})
		}
		return slices.DeleteFunc(list, func(one SeriesExemplars) bool { return len(one.Exemplars) == 0 })
	})
	if err != nil {
		return nil, err
	}
	return mergeExemplars(slices.Concat(lists...)), nil
}

func mergeExemplars(all []SeriesExemplars) (merged []SeriesExemplars) {
	slices.SortStableFunc(all, func(a, b SeriesExemplars) int { return labels.Compare(a.Labels, b.Labels) })
	for _, one := range all {
		if last := len(merged) - 1; last >= 0 && labels.Equal(merged[last].Labels, one.Labels) {
			merged[last].Exemplars = append(merged[last].Exemplars, one.Exemplars...)
		} else {
			merged = append(merged, one)
		}
	}
	compare := func(a, b Exemplar) int {
		return cmp.Or(cmp.Compare(a.Timestamp, b.Timestamp), labels.Compare(a.Labels, b.Labels))
	}
	for i, one := range merged {
		slices.SortStableFunc(one.Exemplars, compare)
		merged[i].Exemplars = slices.CompactFunc(one.Exemplars, func(a, b Exemplar) bool { return compare(a, b) == 0 })
	}
	return merged
}

// Metadata describes a metric.
type Metadata struct {
	Type string `json:"type"`
	Help string `json:"help"`
	Unit string `json:"unit"`
}

// Metadata returns each description that a server has of a metric, or of every
// metric if none is named. Metadata has no time, so all servers are asked.
func (r *Request) Metadata(metric string) (map[string][]Metadata, error) {
	answers, err := askServers(r, math.MinInt64, math.MaxInt64, func(*source) (string, url.Values) {
		return "/api/v1/metadata", url.Values{"metric": {metric}}
	}, func(_ *source, all map[string][]Metadata) map[string][]Metadata { return all })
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
