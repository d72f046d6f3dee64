//go:build unix

package ddl

import (
	"context"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/pgtable"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

// server is a PostgreSQL cluster whose sessions have an odd TimeZone and DateStyle.
type server struct{ *testenv.Postgres }

func start(t *testing.T) server {
	t.Parallel()
	return server{testenv.StartPostgres(t)}
}

// months returns n ranges from January of the year.
func months(year, n int) (ranges []Range) {
	for i := range n {
		from := time.Date(year, time.Month(1+i), 1, 0, 0, 0, 0, time.UTC)
		ranges = append(ranges, Range{from.Format("2006_01"), span.FromTime(from), span.FromTime(from.AddDate(0, 1, 0))})
	}
	return ranges
}

// unbounded makes the ranges a plan of all time.
func unbounded(ranges []Range) []Range {
	ranges[0].Start, ranges[len(ranges)-1].End = span.Min, span.Max
	return ranges
}

// inspect returns a table, and the connection that keeps it locked.
func (s server) inspect(t *testing.T, opts pgtable.Options) (*pgtable.Conn, *pgtable.Table) {
	t.Helper()
	c, err := pgtable.Connect(t.Context(), s.URL)
	if err != nil {
		t.Fatal(err)
	}
	table, err := pgtable.Inspect(t.Context(), c, opts)
	if err != nil {
		c.Close()
		t.Fatal(err)
	}
	return c, table
}

func (s server) try(t *testing.T, opts pgtable.Options, ranges []Range) (string, error) {
	t.Helper()
	c, table := s.inspect(t, opts)
	defer c.Close()
	return Script(t.Context(), c, table, ranges)
}

// plan returns the script for a table whose key is called at.
func (s server) plan(t *testing.T, table string, ranges []Range) string {
	t.Helper()
	text, err := s.try(t, pgtable.Options{Table: table, Column: "at"}, ranges)
	if err != nil {
		t.Fatal(err)
	}
	return text
}

// psql runs a script without options that stop at an error, and with settings that could mislead it.
func (s server) psql(script string) (string, error) {
	cmd := s.Psql("--file=-")
	cmd.Env = append(cmd.Env, "PGCLIENTENCODING=LATIN1", "PGOPTIONS=-c search_path= -c standard_conforming_strings=off -c default_transaction_isolation=serializable")
	cmd.Stdin = strings.NewReader(script)
	out, err := cmd.CombinedOutput()
	return string(out), err
}

var checkWarning = regexp.MustCompile(`.*WARNING: .* rejects rows of the plan's time.*\nHINT: .* DROP CONSTRAINT timesplice_plan\n`)

// apply runs a script twice.
func (s server) apply(t *testing.T, script string) {
	t.Helper()
	for range 2 {
		if out, err := s.psql(script); err != nil || checkWarning.ReplaceAllString(out, "") != "" {
			t.Fatalf("psql: %v\n%s", err, out)
		}
	}
}

func (s server) want(t *testing.T, query, want string) {
	t.Helper()
	if got := strings.TrimSpace(s.Run(t, "SET TimeZone = UTC; SET DateStyle = ISO;"+query)); got != strings.TrimSpace(want) {
		t.Errorf("%s\ngot:\n%s\nwant:\n%s", query, got, want)
	}
}

// keeps returns a check that a query's result is as it is now.
func (s server) keeps(t *testing.T, query string) func() {
	before := s.Run(t, "SET TimeZone = UTC; SET DateStyle = ISO;"+query)
	return func() { t.Helper(); s.want(t, query, before) }
}

func rowsOf(table string) string {
	return fmt.Sprintf("SELECT count(*), md5(string_agg(r::text, '' ORDER BY r::text)) FROM %s r;", table)
}

// layoutOf lists a table's partitions with their bounds and numbers of rows.
func layoutOf(table string) string {
	return fmt.Sprintf(`SELECT relname, regexp_replace(pg_get_expr(relpartbound, oid), 'FOR VALUES FROM |[()'']| 00:00:00\+00', '', 'g'),
		(SELECT count(*) FROM %s r WHERE c.oid IN (SELECT pg_partition_ancestors(r.tableoid)))
		FROM pg_class c JOIN pg_inherits ON inhrelid = oid WHERE inhparent = '%[1]s'::regclass ORDER BY 1;`, table)
}

func (s server) connect(t *testing.T) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), s.URL)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

// write repeats a transaction of prepared statements, each of which must change one row, with a
// growing $1. The function that it returns stops that, and returns how many were committed.
func (s server) write(t *testing.T, statements ...string) (stop func() int) {
	conn, quit, done := s.connect(t), make(chan struct{}), make(chan int, 1)
	once := func(n int) error {
		return pgx.BeginFunc(t.Context(), conn, func(tx pgx.Tx) error {
			for _, statement := range statements {
				if tag, err := tx.Exec(t.Context(), statement, n); err != nil || tag.RowsAffected() != 1 {
					return fmt.Errorf("%s: %s: %w", statement, tag, err)
				}
			}
			return nil
		})
	}
	if err := once(0); err != nil {
		t.Fatal(err)
	}
	go func() {
		for n := 1; ; n++ {
			err := once(n)
			select {
			case <-quit:
			case <-time.After(time.Millisecond):
				if err == nil {
					continue
				}
			}
			if err != nil && t.Context().Err() == nil {
				t.Errorf("the writer failed: %v", err)
			}
			done <- n + 1
			return
		}
	}()
	return func() int { close(quit); return <-done }
}
