package promproxy

import (
	"context"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/timesplice/timesplice/internal/base/fanout"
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
	labels labels.Labels
	parts  []part // in order of precedence
}

// part is one shard's samples of a series.
type part struct {
	storage.Series
	*source
	replica string // the values of its replica labels
}

// Select returns the matching series with their samples from hints.Start to
// hints.End, both included, sorted by labels.
func (r *Request) Select(hints storage.SelectHints, matchers ...*labels.Matcher) ([]storage.Series, error) {
	r.addNotices(hints.Start, hints.End)
	return r.selectSeries(hints, matchers)
}

func (r *Request) selectSeries(hints storage.SelectHints, matchers []*labels.Matcher) ([]storage.Series, error) {
	replicaLabels := r.snapshot.ReplicaLabels()
	matchers, possible := withoutReplicaMatchers(matchers, replicaLabels)
	if !possible || hints.Start > hints.End {
		return nil, nil
	}
	sel := &selection{r, hints.Start, hints.End, readsCounters(hints.Func)}
	if len(replicaLabels) > 0 {
		hints.Limit = 0 // the first series of a shard may all be replicas of the same series
		if hints.Func != labelsOnly {
			hints.Start, hints.End = gapfill.Widen(hints.Start, hints.End)
		}
	}
	sources := r.stab(hints.Start, hints.End)
	found := make([][]storage.Series, len(sources))
	err := fanout.Each(r.group, sources, func(ctx context.Context, i int) (_ int64, err error) {
		found[i], err = r.fetch(ctx, sources[i], hints, matchers)
		return int64(len(found[i])), err
	})
	if err != nil {
		return nil, err
	}
	return sel.groupByLabels(sources, found, replicaLabels), nil
}

// fetch lists all matching series of one shard at once, so that a shard which fails midway
// contributes none.
func (r *Request) fetch(ctx context.Context, s *source, hints storage.SelectHints, matchers []*labels.Matcher) ([]storage.Series, error) {
	q, err := s.querier()
	if err != nil {
		return nil, err
	}
	r.mu.Lock()
	r.queriers = append(r.queriers, q)
	r.mu.Unlock()

	hints.Start, hints.End = s.mint, s.maxt
	set := q.Select(ctx, true, &hints, slices.Clone(matchers)...) // a block sorts them in place
	var found []storage.Series
	for (hints.Limit == 0 || len(found) < hints.Limit) && set.Next() {
		one := set.At()
		if err := metrics.Spend(ctx, seriesBytes+int(one.Labels().ByteSize())); err != nil {
			return nil, err
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		found = append(found, one)
	}
	r.addWarnings(s, set.Warnings())
	if err := set.Err(); err != nil {
		return nil, err
	}
	return found, nil
}

// groupByLabels joins the sources' series that have equal labels. storage.NewMergeSeriesSet
// can't: it needs sorted input, and removing replica labels changes the order.
func (sel *selection) groupByLabels(sources []*source, found [][]storage.Series, replicaLabels []string) []storage.Series {
	longest := 0
	for _, list := range found {
		longest = max(longest, len(list))
	}
	grouped := make([]storage.Series, 0, longest)
	byLabels := make(map[string]*series, longest)
	var key []byte
	for i, list := range found {
		for _, one := range list {
			lset, replica := splitReplica(one.Labels(), replicaLabels)
			key = lset.Bytes(key)
			s := byLabels[string(key)]
			if s == nil {
				s = &series{selection: sel, labels: lset}
				byLabels[string(key)] = s
				grouped = append(grouped, s)
			}
			s.parts = append(s.parts, part{one, sources[i], replica})
		}
	}
	slices.SortFunc(grouped, func(a, b storage.Series) int { return labels.Compare(a.Labels(), b.Labels()) })
	return grouped
}

func (s *series) Labels() labels.Labels { return s.labels }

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
