package shardstore

import (
	"cmp"

	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Rank is a place in the order of a [TopHeap]: a value for each of its first columns.
type Rank []sortValue

type sortValue struct {
	expr.Value
	class int8
}

// The classes of a sortValue, in ascending order.
const (
	null int8 = iota
	ordinary
	aboveAll
)

func (v *sortValue) read(r *Record, c *expr.Column) {
	if v.class = ordinary; r.Read(c, &v.Value) != expr.Fits {
		*v = sortValue{}
	}
}

func (v *sortValue) compare(o *sortValue, descending bool) int {
	order := cmp.Compare(v.class, o.class)
	if order == 0 && v.class == ordinary {
		order = v.Compare(&o.Value)
	}
	if descending {
		return -order
	}
	return order
}

// compareRanks compares the columns that a has.
func compareRanks(order []agg.Sort, a, b Rank) int {
	for i := range a {
		if c := a[i].compare(&b[i], order[i].Descending); c != 0 {
			return c
		}
	}
	return 0
}

// compareRecord reads only as many columns of r as it must.
func (h *TopHeap) compareRecord(r *Record, to Rank) int {
	var v sortValue
	for i, by := range h.order {
		v.read(r, by.Column)
		if c := v.compare(&to[i], by.Descending); c != 0 {
			return c
		}
	}
	return 0
}

// Compare orders two bounds by as many columns as the first has.
func (h *TopHeap) Compare(a, b Rank) int { return compareRanks(h.order, a, b) }

// Bound returns a rank that none of some records precede, in any of its columns. Stats describes
// those records as for [expr.Expr.Decide]. Known is false if it tells nothing of the first column.
func (h *TopHeap) Bound(stats func(part expr.Part, field string) *expr.Stats) (bound Rank, known bool) {
	bound = make(Rank, h.bounded)
	for i, by := range h.order[:h.bounded] {
		switch {
		case bound[i].setBest(by, stats):
			known = known || i == 0
		case by.Descending:
			bound[i] = sortValue{class: aboveAll}
		default:
			bound[i] = sortValue{class: null}
		}
	}
	return bound, known
}

// setBest sets v, which is null, to a value that no record precedes. It returns false if stats show none.
func (v *sortValue) setBest(by agg.Sort, stats func(expr.Part, string) *expr.Stats) bool {
	c, names, complete := by.Column, by.Column.Stored, false
	if c.Part != expr.Field {
		names = []string{""}
	}
	for _, name := range names {
		s := stats(c.Part, name)
		if s == nil {
			return false
		}
		n, counted := s.Count(&c.Format)
		least, greatest, known, _ := s.Bounds(&c.Format)
		if !counted || n > 0 && !known {
			return false
		}
		best := sortValue{least, ordinary}
		if complete = complete || n == s.Rows(); by.Descending {
			best.Value = greatest
		}
		if n > 0 && (v.class == null || best.compare(v, by.Descending) < 0) {
			*v = best
		}
	}
	if !complete && !by.Descending {
		*v = sortValue{}
	}
	return true
}

// Admits reports whether records with that bound may be among the first N.
func (h *TopHeap) Admits(bound Rank) bool {
	last := h.last()
	return last == nil || h.Compare(bound, last.rank) <= 0
}

// Condition returns a condition that holds for the records that don't come after the N-th.
func (h *TopHeap) Condition() *expr.Expr {
	if h.barrier == nil {
		h.barrier = expr.And()
		for i := len(h.order) - 1; i >= 0 && h.last() != nil; i-- {
			// The first test is implied, and spares most records the others.
			h.barrier = expr.And(h.precedes(i, true), expr.Or(h.precedes(i, false), h.barrier))
		}
	}
	return h.barrier
}

// maxThreshold is the length of the longest constant in a Threshold.
const maxThreshold = 256

// Threshold is a looser [TopHeap.Condition] for records with that bound. It tests only the first
// column, so that it is cheap to send to a shard.
func (h *TopHeap) Threshold(bound Rank) *expr.Expr {
	last := h.last()
	if last == nil || len(last.rank[0].Text) > maxThreshold {
		return expr.And()
	}
	return h.precedes(0, compareRanks(h.order[1:], bound[1:], last.rank[1:]) <= 0)
}

// precedes returns the condition that a record comes before the N-th in one column.
func (h *TopHeap) precedes(column int, orTies bool) *expr.Expr {
	c, descending, v := h.order[column].Column, h.order[column].Descending, &h.last().rank[column]
	switch {
	case v.class == null && descending && orTies:
		return expr.And()
	case v.class == null && descending:
		return c.Test(expr.NotNull)
	case v.class == null && orTies:
		return c.Test(expr.IsNull)
	case v.class == null:
		return expr.Or()
	case descending && orTies:
		return c.Test(expr.Ge, v.Value)
	case descending:
		return c.Test(expr.Gt, v.Value)
	}
	less := expr.Lt
	if orTies {
		less = expr.Le
	}
	if c.Part == expr.Start || c.Part == expr.ID && c.Type == expr.Text {
		return c.Test(less, v.Value)
	}
	return expr.Or(c.Test(less, v.Value), c.Test(expr.IsNull))
}
