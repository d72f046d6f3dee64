package active

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native"
)

var (
	startColumn = expr.Resolve(new(expr.Schema), nil).Columns[1]
	amount      = &expr.Column{Name: "n", Stored: []string{"n"}, Format: expr.Format{Type: expr.Integer}}
	extremes    = &agg.Spec{
		Keys:  []agg.Term{{Column: startColumn, Bucket: agg.Bucket{Width: 5, Cycle: 3}}},
		Funcs: []agg.Func{{Op: agg.Min, Term: agg.Term{Column: amount}}, {Op: agg.Max, Term: agg.Term{Column: amount}}},
	}
)

func describeGroups(g *agg.Groups) string {
	var text strings.Builder
	for _, i := range g.Sorted() {
		fmt.Fprintln(&text, g.Key(i, 0).Int, g.Count(i), g.State(i, 0).Best().Int, g.State(i, 1).Best().Int)
	}
	return text.String()
}

func amountOf(r *shardstore.Record) int64 {
	var v expr.Value
	r.Read(amount, &v)
	return v.Int
}

// first returns the keys of the records with the n greatest amounts.
func first(records []shardstore.Record, n int) (keys []shardstore.Key) {
	records = slices.Clone(records)
	slices.SortStableFunc(records, func(a, b shardstore.Record) int { return cmp.Compare(amountOf(&b), amountOf(&a)) })
	for i := range records[:min(n, len(records))] {
		keys = append(keys, records[i].Key())
	}
	return keys
}

// watchedBase counts the rows and the aggregates that a sealed shard is asked for. Given a Top, it
// leaves out every record that it may.
type watchedBase struct {
	*native.Shard
	rows, aggregates int
}

func (b *watchedBase) Aggregate(ctx context.Context, r shardstore.Request) ([]agg.Partial, error) {
	b.aggregates++
	return b.Shard.Aggregate(ctx, r)
}

func (b *watchedBase) Scan(ctx context.Context, q shardstore.Query) shardstore.Iterator {
	n, _ := b.Count(ctx, q)
	b.rows += int(n)
	return b.Shard.Scan(ctx, q)
}

func (b *watchedBase) Select(ctx context.Context, r shardstore.Request) (shardstore.Rows, error) {
	var records []shardstore.Record
	rows, _ := b.Shard.Select(ctx, shardstore.Request{Windows: r.Windows, FromID: r.FromID, Where: r.Where})
	err := shardstore.Each(rows, func(_ int, r *shardstore.Record) { records = append(records, r.Clone()) })
	if r.Top != nil {
		keys := first(records, r.Top.N)
		records = slices.DeleteFunc(records, func(r shardstore.Record) bool { return !slices.Contains(keys, r.Key()) })
	}
	b.rows += len(records)
	return &listed{records}, err
}

type listed struct{ records []shardstore.Record }

func (l *listed) Next() (r *shardstore.Record) {
	if len(l.records) > 0 {
		r, l.records = &l.records[0], l.records[1:]
	}
	return r
}

func (*listed) Window() int { return 0 }
func (*listed) Err() error  { return nil }
func (*listed) Close()      {}

func TestGroupsAndTopUnderLateChanges(t *testing.T) {
	const sealedRecords, until = 3000, 2000
	rng, m := rand.New(rand.NewPCG(1, 3)), model{}
	random := func() shardstore.Record {
		start := span.Time(rng.IntN(until))
		return shardstore.Record{
			ID: string(rune('a' + rng.IntN(3))), Start: start, End: start + span.Time(rng.IntN(1<<rng.IntN(8))),
			Fields: []shardstore.Field{{Name: "n", Value: fmt.Sprint(rng.IntN(5000))}},
		}
	}
	for len(m) < sealedRecords {
		r := random()
		m[r.Key()] = r
	}
	s, kind := cachedStore(t, span.Max, 0)
	base := &watchedBase{Shard: m.seal(t, kind, span.All())}
	limit, _ := amount.Constant("1000")
	for round, n := range []int{1, 2, 3, 10, 40, 600} {
		// The greatest amounts change, which no subtraction could correct.
		byKey := func(a, b shardstore.Record) int { return a.Key().Compare(b.Key()) }
		var changes []Change
		for _, key := range first(slices.SortedFunc(maps.Values(m), byKey), n) {
			c, other := Change{Record: random(), Until: span.Max}, Change{Record: random(), Until: span.Max}
			c.ID, c.Start, c.End, c.Deleted = key.ID, key.Start, key.Start, rng.IntN(2) == 0
			changes = append(changes, c, other)
		}
		must(t, s.Apply(changes))
		for _, c := range changes {
			if m[c.Key()] = c.Record; c.Deleted {
				delete(m, c.Key())
			}
		}
		over, all := shardstore.Adapt(view(t, s).Over(base)), slices.SortedFunc(maps.Values(m), byKey)
		for i := range 12 {
			q := shardstore.Overlapping(span.All())
			if i > 0 {
				q = shardstore.Query{From: changes[rng.IntN(len(changes))].Key(), StartsBefore: span.Time(rng.IntN(2 * until)), EndsAfter: span.Time(rng.IntN(until) - until/2)}
			}
			if i%2 == 1 {
				q.Where = shardstore.NewFilter(amount.Test(expr.Gt, limit))
			}
			want := slices.DeleteFunc(slices.Clone(all), func(r shardstore.Record) bool { return !q.Matches(&r) })
			expected, request := agg.NewGroups(t.Context(), extremes), q.Request()
			must(t, shardstore.AddToGroups(expected, &listed{want}))

			request.Group, base.rows, base.aggregates = extremes, 0, 0
			partials, err := over.Aggregate(t.Context(), request)
			must(t, err)
			if got := describeGroups(partials[0].Groups); got != describeGroups(expected) || partials[0].Count != int64(len(want)) {
				t.Fatalf("round %d, %+v: got\n%swant\n%s", round, q, got, describeGroups(expected))
			}
			if round < 3 && base.rows > 36 || base.aggregates > 1+freeCuts+sealedRecords/recordsPerCut {
				t.Fatalf("round %d, %+v: the base gave %d rows and %d aggregates", round, q, base.rows, base.aggregates)
			}

			request.Group, request.Top, base.rows = nil, &agg.Top{By: []agg.Sort{{Column: amount, Descending: true}}, N: 4}, 0
			rows, err := over.Select(t.Context(), request)
			must(t, err)
			var got []shardstore.Record
			must(t, shardstore.Each(rows, func(_ int, r *shardstore.Record) { got = append(got, r.Clone()) }))
			if !slices.IsSortedFunc(got, byKey) || !slices.Equal(first(got, 4), first(want, 4)) || round < 3 && base.rows > 16 {
				t.Fatalf("round %d, %+v: of %d rows the first are %v, want %v", round, q, base.rows, first(got, 4), first(want, 4))
			}
		}
	}
}
