package promproxy

import (
	"cmp"
	"context"
	"iter"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/timesplice/timesplice/router/internal/labeling"
	"github.com/timesplice/timesplice/router/promproxy/internal/gapfill"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

const (
	// labelsOnly, as the Func of hints, asks for series without their samples.
	labelsOnly = "series"
	// seriesBytes estimates the memory of a series, apart from its labels and samples.
	seriesBytes = 200
)

// selection is the state that the series of one selector share.
type selection struct {
	request    *Request
	mint, maxt int64
	counters   bool // the query treats a decrease as a counter reset
}

// series is one series of the answer. It has a part for each shard and replica that holds it.
type series struct {
	*selection
	parts []part // in order of precedence
}

// part is one shard's samples of a series.
type part struct {
	storage.Series
	*source
	labels  labels.Labels // under the shard's rule
	replica string        // the values of its replica labels
}

// Select returns the matching series with their samples from hints.Start to hints.End, both
// included, sorted by labels. As in Prometheus's remote read, an equality matcher also finds the
// series of a shard that has that external label, even if the dataset leaves it off.
func (r *Request) Select(hints storage.SelectHints, matchers ...*labels.Matcher) ([]storage.Series, error) {
	matchers, last := r.asRemoteRead(matchers)
	r.addNotices(hints.Start, hints.End, matchers)
	if err := r.noteRemoteRead(hints, matchers); err != nil {
		return nil, err
	}
	return r.selectSeries(hints, nil, matchers, last)
}

// selectSeries applies the rule last, unless it is nil, after each shard's own.
func (r *Request) selectSeries(hints storage.SelectHints, use *metrics.Use, matchers []*labels.Matcher, last *labeling.Rule) ([]storage.Series, error) {
	if hints.Start > hints.End {
		return nil, nil
	}
	sel := &selection{r, hints.Start, hints.End, readsCounters(hints.Func)}
	if len(r.snapshot.ReplicaLabels()) > 0 && hints.Func != labelsOnly {
		hints.Start, hints.End = gapfill.Widen(hints.Start, hints.End)
	}
	sources := r.stab(hints.Start, hints.End, matchers)
	for _, s := range sources {
		s.member.Needed = s.member.Needed.Intersect(metrics.Range(sel.mint, sel.maxt))
	}
	found := make([][]part, len(sources))
	err := r.each(sources, func(ctx context.Context, i int) (_ int64, err error) {
		found[i], err = r.fetch(metrics.WithUse(ctx, use), sources[i], hints, matchers)
		return int64(len(found[i])), err
	})
	if err != nil {
		return nil, err
	}
	parts := slices.Concat(found...)
	if last != nil && !last.Unchanged() {
		for i, b := 0, labels.NewBuilder(labels.EmptyLabels()); i < len(parts); i++ {
			parts[i].labels = last.Apply(parts[i].labels, b)
		}
	}
	// storage.NewMergeSeriesSet needs sorted input, and a rule may change the order.
	var all []storage.Series
	for same := range groupByLabels(parts, func(p *part) labels.Labels { return p.labels }) {
		one := &series{sel, same}
		if hints.Func != labelsOnly && len(same) > 1 {
			if err := one.checkCollisions(); err != nil {
				return nil, err
			}
		}
		all = append(all, one)
	}
	r.warnOfTwins(sources, all)
	return all, nil
}

// fetch lists all matching series of one shard at once, so that a shard which fails midway
// contributes none.
func (r *Request) fetch(ctx context.Context, s *source, hints storage.SelectHints, matchers []*labels.Matcher) ([]part, error) {
	q, err := s.querier()
	if err != nil {
		return nil, err
	}
	r.mu.Lock()
	r.queriers = append(r.queriers, q)
	r.mu.Unlock()

	hints.Start, hints.End = s.mint, s.maxt
	if !s.rule.Unchanged() {
		hints.Limit = 0 // the first stored series need not be the first under the rule
	}
	set := q.Select(ctx, true, &hints, s.rule.Matchers(matchers)...)
	var found []part
	builder := labels.NewBuilder(labels.EmptyLabels())
	for (hints.Limit == 0 || len(found) < hints.Limit) && set.Next() {
		one := set.At()
		if err := cmp.Or(metrics.Spend(ctx, seriesBytes+int(one.Labels().ByteSize())), ctx.Err()); err != nil {
			return nil, err
		}
		found = append(found, part{one, s, s.rule.Apply(one.Labels(), builder), s.rule.ReplicaOf(one.Labels())})
	}
	r.addWarnings(s, set.Warnings())
	if err := set.Err(); err != nil {
		return nil, err
	}
	return found, nil
}

// groupByLabels sorts items by their labels, and yields each run of items with equal labels.
// Within a run the items keep their order.
func groupByLabels[T any](items []T, labelsOf func(*T) labels.Labels) iter.Seq[[]T] {
	mergeSort(items, nil, func(a, b *T) bool { return labels.Compare(labelsOf(a), labelsOf(b)) < 0 })
	return func(yield func([]T) bool) {
		for start, end := 0, 1; start < len(items); end++ {
			if end < len(items) && labels.Equal(labelsOf(&items[start]), labelsOf(&items[end])) {
				continue
			}
			if !yield(items[start:end:end]) {
				return
			}
			start = end
		}
	}
}

// mergeSort is a stable sort that returns its scratch space for reuse. For k sorted lists in
// a row it takes O(n log k), and is several times faster than the library's sort in place.
func mergeSort[T any](items, scratch []T, less func(a, b *T) bool) []T {
	if len(items) < 2 {
		return scratch
	}
	left, right := items[:len(items)/2], items[len(items)/2:]
	scratch = mergeSort(right, mergeSort(left, scratch, less), less)
	if !less(&right[0], &left[len(left)-1]) {
		return scratch
	}
	scratch = append(scratch[:0], left...)
	for i, left := 0, scratch; len(left) > 0; i++ { // the rest of right is then in place
		if len(right) > 0 && less(&right[0], &left[0]) {
			items[i], right = right[0], right[1:]
		} else {
			items[i], left = left[0], left[1:]
		}
	}
	return scratch
}

func (s *series) Labels() labels.Labels { return s.parts[0].labels }

func (s *series) Iterator(reuse chunkenc.Iterator) chunkenc.Iterator {
	m, ok := reuse.(*merger)
	if !ok {
		m = new(merger)
	}
	if len(s.request.snapshot.ReplicaLabels()) > 0 && s.replicated() {
		return s.mergeReplicas(m)
	}
	m.reset(s.request, s.parts, s.mint, s.maxt)
	return m
}
