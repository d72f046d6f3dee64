package tsdb

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/index"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

var errClosed = errors.New("the querier is closed")

type querier struct {
	block      *Block
	mint, maxt int64

	mu     sync.Mutex
	files  *files // nil until the first use
	closed bool
}

// read runs use under guard, with the block open.
func (q *querier) read(ctx context.Context, use func(*files) error) error {
	f, err := q.acquire(ctx)
	if err != nil {
		return err
	}
	return f.guard(func() error {
		if err := use(f); err != nil {
			return err
		}
		return f.checkIndexUnchanged()
	})
}

func (q *querier) acquire(ctx context.Context) (_ *files, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.closed:
		return nil, errClosed
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case q.files == nil:
		q.files, err = q.block.kind.pool.acquire(ctx, q.block)
		if absent(err) { // the block was deleted, as after a compaction; a rescan may find its successor
			err = classed.Errorf(shardstore.ErrChanged, "%w", err)
		}
	}
	return q.files, err
}

func (q *querier) Close() error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.files != nil {
		q.block.kind.pool.release(q.block, q.files)
	}
	q.files, q.closed = nil, true
	return nil
}

func (q *querier) Select(ctx context.Context, _ bool, hints *storage.SelectHints, matchers ...*labels.Matcher) storage.SeriesSet {
	h := metrics.Narrow(hints, q.mint, q.maxt)
	if h.Start > h.End {
		return storage.EmptySeriesSet()
	}
	set := new(seriesSet)
	set.err = q.read(ctx, func(f *files) error {
		// A downsampled chunk begins up to a window earlier than the index says.
		wanted := selection{h.Func != "series", h.Start, h.End + min(f.meta.Thanos.Downsample.Resolution, f.meta.MaxTime-h.End)}
		// The inner querier owns no resources, so it isn't closed.
		inner, err := tsdb.NewBlockQuerier(f.meta.samplesFor(blockReader{f, f.indexFor(ctx, wanted, seriesPerBatch)}, h), h.Start, h.End)
		if err != nil {
			return err
		}
		set.files = f
		// Select sorts the matchers in place, and other shards may be reading them.
		set.SeriesSet = inner.Select(ctx, true, &storage.SelectHints{Start: h.Start, End: h.End, Func: h.Func}, slices.Clone(matchers)...)
		return set.SeriesSet.Err()
	})
	if set.err != nil {
		return storage.ErrSeriesSet(set.err)
	}
	return set
}

// seriesSet reads the index under guard.
type seriesSet struct {
	storage.SeriesSet
	files *files
	err   error
}

func (s *seriesSet) Next() (more bool) {
	if s.err != nil {
		return false
	}
	s.err = s.files.guard(func() error {
		if more = s.SeriesSet.Next(); more {
			return nil
		}
		return errors.Join(s.SeriesSet.Err(), s.files.checkIndexUnchanged())
	})
	return more
}

func (s *seriesSet) Err() error { return s.err }

// LabelNames and LabelValues apply the matchers themselves: index.Reader rejects matchers,
// and Prometheus doesn't export the wrapper that handles them.
func (q *querier) LabelNames(ctx context.Context, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	return q.list(ctx, hints, func(r tsdb.IndexReader) ([]string, error) {
		if len(matchers) == 0 {
			return r.LabelNames(ctx)
		}
		matched, err := tsdb.PostingsForMatchers(ctx, r, slices.Clone(matchers)...)
		if err != nil {
			return nil, err
		}
		names, err := r.LabelNamesFor(ctx, matched)
		return names, errors.Join(err, matched.Err())
	})
}

func (q *querier) LabelValues(ctx context.Context, name string, hints *storage.LabelHints, matchers ...*labels.Matcher) ([]string, annotations.Annotations, error) {
	return q.list(ctx, hints, func(r tsdb.IndexReader) ([]string, error) {
		values, err := r.LabelValues(ctx, name, nil)
		if err != nil || len(matchers) == 0 {
			return values, err
		}
		matched, err := tsdb.PostingsForMatchers(ctx, r, slices.Clone(matchers)...)
		if err != nil {
			return nil, err
		}
		candidates := make([]index.Postings, len(values))
		for i, value := range values {
			if candidates[i], err = r.Postings(ctx, name, value); err != nil {
				return nil, err
			}
		}
		hits, err := index.FindIntersectingPostings(matched, candidates)
		found := make([]string, len(hits))
		for i, hit := range hits {
			found[i] = values[hit]
		}
		return found, err
	})
}

// list sorts and limits what find returns, and copies it out of the mapping.
func (q *querier) list(ctx context.Context, hints *storage.LabelHints, find func(tsdb.IndexReader) ([]string, error)) ([]string, annotations.Annotations, error) {
	var found []string
	err := q.read(ctx, func(f *files) (err error) {
		found, err = find(f.indexFor(ctx, selection{}, seriesPerBatch))
		slices.Sort(found)
		found, _ = hints.ApplyLimit(found)
		for i := range found {
			found[i] = strings.Clone(found[i])
		}
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	return found, nil, nil
}
