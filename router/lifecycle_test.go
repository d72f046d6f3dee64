package router

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/router/internal/plan"
	"github.com/timesplice/timesplice/router/internal/settings"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

const day = span.Time(24 * time.Hour / time.Microsecond)

func timedNode(t *testing.T, limit int, now span.Time) (*node, *clock) {
	wall := newClock(now)
	return newNode(t, Options{ShardRecords: limit, Now: wall.now}), wall
}

func (n *node) expectSizes(want ...int64) {
	n.t.Helper()
	var got []int64
	for _, s := range n.sealed() {
		got = append(got, s.Records)
	}
	if !slices.Equal(got, want) {
		n.t.Fatalf("the sealed shards hold %v records, want %v", got, want)
	}
}

func (n *node) sealEach(records []record, sizes ...int) {
	for _, size := range sizes {
		n.write(records[:size]...)
		n.seal()
		records = records[size:]
	}
}

func TestRebalance(t *testing.T) {
	records := series(0, 40, 1)
	n := newNode(t, Options{})
	n.sealEach(records, 5, 15, 20)
	copyDir(t, donor(t, 1, series(1000, 7, 1)...)[0], n.path("foreign"))
	n.rescan()
	rebalance := func(k int, dry bool) Rebalanced {
		result, err := n.d().Rebalance(n.ctx, RebalanceOptions{Goal: splitplan.Goal{Shards: k}, DryRun: dry})
		must(t, err)
		return result
	}

	dry := rebalance(4, true)
	n.expectSizes(5, 15, 20, 7)
	done := rebalance(4, false)
	n.expectSizes(10, 10, 10, 10, 7)
	for i, s := range done.After {
		if want := dry.After[i]; s.Range != want.Range || s.Records != want.Records || s.Name != n.sealed()[i].Name {
			t.Fatalf("the dry run told of %+v, and the real one made %+v", want, s)
		}
	}
	if again := rebalance(4, false); len(again.Shards) != 0 || !again.After[0].Kept {
		t.Fatalf("a second rebalance did %+v", again)
	}

	records[15].End++
	n.write(records[15])
	if late := rebalance(4, false); len(late.Shards) != 1 || late.After[1].Kept || !late.Before[2].Kept {
		t.Fatalf("after a late change it did %+v", late)
	}
	n.expect(everything, append(records, series(1000, 7, 1)...)...)
}

func TestRebalanceAroundARemovedShard(t *testing.T) {
	n := newNode(t, Options{})
	shards := n.load(4, series(0, 40, 1)...).Shards
	must(t, os.RemoveAll(n.path(shards[1])))
	n.rescan()
	_, err := n.d().Rebalance(n.ctx, RebalanceOptions{Goal: splitplan.Goal{Shards: 6}})
	must(t, err)
	n.expectSizes(5, 5, 5, 5, 5, 5)
}

func TestImportIntoSealedTimeEndsEven(t *testing.T) {
	n := newNode(t, Options{ShardRecords: 30})
	n.load(0, series(0, 90, 1)...)
	n.load(0, series(305, 50, 1)...)
	n.expectSizes(30, 28, 28, 27, 27)
}

func TestCompactionWaitsForCalm(t *testing.T) {
	n, wall := timedNode(t, 100, day)
	n.load(2, series(0, 20, 1)...)
	n.write(series(5, 3, 1)...)
	n.tickAndSettle()
	n.expectSizes(10, 10)
	wall.advance(time.Minute)
	n.configure("compaction: false")
	n.tickAndSettle()
	n.expectSizes(10, 10)
	n.restart(func() { must(t, os.Remove(n.path(settings.FileName))) })
	n.tickAndSettle()
	n.expectSizes(13, 10)
}

func TestCompactionMergesTinyShardsButNoChosenCuts(t *testing.T) {
	records := series(0, 122, 1)
	n, wall := timedNode(t, 40, day)
	n.load(5, records[:10]...)
	n.sealEach(records[10:], 9, 9, 9, 9, 9, 1, 1, 1, 30, 1, 1, 1, 31)
	n.restart()
	n.d()
	wall.advance(time.Minute)
	n.tickAndSettle()
	n.expectSizes(2, 2, 2, 2, 2, 36, 12, 30, 1, 1, 1, 31)
	n.expect(everything, records...)
}

func TestRolloverByAge(t *testing.T) {
	n, wall := timedNode(t, 100, 3*day)
	n.configure("rollover: {age: 1d}")
	records := slices.Concat(series(0, 2, 1), series(day, 3, 1), series(2*day+5, 4, 1))
	n.write(records[:5]...)
	n.tickAndSettle()
	n.expectSizes(2) // the second day may still be coming in
	n.write(records[5:]...)
	if got := n.active().Forecast.RollsAt; got != 3*day {
		t.Fatalf("it rolls at %v", got)
	}
	n.tickAndSettle()
	n.expectSizes(2, 3)
	wall.advance(time.Minute)
	n.tickAndSettle()
	n.expectSizes(2, 3, 4)
	n.expect(everything, records...)
}

func TestRolloverByAgeWaitsForABackfillInRandomOrder(t *testing.T) {
	for _, pauses := range []bool{true, false} {
		n, wall := timedNode(t, 10_000, 3*day)
		n.configure("rollover: {age: 1d}")
		records := slices.Concat(series(0, 1000, 1), series(day, 1000, 1))
		rand.New(rand.NewPCG(1, 0)).Shuffle(len(records), func(i, j int) { records[i], records[j] = records[j], records[i] })
		n.write(records[:1000]...)
		n.write(records[1000:]...)
		n.tickAndSettle()
		n.expectSizes()
		if pauses {
			wall.advance(time.Minute)
			n.tickAndSettle()
			n.expectSizes(1000, 1000)
		} else {
			wall.advance(time.Hour)
			n.write(records[1000:]...)
			n.tickAndSettle()
			n.expectSizes(1000)
		}
	}
}

func TestRolloverByBytes(t *testing.T) {
	n := newNode(t, Options{})
	n.configure("rollover: {bytes: 100kB}")
	for _, r := range series(0, 25, 1) {
		r.Fields = []shardstore.Field{{Name: "text", Value: strings.Repeat("x", 9800)}}
		n.write(r)
		n.settle()
	}
	n.expectSizes(10, 10)
}

func TestRetention(t *testing.T) {
	long, open := record{ID: "long", Start: 1, End: 5 * day}, record{ID: "open", Start: 2, End: span.Max}
	foreign, kept := series(7, 2, 1), series(4*day, 2, 1)
	n, _ := timedNode(t, 100, 10*day)
	n.sealEach(slices.Concat(series(0, 1, 1), []record{long, open}, series(day, 2, 1), kept), 3, 2, 2)
	n.write(series(3, 1, 1)...) // a late change in time that will expire
	copyDir(t, donor(t, 1, foreign...)[0], n.path("foreign"))
	copyDir(t, n.path(n.sealed()[0].Name), n.path("twin"))
	n.rescan()
	n.tickAndSettle()
	n.expectSizes(3, 4, 2, 4) // it is off by default

	n.configure("retention: {age: 7d}")
	n.tickAndSettle()
	n.restart()
	n.expectSizes(2, 4)
	n.expect(everything, slices.Concat([]record{long, open}, foreign, kept)...)
	for _, start := range []span.Time{-day, day} {
		if err := n.Write(n.ctx, "d", series(start, 1, 9*day)); !errors.Is(err, ErrConflict) || !strings.Contains(err.Error(), "expired") {
			t.Fatalf("a write in expired time: got %v", err)
		}
	}

	open.End = 6 * day
	n.write(open)
	must(t, n.d().Delete(n.ctx, long.Key()))
	if n.seal(); len(n.seal().Shards) > 0 {
		t.Fatal("late changes outlive a seal")
	}
	n.expect(everything, slices.Concat([]record{open}, foreign, kept)...)
}

func TestForecast(t *testing.T) {
	n, wall := timedNode(t, 1000, day)
	for i := range 10 {
		n.write(series(span.Time(1000*i), 25, 1)...)
		wall.advance(5 * time.Second)
	}
	if got, want := *n.active().Forecast, (Forecast{Limit: 1000, Fill: 0.25, PerSecond: 5, RollsAt: day + 200e6}); got != want {
		t.Fatalf("got %+v, want %+v", got, want)
	}
	if wall.advance(time.Hour); n.active().Forecast.RollsAt != span.Max {
		t.Fatalf("without writes: %+v", n.active().Forecast)
	}
}

func TestPlanStaysCurrentWithoutReading(t *testing.T) {
	n := newNode(t, Options{})
	n.load(2, series(0, 20, 1)...)
	expect := func(opts PlanOptions, want string) {
		t.Helper()
		report, err := n.d().Plan(n.ctx, opts)
		if got := fmt.Sprint(report.Sizes); err != nil || got != want {
			t.Fatalf("the buckets hold %s (%v), want %s", got, err, want)
		}
	}
	halves := PlanOptions{Goal: splitplan.Goal{Shards: 2}}
	expect(halves, "[10 10]")
	n.write(series(200, 11, 1)...)
	must(t, n.d().Delete(n.ctx, series(0, 1, 1)[0].Key()))
	n.write(record{ID: "r10", Start: 10, End: 20}, record{ID: "r10", Start: 10, End: span.Max})
	n.seal()
	n.rescan()
	if n.plansByReading("d", halves) {
		t.Fatal("the records were read again")
	}
	expect(halves, "[16 15]")
	expect(PlanOptions{Goal: halves.Goal, ByStart: true}, "[15 15]")
	must(t, os.Remove(n.path(n.sealed()[0].Name, "manifest.json")))
	n.rescan()
	if _, err := n.d().Plan(n.ctx, halves); !errors.As(err, new(*ShardError)) {
		t.Fatalf("a plan without a lost shard: got %v", err)
	}
}

func TestRetentionDropsARestoredOldGeneration(t *testing.T) {
	n, _ := timedNode(t, 100, 10*day)
	records := slices.Concat(series(0, 2, 1), series(day, 2, 1))
	old := n.load(1, records...).Shards[0]
	copyDir(t, n.path(old), n.path("_old"))
	n.sealEach(series(2*day, 2, 1), 2)
	_, err := n.d().Rebalance(n.ctx, RebalanceOptions{Goal: splitplan.Goal{Shards: 2}})
	must(t, err)
	n.configure("retention: {age: 8d}")
	for range 2 {
		n.tickAndSettle()
		n.expect(everything, append(records[3:], series(2*day, 2, 1)...)...)
		n.restart(func() { copyDir(t, n.path("_old"), n.path(fmt.Sprint("restored", time.Now().UnixNano()))) })
	}
}

func TestReplacedVersionsDoNotPileUp(t *testing.T) {
	n := newNode(t, Options{})
	big := record{ID: "big", Fields: []shardstore.Field{{Name: "text", Value: strings.Repeat("x", 8<<20)}}}
	n.write(big)
	first := n.d().views.Peek().Local.Store.Name
	for range 12 {
		n.write(big)
	}
	n.settle()
	eventually(t, "the first store to go", func() bool { return !datadir.IsDir(n.path(local.DirName, first)) })
	n.expect(everything, big)
}

// plansByReading reports whether a plan reads any shard.
func (n *node) plansByReading(dataset string, opts PlanOptions) bool {
	n.t.Helper()
	d, err := n.Dataset(n.ctx, dataset)
	must(n.t, err)
	traced := trace.New("plan")
	must(n.t, second(d.Plan(trace.With(n.ctx, traced), opts)))
	return len(traced.Report().Shards) > 0
}

func TestDatasetsShareTheMemoryForPlans(t *testing.T) {
	n, kept := newNode(t, Options{Memory: 250 * plan.IndexBytes}), 0
	for _, name := range []string{"a", "b", "c", "d"} {
		must(t, n.Write(n.ctx, name, series(0, 100, 1)))
		if !n.plansByReading(name, PlanOptions{Goal: splitplan.Goal{Shards: 2}}) {
			t.Fatal("the first plan reads no shard")
		}
	}
	for _, d := range n.allLoaded() {
		if d.planner.Indexed() {
			kept++
		}
	}
	if kept != 2 || !n.d().planner.Indexed() {
		t.Fatalf("%d datasets keep their records' times, and there is room for the last and one other", kept)
	}
}
