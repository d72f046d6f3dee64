package read

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// cyclic has seven groups of starts, with the least id and the values of the ends in that many units.
func cyclic(ends int64) *agg.Spec {
	id := expr.Resolve(new(expr.Schema), nil).Columns[0]
	return &agg.Spec{
		Keys:  []agg.Term{{Column: timeColumns[0], Bucket: agg.Bucket{Width: 3, Cycle: 7}}},
		Funcs: []agg.Func{{Op: agg.Min, Term: agg.Term{Column: id}}, {Op: agg.Values, Term: agg.Term{Column: timeColumns[1], Bucket: agg.Bucket{Width: 1, Cycle: ends}}}},
	}
}

func describe(g *agg.Groups) string {
	var text strings.Builder
	for _, i := range g.Sorted() {
		ends := g.State(i, 1)
		fmt.Fprintln(&text, g.Key(i, 0).Int, g.Count(i), g.State(i, 0).Best().Text, ends.Count, ends.Distinct())
	}
	return text.String()
}

func groupsOf(t *testing.T, spec *agg.Spec, records []record) string {
	groups := agg.NewGroups(t.Context(), spec)
	if err := shardstore.AddToGroups(groups, &collectedRows{records: [][]record{records}}); err != nil {
		t.Fatal(err)
	}
	return describe(groups)
}

func newCaching(bytes int64, grain int) *Caching {
	return &Caching{Results: cache.New(bytes, time.Now).Scope(), Now: time.Now, ForeignTTL: time.Hour, Grain: grain}
}

func startingIn(from, to span.Time) Request {
	return Request{Request: shardstore.Request{Windows: []shardstore.Window{ByStart.Window(span.Range{Start: from, End: to})}}}
}

func TestGroupsEqualThoseOfOneSlice(t *testing.T) {
	for seed := range uint64(36) {
		random := rand.New(rand.NewPCG(seed, 1))
		bed, all := randomBed(random, seed%2 == 0)
		// The smallest cache has room for few cells, and for no large one.
		v, spec, caching := bed.view(t, seed%2 == 0), cyclic(50), []*Caching{newCaching(1<<24, 1), newCaching(60_000, 2), {Now: time.Now, Grain: 1}}[seed%3]
		for i := range 30 {
			from := span.Time(random.IntN(600) - 100)
			within, where := layout.Window(span.Range{Start: from, End: from + span.Time(random.IntN(1000))}), shardstore.Filter(nil)
			switch i % 3 {
			case 0:
				within, where = layout.Window(span.All()), shardstore.NewFilter(randomTimeCondition(random, 2))
			case 1:
				within.From = from
			}
			request := Request{Request: shardstore.Request{Where: where}, Cache: caching.Cache()}.Within(within)
			want := slices.DeleteFunc(slices.Clone(all), func(r record) bool { return !within.Holds(r.Extent()) || !where.Matches(&r) })
			broken := func(p *layout.Piece) bool { return p.Shard.(*sliceShard).broken }
			groups, _, err := Group(t.Context(), v, request, spec)
			if failure, ok := errors.AsType[*fanout.ShardError](err); ok && slices.ContainsFunc(v.Pieces, func(p *layout.Piece) bool { return p.Name == failure.Name && broken(p) }) {
				continue
			} else if err != nil || slices.ContainsFunc(request.Pieces(v), broken) {
				t.Fatalf("seed %d, %+v: got the error %v", seed, request.Windows, err)
			}
			total, _, err := Total(t.Context(), v, request)
			if got, expected := describe(groups), groupsOf(t, spec, want); got != expected || err != nil || total != int64(len(want)) {
				t.Fatalf("seed %d, %+v: counted %d of %d (%v), and got\n%swant\n%s", seed, request.Windows, total, len(want), err, got, expected)
			}
		}
	}
}

// evenBed has one point each microsecond from 0 on, in equal shards of one origin.
func evenBed(shards, each int) (*testbed, []record) {
	bed, records := new(testbed), points(shards*each, func(i int) span.Time { return span.Time(i) })
	for i := 0; i < len(records); i += each {
		bed.add(shardstore.Info{Origin: "one", Range: span.Range{Start: span.Time(i), End: span.Time(i + each)}}, records[i:i+each])
	}
	return bed, records
}

func TestSlideReadsLittleAgain(t *testing.T) {
	const width = 30_000
	for _, c := range []struct{ shards, step int }{{1, 3}, {4, 3}, {4, 170}, {400, 170}} {
		bed, records := evenBed(c.shards, 40_000/c.shards)
		v, spec, caching := bed.view(t, false), cyclic(5), newCaching(1<<26, 32)
		var total, most int64
		for i := range 51 {
			from := span.Time(i * c.step)
			request := startingIn(from, from+width)
			request.Cache = caching.Cache()
			groups, stats, err := Group(t.Context(), v, request, spec)
			if err != nil || stats.Asked != len(request.Pieces(v)) || i%25 == 0 && describe(groups) != groupsOf(t, spec, records[from:from+width]) {
				t.Fatalf("%+v, step %d: got %+v, %v", c, i, stats, err)
			}
			read, calls := bed.read.Swap(0), bed.calls.Swap(0)
			if i > 0 {
				total, most = total+read, max(most, read)
			} else if read != width || calls > int64(stats.Asked+36) {
				t.Errorf("%+v: the first request read %d records in %d calls", c, read, calls)
			}
			if _, stats, _ = Group(t.Context(), v, request, spec); !stats.Cached || bed.calls.Load() > 0 {
				t.Fatalf("%+v, step %d: the same request made %d calls", c, i, bed.calls.Load())
			}
		}
		if mean := total / 50; mean > int64(4*c.step+64) || most > width/7 {
			t.Errorf("%+v: a slide read %d records on average, and up to %d", c, mean, most)
		}
	}
}

func TestChangeIsReadAgainInItsShardAlone(t *testing.T) {
	bed, _ := evenBed(200, 20)
	v, caching := bed.view(t, false), newCaching(1<<26, 0)
	for i, want := range []int64{200, 1, 1} {
		request := startingIn(span.Min, span.Max)
		request.Cache = caching.Cache()
		if _, _, err := Group(t.Context(), v, request, cyclic(5)); err != nil || bed.calls.Swap(0) != want {
			t.Fatalf("request %d didn't make %d calls: %v", i, want, err)
		}
		caching.Results.Purge([]cache.Footprint{cache.Within(span.At(span.Time(1234 * (i + 1))))}, nil)
	}
}

func TestOnlyOverlappingTimeIsMerged(t *testing.T) {
	var bed testbed
	records := points(1000, func(i int) span.Time { return span.Time(i) })
	bed.add(shardstore.Info{Origin: "one", Range: span.Range{Start: 0, End: 1000}}, records[:600])
	bed.add(shardstore.Info{Origin: "two", Range: span.Range{Start: 0, End: 1000}}, records[550:])
	v, request := bed.view(t, true), startingIn(span.Min, span.Max)
	var merged []shardstore.Window
	for _, r := range runsOf(v, &request) {
		if r.overlaps() {
			merged = append(merged, r.window)
		}
	}
	groups, stats, err := Group(t.Context(), v, request, cyclic(5))
	if err != nil || stats.Asked != 2 || describe(groups) != groupsOf(t, cyclic(5), records) || !slices.Equal(merged, startingIn(550, 600).Windows) {
		t.Fatalf("merged %v, and got %+v, %v", merged, stats, err)
	}
}

// countingAccount refuses nothing.
type countingAccount struct {
	quota.Account
	held int64 // a pool calls Hold under its lock
}

func (a *countingAccount) Hold(n int64) error {
	a.held += n
	return nil
}

func TestMemoryFollowsTheGroups(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(2))
	bed, _ := evenBed(300, 420)
	v, spec := bed.view(t, false), cyclic(420)
	for _, caching := range []*Caching{{Now: time.Now}, newCaching(1<<26, 0)} {
		account, request := &countingAccount{Account: quota.From(t.Context())}, startingIn(10, 300*420-10)
		request.Cache = caching.Cache()
		groups, _, err := Group(quota.With(t.Context(), account), v, request, spec)
		if err != nil || account.held == 0 || account.held > 8*groups.Size() {
			t.Fatalf("%d bytes were charged: %v", account.held, err)
		}
	}
	_, _, err := Group(quota.With(t.Context(), quota.NewFixed(5000, "too much")), v, startingIn(0, 5000), spec)
	if _, blamed := errors.AsType[*fanout.ShardError](err); !errors.Is(err, quota.ErrRefused) || blamed {
		t.Fatalf("got %v", err)
	}
}

func TestExecutorGroupsEachWindowOfItsOrigin(t *testing.T) {
	bed, records := evenBed(5, 20)
	bed.add(shardstore.Info{Origin: "two", Range: span.All()}, records)
	v, spec := bed.view(t, true), cyclic(5)
	e := Executor{Origin: "one", Pin: func() (*layout.View, error) { v.Retain(); return v, nil }}
	for _, c := range []struct {
		request shardstore.Request
		want    [][]record
	}{
		{shardstore.Request{Windows: slices.Concat(startingIn(5, 70).Windows, startingIn(200, 300).Windows, startingIn(0, 30).Windows)}, [][]record{records[5:70], nil, records[:30]}},
		{shardstore.Request{Windows: startingIn(5, 70).Windows, FromID: "1"}, [][]record{records[6:70]}},
	} {
		c.request.Group = spec
		partials, err := e.Aggregate(t.Context(), c.request)
		if err != nil || !slices.EqualFunc(partials, c.want, func(p agg.Partial, want []record) bool {
			return p.Count == int64(len(want)) && describe(p.Groups) == groupsOf(t, spec, want)
		}) {
			t.Errorf("%+v: got %v, %v", c.request, partials, err)
		}
	}
}

func TestSlidingHistogramCountsLittleAgain(t *testing.T) {
	bed, _ := evenBed(4, 5000)
	v, caching := bed.view(t, false), newCaching(1<<26, 8)
	where := shardstore.NewFilter(timeColumns[1].Test(expr.Ne, expr.TimeValue(777)))
	for from := span.Time(0); from < 500; from += 50 {
		var steps []span.Range
		for at := from; at < from+15_000; at += 50 {
			steps = append(steps, span.Range{Start: at, End: at + 50})
		}
		request := Over(steps...)
		request.Where, request.Cache = where, caching.Cache()
		counts, stats, err := CountSteps(t.Context(), v, request, steps)
		for i, n := range counts {
			if (n == 49) != steps[i].Contains(777) || n < 49 || n > 50 {
				t.Fatalf("%v has the count %d", steps[i], n)
			}
		}
		if read := bed.read.Swap(0); err != nil || stats.Cached || stats.Asked != len(request.Pieces(v)) || from > 0 && read > 600 {
			t.Fatalf("from %d: read %d records, and got %+v, %v", from, read, stats, err)
		}
	}
}
