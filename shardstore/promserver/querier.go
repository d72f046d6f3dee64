package promserver

import (
	"context"
	"maps"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/shardstore/metrics"
)

// dialect is the operations that differ between Prometheus, VictoriaMetrics and a peer.
type dialect interface {
	// read fetches raw samples.
	read(ctx context.Context, q query) (*buffer, error)
	// series lists the series that have samples in q's range. It may repeat a series.
	series(ctx context.Context, q query, each func(labels.Labels) error) error
	// splitLabelQuery splits q's range into the parts for which the server's label API can
	// be used, and those whose series must be scanned, since that API would include labels
	// from outside the descriptor's range.
	splitLabelQuery(label string, q query) (listed, scanned []query)
	// unreliableList reports whether the list that the label API gave for q may be wrong.
	// The list holds the values of label, or all label names if label is empty.
	unreliableList(ctx context.Context, label string, q query, found map[string]bool) (bool, error)
	// escape encodes a label name for a URL path.
	escape(name string) string
}

type querier struct {
	server     *server
	dialect    dialect
	mint, maxt int64
}

func (r *querier) Close() error { return nil }

func (r *querier) Select(ctx context.Context, _ bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	h := metrics.Narrow(hints, r.mint, r.maxt)
	if h.Start > h.End || len(matchers) == 0 {
		return storage.EmptySeriesSet()
	}
	ctx, cancel := r.server.client.Limit(ctx)
	defer cancel()
	q := query{mint: h.Start, maxt: h.End, matchers: matchers, warnings: annotations.New()}
	if _, onPeer := r.dialect.(node); onPeer {
		q.hints = &prompb.ReadHints{StartMs: h.Start, EndMs: h.End, Func: h.Func, RangeMs: h.Range}
	}
	var found *buffer
	var err error
	if h.Func == "series" {
		found = newBuffer(ctx, q)
		err = r.dialect.series(ctx, q, found.addLabels)
	} else {
		found, err = r.dialect.read(ctx, q)
	}
	if err != nil {
		return storage.ErrSeriesSet(err)
	}
	return found.set()
}

func (r *querier) LabelNames(ctx context.Context, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	return r.labels(ctx, "", hints, matchers)
}

func (r *querier) LabelValues(ctx context.Context, name string, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	if name == "" {
		return nil, nil, nil
	}
	return r.labels(ctx, name, hints, matchers)
}

// labelsPath returns the route that lists a label's values, or all names if label is empty.
func labelsPath(d dialect, label string) string {
	if label == "" {
		return "/api/v1/labels"
	}
	return "/api/v1/label/" + d.escape(label) + "/values"
}

// labels lists a label's values, or all names if label is empty. It uses the server's label
// API where that is reliable, and otherwise scans series. The limit isn't sent, since a
// server may then return any subset instead of the first in order.
func (r *querier) labels(ctx context.Context, label string, hints *storage.LabelHints, matchers []*labels.Matcher) ([]string, annotations.Annotations, error) {
	if r.mint > r.maxt {
		return nil, nil, nil
	}
	ctx, cancel := r.server.client.Limit(ctx)
	defer cancel()
	found, memory := map[string]bool{}, meter{ctx: ctx}
	add := func(text string) error {
		if text == "" || found[text] {
			return nil
		}
		found[text] = true
		return memory.charge(len(text) + entryBytes)
	}

	q := query{mint: r.mint, maxt: r.maxt, matchers: matchers, warnings: annotations.New()}
	listed, scanned := r.dialect.splitLabelQuery(label, q)
	if slices.ContainsFunc(matchers, func(m *labels.Matcher) bool { return !hasLegacyName(m) }) {
		listed, scanned = nil, []query{q}
	}
	for _, part := range listed {
		if err := list(ctx, r.server, labelsPath(r.dialect, label), part, add); err != nil {
			return nil, nil, err
		}
	}
	if unreliable, err := r.dialect.unreliableList(ctx, label, q, found); err != nil {
		return nil, nil, err
	} else if unreliable {
		clear(found)
		scanned = []query{q}
	}
	for _, part := range scanned {
		err := r.dialect.series(ctx, part.withAnyMatcher(), func(lset labels.Labels) error {
			if label != "" {
				return add(lset.Get(label))
			}
			return lset.Validate(func(l labels.Label) error { return add(l.Name) })
		})
		if err != nil {
			return nil, nil, err
		}
	}
	sorted, _ := hints.ApplyLimit(slices.Sorted(maps.Keys(found)))
	return sorted, *q.warnings, nil
}
