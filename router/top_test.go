package router

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// modelOrders compare two records of the model by a column. Null is the least value.
var modelOrders = map[string]func(a, b record) int{
	"id":    func(a, b record) int { return cmp.Compare(a.ID, b.ID) },
	"start": func(a, b record) int { return cmp.Compare(a.Start, b.Start) },
	"end":   func(a, b record) int { return cmp.Compare(a.End+1, b.End+1) }, // an open end wraps around
	"v":     func(a, b record) int { return cmp.Compare(numberIn(a), numberIn(b)) },
}

func numberIn(r record) int {
	value, _ := meaning(r)
	if n, err := strconv.Atoi(value); err == nil {
		return n
	}
	return -1
}

// checkTop compares a top-N with a stable sort of all records.
func (m *model) checkTop(all []record) {
	rng := rand.New(rand.NewPCG(uint64(m.clock), uint64(len(all))))
	table, err := m.d().Table(m.ctx)
	must(m.t, err)
	defer table.Close()
	s := Selection{Columns: table.Columns, Top: &agg.Top{N: 1 + rng.IntN(12)}}
	for range 1 + rng.IntN(2) {
		s.Top.By = append(s.Top.By, agg.Sort{Column: table.Column([]string{"id", "start", "end", "v", "v"}[rng.IntN(5)]), Descending: rng.IntN(2) == 0})
	}
	since := span.Min
	if rng.IntN(2) == 0 {
		since = span.Time(rng.Int64N(int64(m.clock + 1)))
		s.Where = table.Column("start").Test(expr.Ge, expr.TimeValue(since))
	}
	order := func(a, b record) int {
		for _, by := range s.Top.By {
			if c := modelOrders[by.Column.Name](a, b); c != 0 && by.Descending {
				return -c
			} else if c != 0 {
				return c
			}
		}
		return 0
	}
	want := slices.DeleteFunc(slices.Clone(all), func(r record) bool { return r.Start < since })
	slices.SortStableFunc(want, order)

	rows, err := table.Select(m.ctx, s)
	must(m.t, err)
	defer rows.Close()
	var got []record
	for r := rows.Next(); r != nil; r = rows.Next() {
		got = append(got, r.Clone())
	}
	must(m.t, rows.Err())
	slices.SortStableFunc(got, order)
	sameRecords(m.t, fmt.Sprint("the ", s.Top, " since ", int64(since)), got, want[:min(len(want), s.Top.N)])
}
