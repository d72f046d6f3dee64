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
	request      *Request
	mint, maxt   int64
	function     string // that reads the samples
	step, window int64  // of the query, and of a range selector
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
	// selfLabelled is set if the stored series has a replica label. That names its scraper, whichever shard holds it.
	selfLabelled bool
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

// selectSeries reads one selector. If last isn't nil, that rule is applied after each shard's own.
func (r *Request) selectSeries(hints storage.SelectHints, use *metrics.Use, matchers []*labels.Matcher, last *labeling.Rule) ([]storage.Series, error) {
	if hints.Start > hints.End {
		return nil, nil
	}
	sel := &selection{r, hints.Start, hints.End, hints.Func, hints.Step, hints.Range}
	stab := r.stabWide
	if hints.Func == labelsOnly {
		stab = r.stab
	}
	sources, needed := stab(hints.Start, hints.End, matchers), metrics.Range(sel.mint, sel.maxt)
	var outside []*source
	sources = slices.DeleteFunc(sources, func(s *source) bool {
		if s.member.Needed = s.member.Needed.Intersect(needed); s.maxt < sel.mint || s.mint > sel.maxt {
			outside = append(outside, s)
			return true
		}
		return false
	})
	use = withSeams(use, sources)
	parts, err := r.fetchAll(sources, hints, use, matchers, last)
	if err != nil {
		return nil, err
	}
	all := sel.group(parts)
	if len(outside) > 0 && slices.ContainsFunc(all, func(s storage.Series) bool { return s.(*series).needs(outside) }) {
		more, err := r.fetchAll(outside, hints, use, matchers, last)
		if err != nil {
			return nil, err
		}
		parts = append(parts, more...)
		slices.SortStableFunc(parts, func(a, b part) int { return cmp.Compare(a.Name, b.Name) })
		all = sel.group(parts)
	}
	for _, s := range all {
		if one := s.(*series); hints.Func != labelsOnly && len(one.parts) > 1 {
			if err := one.checkCollisions(); err != nil {
				return nil, err
			}
		}
	}
	r.warnOfCopies(sources, all)
	return all, nil
}

// group sorts the parts, and returns their series. [storage.NewMergeSeriesSet] needs sorted input,
// and a rule may change the order.
func (sel *selection) group(parts []part) (all []storage.Series) {
	for same := range groupByLabels(parts, func(p *part) labels.Labels { return p.labels }) {
		all = append(all, &series{sel, same})
	}
	return all
}

// fetchAll returns the parts that the sources hold, in the order of the sources.
func (r *Request) fetchAll(sources []*source, hints storage.SelectHints, use *metrics.Use, matchers []*labels.Matcher, last *labeling.Rule) ([]part, error) {
	found := make([][]part, len(sources))
	err := r.each(sources, func(ctx context.Context, i int) (_ int64, err error) {
		found[i], err = r.fetch(metrics.WithUse(ctx, use), sources[i], hints, matchers)
		return int64(len(found[i])), err
	})
	parts := slices.Concat(found...)
	if last != nil && !last.Unchanged() {
		for i, b := 0, labels.NewBuilder(labels.EmptyLabels()); i < len(parts); i++ {
			parts[i].labels = last.Apply(parts[i].labels, b)
		}
	}
	return parts, err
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
	builder, ofShard := labels.NewBuilder(labels.EmptyLabels()), s.rule.ReplicaOf(labels.EmptyLabels())
	for (hints.Limit == 0 || len(found) < hints.Limit) && set.Next() {
		one := set.At()
		if err := cmp.Or(metrics.Spend(ctx, seriesBytes+int(one.Labels().ByteSize())), ctx.Err()); err != nil {
			return nil, err
		}
		replica := s.rule.ReplicaOf(one.Labels())
		found = append(found, part{one, s, s.rule.Apply(one.Labels(), builder), replica, replica != ofShard})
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
	var m *merger
	switch it := reuse.(type) {
	case *merger:
		m = it
	case *replicaMerger:
		m = it.reader
	default:
		m = new(merger)
	}
	if !s.replicated() {
		m.reset(s.request, s.parts, s.mint, s.maxt)
		return m
	}
	if m.replicas == nil {
		m.replicas = &replicaMerger{reader: m}
	}
	return m.replicas.merge(s)
}
