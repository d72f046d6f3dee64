package read

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// withStats returns a view of the same shards, with statistics of the field n but none of the ids.
func (b *testbed) withStats(t testing.TB, dedup bool) *layout.View {
	var content layout.Content
	content.Settings.Dedup = dedup
	for _, e := range b.entries {
		stats, info := make([]expr.Stats, 2), e.Info
		for _, r := range e.Shard.(*sliceShard).records {
			stats[1].Add(r.Fields[0].Cell(), 1)
		}
		info.Fields, info.Stats = []string{"n"}, expr.PackStats(stats)
		content.Entries = append(content.Entries, &layout.Entry{Name: e.Name, Info: info, Shard: e.Shard})
	}
	v := layout.NewView(content, nil)
	t.Cleanup(v.Release)
	return v
}

// setN sets the field n of each shard's records.
func (b *testbed) setN(value func(shard int, r *record) string) {
	for i, e := range b.entries {
		s := e.Shard.(*sliceShard)
		s.broken = false
		for j := range s.records {
			s.records[j].Fields = []shardstore.Field{{Name: "n", Value: value(i, &s.records[j])}}
		}
	}
}

func nTest(op expr.Op, n int) *expr.Expr {
	value, _ := nColumn.Constant(strconv.Itoa(n))
	return nColumn.Test(op, value)
}

// everyRead returns the answers of all kinds of read as text, and the most shards that one has asked.
func everyRead(t *testing.T, v *layout.View, where *expr.Expr, within span.Range, caching *Caching) (_ string, asked int) {
	var text strings.Builder
	note := func(answer any, stats Stats, err error) {
		if err != nil {
			t.Fatal(err)
		}
		fmt.Fprintln(&text, answer)
		asked = max(asked, stats.Asked)
	}
	batch := Over(within, span.Range{Start: within.Start + 90, End: within.End})
	batch.Where, batch.Cache = shardstore.NewFilter(where), caching.Cache()
	note(Count(t.Context(), v, batch))
	note(Collect(t.Context(), v, batch))
	request := batch.Within(layout.Window(within))
	note(Total(t.Context(), v, request))
	groups, stats, err := Group(t.Context(), v, request, cyclic(50))
	if note(nil, stats, err); err == nil {
		text.WriteString(describe(groups))
	}
	for _, request.Descending = range []bool{true, false} {
		first, last, _ := take(t.Context(), t, v, request, 7)
		rest, _, stats := take(t.Context(), t, v, request.After(last), -1)
		note(append(first, rest...), stats, nil)
	}
	request.Top = topRequest(5, descending(nColumn)).Top
	top, _, stats := take(t.Context(), t, v, request, -1)
	note(firstOf(top, request.Top), stats, nil)
	return text.String(), asked
}

func TestPruningChangesNoAnswer(t *testing.T) {
	var spared int
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 3))
		bed, _ := randomBed(random, false)
		bed.setN(func(_ int, r *record) string { return strconv.Itoa(int(r.Start)/100 + len(r.ID)%2) })
		plain, pruned, cached := bed.view(t, seed%2 == 0), bed.withStats(t, seed%2 == 0), newCaching(1<<24, 1)
		for range 6 {
			where := nTest([]expr.Op{expr.Eq, expr.Lt, expr.Gt}[random.IntN(3)], random.IntN(12))
			where = expr.Join(expr.Op(random.IntN(2)), where, []*expr.Expr{
				nTest(expr.Eq, random.IntN(12)), randomTimeCondition(random, 0), idColumn.Test(expr.Eq, expr.Value{Type: expr.Text, Text: "r7"}),
			}[random.IntN(3)])
			within := span.Range{Start: span.Time(random.IntN(600) - 100), End: span.Time(600 + random.IntN(600))}
			want, all := everyRead(t, plain, where, within, &Caching{Now: cached.Now})
			got, asked := everyRead(t, pruned, where, within, cached)
			if spared += all - asked; got != want {
				t.Fatalf("seed %d, %s in %v:\n got %.2000s\nwant %.2000s", seed, where, within, got, want)
			}
		}
	}
	if spared < 100 {
		t.Errorf("only %d shards were pruned", spared)
	}
}

func TestPrunedShardsAreNotCalled(t *testing.T) {
	for _, external := range []bool{false, true} {
		bed, _ := tenShards(external)
		bed.setN(func(shard int, _ *record) string { return strconv.Itoa(shard) })
		v := bed.withStats(t, false)
		for i, e := range bed.entries {
			e.Shard.(*sliceShard).broken = i != 3
		}
		if _, asked := everyRead(t, v, nTest(expr.Eq, 3), span.Range{End: 5000}, newCaching(1<<24, 1)); asked != 1 {
			t.Errorf("%d shards were asked", asked)
		}
		request := Over(span.All())
		request.Where = shardstore.NewFilter(expr.And(nTest(expr.Ge, 0), nTest(expr.Eq, 3)))
		if plans := Explain(t.Context(), v, request); plans[v.Pieces[2]].Skipped != "the statistics show no match for n = 3" || plans[v.Pieces[3]].Handed == "" {
			t.Errorf("the plans are %v", plans)
		}
		bed.entries[3].Shard.(*sliceShard).broken, bed.entries[9].Shard.(*sliceShard).broken = true, false
		if top, _, stats := take(t.Context(), t, v, topRequest(3, descending(nColumn)), -1); len(top) != 3 || stats.Asked != 1 {
			t.Errorf("the top-N has %d records of %d shards", len(top), stats.Asked)
		}
	}
}

func TestPrunedPieceAnswersForItsCrossingRecords(t *testing.T) {
	bed := new(testbed)
	for _, start := range []span.Time{0, 10} {
		bed.add(shardstore.Info{Origin: "one", Range: span.Range{Start: start, End: start + 10}}, []record{{ID: "a", Start: 5, End: 15}})
	}
	bed.setN(func(shard int, _ *record) string { return strconv.Itoa(shard) }) // as if one was copied before a late change
	caching, within := &Caching{Now: newCaching(1, 1).Now}, span.Range{End: 200}
	want, _ := everyRead(t, bed.view(t, false), nTest(expr.Eq, 1), within, caching)
	if got, _ := everyRead(t, bed.withStats(t, false), nTest(expr.Eq, 1), within, caching); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestRecordThatFailsALateConditionStillHidesItsRepeat(t *testing.T) {
	bed := new(testbed)
	for _, origin := range []string{"a", "b"} {
		bed.add(shardstore.Info{Origin: origin, Range: span.Range{End: 10}}, []record{{ID: "r", Start: 5, End: 5}})
	}
	bed.setN(func(shard int, _ *record) string { return []string{"", "NA"}[shard] })
	var profiler shardstore.Profiler
	profiler.Add([]shardstore.Field{{Name: "n", Value: "7"}})
	asText := expr.Column{Stored: []string{"n"}, Format: expr.Format{Type: expr.Text}}
	request := Over(span.All())
	request.Table = expr.Resolve(&profiler.Schema, nil)
	request.Where = shardstore.NewFilter(asText.Test(expr.Eq, expr.Value{Type: expr.Text, Text: "NA"}))
	if got, _, _ := take(t.Context(), t, bed.withStats(t, true), request, -1); len(got) != 0 {
		t.Errorf("got %v", got)
	}
}

func BenchmarkPrune(b *testing.B) {
	bed, _ := evenBed(10_000, 2)
	bed.setN(func(_ int, r *record) string { return strconv.Itoa(int(r.Start)) })
	v, request := bed.withStats(b, false), Over(span.All())
	for name, where := range map[string]*expr.Expr{"none": expr.And(), "all but one": nTest(expr.Eq, 777)} {
		request.Where = shardstore.NewFilter(where)
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				request.Pieces(v)
			}
		})
	}
}
