package read

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sort"
	"sync/atomic"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

type record = shardstore.Record

// testbed builds a view of shards in memory, and counts the work that they do.
type testbed struct {
	entries     []*layout.Entry
	calls, read atomic.Int64
}

// sliceShard reads only plain conditions, and honours no hint.
type sliceShard struct {
	memoryShard
	bed     *testbed
	records []record
}

func (s *sliceShard) Count(ctx context.Context, q shardstore.Query) (int64, error) {
	return shardstore.Drain(s.Scan(ctx, q))
}

func (s *sliceShard) Scan(_ context.Context, q shardstore.Query) shardstore.Iterator {
	s.bed.calls.Add(1)
	first := sort.Search(len(s.records), func(i int) bool { return s.records[i].Key().Compare(q.From) >= 0 })
	return &sliceRows{s, q, s.records[first:]}
}

type sliceRows struct {
	shard *sliceShard
	query shardstore.Query
	left  []record
}

func (r *sliceRows) Next() *record {
	for !r.shard.broken && len(r.left) > 0 && r.left[0].Start < r.query.StartsBefore {
		next := &r.left[0]
		if r.left = r.left[1:]; r.query.Matches(next) {
			r.shard.bed.read.Add(1)
			return next
		}
	}
	return nil
}

func (r *sliceRows) Err() error { return memoryRows{broken: r.shard.broken}.Err() }
func (*sliceRows) Close()       {}

// add adds a shard with those of the sorted records that belong in it.
func (b *testbed) add(info shardstore.Info, records []record) *sliceShard {
	s := &sliceShard{bed: b}
	for _, r := range records {
		if info.Range.Contains(r.Start) || !info.External && r.Extent().Overlaps(info.Range) {
			s.records, info.Reach = append(s.records, r), info.Reach.Hull(r.Extent())
		}
	}
	info.ID, info.Records = fmt.Sprint("shard", len(b.entries)), int64(len(s.records))
	b.entries = append(b.entries, &layout.Entry{Name: info.ID, Info: info, Shard: s})
	return s
}

func (b *testbed) view(t *testing.T, dedup bool) *layout.View {
	content := layout.Content{Entries: b.entries}
	content.Settings.Dedup = dedup
	v := layout.NewView(content, nil)
	t.Cleanup(v.Release)
	return v
}

func byKey(a, b record) int { return a.Key().Compare(b.Key()) }

func sameRecords(a, b []record) bool {
	return slices.EqualFunc(a, b, func(a, b record) bool { return a.Equal(&b) })
}

// take reads up to limit records.
func take(ctx context.Context, t *testing.T, v *layout.View, request Request, limit int) (records []record, last Position, _ Stats) {
	t.Helper()
	rows, err := Scan(ctx, v, request)
	if err != nil {
		t.Fatal(err)
	}
	defer rows.Close()
	for len(records) != limit {
		r := rows.Next()
		if r == nil {
			break
		}
		records = append(records, r.Clone())
	}
	if rows.Err() != nil {
		t.Fatal(rows.Err())
	}
	return records, rows.Last(), rows.Stats()
}

var timeColumns = expr.Resolve(new(expr.Schema), nil).Columns[1:]

func randomTimeCondition(random *rand.Rand, depth int) *expr.Expr {
	if depth > 0 && random.IntN(3) > 0 {
		args := make([]*expr.Expr, 1+random.IntN(3))
		for i := range args {
			args[i] = randomTimeCondition(random, depth-1)
		}
		return expr.Join(expr.Op(random.IntN(2)), args...)
	}
	times := make([]expr.Value, []int{2, 200}[random.IntN(2)])
	for i := range times {
		times[i] = expr.TimeValue(span.Time(random.IntN(1100) - 50))
	}
	ops := []expr.Op{expr.Eq, expr.Ne, expr.Lt, expr.Le, expr.Gt, expr.Ge, expr.In, expr.In, expr.IsNull}
	return timeColumns[random.IntN(2)].Test(ops[random.IntN(len(ops))], times...)
}

// randomBed has origins that share records, with gaps, shards that fail, and foreign stores. It
// returns the records of the shards that work, in the order of an answer.
func randomBed(random *rand.Rand, dedup bool) (b *testbed, all []record) {
	var pool []record
	for i := range 600 {
		r := record{ID: fmt.Sprint("r", i), Start: span.Time(random.IntN(1000))}
		if i%4 == 0 {
			r.Start = 500
		}
		if r.End = r.Start + span.Time(random.IntN([]int{1, 2, 20, 400}[random.IntN(4)])); i%30 == 0 {
			r.End = span.Max
		}
		pool = append(pool, r)
	}
	slices.SortFunc(pool, byKey)
	b = new(testbed)
	for origin := range 1 + random.IntN(3) {
		own := slices.DeleteFunc(slices.Clone(pool), func(record) bool { return random.IntN(3) == 0 })
		external, present := random.IntN(3) == 0, []record{}
		for start := span.Time(0); start < 1000; {
			info := shardstore.Info{Origin: fmt.Sprint(origin), External: external, Range: span.Range{Start: start, End: start + span.Time(1+random.IntN(600))}}
			if external {
				info.Origin += fmt.Sprint("-", start)
			}
			if start = info.Range.End; random.IntN(6) > 0 {
				s := b.add(info, own)
				if s.broken = random.IntN(8) == 0; !s.broken {
					present = append(present, s.records...)
				}
			}
		}
		slices.SortFunc(present, byKey)
		all = append(all, slices.CompactFunc(present, func(a, b record) bool { return byKey(a, b) == 0 })...)
	}
	if slices.SortStableFunc(all, byKey); dedup {
		all = slices.CompactFunc(all, func(a, b record) bool { return byKey(a, b) == 0 })
	}
	return b, all
}

func TestConditionsOnTimesAreExactInBothOrders(t *testing.T) {
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 0))
		bed, all := randomBed(random, seed%2 == 0)
		v := bed.view(t, seed%2 == 0)
		for range 15 {
			where := shardstore.NewFilter(randomTimeCondition(random, 2))
			request := Request{Request: shardstore.Request{Where: where}, Partial: true}.Within(layout.Window(span.All()))
			ascending, _, stats := take(t.Context(), t, v, request, -1)
			want := slices.DeleteFunc(slices.Clone(all), func(r record) bool { return !where.Matches(&r) })
			total, counted, err := Total(t.Context(), v, request)
			if err != nil || len(counted.Missing) == 0 && total != int64(len(want)) || total > int64(len(want)) {
				t.Fatalf("seed %d, %s: counted %d (%v), want %d", seed, where.Expr(), total, err, len(want))
			}
			if len(stats.Missing) == 0 && !sameRecords(ascending, want) {
				t.Fatalf("seed %d, %s: got %d records, want %d", seed, where.Expr(), len(ascending), len(want))
			}
			request.Descending = true
			descending, last, _ := take(t.Context(), t, v, request, 1+random.IntN(len(want)+1))
			rest, _, _ := take(t.Context(), t, v, request.After(last), -1)
			if slices.Reverse(ascending); !sameRecords(append(descending, rest...), ascending) {
				t.Fatalf("seed %d, %s: %d and %d records descend, and %d ascend", seed, where.Expr(), len(descending), len(rest), len(ascending))
			}
		}
	}
}

func points(n int, startOf func(i int) span.Time) []record {
	records := make([]record, n)
	for i := range records {
		records[i] = record{ID: fmt.Sprintf("%06d", i), Start: startOf(i), End: startOf(i)}
	}
	return records
}

func TestLatestRecordsOpenOnlyTheirShards(t *testing.T) {
	records := points(5000, func(i int) span.Time { return span.Time(10 * i) })
	for _, external := range []bool{false, true} {
		var bed testbed
		for i := range 1000 {
			info := shardstore.Info{External: external, Origin: "one", Range: span.Range{Start: span.Time(50 * i), End: span.Time(50*i + 50)}}
			if external {
				info.Origin = fmt.Sprint(i)
			}
			bed.add(info, records[5*i:5*i+5])
		}
		request := Over(span.All())
		request.Descending = true
		if got, _, stats := take(t.Context(), t, bed.view(t, false), request, 10); got[9].ID != "004990" || stats.Asked != 2 {
			t.Errorf("got %v from %d shards", got, stats.Asked)
		}
	}
}

func TestDescendingDoesBoundedWork(t *testing.T) {
	const n, second, year = 60_000, 1_000_000, 365 * 86400 * 1_000_000
	for name, c := range map[string]struct {
		startOf       func(i int) span.Time
		unbounded     bool
		calls, latest int64 // the most calls for all records, and the most records read for the latest ten
	}{
		"even":        {func(i int) span.Time { return span.Time(i) * second }, false, 60, 100},
		"no end":      {func(i int) span.Time { return span.Time(i) * second }, true, 80, 1500},
		"an outlier":  {func(i int) span.Time { return span.Time(min(i, 1))*50*year + span.Time(i)*second }, false, 80, 1500},
		"few dates":   {func(i int) span.Time { return span.Time(i/500) * 86400 * second }, false, 80, 2500},
		"one instant": {func(int) span.Time { return year }, true, 80, n + 1500},
	} {
		var bed testbed
		records, info := points(n, c.startOf), shardstore.Info{Origin: "one", External: true, Range: span.All()}
		if !c.unbounded {
			info.Range = span.Range{Start: records[0].Start, End: records[n-1].Start + 1}
		}
		bed.add(info, records)
		v, request := bed.view(t, false), Over(span.All())
		request.Descending = true
		slices.Reverse(records)
		if got, _, _ := take(t.Context(), t, v, request, 10); !sameRecords(got, records[:10]) || bed.read.Load() > c.latest {
			t.Errorf("%s: read %d records for %v", name, bed.read.Load(), got)
		}
		bed.calls.Store(0)
		bed.read.Store(0)
		ctx := quota.With(t.Context(), quota.NewFixed(3<<20, "too much"))
		if got, _, _ := take(ctx, t, v, request, -1); !sameRecords(got, records) || bed.calls.Load() > c.calls || bed.read.Load() > 3*n {
			t.Errorf("%s: got %d records, for which %d calls read %d", name, len(got), bed.calls.Load(), bed.read.Load())
		}
	}
}

func TestDistantWindowsSkipTheTimeBetween(t *testing.T) {
	var bed testbed
	bed.add(shardstore.Info{Origin: "one", Range: span.All()}, points(10_000, func(i int) span.Time { return span.Time(i) }))
	v := bed.view(t, false)
	for _, n := range []int{2, 400} { // at both ends of the shard
		times := make([]expr.Value, n)
		for i := range times {
			times[i] = expr.TimeValue(span.Time(i + i%2*9000))
		}
		request := Request{Request: shardstore.Request{Where: shardstore.NewFilter(timeColumns[0].Test(expr.In, times...))}}.Within(layout.Window(span.All()))
		bed.read.Store(0)
		bed.calls.Store(0)
		got, _, _ := take(t.Context(), t, v, request, -1)
		total, _, err := Total(t.Context(), v, request)
		if err != nil || len(got) != n || total != int64(n) || bed.read.Load() > int64(4*n) || bed.calls.Load() > 2*maxCalls {
			t.Errorf("%d times: got %d and counted %d (%v), for which %d calls read %d", n, len(got), total, err, bed.calls.Load(), bed.read.Load())
		}
	}
}

func TestErrorOfAFilterBlamesNoShard(t *testing.T) {
	var bed testbed
	bed.add(shardstore.Info{Origin: "one", Range: span.All()}, points(3, func(i int) span.Time { return span.Time(i) }))
	v, request, failure := bed.view(t, false), Over(span.All()), errors.New("division by zero")
	request.Partial, request.Rest = true, &Rest{Accepts: func(*record) (bool, error) { return false, failure }}
	_, _, countErr := Count(t.Context(), v, request)
	_, _, collectErr := new(collector).run(t.Context(), v, &request)
	request.Descending = true
	scanErr := ForEach(t.Context(), v, request, func(*record) error { return nil })
	for i, err := range []error{countErr, collectErr, scanErr} {
		if cmp.Or(err, context.Canceled).Error() != failure.Error() {
			t.Errorf("%d: got %v", i, err)
		}
	}
}

func TestExplainShowsWhatAPlainKindIsHanded(t *testing.T) {
	var bed testbed
	bed.add(shardstore.Info{Origin: "one", Range: span.All()}, nil)
	v, n := bed.view(t, false), &expr.Column{Stored: []string{"n"}, Format: expr.Format{Type: expr.Integer}}
	five, _ := n.Constant("5")
	var request Request
	request.Need, request.Where = shardstore.NeedTimes, shardstore.NewFilter(expr.And(n.Test(expr.Gt, five), n.Test(expr.NotIn, five), timeColumns[0].Test(expr.Ge, expr.TimeValue(0))))
	got := Explain(t.Context(), v, request.Within(layout.Window(span.All())))[v.Pieces[0]]
	if got.Times != "start >= 1970-01-01T00:00:00Z" || got.Handed != "where: n > 5\nfields: n\nafterwards: the router checks n > 5 AND n NOT IN (5)" {
		t.Errorf("got %q", got)
	}
}
