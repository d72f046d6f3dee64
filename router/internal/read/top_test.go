package read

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
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

var (
	idColumn = &expr.Column{Name: "id", Part: expr.ID, Format: expr.Format{Type: expr.Text}}
	nColumn  = &expr.Column{Name: "n", Stored: []string{"n"}, Format: expr.Format{Type: expr.Integer}}
)

func topRequest(n int, by ...agg.Sort) Request {
	request := Over(span.All())
	request.Top = &agg.Top{By: by, N: n}
	return request
}

func ascending(c *expr.Column) agg.Sort  { return agg.Sort{Column: c} }
func descending(c *expr.Column) agg.Sort { return agg.Sort{Column: c, Descending: true} }

// firstOf returns the first of records that are in key order, in that order.
func firstOf(records []record, top *agg.Top) (first []record) {
	places := make([]int, len(records))
	for i := range places {
		places[i] = i
	}
	slices.SortStableFunc(places, func(i, j int) int {
		a, b := &records[i], &records[j]
		for _, by := range top.By {
			var x, y expr.Value
			order := cmp.Compare(min(b.Read(by.Column, &y), expr.Missing), min(a.Read(by.Column, &x), expr.Missing))
			if order == 0 && a.Read(by.Column, &x) == expr.Fits {
				order = x.Compare(&y)
			}
			if order != 0 && by.Descending {
				return -order
			} else if order != 0 {
				return order
			}
		}
		return 0
	})
	for _, i := range slices.Sorted(slices.Values(places[:min(top.N, len(places))])) {
		first = append(first, records[i])
	}
	return first
}

// giveFields gives every record a field n, on which the copies in some origins differ.
func giveFields(bed *testbed) {
	for _, e := range bed.entries {
		s := e.Shard.(*sliceShard)
		s.broken = false
		for i := range s.records {
			r := &s.records[i]
			n, _ := strconv.Atoi(r.ID[1:])
			if n%3 == 0 {
				n += int(e.Info.Origin[0])
			}
			r.Fields = []shardstore.Field{{Name: "n", Value: []string{"NA", "odd", "1", "1.0", "-2", "10", "9", strconv.Itoa(n)}[n%8]}}
		}
	}
}

func TestTopEqualsSortingAScan(t *testing.T) {
	columns := []*expr.Column{idColumn, timeColumns[0], timeColumns[0], timeColumns[1], nColumn, nColumn}
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 1))
		bed, _ := randomBed(random, false)
		giveFields(bed)
		v := bed.view(t, seed%2 == 0)
		for range 20 {
			var request Request
			request.Where = shardstore.NewFilter([]*expr.Expr{expr.And(), randomTimeCondition(random, 1)}[random.IntN(2)])
			request = request.Within(layout.Window(span.All()))
			all, _, _ := take(t.Context(), t, v, request, -1)
			request.Top = &agg.Top{N: 1 + random.IntN([]int{3, 30, 300}[random.IntN(3)])}
			for range 1 + random.IntN(3) {
				request.Top.By = append(request.Top.By, agg.Sort{Column: columns[random.IntN(len(columns))], Descending: random.IntN(2) == 0})
			}
			got, _, _ := take(t.Context(), t, v, request, -1)
			if len(request.Windows) > maxCalls { // the Top may be ignored
				got = firstOf(got, request.Top)
			}
			if want := firstOf(all, request.Top); !sameRecords(got, want) {
				t.Fatalf("seed %d, the %s in %v:\n got %v\nwant %v", seed, request.Top, request.Windows, got, want)
			}
		}
	}
}

func TestDescendingScanKeepsTheOrderOfTies(t *testing.T) {
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 2))
		bed, _ := randomBed(random, false)
		giveFields(bed)
		v, request := bed.view(t, seed%2 == 0), Request{}
		request.Where = shardstore.NewFilter([]*expr.Expr{expr.And(), randomTimeCondition(random, 1)}[seed%3/2])
		request = request.Within(layout.Window(span.All()))
		all, _, _ := take(t.Context(), t, v, request, -1)
		for ties, order := range map[Ties]func(a, b record) int{
			SameKey:   func(a, b record) int { return byKey(b, a) },
			SameStart: func(a, b record) int { return cmp.Compare(b.Start, a.Start) },
		} {
			request.Descending, request.Ties = true, ties
			// So little memory makes the records of one start overflow the buffer.
			got, _, _ := take(quota.With(t.Context(), quota.NewFixed(32<<10, "too much")), t, v, request, -1)
			if want := slices.SortedStableFunc(slices.Values(all), order); !sameRecords(got, want) {
				t.Fatalf("seed %d, ties %d:\n got %v\nwant %v", seed, ties, got, want)
			}
		}
	}
}

// tenShards has ten shards of 1,000 points each.
func tenShards(external bool) (*testbed, []record) {
	bed, records := new(testbed), points(10_000, func(i int) span.Time { return span.Time(i / 2) })
	for i := range records {
		records[i].Fields = []shardstore.Field{{Name: "n", Value: strconv.Itoa(i % 997)}}
	}
	for i := range 10 {
		info := shardstore.Info{External: external, Points: external, Origin: "one", Range: span.Range{Start: span.Time(500 * i), End: span.Time(500*i + 500)}}
		if external {
			info.Origin = fmt.Sprint(i)
		}
		bed.add(info, records)
	}
	return bed, records
}

func TestTopByTimeOpensOnlyItsShards(t *testing.T) {
	start, end := timeColumns[0], timeColumns[1]
	for _, external := range []bool{false, true} {
		bed, records := tenShards(external)
		bed.entries[5].Shard.(*sliceShard).broken = true
		v := bed.view(t, false)
		for _, c := range []struct {
			request     Request
			asked, read int
		}{
			{topRequest(10, descending(start), ascending(nColumn)), 1, 100},
			{topRequest(10, ascending(start), descending(idColumn)), 1, 11},
			{topRequest(1001, descending(start), ascending(idColumn)), 2, 4000},
			{topRequest(1, descending(end)), 1, 1000},
			{topRequest(1500, ascending(end)), 2, 2000},
		} {
			bed.read.Store(0)
			got, _, stats := take(t.Context(), t, v, c.request, -1)
			if !sameRecords(got, firstOf(records, c.request.Top)) || stats.Asked != c.asked || bed.read.Load() > int64(c.read) {
				t.Errorf("the %s: got %d records, for which %d shards read %d", c.request.Top, len(got), stats.Asked, bed.read.Load())
			}
		}
		for _, request := range []Request{topRequest(4001, descending(start)), topRequest(5001, ascending(end)), topRequest(1, descending(nColumn))} {
			err := ForEach(t.Context(), v, request, func(*record) error { return errors.New("got a record") })
			if failed, ok := errors.AsType[*fanout.ShardError](err); !ok || failed.Name != "shard5" {
				t.Errorf("the %s: got %v, want the error of the broken shard", request.Top, err)
			}
		}
	}
}

func TestTopThatTakesTooMuchMemoryGivesAllRecords(t *testing.T) {
	bed, records := tenShards(false)
	v := bed.view(t, false)
	for _, by := range []agg.Sort{descending(nColumn), descending(timeColumns[0])} {
		got, _, _ := take(quota.With(t.Context(), quota.NewFixed(1<<20, "too much")), t, v, topRequest(2000, by), -1)
		if !sameRecords(got, records) {
			t.Errorf("by %s: got %d records", by.Column.Name, len(got))
		}
	}
}

func TestExplainShowsTheTop(t *testing.T) {
	bed, _ := tenShards(false)
	v := bed.view(t, false)
	if got := Explain(t.Context(), v, topRequest(3, descending(nColumn), ascending(idColumn)))[v.Pieces[0]].Handed; !strings.Contains(got, "top: first 3 by n DESC, id") {
		t.Errorf("got %q", got)
	}
}
