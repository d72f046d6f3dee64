package sqlstore

import (
	"fmt"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/detect"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

// agreesOnExtents checks the starts and ends of the rows with the ids 1, 2 and so on,
// and reads of the instants around them.
func agreesOnExtents(tb testing.TB, r shardstore.Reader, extents [][2]span.Time) {
	tb.Helper()
	all := scan(tb, r, everything())
	for i, want := range extents {
		if !slices.ContainsFunc(all, func(r shardstore.Record) bool { return r.ID == fmt.Sprint(i+1) && want == [2]span.Time{r.Start, r.End} }) {
			tb.Fatalf("row %d should be %s, in\n%s", i+1, want, show(all))
		}
	}
	agrees(tb, r, all, everything())
	for _, extent := range extents {
		for _, t := range []span.Time{extent[0] - 1, extent[0], extent[0] + 1, extent[1] - 1, extent[1]} {
			if t.Valid() {
				for _, within := range []span.Range{span.At(t), {Start: t, End: span.Max}, {Start: span.Min, End: t}} {
					agrees(tb, r, all, shardstore.Overlapping(within))
				}
			}
		}
	}
}

func TestValidButUnusualTimes(t *testing.T) {
	t.Parallel()
	const day, last = 1704067200 * table.Second, table.AfterLast - 1
	for name, c := range map[string]struct {
		rows, settings string
		want           [][2]span.Time
	}{
		"Go": {"('2024-01-01 00:00:00 +0000 UTC m=+0.000123', '2024-01-01 05:45:01 +0545 +0545')", "", [][2]span.Time{{day, day + table.Second}}},
		"infinities": {"('-infinity', '2024-01-01'), ('2024-01-01', 'infinity'), ('infinity', NULL)", "",
			[][2]span.Time{{table.First, day}, {day, span.Max}, {last, span.Max}}},
		"infinite numbers": {"(-9e999, 1704067200), (1704067200, 9e999), (9e999, NULL), (1704067200, 1704067200)", "",
			[][2]span.Time{{table.First, day}, {day, span.Max}, {last, span.Max}, {day, day}}},
		"the last day in New York": {"('2023-12-31 19:00:00', '9999-12-31 23:59:59'), ('9999-12-31 23:59:59', NULL)", "tz: America/New_York",
			[][2]span.Time{{day, span.Max}, {last, span.Max}}},
		"the first day in Tokyo": {"('0001-01-01 00:00:00', '2024-01-01 09:00:00')", "tz: Asia/Tokyo", [][2]span.Time{{table.First, day}}},
		"JavaScript's limits": {"('-271821-04-20T00:00:00.000Z', '+275760-09-13T00:00:00.000Z'), ('2024-01-01', '2024-01-01')", "",
			[][2]span.Time{{table.First, span.Max}, {day, day}}},
	} {
		t.Run(name, func(t *testing.T) {
			agreesOnExtents(t, open(t, newFile(t, "CREATE TABLE t (start, end); INSERT INTO t VALUES "+c.rows), c.settings), c.want)
		})
	}
}

func TestBadRowFailsAllTimeThatItMayHave(t *testing.T) {
	t.Parallel()
	const day = 1704067200 * table.Second
	for row, c := range map[string]struct {
		covers span.Range
		cause  string
	}{
		"1709251200, NULL":             {span.All(), "looks like Unix seconds among Unix milliseconds"},
		"2460370.5, NULL":              {span.All(), "looks like a Julian day"},
		"NULL, NULL":                   {span.All(), "the value is missing"},
		"1704067200000, 1709251200":    {span.Range{Start: day, End: span.Max}, "say so with sql.time_unit"},
		"1704067200000, 1704067199000": {span.Range{Start: day - table.Second, End: day + 1}, "before the start"},
	} {
		s := open(t, newFile(t, "CREATE TABLE t (start, end); INSERT INTO t SELECT 1704067200000, 1704067200000 FROM "+series(detect.SampleRows)+
			"; INSERT INTO t VALUES ("+row+")"), "")
		if covers, err := s.Discover(t.Context()); err != nil || covers != c.covers {
			t.Errorf("with the row %s, it covers %s, %v", row, covers, err)
		}
		_, err := s.Count(t.Context(), everything())
		mentions(t, err, c.cause)
	}
}

func TestRepeatedHourIsNoted(t *testing.T) {
	t.Parallel()
	s := open(t, newFile(t, "CREATE TABLE t (ts); INSERT INTO t VALUES ('2024-10-27 02:30:00')"), "tz: Europe/Oslo")
	mentions(t, s.Info().Notes, "repeated or skipped")
}
