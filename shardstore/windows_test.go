package shardstore

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/expr"
)

func randomTimeCondition(random *rand.Rand, table *expr.Table, depth int) *expr.Expr {
	if depth > 0 && random.IntN(3) > 0 {
		args := make([]*expr.Expr, random.IntN(4))
		for i := range args {
			args[i] = randomTimeCondition(random, table, depth-1)
		}
		return expr.Join(expr.Op(random.IntN(2)), args...)
	}
	ops := []expr.Op{expr.Eq, expr.Ne, expr.Lt, expr.Le, expr.Gt, expr.Ge, expr.In, expr.NotIn, expr.IsNull, expr.NotNull}
	at := func() expr.Value { return expr.TimeValue(span.Time(random.IntN(8))) }
	return table.Columns[1+random.IntN(2)].Test(ops[random.IntN(len(ops))], at(), at(), at())
}

func TestWindowsHoldEachMatchOnce(t *testing.T) {
	random, table := rand.New(rand.NewPCG(1, 0)), expr.Resolve(new(expr.Schema), nil)
	for range 5000 {
		where := NewFilter(randomTimeCondition(random, table, 3))
		within := []Window{{span.Min, span.Max, span.Min}, {span.Min, 6, 2}, {3, 6, 2}}[random.IntN(3)]
		windows, rest := where.Windows(within)
		for start := range span.Time(8) {
			for _, end := range []span.Time{start, start + 1, start + 3, span.Max} {
				r, times := Record{Start: start, End: end}, 0
				for _, w := range windows {
					if w.Holds(r.Extent()) && rest.Matches(&r) {
						times++
					}
				}
				if want := within.Holds(r.Extent()) && where.Matches(&r); times > 1 || (times == 1) != want {
					t.Fatalf("%s in %v gives %v and %s, which hold %v %d times", where.Expr(), within, windows, rest.Expr(), r, times)
				}
			}
		}
	}
}

func TestWindowsLeaveOutTheTimeBetween(t *testing.T) {
	table := expr.Resolve(new(expr.Schema), nil)
	between := func(c string, from, to span.Time) *expr.Expr {
		return expr.And(table.Column(c).Test(expr.Ge, expr.TimeValue(from)), table.Column(c).Test(expr.Lt, expr.TimeValue(to)))
	}
	windows, _ := NewFilter(expr.Or(between("start", 50, 60), between("end", 10, 20))).Windows(Window{span.Min, span.Max, span.Min})
	if want := []Window{{span.Min, 20, 9}, {50, 60, 50}}; !slices.Equal(windows, want) {
		t.Errorf("got %v, want %v", windows, want)
	}
}

func TestUnionHoldsEachRecordOnce(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 0))
	bound := func() span.Time { return []span.Time{span.Min, 0, 1, 2, 3, 4, 5, 6, 7, span.Max}[random.IntN(10)] }
	for range 2000 {
		windows := make([]Window, random.IntN(6))
		for i := range windows {
			windows[i] = Window{bound(), bound(), bound()}
		}
		union := Union(windows)
		for start := range span.Time(8) {
			for _, end := range []span.Time{start + 1, start + 3, span.Max} {
				holds := func(w Window) bool { return w.Holds(span.Range{Start: start, End: end}) }
				first := slices.IndexFunc(union, holds)
				if (first >= 0) != slices.ContainsFunc(windows, holds) || slices.ContainsFunc(union[first+1:], holds) {
					t.Fatalf("the union of %v is %v, which is wrong for [%d, %d)", windows, union, start, end)
				}
			}
		}
	}
	if got := Union([]Window{{span.Min, 4, 2}, {span.Min, 2, 0}, {span.Min, 6, 4}}); !slices.Equal(got, []Window{{span.Min, 6, 0}}) {
		t.Errorf("the union of adjacent ranges is %v", got)
	}
}

func TestEqualAs(t *testing.T) {
	records := []Record{
		{Fields: []Field{{"ok", "t", Text}, {"At", "2024-03-01T12:00:00Z", Text}, {"n", "1.50", JSON}, {"note", "null", JSON}}},
		{Fields: []Field{{"ok", "1", JSON}, {"at", "2024-03-01 12:00:00", Text}, {"n", "1.5", Text}}},
		{Fields: []Field{{"ok", "1", JSON}, {"at", "2024-03-01 12:00:00", Text}, {"n", "x", Text}}},
		{Fields: []Field{{"ok", "1", JSON}, {"at", "2024-03-01 12:00:00", Text}, {"n", "y", Text}}},
		{Fields: []Field{{"ok", "1", JSON}, {"at", "2024-03-01 12:00:00", Text}, {"n", "1.5", Text}, {"note", "", Text}}},
	}
	var p Profiler
	for _, r := range records {
		p.Add(r.Fields)
	}
	table := expr.Resolve(&p.Schema, expr.Declarations{"n": {Type: expr.Number}})
	for i := range records {
		for j := range records {
			if got := records[i].EqualAs(&records[j], table); got != (i == j || i+j == 1) {
				t.Errorf("records %d and %d are equal: %t", i, j, got)
			}
		}
	}
}
