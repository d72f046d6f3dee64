//go:build unix

package sqlstore

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/postgres"
)

// enlarge gives table t too many pages for a pass, and leaves its rows as they are.
const enlarge = `; ALTER TABLE t SET (autovacuum_enabled = off, fillfactor = 10);
	BEGIN; CREATE TEMP TABLE one AS SELECT * FROM t LIMIT 1;
	DO $$ DECLARE c name; BEGIN FOR c IN SELECT conname FROM pg_constraint WHERE conrelid = 't'::regclass AND contype = 'p' LOOP
		EXECUTE format('ALTER TABLE t DROP CONSTRAINT %I', c); END LOOP; END $$;
	INSERT INTO t SELECT one.* FROM one, generate_series(1, 4000); ROLLBACK;`

// advice returns the statements in a shard's notes.
func advice(s served) (script string) {
	for _, note := range s.Info().Notes {
		if _, statement, ok := strings.Cut(note, ": CREATE INDEX"); ok {
			script += "CREATE INDEX" + statement + ";"
		}
	}
	return script
}

func onDay(date string) shardstore.Query {
	day, _ := time.Parse(time.DateOnly, date)
	return shardstore.Overlapping(span.Range{Start: span.FromTime(day), End: span.FromTime(day.AddDate(0, 0, 1))})
}

func counts(t *testing.T, s served, q shardstore.Query, want int64) {
	t.Helper()
	covers, err := s.Discover(t.Context())
	must(t, err)
	n, err := s.Count(t.Context(), q)
	if err != nil || n != want || len(scan(t, s, q)) != int(want) || want > 0 && !covers.Overlaps(span.Range{Start: q.EndsAfter, End: q.StartsBefore}) {
		t.Errorf("counted %d, %v, want %d; it covers %s", n, err, want, covers)
	}
}

func TestLargeTables(t *testing.T) {
	t.Parallel()
	pg := testenv.StartPostgres(t)
	pg.Run(t, "ALTER SYSTEM SET autovacuum = off; SELECT pg_reload_conf()")
	serve := func(t *testing.T, script, more string) *postgres.Shard {
		pg.Run(t, "DROP SCHEMA public CASCADE; CREATE SCHEMA public; SET TimeZone = UTC;"+script)
		return openDescriptor(t, "url: "+pg.URL+"\n"+more).(*postgres.Shard)
	}
	// work returns the server's own counts. A session reports them at the latest as it ends.
	work := func(t *testing.T, s *postgres.Shard) (passes, rows int) {
		s.Pool.Reset()
		for pg.Run(t, "SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'client backend'") != "1\n" {
			time.Sleep(10 * time.Millisecond)
		}
		_, err := fmt.Sscanf(pg.Run(t, `SELECT sum(seq_scan), sum(seq_tup_read) + (SELECT coalesce(sum(idx_tup_read), 0) FROM pg_stat_user_indexes)
			FROM pg_stat_user_tables`), "%d|%d", &passes, &rows)
		must(t, err)
		return passes, rows
	}

	// Synthetic: 24 rows a day from 2020-01-01 on, each of half an hour.
	const (
		times       = "FROM generate_series(0, 29999) i, LATERAL (SELECT timestamptz '2020-01-01Z' + i * interval '1 hour' AS a) x, LATERAL (SELECT a + interval '30 minutes' AS b) y;"
		columns     = "CREATE TABLE t (id int, started_at timestamptz, ended_at timestamptz)"
		fill        = "INSERT INTO t SELECT i, a, b " + times
		plain       = columns + ";" + fill
		indexed     = "CREATE INDEX ON t (started_at); CREATE INDEX ON t ((CASE WHEN isfinite(started_at) AND isfinite(ended_at) THEN ended_at - started_at END), started_at);"
		partitioned = columns + ` PARTITION BY RANGE (started_at); CREATE TABLE t1 PARTITION OF t FOR VALUES FROM (MINVALUE) TO ('2021-01-01');
			CREATE TABLE t2 PARTITION OF t FOR VALUES FROM ('2021-01-01') TO ('2025-01-01'); CREATE TABLE t3 PARTITION OF t DEFAULT;` + fill
	)
	same := func(a, b string) string { return a + ", " + b }
	for name, c := range map[string]struct {
		script, more, note string
		values             func(start, end string) string
		bounded, quick     bool // it covers only its own time; an index serves its reads
	}{
		"indexed":     {plain + indexed, "", "", same, true, true},
		"partitioned": {partitioned + indexed, "", "", same, true, true},
		"view":        {plain + indexed + "CREATE VIEW v AS SELECT * FROM t", "sql: {table: v}", "", same, true, true},
		"start alone": {plain + "CREATE INDEX ON t (started_at)", "", "no index gives the longest interval", same, false, false},
		"both times":  {plain + "CREATE INDEX ON t (started_at); CREATE INDEX ON t (ended_at)", "", "no index gives the longest interval", same, true, false},
		"no index":    {plain, "", `CREATE INDEX "t_started_at" ON "t" ("started_at")`, same, false, false},
		"view with a condition": {
			plain + indexed + "CREATE VIEW v AS SELECT * FROM t WHERE id >= 0", "sql: {table: v}", "can't be probed", same, false, false,
		},
		"range": {
			"CREATE TABLE t (id int, during tstzrange); INSERT INTO t SELECT i, tstzrange(a, b) " + times + "CREATE INDEX ON t USING gist (during)", "", "covers all the time",
			func(a, b string) string { return "tstzrange(" + a + ", " + b + ")" }, false, true,
		},
		"text": {
			"CREATE TABLE t (id int, started_at text, ended_at text); INSERT INTO t SELECT i, to_json(a) #>> '{}', to_json(b) #>> '{}' " + times + "CREATE INDEX ON t (started_at)",
			"", "no index helps", same, false, false,
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := serve(t, c.script+"; ANALYZE", c.more)
			discover := func() span.Range {
				covers, err := s.Discover(t.Context())
				must(t, err)
				return covers
			}
			insert := func(id int, start, end string) {
				pg.Run(t, fmt.Sprintf("SET TimeZone = UTC; INSERT INTO t VALUES (%d, %s)", id, c.values(start, end)))
			}
			_, built := work(t, s)
			if covers := discover(); c.bounded != (covers.End != span.Max) {
				t.Errorf("it covers %s", covers)
			}
			if notes := fmt.Sprint(s.Info().Notes); !strings.Contains(notes, c.note) || c.note == "" && notes != "[]" {
				t.Errorf("the notes are %s", notes)
			}
			passes, rows := work(t, s)
			for i := range 5 {
				insert(30000+i, "'2022-06-01'", "'2022-06-01 00:10'")
				discover()
				discover()
			}
			passesAfter, rowsAfter := work(t, s)
			if rows-built > 2000 || passesAfter != passes || rowsAfter-rows > 500 {
				t.Errorf("the first discovery read %d rows, and ten more began %d passes and read %d rows", rows-built, passesAfter-passes, rowsAfter-rows)
			}
			counts(t, s, onDay("2022-01-01"), 24)
			if _, read := work(t, s); c.quick && read-rowsAfter > 1500 {
				t.Errorf("reading a day took %d rows", read-rowsAfter)
			}

			insert(40000, "'2010-01-01'", "'2010-01-02'")
			counts(t, s, onDay("2010-01-01"), 1)
			pg.Run(t, "DELETE FROM t WHERE id = 40000")
			counts(t, s, onDay("2010-01-01"), 0)
			insert(40001, "'2020-02-01'", "'2024-02-01'")
			counts(t, s, onDay("2024-01-01"), 1)
			counts(t, s, onDay("2022-01-01"), 25)
			insert(40002, "'2019-02-01'", "NULL")
			counts(t, s, onDay("2030-01-01"), 1)
			if name == "range" {
				pg.Run(t, "INSERT INTO t VALUES (40003, NULL)")
			} else {
				insert(40003, "NULL", "NULL")
			}
			failsOn(t, s, onDay("2031-01-01"), "the value is missing")
			if name != "range" {
				pg.Run(t, "UPDATE t SET started_at = '2022-01-01 12:00Z', ended_at = '2021-01-01Z' WHERE id = 40003")
				failsOn(t, s, onDay("2022-01-01"), "is before the start")
			}
		})
	}

	for name, indexes := range map[string]string{"without indexes": "", "with indexes": "CREATE INDEX ON t (start); CREATE INDEX ON t ((\"end\"::numeric - start::numeric), start);"} {
		t.Run("bad numbers "+name, func(t *testing.T) {
			script := `CREATE TABLE t (start bigint, "end" bigint); INSERT INTO t SELECT 1704067200000 + i, 1704067200000 + 2 * i FROM generate_series(1, 300) i;` + indexes + enlarge
			for row, cause := range map[string]string{
				"1704067200, NULL": "looks like Unix seconds", "1704067100000, 1704067300": "is before the start|looks like Unix seconds",
				"NULL, NULL": "the value is missing", "1704067200005, 1704067200004": "is before the start", "1704067200005, 9e18": `the end in "end"`,
			} {
				more := "; INSERT INTO t VALUES (" + row + ")"
				failsOn(t, serve(t, script+more, ""), onDay("2024-01-01"), cause)
				counts(t, serve(t, script+more, "sql: {skip_bad: true}"), onDay("2024-01-01"), 300)
			}
		})
		t.Run("nanoseconds "+name, func(t *testing.T) {
			s := serve(t, `CREATE TABLE t (start bigint, "end" bigint); INSERT INTO t SELECT 1704067200e9 + i * 1000, 1704067300e9 FROM generate_series(1, 300) i;
				INSERT INTO t VALUES (1704153600e9 + 1, NULL);`+indexes+enlarge, "")
			mentions(t, show(scan(t, s, onDay("2024-01-02"))), "start=1704153600000000001")
			mentions(t, s.Info().Fields, "start")
			agreesOnFilters(t, s)
		})
	}
	for _, indexes := range []string{"", strings.NewReplacer("started_at", "start", "ended_at", `"end"`).Replace(indexed)} {
		t.Run("far times", func(t *testing.T) {
			s := serve(t, `CREATE TABLE t (id int PRIMARY KEY, start timestamptz, "end" timestamptz); INSERT INTO t VALUES (1, '2024-01-01', '2024-01-02');`+indexes+enlarge, "")
			scan(t, s, everything())
			pg.Run(t, `SET TimeZone = UTC; INSERT INTO t VALUES (2, '-infinity', '2024-01-01'), (3, '0044-03-15 BC', '0043-03-15 BC'), (4, '2024-01-01', '12024-01-01'), (5, 'infinity', 'infinity')`)
			counts(t, s, everything(), 5)
			for day, want := range map[string]int64{"0001-01-01": 2, "2000-01-01": 1, "2024-01-01": 2, "2030-01-01": 1, "9999-12-31": 2} {
				counts(t, s, onDay(day), want)
			}
		})
	}

	t.Run("the longest interval starts before the year 1", func(t *testing.T) {
		s := serve(t, columns+`; INSERT INTO t VALUES (1, '2024-01-01', '2024-03-01');`+indexed+enlarge, "")
		scan(t, s, everything())
		pg.Run(t, "INSERT INTO t VALUES (2, '0044-03-15 BC', '0043-03-15 BC')")
		counts(t, s, onDay("2024-02-01"), 1)
	})

	for name, script := range map[string]string{"small": "", "large": "CREATE INDEX ON t (ts)" + enlarge} {
		t.Run("a read sees what came before it, in a "+name+" table", func(t *testing.T) {
			serve(t, "CREATE TABLE t AS SELECT date '2020-01-01' AS ts;"+script, "")
			d := newDataset(t)
			d.put("pg.shard.yaml", "kind: postgres\nurl: "+pg.URL)
			for i, change := range []string{"", "INSERT INTO t VALUES ('2020-01-01')", "INSERT INTO t VALUES ('2021-01-01')", "INSERT INTO t VALUES ('2019-01-01')"} {
				pg.Run(t, change)
				if n, _, err := d.open().Count(t.Context(), router.Query{Range: span.All()}); n != int64(i+1) || err != nil {
					t.Errorf("after %q: counted %d, %v", change, n, err)
				}
			}
		})
	}
	t.Run("an unchanged table isn't read", func(t *testing.T) {
		s := serve(t, "CREATE TABLE t AS SELECT date '2020-01-01' AS ts", "")
		counts(t, s, everything(), 1)
		passes, _ := work(t, s)
		for range 3 {
			_, err := s.Discover(t.Context())
			must(t, err)
		}
		if after, _ := work(t, s); after != passes {
			t.Errorf("%d passes", after-passes)
		}
	})
}

// failsOn checks that the shard covers q's time, and that both kinds of read name one of the faults.
func failsOn(t *testing.T, s served, q shardstore.Query, causes string) {
	t.Helper()
	covers, err := s.Discover(t.Context())
	if must(t, err); !covers.Overlaps(span.Range{Start: q.EndsAfter, End: q.StartsBefore}) {
		t.Errorf("it covers %s", covers)
	}
	_, counted := s.Count(t.Context(), q)
	_, scanned := shardstore.Drain(s.Scan(t.Context(), q))
	for _, err := range []error{counted, scanned} {
		if !regexp.MustCompile(causes).MatchString(fmt.Sprint(err)) {
			t.Errorf("got %v, want %s", err, causes)
		}
	}
}
