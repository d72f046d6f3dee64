package promserver

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/shardstore/metrics"
)

// dialect is what the kinds do in their own ways.
type dialect interface {
	// read fetches raw samples.
	read(ctx context.Context, q query) (*collector, error)
	// series lists the series that have samples in q's time, perhaps more than once.
	series(ctx context.Context, q query, each func(labels.Labels) error) error
	// divide cuts q's time into the parts for which the server's lists of labels
	// will do, and those for which they would tell of time outside the stated range.
	divide(q query) (listed, scanned []query)
	// doubts reports whether what the server has listed for q may be wrong: the values
	// of the label, or the names of all labels if that is empty.
	doubts(ctx context.Context, label string, q query, found map[string]bool) (bool, error)
	// escape writes the name of a label for a path.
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
	q := query{h.Start, h.End, matchers, annotations.New()}
	var found *collector
	var err error
	if h.Func == "series" {
		found = newCollector(ctx, q)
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
	return r.labels(ctx, "", hints, matchers, func(l labels.Label) string { return l.Name })
}

func (r *querier) LabelValues(ctx context.Context, name string, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	if name == "" {
		return nil, nil, nil
	}
	return r.labels(ctx, name, hints, matchers, func(l labels.Label) string {
		if l.Name != name {
			return ""
		}
		return l.Value
	})
}

// labelsPath returns where a server lists the values of a label, or for "" all names.
func labelsPath(d dialect, label string) string {
	if label == "" {
		return "/api/v1/labels"
	}
	return "/api/v1/label/" + d.escape(label) + "/values"
}

// labels gathers what the server lists for the label, or where that won't do, what pick
// takes from the labels of series. The limit isn't sent: a server may meet it with
// any of its labels, not the first.
func (r *querier) labels(ctx context.Context, label string, hints *storage.LabelHints, matchers []*labels.Matcher, pick func(labels.Label) string) ([]string, annotations.Annotations, error) {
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

	q := query{r.mint, r.maxt, matchers, annotations.New()}
	listed, scanned := r.dialect.divide(q)
	if slices.ContainsFunc(matchers, func(m *labels.Matcher) bool { return !plain(m) }) {
		listed, scanned = nil, []query{q}
	}
	for _, part := range listed {
		if err := list(ctx, r.server, labelsPath(r.dialect, label), part, add); err != nil {
			return nil, nil, err
		}
	}
	if doubtful, err := r.dialect.doubts(ctx, label, q, found); err != nil {
		return nil, nil, err
	} else if doubtful {
		clear(found)
		scanned = []query{q}
	}
	for _, part := range scanned {
		err := r.dialect.series(ctx, part.selecting(), func(lset labels.Labels) error {
			return lset.Validate(func(l labels.Label) error { return add(pick(l)) })
		})
		if err != nil {
			return nil, nil, err
		}
	}
	sorted, _ := hints.ApplyLimit(slices.Sorted(maps.Keys(found)))
	return sorted, *q.warnings, nil
}

// listSeries asks the server's index.
func (s *server) listSeries(ctx context.Context, q query, each func(labels.Labels) error) error {
	return list(ctx, s, "/api/v1/series", q, func(m map[string]string) error {
		lset, err := labelsOf(m)
		if err == nil && q.matches(lset) {
			return each(lset)
		}
		return err
	})
}

// labelsOf checks lengths again, since decoding JSON triples a byte that isn't UTF-8.
func labelsOf(m map[string]string) (labels.Labels, error) {
	for name, value := range m {
		if len(name)+len(value) > maxPieceBytes {
			return labels.EmptyLabels(), errors.New("a label is too long")
		}
	}
	return labels.FromMap(m).WithoutEmpty(), nil
}
