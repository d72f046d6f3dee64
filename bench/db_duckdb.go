package main

import (
	"context"
	"database/sql"
	"fmt"
	"path/filepath"
	"strings"

	_ "github.com/duckdb/duckdb-go/v2"
)

const (
	// The table is sorted by start, so that zone maps skip the row groups outside a range.
	duckLoad = `CREATE TABLE records AS SELECT *` + duckFile
	duckFile = ` FROM read_csv(?, header = true,
		columns = {id: 'BIGINT', start: 'BIGINT', "end": 'BIGINT', zone: 'VARCHAR', amount: 'DECIMAL(9, 2)'}, auto_detect = false)
		ORDER BY start, id`
	// This table has the name and the types that the dataset has in timesplice's SQL.
	duckTyped = `CREATE TABLE bench AS
		SELECT id::VARCHAR AS id, make_timestamp(start * 1000000) AS start, make_timestamp("end" * 1000000) AS "end", zone, amount` + duckFile

	duckCount = `SELECT count(*) FROM records WHERE "end" > $1 AND start < $2`

	// DuckDB keeps the order of insertion, so neither of these needs to sort.
	duckPage   = `SELECT id, start, "end", zone, amount::DOUBLE FROM records WHERE "end" > $1 AND start < $2 LIMIT %d`
	duckExport = `COPY (
		SELECT id, make_timestamp(start * 1000000), make_timestamp("end" * 1000000), zone, amount
		FROM records WHERE "end" > %d AND start < %d) TO '%s' (HEADER)`

	// An inner join lets DuckDB choose its best range join. The outer join restores the ranges with no match.
	duckJoin = `
		SELECT coalesce(matches, 0) FROM ranges LEFT JOIN (
			SELECT n, count(*) AS matches
			FROM ranges JOIN records ON records.start < ranges."end" AND records."end" > ranges.start
			GROUP BY n
		) USING (n) ORDER BY n`

	// A count is the records that start before the range's end, minus those that end by its start.
	duckRanks = `
		WITH started AS (SELECT start AS t, sum(count(*)) OVER (ORDER BY start) AS rank FROM records GROUP BY start),
		     ended   AS (SELECT "end" AS t, sum(count(*)) OVER (ORDER BY "end") AS rank FROM records GROUP BY "end")
		SELECT (coalesce(started.rank, 0) - coalesce(ended.rank, 0))::BIGINT FROM ranges
		ASOF LEFT JOIN started ON ranges."end" > started.t
		ASOF LEFT JOIN ended ON ranges.start >= ended.t
		ORDER BY n`
)

// duckDB runs on all cores.
type duckDB struct {
	*sqlFile
	hasRanges bool
}

func newDuckDB(dir string) (*duckDB, error) {
	f, err := openSQL("duckdb", filepath.Join(dir, "bench.duckdb")+"?autoinstall_known_extensions=false", duckCount, duckPage)
	return &duckDB{sqlFile: f}, err
}

func openDuckDB(_ context.Context, dir string) (database, error) { return newDuckDB(dir) }

func loadDuckDB(ctx context.Context, csv, dir string) (loaded, error) {
	return fillDuckDB(ctx, duckLoad, csv, dir)
}

func fillDuckDB(ctx context.Context, create, csv, dir string) (loaded, error) {
	d, err := newDuckDB(dir)
	if err != nil {
		return loaded{}, err
	}
	return d.load(ctx, dir, `SELECT ltrim(version(), 'v')`, func() error {
		if _, err := d.db.ExecContext(ctx, create, csv); err != nil {
			return err
		}
		_, err := d.db.ExecContext(ctx, `CHECKPOINT`)
		return err
	})
}

func (d *duckDB) query(ctx context.Context, text string) (table, error) {
	return d.sqlFile.query(ctx, forDuckDB(text))
}

func (d *duckDB) export(ctx context.Context, i interval, path string) error {
	_, err := d.db.ExecContext(ctx, fmt.Sprintf(duckExport, i[0], i[1], strings.ReplaceAll(path, "'", "''")))
	return err
}

// countEach stores the ranges in a table on its first call, which is part of the warm-up.
func (d *duckDB) countEach(ctx context.Context, ranges []interval, byRank bool) (counts numbers, err error) {
	if !d.hasRanges {
		var starts, ends []int64
		for _, i := range ranges {
			starts, ends = append(starts, i[0]), append(ends, i[1])
		}
		const create = `CREATE TEMP TABLE ranges AS
			SELECT unnest(range(len($1::BIGINT[]))) AS n, unnest($1::BIGINT[]) AS start, unnest($2::BIGINT[]) AS "end"`
		if _, err := d.db.ExecContext(ctx, create, starts, ends); err != nil {
			return nil, err
		}
		d.hasRanges = true
	}
	query := duckJoin
	if byRank {
		query = duckRanks
	}
	err = d.each(ctx, query, func(rows *sql.Rows) error {
		counts = append(counts, 0)
		return rows.Scan(&counts[len(counts)-1])
	})
	return counts, err
}
