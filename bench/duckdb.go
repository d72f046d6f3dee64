package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	_ "github.com/duckdb/duckdb-go/v2"
)

const (
	// Sorted by start, the table's zone maps skip the row groups that a range can't touch.
	duckLoad = `CREATE TABLE records AS SELECT * FROM read_csv(?, header = true) ORDER BY start`

	duckCount = `SELECT count(*) FROM records WHERE start < $2 AND "end" > $1`

	// An inner join lets DuckDB choose its best range join. The outer one puts the zeros back.
	duckJoin = `
		SELECT coalesce(matches, 0) FROM ranges LEFT JOIN (
			SELECT n, count(*) AS matches
			FROM ranges JOIN records ON records.start < ranges."end" AND records."end" > ranges.start
			GROUP BY n
		) USING (n) ORDER BY n`

	// The records that have started before a range ends, less those that have ended when it starts.
	duckRanks = `
		WITH started AS (SELECT start AS t, sum(count(*)) OVER (ORDER BY start) AS rank FROM records GROUP BY start),
		     ended   AS (SELECT "end" AS t, sum(count(*)) OVER (ORDER BY "end") AS rank FROM records GROUP BY "end")
		SELECT (coalesce(started.rank, 0) - coalesce(ended.rank, 0))::BIGINT FROM ranges
		ASOF LEFT JOIN started ON ranges."end" > started.t
		ASOF LEFT JOIN ended ON ranges.start >= ended.t
		ORDER BY n`
)

// duckDB runs in this process, on all cores. Its statements are prepared and its
// ranges are in a table before the clock starts.
type duckDB struct {
	*sql.DB
	version          string
	one, join, ranks *sql.Stmt
}

func loadDuckDB(ctx context.Context, w *workload, dir string) (system, error) {
	db, err := sql.Open("duckdb", filepath.Join(dir, "bench.duckdb")+"?autoinstall_known_extensions=false")
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(1)
	d := &duckDB{DB: db}
	if err := d.load(ctx, w); err != nil {
		return nil, errors.Join(fmt.Errorf("loading DuckDB: %w", err), db.Close())
	}
	return d, nil
}

func (d *duckDB) load(ctx context.Context, w *workload) (err error) {
	if _, err := d.ExecContext(ctx, duckLoad, w.file); err != nil {
		return err
	}
	values := make([]string, len(w.ranges))
	for n, r := range w.ranges {
		values[n] = fmt.Sprintf("(%d, %d, %d)", n, r[0], r[1])
	}
	for _, statement := range []string{
		`CREATE TABLE ranges (n INTEGER, start BIGINT, "end" BIGINT)`,
		`INSERT INTO ranges VALUES ` + strings.Join(values, ", "),
		`CHECKPOINT`,
	} {
		if _, err := d.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	for query, prepared := range map[string]**sql.Stmt{duckCount: &d.one, duckJoin: &d.join, duckRanks: &d.ranks} {
		if *prepared, err = d.PrepareContext(ctx, query); err != nil {
			return err
		}
	}
	return d.QueryRowContext(ctx, `SELECT version()`).Scan(&d.version)
}

func (d *duckDB) name() string { return "DuckDB " + strings.TrimPrefix(d.version, "v") }

func (d *duckDB) count(ctx context.Context, r interval) (n int64, err error) {
	err = d.one.QueryRowContext(ctx, r[0], r[1]).Scan(&n)
	return n, err
}

func (d *duckDB) countAll(ctx context.Context) ([]int64, error) { return column(ctx, d.join) }

func (d *duckDB) countAllByRank(ctx context.Context) ([]int64, error) { return column(ctx, d.ranks) }

// column returns the only column of a query's rows.
func column(ctx context.Context, query *sql.Stmt) (values []int64, err error) {
	rows, err := query.QueryContext(ctx)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var n int64
		if err := rows.Scan(&n); err != nil {
			return nil, err
		}
		values = append(values, n)
	}
	return values, rows.Err()
}
