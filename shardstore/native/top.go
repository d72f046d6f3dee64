package native

import (
	"context"
	"slices"
	"sort"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
)

// topSearch finds the top N records of one query. It visits the most promising blocks first, and adds to
// the filter the condition that a row can rank before the N-th record so far. So few rows are decoded
// into records.
type topSearch struct {
	cursor
	top     *agg.Top
	query   shardstore.Query
	first   *shardstore.TopHeap
	record  shardstore.Record
	matched int // blocks in which rows were tested
}

func (s *Shard) selectTop(ctx context.Context, r shardstore.Request) shardstore.Rows {
	return shardstore.SelectTop(ctx, r, func(q shardstore.Query, first *shardstore.TopHeap) error {
		t := topSearch{cursor: cursor{ctx: ctx, shard: s, only: q.Fields}, top: r.Top, query: q, first: first}
		lo, hi, err := t.stab(&q)
		switch {
		case err != nil || lo >= hi:
			return err
		case r.Top.ByStart():
			return t.inTimeOrder(lo, hi)
		}
		return t.bestFirst(lo, hi)
	})
}

func (t *topSearch) inTimeOrder(lo, hi int) (err error) {
	for i := lo; i < hi && err == nil; i++ {
		next, start := i, t.index.Blocks[i].First.Start
		if t.top.By[0].Descending {
			next = lo + hi - 1 - i
			start = t.index.Blocks[next].LastStart
		}
		if t.first.Passed(start) {
			break
		}
		err = t.visit(next)
	}
	return err
}

func (t *topSearch) bestFirst(lo, hi int) (err error) {
	blocks, bounds := make([]int, hi-lo), make([]shardstore.Rank, hi-lo)
	for i := range blocks {
		t.moveTo(lo + i)
		blocks[i] = i
		bounds[i], _ = t.first.Bound(t.blockStats)
	}
	err = t.statsErr
	slices.SortStableFunc(blocks, func(a, b int) int { return t.first.Compare(bounds[a], bounds[b]) })
	for i := 0; i < len(blocks) && err == nil && t.first.Admits(bounds[blocks[i]]); i++ {
		err = t.visit(lo + blocks[i])
	}
	return err
}

// visit adds the rows of a block that may be among the first N.
func (t *topSearch) visit(block int) error {
	t.moveTo(block)
	t.streaming = t.matched > cachedBlocks
	q := t.query
	q.Where = append(shardstore.NewFilter(t.first.Condition()), q.Where...)
	rows, err := t.matchWithTimes(&q)
	if t.layout != nil || t.times != nil {
		t.matched++
	}
	if err != nil {
		return err
	} else if t.top.ByStart() {
		rows = t.firstStarts(rows)
	}
	return t.first.OfferRows(rows, t.offer, t.keep)
}

// firstStarts returns the N rows that come first by their start, and those that tie with them.
func (t *topSearch) firstStarts(rows []uint16) []uint16 {
	n, starts := max(t.top.N, 1), func(i int) span.Time { return t.times.Starts[rows[i]] }
	switch {
	case len(rows) <= n:
		return rows
	case t.top.By[0].Descending:
		return rows[sort.Search(len(rows), func(i int) bool { return starts(i) >= starts(len(rows)-n) }):]
	}
	return rows[:sort.Search(len(rows), func(i int) bool { return starts(i) > starts(n-1) })]
}

func (t *topSearch) offer(row uint16) error {
	if err := t.read(int(row), t.query.Need, &t.record); err != nil {
		return err
	}
	return t.first.Add(&t.record, 0)
}
