package shardstore

import (
	"context"
	"errors"

	"github.com/timesplice/timesplice/shardstore/agg"
)

// Adapt returns an executor with [AllFeatures] that reads r. If r is such an
// executor, it is returned as it is. Otherwise a request goes to r's own [Executor]
// or [Batcher] methods where it can, and to Scan and Count where r lacks a feature
// or returns [ErrSkip].
func Adapt(r Reader) Executor {
	a := adapter{reader: r}
	switch own := r.(type) {
	case Executor:
		if own.Features()&AllFeatures == AllFeatures {
			return own
		}
		a.own = own
	case Batcher:
		a.batcher = own
	}
	return new(a)
}

type adapter struct {
	reader  Reader
	own     Executor // may be nil
	batcher Batcher  // may be nil
}

func (*adapter) Features() Features { return AllFeatures }

func (a *adapter) Select(ctx context.Context, r Request) (Rows, error) {
	if a.own != nil && a.own.Features().Supports(&r) {
		if rows, err := a.own.Select(ctx, r); !errors.Is(err, ErrSkip) {
			return rows, err
		}
	}
	return &scanRows{ctx: ctx, adapter: a, request: r}, nil
}

func (a *adapter) Aggregate(ctx context.Context, r Request) ([]agg.Partial, error) {
	if a.own != nil && a.own.Features().Supports(&r) {
		if partials, err := a.own.Aggregate(ctx, r); !errors.Is(err, ErrSkip) {
			return partials, err
		}
	}
	counts, err := a.count(ctx, r)
	if err != nil {
		return nil, err
	}
	return agg.FromCounts(counts), nil
}

func (a *adapter) count(ctx context.Context, r Request) ([]int64, error) {
	if len(r.Windows) == 1 {
		n, err := a.reader.Count(ctx, r.Query(r.Windows[0]))
		return []int64{n}, err
	}
	b := r.batch()
	if a.batcher != nil {
		return a.batcher.CountEach(ctx, b)
	}
	b.Need = NeedTimes
	it := a.reader.Scan(ctx, b.Hull())
	defer it.Close()
	tally := NewTally(b.Loose())
	for record := it.Next(); record != nil; record = it.Next() {
		tally.Add(record.Extent(), 1)
	}
	return tally.Counts(), it.Err()
}

// scanRows scans one window after another. It reads nothing before Next or Each.
type scanRows struct {
	ctx     context.Context
	adapter *adapter
	request Request
	window  int
	scan    Iterator // of the current window, or nil
	err     error
}

func (s *scanRows) Next() *Record {
	for s.err == nil && s.window < len(s.request.Windows) {
		if s.scan == nil {
			s.scan = s.adapter.reader.Scan(s.ctx, s.request.Query(s.request.Windows[s.window]))
		}
		if r := s.scan.Next(); r != nil {
			return r
		}
		s.err = s.scan.Err()
		s.scan.Close()
		s.scan = nil
		s.window++
	}
	return nil
}

func (s *scanRows) Each(visit func(window int, r *Record)) error {
	if s.adapter.batcher != nil && s.request.FromID == "" {
		return s.adapter.batcher.ScanEach(s.ctx, s.request.batch(), visit)
	}
	return visitAll(s, visit)
}

func (s *scanRows) Window() int { return s.window }

func (s *scanRows) Err() error { return s.err }

func (s *scanRows) Close() {
	if s.scan != nil {
		s.scan.Close()
	}
	s.scan, s.window = nil, len(s.request.Windows)
}

// AsReader is the reverse of [Adapt]: it gives e the methods of [Reader] and
// [Batcher], so that a type needs to implement only [Executor].
func AsReader(e Executor) ExecutorReader { return ExecutorReader{e} }

// ExecutorReader is an [Executor] that is also a [Reader] and a [Batcher]. Its
// added methods accept every query, whatever the executor's features.
type ExecutorReader struct{ Executor }

// Scan implements [Reader].
func (e ExecutorReader) Scan(ctx context.Context, q Query) Iterator {
	var rows Rows
	r, err := q.Request(), ErrSkip
	if e.Features().Supports(&r) {
		rows, err = e.Select(ctx, r)
	}
	if errors.Is(err, ErrSkip) {
		if rows, err = e.Select(ctx, Request{Windows: r.Windows}); err == nil {
			return &filtered{rows, q}
		}
	}
	if err != nil {
		return failed{err}
	}
	return rows
}

// Count implements [Reader].
func (e ExecutorReader) Count(ctx context.Context, q Query) (int64, error) {
	if r := q.Request(); e.Features().Supports(&r) {
		switch partials, err := e.Aggregate(ctx, r); {
		case err == nil:
			return partials[0].Count, nil
		case !errors.Is(err, ErrSkip):
			return 0, err
		}
	}
	return Drain(e.Scan(ctx, q))
}

// CountEach implements [Batcher].
func (e ExecutorReader) CountEach(ctx context.Context, b Batch) ([]int64, error) {
	return CountEach(ctx, e, b)
}

// ScanEach implements [Batcher].
func (e ExecutorReader) ScanEach(ctx context.Context, b Batch, visit func(window int, r *Record)) error {
	return ScanEach(ctx, e, b, visit)
}

// filtered drops the records that a query doesn't match.
type filtered struct {
	Iterator
	query Query
}

func (f *filtered) Next() *Record {
	for {
		if r := f.Iterator.Next(); r == nil || f.query.Matches(r) {
			return r
		}
	}
}

// failed is a scan that could not start.
type failed struct{ err error }

func (failed) Next() *Record { return nil }

func (f failed) Err() error { return f.err }

func (failed) Close() {}
