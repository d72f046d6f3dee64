//go:build unix

package pgtable

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

func histogram(tb testing.TB, url string, table Options, opts CountOptions) *Histogram {
	tb.Helper()
	c := connect(tb, url)
	t, err := Inspect(tb.Context(), c, table)
	if err != nil {
		tb.Fatal(err)
	}
	h, err := Count(tb.Context(), c, t, opts)
	if err != nil {
		tb.Fatal(err)
	}
	return h
}

// sampling are limits under which a table of a thousand pages is huge.
var sampling = limits{exactPages: 100, exactRows: 5000, trialPages: 64, samplePages: 200, sampleRows: 1000}

func TestCountsEqualTheServers(t *testing.T) {
	t.Parallel()
	pg := testenv.StartPostgres(t)
	pg.Run(t, `SET TimeZone = 'UTC'; SELECT setseed(0.5); CREATE DOMAIN moment AS timestamptz(0);
		CREATE TABLE t AS SELECT tz, tz::moment AS dom, tz::timestamp AS wall, tz::date AS d, e::int AS s, (e * 1e3)::bigint AS ms, (e * 1e9)::bigint + i % 3 AS ns
		FROM (SELECT i, '2026-10-01'::timestamptz + random() ^ 3 * interval '40 days' AS tz FROM generate_series(1, 1500) i) x, extract(epoch FROM tz) e;
		INSERT INTO t TABLE t LIMIT 100; CREATE INDEX ON t (tz); CREATE VIEW v AS TABLE t;`)
	for i, column := range []string{"tz", "dom", "wall", "d", "s", "ms", "ns"} {
		for j, name := range []string{"Europe/Berlin", "Australia/Lord_Howe"} {
			opts := CountOptions{Range: span.All()}
			if j == 1 {
				opts.Range, opts.limits = span.Range{Start: at("2026-10-02T03:04:05.6Z"), End: at("2026-11-01T07:00:00Z")}, defaultLimits()
				opts.limits.keyRows = 0
			}
			h := histogram(t, pg.URL, Options{Table: []string{"t", "v"}[i%2], Column: column, Zone: zone(name)}, opts)
			key := h.table.Key
			check := func(cuts []span.Time) {
				t.Helper()
				counts := must(h.Rows(t.Context(), cuts))
				var sql []string
				for _, cut := range cuts {
					sql = append(sql, key.Literal(cut))
				}
				var want []int
				var total int
				err := h.conn.QueryRow(t.Context(), fmt.Sprintf(`WITH r AS MATERIALIZED (SELECT %s AS k FROM t WHERE %s) SELECT (SELECT count(*) FROM r),
					array(SELECT (SELECT count(*) FROM r WHERE k < cut) FROM unnest(ARRAY[%s]::%s[]) cut)`, column,
					key.between(key.Literal(opts.Range.Start), key.Literal(opts.Range.End)), strings.Join(sql, ","), key.sentType())).Scan(&total, &want)
				if err != nil || len(cuts) < 4 || !slices.Equal(counts.Started, want) || counts.Total != total {
					t.Errorf("%s in %s: got %v of %d, want %v of %d (%v)", column, name, counts.Started, counts.Total, want, total, err)
				}
			}
			check(must(h.Cuts(t.Context(), calendar.Grid{Unit: calendar.Day, Zone: key.Zone})))
			check([]span.Time{at("2020-01-01"), at("2026-10-02T03:04:05.678Z"), at("2026-10-25T01:30:00Z"), at("2030-01-01")})
			cuts := must(h.Cuts(t.Context(), calendar.Grid{}))
			check(cuts[:min(len(cuts), 50)])
			if distinct := pg.Run(t, "SELECT count(DISTINCT "+strings.Replace(column, "ns", "ns / 1000", 1)+") FROM t"); j == 0 && fmt.Sprintln(len(cuts)+1) != distinct {
				t.Errorf("%s: %d cuts among %s keys", column, len(cuts), distinct)
			}
			if _, err := h.Cuts(t.Context(), calendar.Grid{Unit: calendar.Hour}); (err != nil) != (column == "d") {
				t.Errorf("%s on hours: %v", column, err)
			}
		}
	}
}

func TestPartitionsAndOddKeys(t *testing.T) {
	t.Parallel()
	pg := testenv.StartPostgres(t)
	pg.Run(t, `SET TimeZone = 'UTC'; CREATE TABLE t (at timestamptz, k int) PARTITION BY RANGE (at);
		CREATE TABLE rest PARTITION OF t DEFAULT;
		CREATE TABLE late PARTITION OF t FOR VALUES FROM ('2026-03-01 00:30') TO (MAXVALUE);
		CREATE TABLE jan PARTITION OF t FOR VALUES FROM ('2026-01-01') TO ('2026-02-01') PARTITION BY HASH (k);
		CREATE TABLE jan0 PARTITION OF jan FOR VALUES WITH (MODULUS 2, REMAINDER 0);
		CREATE TABLE jan1 PARTITION OF jan FOR VALUES WITH (MODULUS 2, REMAINDER 1);
		CREATE TABLE early PARTITION OF t FOR VALUES FROM (MINVALUE) TO ('2026-01-01');
		INSERT INTO t SELECT at, random() * 9 FROM generate_series('2025-12-31'::timestamptz, '2026-03-02', '20 minutes') at;
		INSERT INTO t VALUES (NULL), (NULL), ('infinity'), ('-infinity'), ('0044-03-15 BC'), ('200000-01-01'), ('9999-12-31');
		CREATE ROLE reader LOGIN; GRANT SELECT (at) ON t TO reader;
		CREATE TABLE empty (at date) PARTITION BY RANGE (at);
		CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw; CREATE TABLE mixed (at date) PARTITION BY RANGE (at);
		CREATE FOREIGN TABLE far PARTITION OF mixed FOR VALUES FROM ('2020-01-01') TO ('2021-01-01') SERVER files OPTIONS (program 'echo 2020-05-05');`)
	h := histogram(t, pg.URL+"&user=reader", Options{Table: "t"}, CountOptions{})
	var got string
	for _, p := range must(h.Partitions(t.Context())) {
		if want := pg.Run(t, "SELECT count(*) FROM "+p.SQL()); fmt.Sprintln(p.Rows) != want || p.Bytes == 0 {
			t.Errorf("%s has %d rows in %d bytes, want %s rows", p.Name, p.Rows, p.Bytes, want)
		}
		got += fmt.Sprintln(p.Name, p.Range, p.Subpartitions, p.Default)
	}
	got += fmt.Sprintln(h.table.End(span.Max), h.Span)
	got += fmt.Sprintln(must(h.Cuts(t.Context(), calendar.Grid{Unit: calendar.Month})))
	got += strings.Join(h.Notices(3), "\n")
	if want := `early [-inf, 2026-01-01T00:00:00Z) 0 false
jan [2026-01-01T00:00:00Z, 2026-02-01T00:00:00Z) 2 false
late [2026-03-01T00:30:00Z, +inf) 0 false
rest [1970-01-01T00:00:00Z, 1970-01-01T00:00:00Z) 0 true
2026-02-01T00:00:00Z [2025-12-31T00:00:00Z, 9999-12-31T00:00:00.000001Z)
[2026-01-01T00:00:00Z 2026-02-01T00:00:00Z 2026-03-01T00:00:00Z 2026-04-01T00:00:00Z 9999-12-01T00:00:00Z]
the plan leaves out 2 rows where "at" is NULL
the plan leaves out 4 rows where "at" is infinite or outside the years 1 to 9999`; got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}

	h = histogram(t, pg.URL, Options{Table: "empty"}, CountOptions{Bytes: true})
	if !h.Span.Empty() || h.Bounds(calendar.Grid{Unit: calendar.Day}) != nil || must(h.Cuts(t.Context(), calendar.Grid{})) != nil || must(h.Bytes(t.Context(), nil)).Total != 0 {
		t.Errorf("an empty table has %+v", h)
	}
	h = histogram(t, pg.URL, Options{Table: "mixed"}, CountOptions{})
	if p := must(h.Partitions(t.Context()))[0]; !p.Foreign || p.Rows != 1 {
		t.Errorf("the foreign partition is %+v", p)
	}
	if got := h.Bounds(calendar.Grid{Unit: calendar.Month}); !slices.Equal(got, []span.Time{at("2020-05-01"), at("2020-06-01")}) {
		t.Errorf("its month has the bounds %s", got)
	}
	if _, err := Count(t.Context(), h.conn, h.table, CountOptions{Bytes: true}); err == nil || !strings.Contains(err.Error(), "plan by rows") {
		t.Errorf("the bytes of a foreign partition: %v", err)
	}
}

func TestBytesFollowTheRowsSizes(t *testing.T) {
	t.Parallel()
	pg := testenv.StartPostgres(t)
	// The second day's values are in TOAST.
	onDisk := pg.Run(t, `CREATE TABLE t (at date, body text); ALTER TABLE t ALTER body SET STORAGE EXTERNAL; CREATE INDEX ON t (at);
		INSERT INTO t SELECT '2026-01-01'::date + d, repeat('x', 1000 + 8000 * d) FROM generate_series(0, 1) d, generate_series(1, 500);
		SELECT pg_total_relation_size('t');`)
	cut := []span.Time{at("2026-01-02")}
	all := must(histogram(t, pg.URL, Options{Table: "t"}, CountOptions{Bytes: true}).Bytes(t.Context(), cut))
	if share := float64(all.Started[0]) / float64(all.Total); fmt.Sprintln(all.Total) != onDisk || share < 0.1 || share > 0.11 {
		t.Errorf("the first day has %d of %d bytes, want a tenth of %s", all.Started[0], all.Total, onDisk)
	}
	h := histogram(t, pg.URL, Options{Table: "t"}, CountOptions{Bytes: true, Range: span.Range{Start: span.Min, End: cut[0]}})
	if got := must(h.Bytes(t.Context(), nil)).Total; got != all.Started[0] {
		t.Errorf("the first day alone has %d bytes, want %d", got, all.Started[0])
	}
}

func TestSample(t *testing.T) {
	t.Parallel()
	pg := testenv.StartPostgres(t)
	const rows = 120_000 // one a minute, on about 1,900 pages that are never analysed
	pg.Run(t, `SET TimeZone = 'UTC'; SELECT setseed(0.5); ALTER SYSTEM SET autovacuum = off; SELECT pg_reload_conf();
		CREATE UNLOGGED TABLE ordered WITH (fillfactor = 30) AS SELECT '2026-01-01'::timestamptz + i * interval '1 minute' AS at FROM generate_series(0, 119999) i;
		CREATE UNLOGGED TABLE shuffled WITH (fillfactor = 30) AS TABLE ordered ORDER BY random(); CREATE INDEX ON shuffled (at);
		CREATE TABLE parted (at timestamptz) PARTITION BY RANGE (at); CREATE UNLOGGED TABLE rest PARTITION OF parted DEFAULT WITH (fillfactor = 30);
		CREATE UNLOGGED TABLE small PARTITION OF parted FOR VALUES FROM ('2026-01-01') TO ('2026-01-02') WITH (fillfactor = 30);
		CREATE UNLOGGED TABLE feb PARTITION OF parted FOR VALUES FROM ('2026-02-01') TO ('2026-03-01') WITH (fillfactor = 30);
		INSERT INTO parted TABLE ordered; CREATE ROLE reader LOGIN; GRANT SELECT (at) ON ordered TO reader;`)
	start := at("2026-01-01")
	var cuts []span.Time
	for i := 1; i < 12; i++ {
		cuts = append(cuts, start+span.Time(i*rows/12*60*second))
	}
	for _, name := range []string{"ordered", "shuffled", "parted"} {
		h := histogram(t, pg.URL, Options{Table: name}, CountOptions{limits: sampling})
		counts := must(h.Rows(t.Context(), cuts))
		worst := 0.0
		for _, size := range counts.Sizes(cuts) {
			worst = max(worst, math.Abs(float64(size)*12/rows-1))
		}
		// Pages picked independently would err by about 50% in the ordered tables.
		if expected := h.Error(12); h.Share > 0.2 || worst > 1.5*expected || expected > 0.12 {
			t.Errorf("%s: a share of %.3f errs by %.3f, and expects %.3f", name, h.Share, worst, expected)
		}
		if want := (span.Range{Start: start, End: start + (rows-1)*60*second + 1}); h.Span != want {
			t.Errorf("%s spans %s, want %s", name, h.Span, want)
		}
		if notices := h.Notices(12); len(notices) != 1 || !strings.Contains(notices[0], "% of the table's pages") {
			t.Errorf("%s has the notices %q", name, notices)
		}
		if again := histogram(t, pg.URL, Options{Table: name}, CountOptions{limits: sampling}); !slices.Equal(must(again.Rows(t.Context(), cuts)).Started, counts.Started) {
			t.Errorf("%s gives another sample the second time", name)
		}
		if fine := must(h.Rows(t.Context(), must(h.Cuts(t.Context(), calendar.Grid{})))); fine.Total != counts.Total {
			t.Errorf("%s has %d rows, and %d after its bins are divided", name, counts.Total, fine.Total)
		}
	}

	day := span.Range{Start: at("2026-02-02"), End: at("2026-02-03")}
	for want, h := range map[string]*Histogram{
		"120000 []":                  histogram(t, pg.URL, Options{Table: "ordered"}, CountOptions{Exact: true, limits: sampling}),
		"1440 []":                    histogram(t, pg.URL, Options{Table: "shuffled"}, CountOptions{Range: day, limits: sampling}),
		"120000 [every row was read": histogram(t, pg.URL+"&user=reader", Options{Table: "ordered"}, CountOptions{limits: sampling}),
	} {
		if got := strconv.Itoa(must(h.Rows(t.Context(), nil)).Total) + " " + fmt.Sprint(h.Notices(2)); !strings.HasPrefix(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestCutsDivideCrowdedHours(t *testing.T) {
	t.Parallel()
	pg := testenv.StartPostgres(t)
	pg.Run(t, `CREATE TABLE t AS SELECT '2026-01-01 00:00Z'::timestamptz + i * interval '1 ms' AS at FROM generate_series(1, 40000) i;
		INSERT INTO t VALUES ('2026-01-01 00:59Z')`)
	opts := CountOptions{limits: defaultLimits()}
	opts.limits.keyRows = 0
	h := histogram(t, pg.URL, Options{Table: "t"}, opts)
	if plan := must(h.Rows(t.Context(), must(h.Cuts(t.Context(), calendar.Grid{})))).Even(4); plan.Largest() > 10001+int(h.coarse) || h.coarse > 3 {
		t.Errorf("the buckets have %v rows, with up to %d between cuts", plan.Sizes, h.coarse)
	}
}
