//go:build unix

package pgtable

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/timesplice/timesplice/internal/test/testenv"
)

// await waits until a query prints true.
func await(t *testing.T, pg *testenv.Postgres, query string) {
	for deadline := time.Now().Add(time.Minute); pg.Run(t, query) != "t\n"; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Errorf("never true: %s", query)
			return
		}
	}
}

func TestPasswords(t *testing.T) {
	pg := testenv.StartPostgres(t)
	_, dir, _ := strings.Cut(pg.URL, "host=")
	rules := strings.TrimSpace(pg.Run(t, "CREATE ROLE reader LOGIN PASSWORD 'secret'; SHOW hba_file"))
	passwords := filepath.Join(t.TempDir(), "pgpass")
	if err := errors.Join(os.WriteFile(rules, []byte("local all reader scram-sha-256\nlocal all postgres trust\n"), 0o600),
		os.WriteFile(passwords, []byte("*:*:*:reader:secret\n"), 0o600)); err != nil {
		t.Fatal(err)
	}
	pg.Stop()
	pg.Start()
	for name, value := range map[string]string{"PGHOST": dir, "PGPORT": "5432", "PGUSER": "reader", "PGDATABASE": "postgres", "PGPASSFILE": passwords, "PGPASSWORD": ""} {
		t.Setenv(name, value)
	}
	var user string
	if err := connect(t, "postgres://").QueryRow(t.Context(), "SELECT current_user").Scan(&user); err != nil || user != "reader" {
		t.Errorf("connected as %q: %v", user, err)
	}
	for address, want := range map[string]string{
		"postgres://reader:secret2@/postgres":                  "refuses the credentials",
		"postgres://reader:secret@/none":                       `"none" does not exist`,
		"postgres://reader:secret@/postgres?connect_timeout=x": "malformed",
		"postgres://:/secret@/postgres":                        "write @ as %40",
		"password='secret":                                     "malformed",
		"password=secret host=" + filepath.Join(dir, "not"):    "no such file",
	} {
		if _, err := Connect(t.Context(), address); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: got %v, want %s", address, err, want)
		}
	}
}

func TestSnapshotAndCancelThroughPgBouncer(t *testing.T) {
	t.Parallel()
	pg := testenv.StartPostgres(t)
	url := pg.StartPgBouncer()
	pg.Run(t, `CREATE TABLE t (at date); INSERT INTO t VALUES ('2026-01-01'); CREATE VIEW slow AS SELECT at FROM t, pg_sleep(600)`)
	for rows := 1; rows <= 2; rows++ { // on the same session of the server
		c := connect(t, url)
		table := must(Inspect(t.Context(), c, Options{Table: "t"}))
		pg.Run(t, "INSERT INTO t VALUES ('2026-01-02')")
		if got := must(must(Count(t.Context(), c, table, CountOptions{})).Rows(t.Context(), nil)).Total; got != rows {
			t.Errorf("got %d rows, want %d", got, rows)
		}
		if err := c.QueryRow(t.Context(), "DELETE FROM t").Scan(); err == nil || !strings.Contains(err.Error(), "read-only") {
			t.Errorf("a write: %v", err)
		}
		c.Close()
	}
	const sleeping = "EXISTS (SELECT FROM pg_stat_activity WHERE wait_event = 'PgSleep')"
	for _, url := range []string{url, pg.URL} {
		c := connect(t, url)
		table := must(Inspect(t.Context(), c, Options{Table: "slow"}))
		ctx, cancel := context.WithCancel(t.Context())
		failed := make(chan error)
		go func() {
			_, err := Count(ctx, c, table, CountOptions{})
			failed <- err
		}()
		await(t, pg, "SELECT "+sleeping)
		cancel()
		if err := <-failed; !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
		c.Close()
		await(t, pg, "SELECT NOT "+sleeping)
	}
}

func TestOtherSessionsChanges(t *testing.T) {
	t.Parallel()
	pg := testenv.StartPostgres(t)
	pg.Run(t, `CREATE TABLE t (at date, n int); CREATE TABLE p (at date) PARTITION BY RANGE (at);
		CREATE TABLE old PARTITION OF p FOR VALUES FROM (MINVALUE) TO ('2026-01-01');
		CREATE TABLE new PARTITION OF p FOR VALUES FROM ('2026-01-01') TO (MAXVALUE); INSERT INTO p VALUES ('2025-01-01'), ('2026-01-01')`)
	inspect := func(c *Conn, want string) {
		t.Helper()
		if _, err := Inspect(t.Context(), c, Options{Table: "t"}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
		c.Close()
	}
	other := must(pgx.Connect(t.Context(), pg.URL))
	defer func() { _ = other.Close(t.Context()) }()
	before := connect(t, pg.URL)
	must(other.Exec(t.Context(), "BEGIN; ALTER TABLE t ALTER n TYPE bigint"))
	inspect(connect(t, pg.URL+"&lock_timeout=10"), "keeps the table or a partition locked")
	must(other.Exec(t.Context(), "COMMIT"))
	inspect(before, "has just rewritten")

	// A reader keeps the detach from finishing.
	reader := histogram(t, pg.URL, Options{Table: "p"}, CountOptions{})
	must(other.Exec(t.Context(), "SET lock_timeout = 50"))
	if _, err := other.Exec(t.Context(), "ALTER TABLE p DETACH PARTITION old CONCURRENTLY"); err == nil {
		t.Fatal("the detach finished")
	}
	reader.conn.Close()
	h := histogram(t, pg.URL, Options{Table: "p"}, CountOptions{})
	if rows := must(h.Rows(t.Context(), nil)).Total; rows != 1 || !h.table.Partitions[0].Detaching || len(h.table.Notices) != 1 {
		t.Errorf("got %d rows in %+v", rows, h.table)
	}
}

func TestMorePartitionsThanLocks(t *testing.T) {
	t.Parallel()
	pg := testenv.StartPostgres(t)
	// With their indexes, the partitions take 1,500 locks.
	pg.Run(t, `ALTER SYSTEM SET max_locks_per_transaction = 10; ALTER SYSTEM SET max_connections = 10;
		CREATE TABLE t (at date) PARTITION BY RANGE (at); CREATE VIEW v AS TABLE t;
		SELECT format('CREATE UNLOGGED TABLE t%s PARTITION OF t FOR VALUES FROM (%L) TO (%L)', i, d, d + 1),
			repeat(format('CREATE INDEX ON t%s (at);', i), 4)
		FROM generate_series(1, 300) i, LATERAL (SELECT '2020-01-01'::date + i AS d) x \gexec
		INSERT INTO t SELECT '2020-01-01'::date + generate_series(1, 300)`)
	pg.Stop()
	pg.Start()
	h := histogram(t, pg.URL, Options{Table: "t"}, CountOptions{})
	var locks string
	err := h.conn.QueryRow(t.Context(), `SELECT string_agg(relation::regclass || ' ' || mode, ', ') FROM pg_locks WHERE relation >= 16384`).Scan(&locks)
	if rows := must(h.Rows(t.Context(), nil)).Total; err != nil || rows != 300 || locks != "t AccessShareLock" {
		t.Errorf("got %d rows and the locks %s: %v", rows, locks, err)
	}
	if err := h.conn.Isolate(t.Context(), func() error { return h.conn.QueryRow(t.Context(), "SELECT count(*) FROM t").Scan(nil) }); err == nil {
		t.Error("the server can lock all partitions at once, so this test shows nothing")
	}
	view := must(Inspect(t.Context(), h.conn, Options{Table: "v"}))
	if _, err := Count(t.Context(), h.conn, view, CountOptions{}); err == nil || !strings.Contains(err.Error(), "raise max_locks_per_transaction") {
		t.Errorf("through a view, which locks them all: %v", err)
	}
}
