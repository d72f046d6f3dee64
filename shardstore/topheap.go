package shardstore

import (
	"cmp"
	"container/heap"
	"context"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// TopHeap keeps copies of the first N records in the order of an [agg.Top], and charges the request
// for them. It takes O(log N) time for a record that it keeps, and O(1) for another. It is not safe
// for concurrent use, and must be closed.
type TopHeap struct {
	// Equal, if it is set before the first record, tells which records with one key count once.
	Equal func(a, b *Record) bool

	order   []agg.Sort // the Top's, and then the parts of the key that it lacks
	list    []*ranked  // a binary heap, whose root comes last in the order
	n       int
	bounded int // how many columns of the order a bound has
	byKey   map[Key][]*ranked
	barrier *expr.Expr // the result of Condition, until the heap changes
	meter   quota.Meter
	bytes   int
}

type ranked struct {
	Record
	rank          Rank
	source        int
	bytes, inHeap int
}

// NewTopHeap returns an empty heap.
func NewTopHeap(ctx context.Context, top *agg.Top) *TopHeap {
	h := &TopHeap{n: max(top.N, 1), meter: quota.NewMeter(ctx)}
	h.order = withKeyPart(top.By, expr.Start, expr.Time)
	h.bounded, h.order = len(h.order), withKeyPart(h.order, expr.ID, expr.Text)
	return h
}

func withKeyPart(order []agg.Sort, part expr.Part, typ expr.Type) []agg.Sort {
	format := expr.Format{Type: typ}
	if slices.ContainsFunc(order, func(s agg.Sort) bool { return s.Column.Part == part && s.Column.Format == format }) {
		return order
	}
	return append(slices.Clip(order), agg.Sort{Column: &expr.Column{Part: part, Format: format}})
}

// last returns the N-th record, or nil while there are fewer.
func (h *TopHeap) last() *ranked {
	if len(h.list) < h.n {
		return nil
	}
	return h.list[0]
}

// Add offers a record, which must have its id and the columns of the order. Records that have one
// key and tie go by their source.
func (h *TopHeap) Add(r *Record, source int) error {
	last := h.last()
	if last != nil && cmp.Or(h.compareRecord(r, last.rank), source-last.source) >= 0 {
		return nil
	}
	e, repeat := h.equalTo(r), true
	switch {
	case e != nil && e.source <= source:
		return nil
	case e != nil:
	case last != nil:
		e, repeat = last, false
		h.forget(e)
	default:
		e, repeat = &ranked{rank: make(Rank, len(h.order)), inHeap: len(h.list)}, false
		h.list = append(h.list, e)
	}
	h.bytes -= e.bytes
	e.set(r, source, h.order)
	if h.bytes, h.barrier = h.bytes+e.bytes, nil; h.Equal != nil && !repeat {
		h.byKey[e.Key()] = append(h.byKey[e.Key()], e)
	}
	heap.Fix((*lastFirst)(h), e.inHeap)
	return h.meter.Reach(int64(h.bytes))
}

func (h *TopHeap) equalTo(r *Record) *ranked {
	if h.Equal == nil {
		return nil
	} else if h.byKey == nil {
		h.byKey = map[Key][]*ranked{}
	}
	for _, e := range h.byKey[r.Key()] {
		if h.Equal(&e.Record, r) {
			return e
		}
	}
	return nil
}

func (h *TopHeap) forget(e *ranked) {
	if others := h.byKey[e.Key()]; len(others) > 1 {
		h.byKey[e.Key()] = slices.DeleteFunc(others, func(o *ranked) bool { return o == e })
	} else {
		delete(h.byKey, e.Key())
	}
}

// set copies r's text too, which would keep a whole block of its shard in memory.
func (e *ranked) set(r *Record, source int, order []agg.Sort) {
	size := len(r.ID)
	for _, f := range r.Fields {
		size += len(f.Value)
	}
	var text strings.Builder
	text.Grow(size)
	clone := func(s string) string {
		text.WriteString(s)
		return text.String()[text.Len()-len(s):]
	}
	e.Record = Record{ID: clone(r.ID), Start: r.Start, End: r.End, Fields: append(e.Fields[:0], r.Fields...)}
	for i := range e.Fields {
		e.Fields[i].Value = clone(e.Fields[i].Value)
	}
	for i, by := range order {
		e.rank[i].read(&e.Record, by.Column)
	}
	e.source, e.bytes = source, 128+size+40*cap(e.Fields)+96*len(e.rank)
}

// Passed reports whether the order begins with the start, and the N-th record comes before all
// that start at t or beyond it.
func (h *TopHeap) Passed(t span.Time) bool {
	last, by := h.last(), h.order[0]
	return last != nil && by.Column.Part == expr.Start && t != last.Start && (t < last.Start) == by.Descending
}

// Records returns the records by key and source. The heap can then only be closed.
func (h *TopHeap) Records() []*Record {
	slices.SortFunc(h.list, func(a, b *ranked) int { return cmp.Or(a.Key().Compare(b.Key()), a.source-b.source) })
	records := make([]*Record, len(h.list))
	for i, e := range h.list {
		records[i] = &e.Record
	}
	return records
}

// Close releases the charge for the records.
func (h *TopHeap) Close() { h.meter.Release() }

// lastFirst is a TopHeap for [heap.Fix].
type lastFirst TopHeap

func (h *lastFirst) Len() int { return len(h.list) }
func (*lastFirst) Push(any)   {}
func (*lastFirst) Pop() any   { return nil }

func (h *lastFirst) Less(i, j int) bool {
	a, b := h.list[i], h.list[j]
	return cmp.Or(compareRanks(h.order, a.rank, b.rank), a.source-b.source) > 0
}

func (h *lastFirst) Swap(i, j int) {
	h.list[i], h.list[j] = h.list[j], h.list[i]
	h.list[i].inHeap, h.list[j].inHeap = i, j
}

// OfferRows calls offer, which adds a row's record, for those rows of a block that may be among the
// first N. Each round offers an even sample, and keep then narrows the other rows to those that pass
// [TopHeap.Condition]. So the work doesn't depend on the order of the values. It overwrites rows.
func (h *TopHeap) OfferRows(rows []uint16, offer func(row uint16) error, keep func([]uint16, *expr.Expr) ([]uint16, error)) (err error) {
	for err == nil && len(rows) > 0 {
		step, rest := len(rows)/4/min(max(h.n, 8), len(rows))+1, rows[:0]
		for i, row := range rows {
			if i%step != 0 {
				rest = append(rest, row)
			} else if err := offer(row); err != nil {
				return err
			}
		}
		if rows = rest; len(rows) > 0 {
			rows, err = keep(rows, h.Condition())
		}
	}
	return err
}
