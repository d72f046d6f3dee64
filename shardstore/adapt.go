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
//
// A wrapper that overrides Scan or Count should embed the interface [Reader], not a
// concrete executor, whose promoted methods would bypass the wrapper.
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

// readsFilter reports whether the reader may be given f.
func (a *adapter) readsFilter(f Filter) bool {
	return a.own != nil && a.own.Features()&FeatureExpr != 0 || f.IsPlain()
}

// selectLoosely gives the reader the plain conditions that r's filter implies, and applies the filter itself.
func (a *adapter) selectLoosely(ctx context.Context, r Request) (Rows, error) {
	rows, err := a.Select(ctx, r.Loosen())
	if err != nil {
		return nil, err
	}
	return &filtered{rows, r.Where.Matches}, nil
}

func (a *adapter) Select(ctx context.Context, r Request) (Rows, error) {
	if r.Group = nil; r.Top != nil {
		return a.selectTop(ctx, r)
	}
	if !a.readsFilter(r.Where) {
		return a.selectLoosely(ctx, r)
	}
	if a.own != nil && a.own.Features().Supports(&r) {
		if rows, err := a.own.Select(ctx, r); !errors.Is(err, ErrSkip) {
			return rows, err
		}
	}
	return ScanWindows(ctx, a.reader, r, a.scanBatch), nil
}

func (a *adapter) scanBatch(ctx context.Context, r *Request, visit func(window int, r *Record)) error {
	if a.batcher == nil {
		return ErrSkip
	}
	return a.batcher.ScanEach(ctx, r.batch(), visit)
}

func (a *adapter) Aggregate(ctx context.Context, r Request) ([]agg.Partial, error) {
	if a.own != nil && a.own.Features().Supports(&r) {
		if partials, err := a.own.Aggregate(ctx, r); !errors.Is(err, ErrSkip) {
			return partials, err
		}
	}
	if r.Group != nil {
		return GroupByScan(ctx, a, r)
	}
	counts, err := a.count(ctx, r)
	if err != nil {
		return nil, err
	}
	return agg.FromCounts(counts), nil
}

func (a *adapter) count(ctx context.Context, r Request) ([]int64, error) {
	var it Iterator
	switch hull := r.Hull(); {
	case !a.readsFilter(r.Where):
		hull.Need = NeedTimes
		rows, err := a.selectLoosely(ctx, hull.Request())
		if err != nil {
			return nil, err
		}
		it = rows
	case len(r.Windows) == 1:
		n, err := a.reader.Count(ctx, hull)
		return []int64{n}, err
	case a.batcher != nil:
		return a.batcher.CountEach(ctx, r.batch())
	default:
		hull.Need = NeedTimes
		it = a.reader.Scan(ctx, hull)
	}
	defer it.Close()
	tally := r.NewTally()
	for record := it.Next(); record != nil; record = it.Next() {
		tally.Add(record.Extent(), 1)
	}
	return tally.Counts(), it.Err()
}

// BulkFunc calls visit with the records of r, as [Each] does. It may return
// [ErrSkip] if it has not called visit.
type BulkFunc func(ctx context.Context, r *Request, visit func(window int, r *Record)) error

// ScanWindows helps to implement [Executor.Select]. It returns rows that scan one
// window after another with reader.Scan, beginning at the first call of Next.
// [Each] tries bulk first, unless bulk is nil or r has a FromID.
func ScanWindows(ctx context.Context, reader Reader, r Request, bulk BulkFunc) Rows {
	return &scanRows{ctx: ctx, reader: reader, request: r, bulk: bulk}
}

type scanRows struct {
	ctx     context.Context
	reader  Reader
	request Request
	bulk    BulkFunc
	window  int
	scan    Iterator // of the current window, or nil
	err     error
}

func (s *scanRows) Next() *Record {
	for s.err == nil && s.window < len(s.request.Windows) {
		if s.scan == nil {
			s.scan = s.reader.Scan(s.ctx, s.request.Query(s.request.Windows[s.window]))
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
	if s.bulk != nil && s.request.FromID == "" {
		if err := s.bulk(s.ctx, &s.request, visit); !errors.Is(err, ErrSkip) {
			return err
		}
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
			return &filtered{rows, q.Matches}
		}
	}
	if err != nil {
		return &scanRows{err: err}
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

// filtered drops the records that don't match.
type filtered struct {
	Rows
	matches func(*Record) bool
}

func (f *filtered) Next() *Record {
	for {
		if r := f.Rows.Next(); r == nil || f.matches(r) {
			return r
		}
	}
}
