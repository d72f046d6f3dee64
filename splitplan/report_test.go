package splitplan

import (
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
)

// goals returns every goal that can make a difference to n extents.
func goals(n int) []Goal {
	var all []Goal
	for i := 1; i <= n+1; i++ {
		all = append(all, Goal{Shards: i}, Goal{MaxRecords: i})
	}
	return all
}

// evenEdges returns the edges of up to k equal steps of r.
func evenEdges(r span.Range, k int) []span.Time {
	width := r.End - r.Start
	edges := make([]span.Time, min(span.Time(k), width)+1)
	for i := range edges {
		edges[i] = r.Start + width*span.Time(i)/span.Time(len(edges)-1)
	}
	return edges
}

// sizes returns what lies between neighbouring edges.
func (m model) sizes(edges []span.Time) (sizes []int) {
	for i := 1; i < len(edges); i++ {
		sizes = append(sizes, m.size(edges[i-1], edges[i]))
	}
	return sizes
}

// verifyReport checks r against the dynamic program's best, and by counting.
func (m model) verifyReport(t *testing.T, best []int, g Goal, r Report) {
	t.Helper()
	m.verify(t, r.Plan)
	want := Report{Plan: r.Plan, Records: len(m.extents)}
	k, floor := g.Shards, best[len(best)-1]
	if g.MaxRecords > 0 {
		k = fewest(best, max(g.MaxRecords, floor))
		if g.MaxRecords < floor {
			at := max(m.from, -5)
			for m.size(at, at+1) < floor {
				at++
			}
			want.Raise = Raise{From: g.MaxRecords, To: floor, Peak: floor, At: at}
			if m.size(m.from, m.from+1) == floor {
				want.Raise.At = m.from
			}
		}
	}
	if largest := best[min(k, len(best)-1)]; r.Largest() != largest || len(r.Sizes) != fewest(best, largest) {
		t.Errorf("%+v: plan %d, want %d buckets of at most %d", g, r.Plan, fewest(best, largest), largest)
	}
	if starts, _ := sortByComparison(m.extents); len(starts) > 0 {
		want.Span = span.Range{Start: max(starts[0], m.from), End: max(slices.Max(starts), m.from) + 1}
		want.Load = m.sizes(evenEdges(want.Span, 240))
		want.EqualWidths = slices.Max(m.sizes(evenEdges(want.Span, k)))
		edges := []span.Time{m.from}
		for i := range min(k, len(starts)) {
			edges = append(edges, max(starts[len(starts)*i/min(k, len(starts))], m.from))
		}
		want.EqualStarts = slices.Max(m.sizes(append(edges, span.Max)))
	}
	if !reflect.DeepEqual(r, want) {
		t.Errorf("%+v:\n got %#v\nwant %#v", g, r, want)
	}
}

func TestAllWaysAgainstDynamicProgram(t *testing.T) {
	spilled := 0
	forRandomModels(t, func(m model, x *Index) {
		inMemory, onDisk := build(t, 1<<20, m.extents), build(t, 0, m.extents)
		defer inMemory.Close()
		defer onDisk.Close()
		inMemory.From(m.from)
		onDisk.From(m.from)
		if onDisk.Spilled() {
			spilled++
		}
		best, tree := m.optimum(), NewTree(m.extents)
		for _, g := range append(goals(len(m.extents)), Goal{Shards: math.MaxInt}, Goal{MaxRecords: math.MaxInt}) {
			want, _ := inMemory.Report(g)
			m.verifyReport(t, best, g, want)
			agree(t, x.planner(), g, want, inMemory, onDisk)
			if m.from == span.Min {
				same(t, "tree", tree.Report(g), want)
			}
		}
		splitters := []span.Time{-9, -5, 0, 1, 7, 20, 24, 30, 99}
		for _, b := range []*Builder{inMemory, onDisk} {
			sizes, _ := b.Sizes(splitters)
			same(t, "Sizes", sizes, m.sizes(slices.Concat([]span.Time{span.Min}, splitters, []span.Time{span.Max})))
		}
	})
	if spilled < 50 {
		t.Errorf("only %d inputs went to disk", spilled)
	}
}

func TestAllWaysAgreeOnLargerInputs(t *testing.T) {
	all := workloads(2000)
	all["one start"] = points(2000, 7, 0)
	all["open"] = openEnded(points(2000, 0, 3))
	all["extreme"] = append(points(300, -9, 1), span.All(), span.At(span.Min), span.At(span.Max-1))
	for name, extents := range all {
		t.Run(name, func(t *testing.T) {
			x, tree := New(extents), NewTree(extents)
			inMemory, passes, onePass := build(t, 1<<20, extents), build(t, 0, extents), build(t, 1<<13, extents)
			if inMemory.Spilled() || !passes.Spilled() || !onePass.Spilled() {
				t.Fatal("the builders didn't take the ways meant for them")
			}
			for _, g := range []Goal{{Shards: 1}, {Shards: 3}, {Shards: 40}, {Shards: 300}, {MaxRecords: 1}, {MaxRecords: 200}} {
				agree(t, x.planner(), g, tree.Report(g), inMemory, passes, onePass)
			}
			for _, from := range []span.Time{extents[0].Start, span.Max} {
				inMemory.From(from)
				passes.From(from)
				g := Goal{MaxRecords: 100}
				want, _ := inMemory.Report(g)
				agree(t, x.From(from).planner(), g, want, passes)
			}
		})
	}
}

// agree checks that builders give the wanted report, and the plans that x gives.
func agree(t *testing.T, x planner, g Goal, want Report, builders ...*Builder) {
	t.Helper()
	for _, b := range builders {
		r, err := b.Report(g)
		same(t, "Report", []any{r, err}, []any{want, nil})
		if g.Shards > 0 {
			p, err := b.Even(g.Shards)
			same(t, "Even", []any{p, r.Plan, err}, []any{x.even(g.Shards), p, nil})
			continue
		}
		wantPlan, wantRaise := x.fit(g.MaxRecords)
		p, raise, err := b.Fit(g.MaxRecords)
		same(t, "Fit", []any{p, raise, err}, []any{wantPlan, wantRaise, nil})
	}
}

func same[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}

func TestGoalCheck(t *testing.T) {
	for g, ok := range map[Goal]bool{
		{Shards: 1}: true, {MaxRecords: 1}: true, {}: false,
		{Shards: 1, MaxRecords: 1}: false, {Shards: -1, MaxRecords: 1}: false, {Shards: 1, MaxRecords: -1}: false,
	} {
		if _, err := build(t, 0, nil).Report(g); (err == nil) != ok {
			t.Errorf("%+v: %v", g, err)
		}
	}
}

func TestBuckets(t *testing.T) {
	same(t, "no splitter", Plan{}.Buckets(), []span.Range{span.All()})
	same(t, "two", Plan{Splitters: []span.Time{1, 2}}.Buckets(),
		[]span.Range{{Start: span.Min, End: 1}, span.At(1), {Start: 2, End: span.Max}})
}
