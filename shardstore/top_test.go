package shardstore_test

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// rankedCells are in ascending order as numbers, and those of one item are equal. The first are null.
var rankedCells = [][]string{{"NA", "", "odd"}, {"-1e3"}, {"-2.5", "-2.50"}, {"0", "-0", "0.0"}, {"9"}, {"10", "1e1"}, {"9007199254740992"}, {"9007199254740993"}}

// rankedRecords have the fields a and b. Ranks has the index of each value in rankedCells, by id and name.
func rankedRecords(rng *rand.Rand, n int) (records []shardstore.Record, ranks map[string]int) {
	ranks = map[string]int{}
	for i := range n {
		r := shardstore.Record{ID: fmt.Sprintf("%04d", i), Start: span.Time(i / 5), End: span.Time(i / 5)}
		for _, name := range []string{"a", "b"} {
			if rank := rng.IntN(len(rankedCells) + 1); rank < len(rankedCells) {
				ranks[r.ID+name] = rank
				r.Fields = append(r.Fields, shardstore.Field{Name: name, Value: rankedCells[rank][rng.IntN(len(rankedCells[rank]))]})
			}
		}
		ranks[r.ID+"start"], records = int(r.Start), append(records, r)
	}
	return records, ranks
}

func randomRankedTop(rng *rand.Rand) *agg.Top {
	top := &agg.Top{N: 1 + rng.IntN(40)}
	for range 1 + rng.IntN(3) {
		c := &expr.Column{Name: "start", Part: expr.Start, Format: expr.Format{Type: expr.Time}}
		if name := []string{"a", "b", ""}[rng.IntN(3)]; name != "" {
			c = &expr.Column{Name: name, Stored: []string{name}, Format: expr.Format{Type: expr.Number}}
		}
		top.By = append(top.By, agg.Sort{Column: c, Descending: rng.IntN(2) == 0})
	}
	return top
}

// sortedIDs returns the ids of records that are in key order, in the order of top.
func sortedIDs(records []shardstore.Record, ranks map[string]int, top *agg.Top) (ids []string) {
	for _, r := range records {
		ids = append(ids, r.ID)
	}
	slices.SortStableFunc(ids, func(a, b string) (order int) {
		for _, by := range top.By {
			own := ranks[a+by.Column.Name] - ranks[b+by.Column.Name]
			if by.Descending {
				own = -own
			}
			order = cmp.Or(order, own)
		}
		return order
	})
	return ids
}

func TestAdaptGivesTheFirstRecordsOfEachWindow(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	records, ranks := rankedRecords(rng, 200)
	for range 200 {
		r := shardstore.Request{Top: randomRankedTop(rng)}
		var want []string
		for i := range rng.IntN(3) {
			from := rng.IntN(40)
			before := from + rng.IntN(41-from)
			r.Windows = append(r.Windows, shardstore.Window{From: span.Time(from), StartsBefore: span.Time(before), EndsAfter: span.Min})
			ids := sortedIDs(records[5*from:5*before], ranks, r.Top)
			for _, id := range slices.Sorted(slices.Values(ids[:min(len(ids), r.Top.N)])) {
				want = append(want, strconv.Itoa(i)+id)
			}
		}
		var got []string
		rows, err := shardstore.Adapt(&arrayShard{records: records}).Select(t.Context(), r)
		if err == nil {
			err = shardstore.Each(rows, func(i int, r *shardstore.Record) { got = append(got, strconv.Itoa(i)+r.ID) })
		}
		if err != nil || !slices.Equal(got, want) {
			t.Fatalf("the %s in %v: got %v, %v, want %v", r.Top, r.Windows, got, err, want)
		}
	}
}

func TestTopHeapPrunesOnlyTheRecordsAfterItsLast(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	for range 300 {
		records, ranks := rankedRecords(rng, 60)
		top := randomRankedTop(rng)
		first, ids := shardstore.NewTopHeap(t.Context(), top), sortedIDs(records, ranks, top)
		for _, i := range rng.Perm(len(records)) {
			if err := first.Add(&records[i], 0); err != nil {
				t.Fatal(err)
			}
		}
		for _, r := range records {
			bound, _ := first.Bound(func(part expr.Part, name string) *expr.Stats {
				s := expr.TimeStats(1, 0, r.Start, r.Start)
				if part == expr.Field {
					s = expr.Stats{}
					if f, ok := r.Field(name); ok {
						s.Add(f.Cell(), 1)
					} else {
						s.AddAbsent(1)
					}
				}
				return &s
			})
			wanted := slices.Index(ids, r.ID) < top.N
			matches, loosely := shardstore.NewFilter(first.Condition()).Matches(&r), shardstore.NewFilter(first.Threshold(bound)).Matches(&r)
			if matches != wanted || wanted && (!loosely || !first.Admits(bound)) {
				t.Fatalf("the %s, %v (wanted: %t): %s is %t, and %s is %t", top, r, wanted, first.Condition(), matches, first.Threshold(bound), loosely)
			}
		}
	}
}

func TestTopIsChargedForTheRecordsThatItKeeps(t *testing.T) {
	shard := arrayShard{records: make([]shardstore.Record, 1000)}
	for i := range shard.records {
		shard.records[i] = shardstore.Record{ID: "r", Start: span.Time(i), End: span.Time(i), Fields: []shardstore.Field{{Name: "a", Value: strings.Repeat("x", 1000)}}}
	}
	latest := []agg.Sort{{Column: &expr.Column{Part: expr.Start, Format: expr.Format{Type: expr.Time}}, Descending: true}}
	for n, want := range map[int]error{50: nil, 100: quota.ErrRefused} {
		r := twoWindows() // the second uses the charge of the first
		r.Top = &agg.Top{By: latest, N: n}
		ctx := quota.WithPool(quota.With(t.Context(), quota.NewFixed(100_000, "too much")))
		if _, err := shardstore.Drain(shardstore.TopByScan(ctx, shardstore.Adapt(&shard), r)); !errors.Is(err, want) {
			t.Errorf("the first %d: got %v, want %v", n, err, want)
		}
	}
}
