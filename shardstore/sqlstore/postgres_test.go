//go:build unix

package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/shardtest"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/postgres"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

// checked returns the context of a request for which s has checked the server, so that reads send
// only their own statements.
func checked(t *testing.T, s served) context.Context {
	ctx := trace.With(t.Context(), trace.New(""))
	_, err := shardstore.Drain(s.Scan(ctx, everything()))
	must(t, err)
	return ctx
}

func TestPostgresConformance(t *testing.T) {
	t.Parallel()
	pg := testenv.StartPostgres(t)
	shardtest.Run(t, func(t *testing.T, records []shardstore.Record) shardstore.Reader {
		s, script := store(records, "text", false)
		pg.Run(t, "DROP TABLE IF EXISTS t;"+script+"ANALYZE t;")
		s.Reader = openDescriptor(t, "url: "+pg.URL+"\nsql: "+storedSettings)
		return s
	})
}

func TestPostgres(t *testing.T) {
	t.Parallel()
	pg := testenv.StartPostgres(t)
	serve := func(t *testing.T, script, more string) served {
		pg.Run(t, "DROP SCHEMA public CASCADE; CREATE SCHEMA public;"+script)
		return openDescriptor(t, "url: "+pg.URL+"\n"+more)
	}
	utc, tokyo := []*time.Location{time.UTC}, []*time.Location{time.FixedZone("", 9*3600)}
	for _, c := range []struct {
		typ   string
		step  span.Time
		spell speller
		more  string
	}{
		{"timestamptz", 1, layouts(tokyo, time.RFC3339Nano), ""},
		{"timestamp", 1, layouts(utc, time.RFC3339Nano), ""},
		{"timestamp", table.Second, layouts(tokyo, time.DateTime), "sql: {tz: Asia/Tokyo}"},
		{"date", 86400 * table.Second, layouts(utc, time.DateOnly), ""},
		{"integer", table.Second, unixSeconds, ""},
		{"bigint", 1, unixNanos, ""},
		{"numeric", 1, unixFraction, ""},
		{"float8", 100_000, unixFraction, ""},
		{"text", table.Second, layouts(tokyo, time.RFC3339), ""},
	} {
		t.Run(c.typ, func(t *testing.T) {
			records := synthetic(c.step)
			script := fmt.Sprintf("CREATE TABLE t (id int PRIMARY KEY, started_at %[1]s, ended_at %[1]s);", c.typ) + insertTimes(records, c.spell)
			s := serve(t, script, c.more)
			agreesOnTimes(t, s, records)
			mentions(t, s.Info().Notes, "index")
			s = serve(t, script+enlarge, c.more)
			for range 2 { // with no index, and then with those that the notes ask for
				agreesOnTimes(t, s, records)
				if s.Info().Records != 0 {
					t.Fatal("a large table has had a pass")
				}
				pg.Run(t, "CREATE INDEX ON t (ended_at);"+advice(s))
				_, err := s.Discover(t.Context())
				must(t, err)
			}
			if advice(s) != "" {
				t.Errorf("the notes still ask for %s", advice(s))
			}
		})
	}

	t.Run("values", func(t *testing.T) {
		s := serve(t, `CREATE TABLE t (n serial PRIMARY KEY, start timestamptz, "end" timestamptz, d numeric, b bool, j json, s jsonb, x bytea, seen timestamptz);
			CREATE INDEX ON t (start); INSERT INTO t VALUES (7, '2024-01-01Z', 'infinity', 1.50, true, '{"a": [1.0]}', '"hi"', 'a', '2024-01-01 01:00+01')`, "")
		mentions(t, show(scan(t, s, everything())), "7 2024-01-01T00:00:00Z "+span.Max.String()+
			` n=7 d=1.50 b=true j={"a":[1.0]} s='hi' x='\x61' seen='2024-01-01T00:00:00Z'`)
		if notes := s.Info().Notes; notes != nil {
			t.Errorf("notes: %q", notes)
		}
	})
	t.Run("filters", func(t *testing.T) {
		agreesOnFilters(t, serve(t, `CREATE TABLE t (ts date DEFAULT '2024-01-01', i bigint, n numeric, f float8, s text COLLATE "en-x-icu", b bool);
			INSERT INTO t (i, n, f, s, b) VALUES (1, 1.00, 1, '01', true), (0, 0.1, 0.1, 'a', false), (10, 'NaN', 'NaN', 'B', NULL),
			(9007199254740993, '-Infinity', 'Infinity', 'é', true), (NULL, NULL, '-0', '', true), (NULL, 10, NULL, NULL, NULL)`, ""))
	})
	t.Run("a unique id that is NULL in old rows", func(t *testing.T) {
		s := serve(t, `CREATE TABLE t (id int UNIQUE, ts date DEFAULT '2024-01-01'); INSERT INTO t (id) VALUES (1), (NULL), (NULL);
			DO $$ BEGIN IF current_setting('server_version_num')::int >= 180000 THEN
				EXECUTE 'ALTER TABLE t ADD CONSTRAINT from_now_on NOT NULL id NOT VALID';
			END IF; END $$`, "")
		var ids []string
		for _, r := range scan(t, s, everything()) {
			ids = append(ids, r.ID)
		}
		others, err := shardstore.ParseCondition("id!=1")
		must(t, err)
		q := everything()
		q.Where = shardstore.Filter{others}
		if n, err := s.Count(t.Context(), q); err != nil || n != 2 || strings.Join(ids, " ") != "1 null null#2" {
			t.Errorf("the ids are %q, and %d aren't 1: %v", ids, n, err)
		}
	})
	t.Run("NULLs in a unique id are numbered whatever the filter", func(t *testing.T) {
		agreesOnFilters(t, serve(t, `CREATE TABLE t (id int UNIQUE, ts date DEFAULT '2024-01-01', n int); INSERT INTO t (n) VALUES (0), (1)`, ""))
	})
	t.Run("an empty id and the id null are numbered whatever the filter", func(t *testing.T) {
		agreesOnFilters(t, serve(t, `CREATE TABLE t (id text PRIMARY KEY, ts date DEFAULT '2024-01-01', n int);
			INSERT INTO t (id, n) VALUES ('', 0), ('null', 1)`, ""))
	})
	t.Run("a read doesn't rely on a check that began before it", func(t *testing.T) {
		s := serve(t, `CREATE TABLE t (start date, "end" date); INSERT INTO t VALUES ('2024-01-01', '2024-01-02')`, "").(*postgres.Shard)
		scan(t, s, everything())
		var paused atomic.Bool
		reached, resume := make(chan struct{}), make(chan struct{})
		s.Now = func() time.Time { // a check reads the clock after it has read the server's state
			if !paused.Swap(true) {
				close(reached)
				<-resume
			}
			return time.Now()
		}
		var check sync.WaitGroup
		defer check.Wait()
		check.Go(func() { _, _ = s.Discover(t.Context()) })
		<-reached
		pg.Run(t, "INSERT INTO t VALUES ('2020-01-01', '2025-01-01')")
		time.AfterFunc(100*time.Millisecond, func() { close(resume) })
		if n, err := s.Count(t.Context(), onDay("2022-01-01")); n != 1 || err != nil {
			t.Errorf("counted %d, %v", n, err)
		}
	})
	t.Run("detection is repeated for an empty table that the planner takes for large", func(t *testing.T) {
		script := "CREATE TABLE a (ts date) PARTITION BY HASH (ts); CREATE TABLE b (ts date);"
		for i := range 8 {
			script += fmt.Sprintf("CREATE TABLE a%[1]d PARTITION OF a FOR VALUES WITH (MODULUS 8, REMAINDER %[1]d);", i)
		}
		s := serve(t, script, "")
		counts(t, s, everything(), 0)
		pg.Run(t, "INSERT INTO b VALUES ('2024-01-01')")
		counts(t, s, everything(), 1)
	})
	t.Run("ranges and bad rows", func(t *testing.T) {
		s := serve(t, `CREATE TABLE t (start date, "end" date);
			INSERT INTO t VALUES ('2023-01-01', NULL), ('2024-01-05', '2024-03-01'), ('2024-02-01', '2020-01-01')`, "start: 2024-01-01\nend: 2024-02-01")
		covers, err := s.Discover(t.Context())
		if must(t, err); covers.String() != "[2024-01-05T00:00:00Z, 2024-03-01T00:00:00Z)" || s.Info().Reach != covers {
			t.Errorf("it covers %s and reaches %s", covers, s.Info().Reach)
		}
		pg.Run(t, "INSERT INTO t VALUES (NULL, NULL)")
		_, err = s.Discover(t.Context())
		must(t, err)
		_, err = s.Count(t.Context(), everything())
		mentions(t, err, `the start in "start": the value is missing`)
	})
	for _, c := range [][2]string{{"timestamptz", ""}, {"timestamp", "sql: {tz: UTC}"}, {"timestamp", "sql: {tz: Etc/GMT}"}, {"date", ""}, {"text", ""}} {
		t.Run("far times in "+c[0], func(t *testing.T) {
			s := serve(t, fmt.Sprintf(`SET TimeZone = UTC; CREATE TABLE t (id int PRIMARY KEY, start %[1]s, "end" %[1]s); INSERT INTO t VALUES
				(1, '-infinity', '2024-01-01'), (2, '0044-03-15 BC', '0043-03-15 BC'), (3, '2024-01-01', '12024-01-01'),
				(4, '2024-01-01', '2024-01-02'), (5, 'infinity', 'infinity'), (6, '12024-01-01', NULL)`, c[0]), c[1])
			const day = 1704067200 * table.Second
			agreesOnExtents(t, s, [][2]span.Time{
				{table.First, day}, {table.First, table.First}, {day, span.Max}, {day, day + 86400*table.Second}, {table.AfterLast - 1, span.Max}, {table.AfterLast - 1, span.Max},
			})
			mentions(t, s.Info().Notes, "outside the years 1 to 9999")
			mentions(t, show(scan(t, s, everything())), "start='-infinity'")
		})
	}
	t.Run("seconds among milliseconds", func(t *testing.T) {
		const script = "CREATE TABLE t (ts bigint); INSERT INTO t VALUES (1709251200000), (1709251300000), (0), (1709337600)"
		for _, more := range []string{"", "start: 2024-01-01"} {
			_, err := serve(t, script, more).Count(t.Context(), everything())
			mentions(t, err, `"1709337600" looks like Unix seconds`)
		}
		for more, want := range map[string]int64{"sql: {skip_bad: true}": 3, "sql: {time_unit: ms}": 4} {
			if n, err := serve(t, script, more).Count(t.Context(), everything()); n != want || err != nil {
				t.Errorf("with %s: counted %d, %v", more, n, err)
			}
		}
	})
	t.Run("notes", func(t *testing.T) {
		for typ, value := range map[string]string{"bigint": "1704067200000000001", "numeric": "1704067200.0000001", "float8": "1704067200.0000005"} {
			s := serve(t, fmt.Sprintf("CREATE TABLE t AS SELECT %s::%s AS ts", value, typ), "")
			mentions(t, show(scan(t, s, everything())), "ts="+value)
			mentions(t, s.Info().Notes, "finer than a microsecond")
		}
		pg.Run(t, `CREATE ROLE tenant LOGIN; GRANT USAGE ON SCHEMA public TO tenant; GRANT SELECT ON t TO tenant; ALTER TABLE t ENABLE ROW LEVEL SECURITY`)
		s := openDescriptor(t, "url: "+strings.Replace(pg.URL, "postgres@", "tenant@", 1))
		scan(t, s, everything())
		mentions(t, s.Info().Notes, "row-level security")
	})
	t.Run("a view that reads the clock", func(t *testing.T) {
		s := serve(t, `CREATE TABLE t AS SELECT date '2024-01-01' AS ts; CREATE VIEW inner_view AS SELECT * FROM t WHERE ts < CURRENT_DATE;
			CREATE VIEW v AS SELECT * FROM inner_view`, "sql: {table: v}")
		if covers, err := s.Discover(t.Context()); err != nil || covers != span.All() {
			t.Errorf("it covers %s, %v", covers, err)
		}
	})
	t.Run("reads don't go by a survey that can't be renewed", func(t *testing.T) {
		s := serve(t, `CREATE TABLE t (start date, "end" date); INSERT INTO t VALUES ('2024-01-01', '2024-01-02')`, "")
		scan(t, s, everything())
		pg.Stop()
		if _, err := s.Discover(t.Context()); err == nil {
			t.Error("a server that is down has answered")
		}
		pg.Start()
		pg.Run(t, "INSERT INTO t VALUES ('2020-01-01', '2025-01-01')")
		if got := scan(t, s, everything()); len(got) != 2 {
			t.Errorf("got %s", show(got))
		}
	})
	t.Run("read-only", func(t *testing.T) {
		s := serve(t, "CREATE SEQUENCE s; CREATE VIEW v AS SELECT now() AS ts, nextval('s')", "")
		_, err := s.Count(t.Context(), everything())
		mentions(t, err, "read-only transaction")
	})
	t.Run("slow", func(t *testing.T) {
		s := serve(t, `CREATE TABLE nap AS SELECT 0 AS seconds;
			CREATE VIEW v AS SELECT date '2024-01-01' AS ts FROM nap WHERE pg_sleep(seconds) IS NOT NULL`, "sql: {table: v}")
		request := checked(t, s)
		pg.Run(t, "UPDATE nap SET seconds = 600")
		ctx, cancel := context.WithTimeout(request, 200*time.Millisecond)
		defer cancel()
		if _, err := s.Count(ctx, everything()); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
		for i := 0; pg.Run(t, "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'") != "0\n"; i++ {
			if i == 100 {
				t.Fatal("the statement goes on")
			}
		}
		_, err := openDescriptor(t, "url: "+pg.URL+"\nsql: {table: v}\ntimeout: 100ms").Count(t.Context(), everything())
		mentions(t, err, "no answer within 100ms")
	})
	t.Run("down", func(t *testing.T) {
		s := serve(t, "CREATE TABLE t AS SELECT now() AS ts", "")
		if covers, err := s.Discover(t.Context()); err != nil || covers.End != span.Max {
			t.Errorf("a table with a recent row covers %s, %v", covers, err)
		}
		stranger := openDescriptor(t, "url: "+strings.Replace(pg.URL, "postgres@", "secret1:secret2@", 1))
		fails := func(s served) {
			if _, err := s.Count(t.Context(), everything()); !errors.Is(err, shardstore.ErrRemote) || strings.Contains(err.Error(), "secret") {
				t.Errorf("got %v", err)
			}
		}
		fails(stranger)
		pg.Stop()
		fails(stranger)
		fails(s)
		pg.Start()
		if got := scan(t, s, everything()); len(got) != 1 {
			t.Errorf("after the restart: %s", show(got))
		}
	})
}
