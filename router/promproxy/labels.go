package promproxy

import (
	"context"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/router/internal/labeling"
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
	r.addNotices(m.Start, m.End, m.Selectors...)
	var all []labels.Labels
	for _, matchers := range m.Selectors {
		found, err := r.selectSeries(storage.SelectHints{Start: m.Start, End: m.End, Func: labelsOnly, Limit: m.Limit}, nil, matchers, nil)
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
	return r.list(m, "", func(ctx context.Context, q storage.Querier, rule *labeling.Rule, matchers []*labels.Matcher) ([]string, annotations.Annotations, error) {
		hints := storage.LabelHints{Limit: m.Limit}
		if !rule.Unchanged() {
			hints.Limit = 0 // the rule may remove the first names
		}
		names, warnings, err := q.LabelNames(ctx, &hints, matchers...)
		if len(names) > 0 {
			names = slices.DeleteFunc(slices.Clone(names), func(name string) bool { return slices.Contains(rule.Removed, name) })
			rule.Set.Range(func(l labels.Label) { names = append(names, l.Name) })
		}
		return names, warnings, err
	})
}

// LabelValues returns the values that a label has in the matching series, sorted.
func (r *Request) LabelValues(name string, m Match) ([]string, error) {
	return r.list(m, name, func(ctx context.Context, q storage.Querier, rule *labeling.Rule, matchers []*labels.Matcher) ([]string, annotations.Annotations, error) {
		value, fixed := rule.Fixed(name)
		if !fixed {
			return q.LabelValues(ctx, name, &storage.LabelHints{Limit: m.Limit}, matchers...)
		}
		names, warnings, err := q.LabelNames(ctx, &storage.LabelHints{Limit: 1}, matchers...)
		if len(names) == 0 { // no series matches
			return nil, warnings, err
		}
		return []string{value}, warnings, err
	})
}

// lister lists the names or values of one shard, given the matchers for its stored series.
type lister func(context.Context, storage.Querier, *labeling.Rule, []*labels.Matcher) ([]string, annotations.Annotations, error)

// list returns the union of the lists of all stabbed shards and selectors. It skips the shards
// whose series lack the label, if one is named.
func (r *Request) list(m Match, label string, list lister) ([]string, error) {
	if len(m.Selectors) == 0 {
		m.Selectors = [][]*labels.Matcher{nil}
	}
	r.addNotices(m.Start, m.End, m.Selectors...)
	var all []string
	for _, matchers := range m.Selectors {
		sources := slices.DeleteFunc(r.stab(m.Start, m.End, matchers), func(s *source) bool { return slices.Contains(s.rule.Removed, label) })
		lists, err := gather(r, sources, func(ctx context.Context, s *source) ([]string, error) {
			q, err := s.querier()
			if err != nil {
				return nil, err
			}
			defer q.Close()
			texts, warnings, err := list(ctx, q, s.rule, s.rule.Matchers(matchers))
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
