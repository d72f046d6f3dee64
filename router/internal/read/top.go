package read

import (
	"context"
	"errors"
	"slices"
	"sort"
	"sync"
	"sync/atomic"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// MaxTop is the largest N of a top-N. Each shard that is asked keeps as many records, so a scan ignores a larger one.
const MaxTop = 10_000

// topRead gives only the first records of a scan's Top. It asks the pieces in the order of their
// bounds, and ends at the first that can't beat the N-th record so far. The pieces before it are
// handed that record's value as a condition.
type topRead struct {
	rows    *Rows
	ctx     context.Context // its account is a pool within budget
	budget  topBudget
	mu      sync.Mutex // guards first while shards are asked
	first   *shardstore.TopHeap
	records []*shardstore.Record // that are left of the answer
}

// topPart is a window for which one piece answers.
type topPart struct {
	*layout.Piece
	window shardstore.Window
	bound  shardstore.Rank
	known  bool // the bound tells something of the first column
}

// takesTop reports whether the first records of r are among the first of each shard.
func (r *Rows) takesTop() bool {
	q := &r.request
	return q.Top != nil && q.Top.N <= MaxTop && r.tests == nil && !q.Partial && !q.Descending && q.FromID == "" && q.AfterOrigin == "" && q.Keep == nil
}

func newTopRead(ctx context.Context, r *Rows) *topRead {
	t := &topRead{rows: r, budget: topBudget{Account: quota.From(ctx)}}
	t.ctx = quota.WithPool(quota.With(ctx, &t.budget))
	return t
}

// next returns false if the records take too much memory. The scan must then give all of them.
func (t *topRead) next() (record *shardstore.Record, ok bool) {
	r := t.rows
	if t.first == nil {
		if t.first = shardstore.NewTopHeap(t.ctx, r.sent.Top); r.distinct {
			t.first.Equal = func(a, b *shardstore.Record) bool { return areEqual(a, b, r.request.Table) }
		}
		if err := t.search(); t.budget.exceeded() && r.calls.Err() == nil {
			r.sent.Top = nil
			return nil, false
		} else if r.err = err; err == nil {
			t.records = t.first.Records()
		}
	}
	if len(t.records) > 0 {
		record, t.records = t.records[0], t.records[1:]
	}
	return record, true
}

func (t *topRead) search() (err error) {
	var parts []topPart
	stats := pieceStats{view: t.rows.view}
	for p, w := range t.rows.windows() {
		if starts := reachOf(t.rows.view, p).Intersect(span.Range{Start: w.From, End: w.StartsBefore}); !starts.Empty() {
			stats.piece, stats.starts = p, starts
			bound, known := t.first.Bound(stats.of)
			parts = append(parts, topPart{p, w, bound, known})
		}
	}
	slices.SortStableFunc(parts, func(a, b topPart) int { return t.first.Compare(a.bound, b.bound) })
	for ranked := 0; len(parts) > 0 && err == nil && !t.budget.exceeded(); {
		n := t.together(parts, ranked)
		if parts[0].known {
			ranked += n
		}
		err, parts = t.askAll(parts[:n]), parts[n:]
		parts = parts[:sort.Search(len(parts), func(i int) bool { return !t.first.Admits(parts[i].bound) })]
	}
	return err
}

// together returns how many of the parts to ask at once. The bounds of a field often overlap, so
// the number then doubles, and at most twice the necessary parts are asked.
func (t *topRead) together(parts []topPart, asked int) (n int) {
	best, byField := &parts[0], len(t.rows.sent.Top.By) > 0 && t.rows.sent.Top.By[0].Column.Part == expr.Field
	for n = 1; n < len(parts); n++ {
		p := &parts[n]
		tied := !best.known && !p.known || !byField && t.first.Compare(best.bound[:1], p.bound) == 0
		if !tied && (!byField || !best.known || n >= asked) {
			break
		}
	}
	return n
}

// askAll asks the parts in parallel, apart from those that are read backwards.
func (t *topRead) askAll(parts []topPart) error {
	var forward []topPart
	for _, p := range parts {
		if !t.needsBackward(p.Piece) {
			forward = append(forward, p)
		} else if err := t.askBackward(p); err != nil {
			return err
		}
	}
	if forward == nil {
		return nil
	}
	return fanout.Each(t.rows.calls, forward, func(ctx context.Context, i int) (int64, error) {
		n, err := t.ask(quota.With(ctx, quota.From(t.ctx)), forward[i])
		if t.budget.exceeded() {
			return n, nil
		}
		return n, err
	})
}

// requestFor returns the request for those records of p that may beat the N-th so far.
func (t *topRead) requestFor(p topPart) shardstore.Request {
	t.mu.Lock()
	threshold := shardstore.NewFilter(t.first.Threshold(p.bound))
	t.mu.Unlock()
	request := t.rows.sent
	request.Windows, threshold = threshold.Windows(p.window)
	if len(request.Windows) > 1 {
		request.Windows = []shardstore.Window{p.window}
	}
	request.Where, request.Need = append(threshold, request.Where...), min(request.Need, shardstore.NeedKeys)
	return request
}

func (t *topRead) ask(ctx context.Context, p topPart) (n int64, err error) {
	shard, err := t.rows.view.Executor(ctx, p.Piece)
	request := t.requestFor(p)
	if err != nil || len(request.Windows) == 0 || t.budget.exceeded() {
		return 0, err
	}
	rows, err := shard.Select(ctx, request)
	if err != nil {
		return 0, err
	}
	err = VisitAll(rows, func(r *shardstore.Record) error {
		t.mu.Lock()
		defer t.mu.Unlock()
		n++
		return t.first.Add(r, p.Index())
	})
	return n, err
}

// needsBackward reports whether the latest records are wanted, and p would read all to find them.
func (t *topRead) needsBackward(p *layout.Piece) bool {
	top, v := t.rows.sent.Top, t.rows.view
	shard, ok := p.Shard.(shardstore.Executor)
	return top.ByStart() && top.By[0].Descending && (!ok || shard.Features()&shardstore.FeatureTop == 0 || mayBeChanged(v, p))
}

func (t *topRead) askBackward(p topPart) error {
	r := &Rows{view: t.rows.view, sent: t.requestFor(p), calls: t.rows.calls, explain: t.rows.explain}
	defer r.closeShards()
	for _, w := range r.sent.Windows {
		r.passes = append(r.passes, pass{w, []*layout.Piece{p.Piece}})
	}
	r.request.Ties, r.request.Limit, r.sent.Top = SameStart, r.sent.Top.N, nil
	b := newBackward(t.ctx, r)
	for record := b.next(); record != nil && !t.first.Passed(record.Start); record = b.next() {
		if err := t.first.Add(record, p.Index()); err != nil {
			return err
		}
	}
	return r.err
}

var errOverBudget = errors.New("the first records take too much memory")

// topBudget lets a top-N take an eighth of its request's memory. Beyond that it refuses a charge
// without telling the request's account, which may stop the request.
type topBudget struct {
	quota.Account
	wanted atomic.Int64
}

func (b *topBudget) Hold(n int64) error {
	if b.wanted.Add(n); b.exceeded() {
		return errOverBudget
	}
	return b.Account.Hold(n)
}

func (b *topBudget) exceeded() bool { return b.wanted.Load() > b.Limit()/8 }
