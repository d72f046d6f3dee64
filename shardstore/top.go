package shardstore

import (
	"context"
	"errors"
)

func (a *adapter) selectTop(ctx context.Context, r Request) (Rows, error) {
	if a.own != nil && a.own.Features()&FeatureTop != 0 && a.own.Features().Supports(&r) {
		if rows, err := a.own.Select(ctx, r); !errors.Is(err, ErrSkip) {
			return rows, err
		}
	}
	return TopByScan(ctx, a, r), nil
}

// TopByScan answers a request that has a Top with exactly the first N records of each window, out of
// all that e selects. It is the definition that every other way must agree with.
func TopByScan(ctx context.Context, e Executor, r Request) Rows {
	return SelectTop(ctx, r, func(q Query, first *TopHeap) error {
		ascending := r.Top.ByStart() && !r.Top.By[0].Descending
		if ascending {
			q.Limit = r.Top.N + 1
		}
		rows, err := e.Select(ctx, q.Request())
		if err != nil {
			return err
		}
		defer rows.Close()
		for record := rows.Next(); record != nil && (!ascending || !first.Passed(record.Start)); record = rows.Next() {
			if err := first.Add(record, 0); err != nil {
				return err
			}
		}
		return rows.Err()
	})
}

// SelectTop helps to implement [Executor.Select] for a request that has a Top. When the rows reach a
// window, they call offer, which must add at least the query's first N records to the heap.
func SelectTop(ctx context.Context, r Request, offer func(Query, *TopHeap) error) Rows {
	r.Need, r.Limit = min(r.Need, NeedKeys), 0 // ties go by id
	return &topRows{ctx: ctx, request: r, offer: offer, window: -1}
}

type topRows struct {
	ctx     context.Context
	request Request
	offer   func(Query, *TopHeap) error
	window  int
	heap    *TopHeap  // of the window, or nil
	records []*Record // what is left of the window
	err     error
}

func (t *topRows) Next() (r *Record) {
	for len(t.records) == 0 {
		if t.closeHeap(); t.err != nil || t.window+1 >= len(t.request.Windows) {
			return nil
		}
		t.window, t.heap = t.window+1, NewTopHeap(t.ctx, t.request.Top)
		if t.err = t.offer(t.request.Query(t.request.Windows[t.window]), t.heap); t.err == nil {
			t.records = t.heap.Records()
		}
	}
	r, t.records = t.records[0], t.records[1:]
	return r
}

func (t *topRows) closeHeap() {
	if t.heap != nil {
		t.heap.Close()
	}
	t.heap, t.records = nil, nil
}

func (t *topRows) Window() int { return t.window }

func (t *topRows) Err() error { return t.err }

func (t *topRows) Close() {
	t.closeHeap()
	t.window = len(t.request.Windows)
}
