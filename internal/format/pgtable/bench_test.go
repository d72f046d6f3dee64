//go:build unix

package pgtable

import (
	"slices"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

// BenchmarkPlan plans 12 partitions on days for a synthetic table, and finds the best plan without
// alignment too. It takes turns with a count(*). Each has a new connection, as a command would.
func BenchmarkPlan(b *testing.B) {
	const rows, buckets = 10_000_000, 12
	pg := testenv.StartPostgres(b)
	// Three years that grow by half each, in order of time.
	pg.Run(b, `CREATE UNLOGGED TABLE events AS SELECT id, to_timestamp(1.7e9::float8 + 365 * 86400 * ln(1 + 2.375::float8 * id / 1e7::float8) / ln(1.5::float8)) AS at,
		id % 1000 AS account FROM (SELECT generate_series(1::bigint, 10000000) AS id) ids; VACUUM ANALYZE events;`)
	plan := func(b *testing.B) *Histogram {
		h := histogram(b, pg.URL, Options{Table: "events"}, CountOptions{})
		defer h.conn.Close()
		for _, grid := range []calendar.Grid{{Unit: calendar.Day}, {}} {
			if got := must(h.Rows(b.Context(), must(h.Cuts(b.Context(), grid)))).Even(buckets); got.Largest() > rows/buckets*102/100 {
				b.Fatalf("the buckets have %v rows", got.Sizes)
			}
		}
		return h
	}
	count := func(b *testing.B) {
		c, n := connect(b, pg.URL), 0
		defer c.Close()
		if err := c.QueryRow(b.Context(), "SELECT count(*) FROM events").Scan(&n); err != nil || n != rows {
			b.Fatal(n, err)
		}
	}
	compare := func(b *testing.B) {
		var ratios []float64
		var h *Histogram
		var counting time.Duration
		for b.Loop() {
			start := time.Now()
			h = plan(b)
			planning := time.Since(start)
			b.StopTimer()
			start = time.Now()
			count(b)
			counting = time.Since(start)
			ratios = append(ratios, float64(planning)/float64(counting))
			b.StartTimer()
		}
		slices.Sort(ratios)
		b.ReportMetric(ratios[len(ratios)/2], "ratio")
		b.ReportMetric(counting.Seconds(), "count-s")
		b.ReportMetric(100*h.Share, "%-read")
		b.ReportMetric(100*h.Error(buckets), "%-error")
	}
	b.Run("unindexed", compare)
	pg.Run(b, "CREATE INDEX ON events (at)")
	b.Run("indexed", compare)
}
