package promproxy

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/promjson"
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
		if err := r.callServer(ctx, s, "/api/v1/query_exemplars", form, &list); err != nil {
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
	answers, err := gather(r, timeless(r.servers(math.MinInt64, math.MaxInt64)), func(ctx context.Context, s *source) (all map[string][]Metadata, err error) {
		err = r.callServer(ctx, s, "/api/v1/metadata", url.Values{"metric": {metric}}, &all)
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

// servers returns the stabbed shards that may hold exemplars or metadata: the servers, and
// unreadable shards, which might be servers. It records the notices for the range.
func (r *Request) servers(mint, maxt int64, selectors ...[]*labels.Matcher) []*source {
	r.addNotices(mint, maxt)
	return slices.DeleteFunc(r.stab(mint, maxt, selectors...), func(s *source) bool { return s.server() == nil && s.Err == nil })
}

// callServer decodes the data of a server's reply, and records its warnings. A server that
// doesn't offer the path causes only a warning.
func (r *Request) callServer(ctx context.Context, s *source, path string, form url.Values, data any) error {
	var warnings annotations.Annotations
	reply, err := s.server().Call(ctx, path, form)
	if errors.Is(err, errors.ErrUnsupported) {
		r.addWarnings(s, warnings.Add(fmt.Errorf("it doesn't offer %s, so the answer may be incomplete", path)))
		return nil
	} else if err != nil {
		return err
	}
	defer reply.Close()
	decoder := json.NewDecoder(budgeted{ctx, reply})
	texts, err := promjson.DecodeEnvelope(decoder, func() error { return decoder.Decode(data) })
	if err != nil {
		return fmt.Errorf("its reply to %s can't be read: %w", path, err)
	}
	for _, text := range texts {
		if described, ok := reply.(*descriptor.Reply); ok {
			text = described.Quote(text) // hides credentials
		}
		warnings.Add(errors.New(text))
	}
	r.addWarnings(s, warnings)
	return nil
}
