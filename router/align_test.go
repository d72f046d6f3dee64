package router

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router/internal/plan"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/active"
	"github.com/timesplice/timesplice/splitplan"
)

// In Oslo, 29 March 2026 has 23 hours, and 25 October has 25.
const osloDays = "rollover: {align: day, tz: Europe/Oslo}"

var osloZone, _ = time.LoadLocation("Europe/Oslo")

// oslo returns a time of 2026 in Oslo.
func oslo(month time.Month, day, hour int) span.Time {
	return span.FromTime(time.Date(2026, month, day, hour, 0, 0, 0, osloZone))
}

// expectShards takes the shards as "03-28 00:00 to 03-29 00:00: 12", in Oslo.
func (n *node) expectShards(want ...string) {
	n.t.Helper()
	n.settle()
	var got []string
	for _, s := range n.sealed() {
		show := func(t span.Time) string { return t.Time().In(osloZone).Format("01-02 15:04:05.999999") }
		text := fmt.Sprintf("%s to %s: %d", show(s.Range.Start), show(s.Range.End), s.Records)
		got = append(got, strings.ReplaceAll(text, " 00:00:00", ""))
	}
	if !slices.Equal(got, want) {
		n.t.Fatalf("the sealed shards are %q, want %q", got, want)
	}
}

// atNoon returns that many records for each day of March, from the first one given.
func atNoon(firstDay int, counts ...int) (records []record) {
	for i, count := range counts {
		records = append(records, series(oslo(3, firstDay+i, 12), count, 1)...)
	}
	return records
}

func (n *node) writeSingly(records ...record) {
	for _, r := range records {
		n.write(r)
		n.settle()
	}
}

func expectNotice(t *testing.T, notices []string, want string) {
	t.Helper()
	if !strings.Contains(strings.Join(notices, "\n"), want) {
		t.Fatalf("the notices are %q, want %q", notices, want)
	}
}

type logBuffer struct {
	sync.Mutex
	bytes.Buffer
}

func (l *logBuffer) count(text string) int {
	l.Lock()
	defer l.Unlock()
	return strings.Count(l.String(), text)
}

func TestAlignedRolloverTakesWholeDaysWithinTheLimit(t *testing.T) {
	size := active.RecordBytes(&atNoon(27, 1)[0])
	for limit, bytes := range map[int]int{10: 0, 1000: 10 * size} {
		n, _ := timedNode(t, limit, oslo(6, 1, 0))
		n.configure(fmt.Sprintf("rollover: {align: day, tz: Europe/Oslo, bytes: %d}", bytes))
		records := atNoon(26, 4, 4, 4, 6, 2, 3)
		n.writeSingly(records...)
		n.expectShards("03-26 to 03-28: 8", "03-28 to 03-30: 10")
		n.expect(everything, records...)
	}
}

func TestImportKeepsToTheLimitOnBytes(t *testing.T) {
	records := atNoon(26, 4, 4, 4, 6, 2, 3)
	for _, expected := range []int{0, len(records)} {
		n, _ := timedNode(t, 1000, oslo(6, 1, 0))
		n.configure(fmt.Sprintf("rollover: {align: day, tz: Europe/Oslo, bytes: %d}", 10*active.RecordBytes(&records[0])))
		_, err := n.tryImport(ImportOptions{Expected: expected}, records...)
		must(t, err)
		n.expectShards("03-26 to 03-28: 8", "03-28 to 03-30: 10", "03-30 to 04-01: 5")
		n.expect(everything, records...)
	}
}

func TestADayOverTheLimitIsOneShard(t *testing.T) {
	for _, endedBy := range []string{"a record", "the clock", "the settings"} {
		wall, log := newClock(oslo(3, 29, 13)), new(logBuffer)
		n := newNode(t, Options{ShardRecords: 10, Now: wall.now, Logger: hclog.New(&hclog.LoggerOptions{Output: log, Mutex: log})})
		n.configure(osloDays)
		n.write(record{ID: "mistyped", Start: date(2062, 1, 1), End: date(2062, 1, 1)})
		n.writeSingly(atNoon(29, 30)...)
		n.tickAndSettle()
		n.expectShards()
		midnight := oslo(3, 30, 0)
		if f := n.active().Forecast; f.RollsAt != midnight || *f.CutAt != midnight || log.count("keeps growing") != 1 {
			t.Fatalf("the forecast is %+v, and the log %s", f, log)
		}

		switch endedBy {
		case "a record":
			wall.advance(11 * time.Hour)
			n.write(series(midnight, 1, 1)...)
		case "the clock":
			wall.advance(10 * time.Hour)
			n.tickAndSettle()
			n.tickAndSettle()
			if n.d().writer.NeedsTick(midnight-1) || !n.d().writer.NeedsTick(midnight) {
				t.Fatal("the next tick isn't due at midnight")
			}
			wall.advance(time.Hour)
			n.tickAndSettle()
		default:
			n.configure("")
			n.tickAndSettle()
			n.expectSizes(10, 10, 9)
			continue
		}
		if n.expectShards("03-29 to 03-30: 30"); log.count("holds 30 records, over the limit of 10") != 1 {
			t.Fatalf("the log is %s", log)
		}
	}
}

func TestAlignedRolloverSealsTheFutureOnlyIfMuchLiesThere(t *testing.T) {
	n, _ := timedNode(t, 10, oslo(3, 1, 13))
	n.configure(osloDays)
	n.writeSingly(atNoon(1, 30, 5)...)
	n.expectShards()
	n.writeSingly(atNoon(3, 6)...)
	n.expectShards("03-01 to 03-02: 30", "03-02 to 03-03: 5")
}

func TestAlignedAgeIsRoundedToWholePeriods(t *testing.T) {
	for setting, want := range map[string][]string{
		"align: day, age: 1d":    {"02-10 to 02-11: 1", "03-29 to 03-30: 1", "03-30 to 03-31: 1", "10-25 to 10-26: 2"},
		"align: day, age: 1h":    {"02-10 to 02-11: 1", "03-29 to 03-30: 1", "03-30 to 03-31: 1", "10-25 to 10-26: 2"},
		"align: week, age: 7d":   {"02-09 to 02-16: 1", "03-23 to 03-30: 1", "03-30 to 04-06: 1", "10-19 to 10-26: 2"},
		"align: month, age: 30d": {"02-01 to 03-01: 1", "03-01 to 04-01: 2", "10-01 to 11-01: 2"},
	} {
		n, wall := timedNode(t, 100, oslo(12, 1, 0))
		n.configure("rollover: {tz: Europe/Oslo, " + setting + "}")
		for _, start := range []span.Time{oslo(2, 10, 12), oslo(3, 29, 23), oslo(3, 30, 0), oslo(10, 25, 0), oslo(10, 26, 0) - 1} {
			n.write(series(start, 1, 0)...)
		}
		wall.advance(time.Minute)
		n.tickAndSettle()
		for i := 1; i < len(want); i++ { // a shard begins where the one before ends
			want[i] = want[i-1][9:14] + want[i][5:]
		}
		n.expectShards(want...)
	}
}

func TestAlignedImportLeavesThePresentDayActive(t *testing.T) {
	n, _ := timedNode(t, 10, oslo(3, 30, 13))
	n.configure(osloDays)
	expectNotice(t, n.load(0, atNoon(30, 3)...).Notices, "the present day stay in the active shard")
	n.expectShards()
	records := atNoon(26, 4, 4, 12, 6, 3)
	expectNotice(t, n.load(0, records...).Notices, "raised from 10 to 12")
	n.expectShards("03-26 to 03-28: 8", "03-28 to 03-29: 12", "03-29 to 03-30: 6")
	n.expect(everything, records...)
}

func TestAlignedSealAndLateChanges(t *testing.T) {
	n, wall := timedNode(t, 10, oslo(3, 30, 13))
	n.configure(osloDays)
	n.write(atNoon(27, 2, 2, 2)...)
	n.seal()
	n.expectShards("03-27 to 03-30: 6")

	// Compaction splits the shard, and makes one for earlier time.
	n.write(slices.Concat(atNoon(20, 1), atNoon(27, 5, 4, 5))...)
	wall.advance(time.Minute)
	n.tickAndSettle()
	n.write(atNoon(10, 1)...)
	n.load(0, atNoon(11, 1)...)
	past := []string{"03-10 to 03-20: 2", "03-20 to 03-27: 1", "03-27 to 03-29: 9", "03-29 to 03-30: 5"}
	n.expectShards(past...)

	n.write(atNoon(30, 1)...)
	expectNotice(t, n.seal().Notices, "the day isn't over")
	n.write(series(oslo(3, 30, 13), 1, 1)...)
	wall.advance(24 * time.Hour)
	n.seal()
	n.expectShards(append(past, "03-30 to 03-30 12:00:00.000001: 1", "03-30 12:00:00.000001 to 03-31: 1")...)
	must(t, second(n.d().Rebalance(n.ctx, RebalanceOptions{})))
	n.expectShards("03-10 to 03-28: 8", "03-28 to 03-29: 4", "03-29 to 03-31: 7")
}

func TestAlignmentAtTheEndsOfTime(t *testing.T) {
	n, _ := timedNode(t, 2, oslo(6, 1, 0))
	n.configure("rollover: {align: month, tz: America/New_York, age: 1d}")
	records := slices.Concat(series(date(1, 1, 1), 3, 1), series(date(9999, 12, 31), 30, 1))
	n.load(0, records...)
	must(t, second(n.d().Rebalance(n.ctx, RebalanceOptions{Goal: splitplan.Goal{Shards: 2}})))
	n.restart()
	n.expectSizes(3, 30)
	n.expect(everything, records...)
}

func TestRebalanceMakesTheCutsOfThePlan(t *testing.T) {
	rng := rand.New(rand.NewPCG(20, 0))
	var records []record
	for i := range 300 {
		start := oslo(3, 20, 5) + span.Time(rng.Int64N(int64(20*day)))
		text := shardstore.Field{Name: "text", Value: strings.Repeat("x", rng.IntN(1+int(start/day%7*300)))}
		records = append(records, record{ID: fmt.Sprint(i), Start: start, End: start + span.Time(rng.Int64N(int64(day/4))), Fields: []shardstore.Field{text}})
	}
	n, _ := timedNode(t, 100, oslo(6, 1, 0))
	n.load(0, records...)
	days, weeks := calendar.Grid{Unit: calendar.Day, Zone: osloZone}, calendar.Grid{Unit: calendar.Week, Zone: osloZone}
	for _, c := range []struct {
		settings    string
		given, plan splitplan.Goal
	}{
		{"", splitplan.Goal{MaxBytes: 30_000}, splitplan.Goal{MaxBytes: 30_000}},
		{"", splitplan.Goal{Shards: 5, Align: days}, splitplan.Goal{Shards: 5, Align: days}},
		{osloDays, splitplan.Goal{}, splitplan.Goal{MaxRecords: 100, Align: days}},
		{osloDays, splitplan.Goal{Shards: 3, Align: calendar.Grid{Unit: calendar.Week}}, splitplan.Goal{Shards: 3, Align: weeks}},
		{"rollover: {align: day, tz: Europe/Oslo, bytes: 35kB}", splitplan.Goal{}, splitplan.Goal{MaxBytes: 35_000, Align: days}},
		{"rollover: {bytes: 1GB}", splitplan.Goal{}, splitplan.Goal{MaxRecords: 100}},
	} {
		n.configure(c.settings)
		plan, err := n.d().Plan(n.ctx, PlanOptions{Goal: c.plan})
		must(t, err)
		must(t, second(n.d().Rebalance(n.ctx, RebalanceOptions{Goal: c.given})))
		var cuts []span.Time
		var sizes []int
		for _, s := range n.sealed() {
			cuts, sizes = append(cuts, s.Range.Start), append(sizes, int(s.Records))
			if g := c.plan.Align; g.Unit == calendar.Day && (g.Floor(s.Range.Start) != s.Range.Start || g.Floor(s.Range.End) != s.Range.End) {
				t.Fatalf("%+v leaves the shard %v", c, s.Range)
			}
		}
		if len(cuts) < 3 || !slices.Equal(cuts[1:], plan.Splitters) || !slices.Equal(sizes, plan.Sizes) {
			t.Fatalf("%+v gives shards from %v of %v, and the plan is %v", c, cuts, sizes, plan.Plan)
		}
		if again, err := n.d().Rebalance(n.ctx, RebalanceOptions{Goal: c.given}); err != nil || len(again.Shards) > 0 {
			t.Fatalf("%+v once more writes %v: %v", c, again.Shards, err)
		}
	}
	n.expect(everything, slices.SortedFunc(slices.Values(records), byKey)...)

	for _, goal := range []splitplan.Goal{{Align: calendar.Grid{Zone: osloZone}}, {Align: calendar.Grid{Unit: "year"}}, {Shards: 2, MaxBytes: 1}, {Range: between(0, 1)}} {
		if _, err := n.d().Rebalance(n.ctx, RebalanceOptions{Goal: goal}); !errors.Is(err, ErrInvalid) {
			t.Errorf("%+v: got %v", goal, err)
		}
	}
}

func TestAlignedForecast(t *testing.T) {
	n, wall := timedNode(t, 1000, oslo(3, 28, 12))
	n.configure(osloDays)
	expect := func(rollsAt, cutAt span.Time) {
		t.Helper()
		if f := n.active().Forecast; f.RollsAt != rollsAt || f.CutAt == nil || *f.CutAt != cutAt {
			t.Fatalf("got %+v, want %v and %v", f, rollsAt, cutAt)
		}
	}
	n.write(atNoon(28, 100)...)
	expect(oslo(3, 29, 0), oslo(3, 29, 0))
	wall.advance(23 * time.Hour)
	n.write(atNoon(29, 100)...)
	expect(oslo(3, 29, 12)+8e6, oslo(3, 29, 0))
}

func TestDryRunCountsItsMemory(t *testing.T) {
	const records = 1000
	n := newNode(t, Options{})
	n.load(2, series(0, records, 1)...)
	for goal, fits := range map[splitplan.Goal]bool{{Shards: 4}: true, {MaxBytes: 1 << 20}: false, {MaxRecords: 1}: false} {
		ctx := quota.With(n.ctx, quota.NewFixed(2*records*plan.IndexBytes, "too much"))
		if _, err := n.d().Rebalance(ctx, RebalanceOptions{Goal: goal, DryRun: true}); fits && err != nil || !fits && !errors.Is(err, quota.ErrRefused) {
			t.Errorf("%+v: %v", goal, err)
		}
	}
}
