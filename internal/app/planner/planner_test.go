package planner_test

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/url"
	"slices"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/planner"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

const (
	hour  = span.Time(3600e6)
	day   = 24 * hour
	began = span.Time(1735689600e6) // 2025
)

func plan(t *testing.T, records []shardstore.Record, goal splitplan.Goal, params string) (*wire.Plan, wire.PlanQuery, error) {
	t.Helper()
	values, _ := url.ParseQuery(params)
	q := wire.PlanQuery{Goal: goal, Load: true}
	if err := q.Parse(values, time.Time{}); err != nil {
		t.Fatal(err)
	}
	extents, options := splitplan.NewBuilder(t.Context(), 1<<30, ""), q.Options()
	defer extents.Close()
	for i := range records {
		if err := options.Add(extents, &records[i]); err != nil {
			t.Fatal(err)
		}
	}
	p, err := planner.Plan(extents, q)
	return p, q, err
}

// steady returns synthetic points, four a day.
func steady(days int) (records []shardstore.Record) {
	for t := began; t < began+span.Time(days)*day; t += 6 * hour {
		records = append(records, shardstore.Record{Start: t, End: t})
	}
	return records
}

func TestWhereAPlanAheadLies(t *testing.T) {
	records := steady(200) // until July 19
	for _, stray := range []span.Time{0, 253402300799e6} {
		records = append(records, shardstore.Record{Start: stray, End: stray})
	}
	for _, c := range []struct {
		goal         splitplan.Goal
		params, want string
	}{
		{splitplan.Goal{Shards: 2}, "ahead=2w", "2025_07_20 2025-07-20T00:00:00Z 2025-08-03T00:00:00Z 56"},
		{splitplan.Goal{Shards: 2}, "ahead=2w&align=month", "2025_08 2025-08-01T00:00:00Z 2025-09-01T00:00:00Z 124"},
		{splitplan.Goal{Shards: 2}, "ahead=1mo&to=2025-06-01&tz=Europe/Oslo", "2025_06_01 2025-05-31T22:00:00Z 2025-06-30T22:00:00Z 120"},
		{splitplan.Goal{Shards: 4}, "ahead=2d", "2025_07_20_00 2025-07-20T00:00:00Z 2025-07-22T00:00:00Z 8"},
		{splitplan.Goal{MaxRecords: 2}, "ahead=2w", "2025_07_20_00 2025-07-20T00:00:00Z 2025-08-03T00:00:00Z 56"},
	} {
		p, _, err := plan(t, records, c.goal, c.params)
		if err != nil {
			t.Fatal(c.params, err)
		}
		if got := fmt.Sprint(p.Buckets[0].Name, " ", p.Buckets[0].Start, p.Buckets[len(p.Buckets)-1].End, p.Records); got != c.want {
			t.Errorf("%s: got %s, want %s", c.params, got, c.want)
		}
	}
}

func TestFewerBucketsAreExplained(t *testing.T) {
	for days, want := range map[int]string{
		0:  "[the plan has only 1 of the 12 buckets, since there are no records to cut]",
		90: "[the plan has only 3 of the 12 buckets, since more wouldn't make the largest smaller]",
	} {
		if p, _, err := plan(t, steady(days), splitplan.Goal{Shards: 12}, "align=month"); err != nil || fmt.Sprint(p.Notices) != want {
			t.Errorf("%d days: %+v, %v", days, p, err)
		}
	}
}

func TestAnyQueryGivesASoundPlanOrSaysWhyNot(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	pick := func(texts ...string) string { return texts[rng.IntN(len(texts))] }
	for range 200 {
		records := steady([]int{0, 1, 30, 120}[rng.IntN(4)])
		for i := range records {
			records[i].Start += span.Time(rng.Int64N(int64(day)))
			records[i].End = records[i].Start + span.Time(rng.Int64N(1<<rng.IntN(42)))
		}
		goal, params := splitplan.Goal{Shards: 1 << rng.IntN(7)}, url.Values{
			"align": {pick("", "", "hour", "day", "week", "month")}, "ahead": {pick("", "", "1h", "3d", "1mo", "900y")},
			"tz":   {pick("UTC", "Europe/Oslo", "Australia/Lord_Howe", "-03:30")},
			"from": {pick("", "", "2025-01-03T04:05:06")}, "to": {pick("", "", "2025-03-30T05:06:07", "2025-06-01")},
		}
		if kind := rng.IntN(3); kind == 1 {
			goal = splitplan.Goal{MaxRecords: 1 << rng.IntN(8)}
		} else if kind == 2 {
			goal, params["max_bytes"] = splitplan.Goal{}, []string{pick("1", "3kB", "1GB")}
		}
		name := fmt.Sprint(len(records), goal, params)
		p, q, err := plan(t, records, goal, params.Encode())
		if q.IsAhead() && errors.Is(err, router.ErrInvalid) {
			continue
		} else if err != nil {
			t.Fatal(name, err)
		}

		partitions, names := p.Partitions(), map[string]bool{}
		for i, b := range p.Buckets {
			if i > 0 && b.Start != p.Buckets[i-1].End || partitions[i].Empty() || names[partitions[i].Name] {
				t.Fatalf("%s: bucket %d of %+v", name, i, partitions)
			}
			names[partitions[i].Name] = true
			overlapping := len(slices.DeleteFunc(slices.Clone(records), func(r shardstore.Record) bool { return !r.Extent().Overlaps(b.Range) }))
			if size, low, high := p.Size(b); q.IsAhead() && (low > size+1 || high < size-1 || !b.End.Bounded()) || !q.IsAhead() && b.Records != overlapping {
				t.Fatalf("%s: %+v has %d records, or %d to %d", name, b, overlapping, low, high)
			}
		}
		for _, format := range []string{"table", "json", "postgres", "svg"} {
			text, err := render.PlanFormat{Name: format}.Render(p, "t", true)
			if err != nil || bytes.Contains(text, []byte("NaN")) || bytes.Contains(text, []byte("Inf")) || bytes.Contains(text, []byte("%!")) ||
				format == "svg" && xml.Unmarshal(text, new(struct{})) != nil {
				t.Fatalf("%s: %v\n%s", name, err, text)
			}
		}
	}
}
