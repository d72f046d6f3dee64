//go:build unix

package sqlstore

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/postgres"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/sql"
	"github.com/timesplice/timesplice/shardstore/sqlstore/internal/table"
)

func TestPostgresChoices(t *testing.T) {
	t.Parallel()
	pg := testenv.StartPostgres(t)
	pg.Run(t, "CREATE ROLE reader LOGIN")
	reset := func(t *testing.T, script string) {
		pg.Run(t, "DROP SCHEMA public CASCADE; CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO reader;"+script)
	}
	serve := func(t *testing.T, user, script string) *dataset {
		reset(t, script)
		d := newDataset(t)
		d.put("pg.shard.yaml", "kind: postgres\nurl: "+strings.Replace(pg.URL, "postgres@", user+"@", 1))
		return d
	}

	t.Run("a choice made during a read", func(t *testing.T) {
		d := serve(t, "postgres", "CREATE TABLE t (observed date, n int); INSERT INTO t VALUES ('2024-01-05', 1), ('2024-01-05', 1), ('2024-01-06', 2)")
		pg.Stop()
		d.open()
		pg.Start()
		before := d.now()
		mentions(t, before, "#2 2024-01-05")
		d.stop()
		// The ids are digests of the rows.
		pg.Run(t, "ALTER TABLE t ADD created_at timestamptz DEFAULT now(), ADD id serial PRIMARY KEY; CREATE TABLE audit AS SELECT now() AS ts")
		d.answers(before)
		pg.Run(t, "ALTER TABLE t RENAME TO renamed")
		d.answers(before)
		pg.Run(t, "DROP TABLE renamed")
		d.answers("!name another with sql.table")
	})
	t.Run("a file settles a server's doubt", func(t *testing.T) {
		d := serve(t, "postgres", "CREATE TABLE audit AS SELECT now() AS ts; CREATE TABLE trips AS SELECT 1 AS id, date '2024-02-05' AS ts")
		d.answers("!sql.table")
		d.exec("01.db", "CREATE TABLE trips (ts); INSERT INTO trips VALUES ('2024-01-05')")
		d.answers("1 2024-01-05, 1 2024-02-05")
	})
	t.Run("a doubt that leaves the range as it is", func(t *testing.T) {
		d := serve(t, "postgres", "CREATE TABLE trips (ts date)")
		d.answers("")
		pg.Run(t, "CREATE TABLE audit AS SELECT now() AS ts")
		mentions(t, fmt.Sprint(d.notices()), `in pg.shard.yaml, the table "trips" is a guess`)
	})
	t.Run("column grants", func(t *testing.T) {
		const script = `CREATE TABLE trips AS SELECT 1 AS id, date '2024-01-05' AS started_at, 'x' AS card;
			CREATE TABLE audit AS SELECT now() AS ts; GRANT SELECT ON audit TO reader;`
		serve(t, "reader", script+"GRANT SELECT (id) ON trips TO reader").answers("!name one with sql.table")
		d := serve(t, "reader", script+"GRANT SELECT (id, started_at) ON trips TO reader")
		d.answers("!name one with sql.table")
		d.put("dataset.yaml", "sql: {table: trips}")
		d.answers("1 2024-01-05")
		mentions(t, d.shown(), `so they are left out: "card"`)
	})
	t.Run("bounds of ranges", func(t *testing.T) {
		d := serve(t, "postgres", `CREATE TABLE t (id int, during tstzrange, created_at timestamptz DEFAULT now()); INSERT INTO t VALUES
			(1, '(,2024-01-02Z)'), (2, '[2024-01-02Z,2024-01-03Z]'), (3, '(2024-01-03Z,)'), (4, 'empty'), (5, '[2024-01-05Z,infinity]')`)
		d.answers("1 0001-01-01 2024-01-02, 2 2024-01-02 2024-01-03T00:00:00.000001Z, 3 2024-01-03T00:00:00.000001Z +inf, 5 2024-01-05 +inf")
		mentions(t, d.shown(), "USING gist")
		serve(t, "postgres", "CREATE TABLE t (a daterange, b daterange, created_at date); INSERT INTO t DEFAULT VALUES").answers("!name one with sql.start")
	})
	for _, c := range []struct {
		typ  string
		step span.Time
		zone *time.Location
		more string
	}{
		{"tstzrange", 1, time.UTC, ""},
		{"tsrange", table.Second, time.FixedZone("", 9*3600), "sql: {tz: Asia/Tokyo}"},
		{"daterange", 86400 * table.Second, time.UTC, ""},
	} {
		t.Run(c.typ, func(t *testing.T) {
			records, rows := synthetic(c.step), []string{"(0, 'empty')"}
			for i := range records {
				r, end := &records[i], ""
				if r.End != span.Max {
					r.End += c.step // a range of no length is empty
					end = r.End.Time().In(c.zone).Format(time.RFC3339Nano)
				}
				rows = append(rows, fmt.Sprintf("(%s, '[%s,%s)')", r.ID, r.Start.Time().In(c.zone).Format(time.RFC3339Nano), end))
			}
			reset(t, "CREATE TABLE t (id int PRIMARY KEY, during "+c.typ+"); CREATE INDEX i ON t USING gist (during); INSERT INTO t VALUES "+strings.Join(rows, ", "))
			s := openDescriptor(t, "url: "+pg.URL+"\n"+c.more).(*postgres.Shard)
			agreesOnTimes(t, s, records)

			db := &spy{Database: s}
			scan(t, table.NewReader(db), shardstore.Overlapping(span.At(records[0].Start)))
			pg.Run(t, "INSERT INTO t SELECT -i, '[2000-01-01,2000-01-02)' FROM generate_series(1, 20000) i; ANALYZE t")
			var steps string
			must(t, s.Use(t.Context(), func(ctx context.Context, run sql.Session) error {
				return run(ctx, sql.Concat("EXPLAIN ", db.statements[len(db.statements)-1]), func(row []any) error {
					steps += sql.AsText(row[0])
					return nil
				})
			}))
			mentions(t, steps, "Index Cond: (during &&")
		})
	}
}
