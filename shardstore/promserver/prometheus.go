package promserver

import (
	"context"
	"strings"
	"sync/atomic"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// prometheus is a server that has remote read.
type prometheus struct {
	*server
	// Both are nil until the server has answered.
	config atomic.Pointer[config]
	survey atomic.Pointer[survey]

	narrows atomic.Bool // its lists of labels are known to go by time and matchers
}

func (p *prometheus) Querier(mint, maxt int64) (storage.Querier, error) {
	return &querier{p.server, p, mint, maxt}, nil
}

func (p *prometheus) Traits(ctx context.Context) (metrics.Traits, error) {
	if p.survey.Load() == nil {
		if _, err := p.Discover(ctx); err != nil {
			return metrics.Traits{}, err
		}
	}
	return p.survey.Load().traits, nil
}

func (p *prometheus) series(ctx context.Context, q query, each func(labels.Labels) error) error {
	return p.listSeries(ctx, q, each)
}

// divide goes by how Prometheus lists labels: those of every block that the time
// touches. They will do unless such a block may reach beyond the stated range.
func (p *prometheus) divide(q query) (listed, scanned []query) {
	touched := span.All()
	if s := p.survey.Load(); s != nil {
		if s.blockMillis > 0 {
			touched = metrics.Range(max(q.mint, earliest)-s.blockMillis, min(q.maxt, latest)+s.blockMillis)
		}
		touched = touched.Intersect(s.holds)
	}
	if stated := p.Stated(p.now()); touched.Intersect(stated) == touched {
		return []query{q}, nil
	}
	return nil, []query{q}
}

// doubts finds out an old release, which lists all its labels whatever it is asked,
// by asking for those of no series.
func (p *prometheus) doubts(ctx context.Context, label string, q query, found map[string]bool) (bool, error) {
	if len(found) == 0 || p.narrows.Load() || len(q.matchers) == 0 && q.mint <= earliest && q.maxt >= latest {
		return false, nil
	}
	q.matchers = nil
	none := q.with(labels.MatchEqual, model.MetricNameLabel, "none").with(labels.MatchNotEqual, model.MetricNameLabel, "none")
	listsAll := false
	if err := list(ctx, p.server, labelsPath(p, label), none, func(string) error { listsAll = true; return nil }); err != nil {
		return false, err
	}
	p.narrows.Store(!listsAll)
	return listsAll, nil
}

// escape gives Prometheus 2 a valid name that no series has, which is the right answer.
func (p *prometheus) escape(name string) string {
	if model.LegacyValidation.IsValidLabelName(name) {
		return name
	}
	// The library takes a colon for valid, as it is in the name of a metric.
	escaped := strings.TrimPrefix(model.EscapeName("."+name, model.ValueEncodingEscaping), "U___2e_")
	return "U__" + strings.ReplaceAll(escaped, ":", "_3a_")
}
