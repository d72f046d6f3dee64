package promproxy

import (
	"context"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"
)

// Match selects series by their labels and time.
type Match struct {
	Start, End int64 // in milliseconds, both included
	// A series matches if any selector does. Label names and values need no selector.
	Selectors [][]*labels.Matcher
	// Limit keeps only that many of the sorted results. Zero means no limit.
	Limit int
}

// Series returns the labels of the matching series, sorted.
func (r *Request) Series(m Match) ([]labels.Labels, error) {
	var all []labels.Labels
	for _, matchers := range m.Selectors {
		found, err := r.Select(storage.SelectHints{Start: m.Start, End: m.End, Func: labelsOnly, Limit: m.Limit}, matchers...)
		if err != nil {
			return nil, err
		}
		for _, s := range found {
			all = append(all, s.Labels())
		}
	}
	slices.SortFunc(all, labels.Compare)
	return first(slices.CompactFunc(all, labels.Equal), m.Limit), nil
}

// LabelNames returns the names of the labels of the matching series, sorted.
func (r *Request) LabelNames(m Match) ([]string, error) {
	limit, replicaLabels := m.Limit, r.snapshot.ReplicaLabels()
	if len(replicaLabels) > 0 {
		m.Limit = 0 // a shard's first names may be replica labels
	}
	names, err := r.list(m, storage.Querier.LabelNames)
	names = slices.DeleteFunc(names, func(name string) bool { return slices.Contains(replicaLabels, name) })
	return first(names, limit), err
}

// LabelValues returns the values that a label has in the matching series, sorted.
func (r *Request) LabelValues(name string, m Match) ([]string, error) {
	if slices.Contains(r.snapshot.ReplicaLabels(), name) {
		return nil, nil
	}
	return r.list(m, func(q storage.Querier, ctx context.Context, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
		return q.LabelValues(ctx, name, hints, matchers...)
	})
}

type lister func(storage.Querier, context.Context, *storage.LabelHints, ...*labels.Matcher) ([]string, annotations.Annotations, error)

// list returns the union of the label names or values of all stabbed shards and selectors.
func (r *Request) list(m Match, list lister) ([]string, error) {
	if len(m.Selectors) == 0 {
		m.Selectors = [][]*labels.Matcher{nil}
	}
	r.addNotices(m.Start, m.End)
	var all []string
	for _, matchers := range m.Selectors {
		matchers, possible := withoutReplicaMatchers(matchers, r.snapshot.ReplicaLabels())
		if !possible {
			continue
		}
		lists, err := gather(r, r.stab(m.Start, m.End), func(ctx context.Context, s *source) ([]string, error) {
			q, err := s.querier()
			if err != nil {
				return nil, err
			}
			defer q.Close()
			texts, warnings, err := list(q, ctx, &storage.LabelHints{Limit: m.Limit}, slices.Clone(matchers)...)
			r.addWarnings(s, warnings)
			return texts, err
		})
		if err != nil {
			return nil, err
		}
		all = append(all, slices.Concat(lists...)...)
	}
	slices.Sort(all)
	return first(slices.Compact(all), m.Limit), nil
}

// first returns the first limit items, or all if limit is zero.
func first[T any](items []T, limit int) []T {
	if limit > 0 && len(items) > limit {
		return items[:limit]
	}
	return items
}
