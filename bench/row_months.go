package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// monthColumns suit SQLite and PostgreSQL alike.
const monthColumns = `(id integer PRIMARY KEY, start bigint NOT NULL, "end" bigint NOT NULL, zone text, amount decimal(9, 2))`

// split is a table that holds the records which start in one range.
type split struct {
	name   string
	starts interval
}

// splits returns the unsplit table, and then one for each month.
func splits() []split {
	all := []split{{datasetName, wholeYear()}}
	for m := time.January; m <= time.December; m++ {
		first := time.Date(2023, m, 1, 0, 0, 0, 0, time.UTC)
		all = append(all, split{first.Format("m2006_01"), interval{first.Unix(), first.AddDate(0, 1, 0).Unix()}})
	}
	return all
}

// script fills the table from the one called staged. Prefix is empty, or a SQLite database and a dot.
func (s split) script(prefix, table string) string {
	return fmt.Sprintf(`CREATE TABLE %[1]s%[2]s %[3]s;
		INSERT INTO %[1]s%[2]s SELECT * FROM staged WHERE start >= %[4]d AND start < %[5]d;
		CREATE INDEX %[1]s%[2]s_start ON %[2]s (start);`, prefix, table, monthColumns, s.starts[0], s.starts[1])
}

// compareMonths times a grouped sum on the unsplit table, and on a new server whose dataset has those files.
func (j job) compareMonths(ctx context.Context, unsplit querier, files map[string]string) (_ []figure, err error) {
	s, err := j.serveNew(ctx, files)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, s)
	want, err := unsplit.query(ctx, groupedSum)
	if err != nil {
		return nil, err
	}
	if _, err := s.query(ctx, groupedSum); err != nil { // the first statement finds the types of the fields
		return nil, err
	}
	times, err := measure(ctx, 4*j.Budget, asking(s, groupedSum, want), asking(unsplit, groupedSum, want))
	if err != nil {
		return nil, err
	}
	return []figure{summarize(j.Row, seconds, times[0]...).of(j.Workloads[0].Records, "records"), summarize(j.Row+"-unsplit", seconds, times[1]...)}, nil
}

// measureSQLiteMonths alternates the grouped sum on a fifth of the workload in 12 files with in-process SQLite
// on one file. Each table has [monthColumns] and an index on the start.
func measureSQLiteMonths(ctx context.Context, j job) (_ []figure, err error) {
	dir, err := j.Workloads[0].store(j.Row).ensure(func(dir string) (loaded, error) { return loaded{}, splitSQLite(ctx, j.Workloads[0].file(), dir) })
	if err != nil {
		return nil, err
	}
	unsplit, err := newSQLite(ctx, dir, sqliteSettings+sqliteMapped)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, unsplit)
	files := map[string]string{}
	for _, s := range splits()[1:] {
		files[s.name+".shard.yaml"] = fmt.Sprintf("kind: sqlite\nurl: %q", filepath.Join(dir, s.name+".sqlite"))
	}
	return j.compareMonths(ctx, unsplit, files)
}

// splitSQLite writes a file for each of the splits.
func splitSQLite(ctx context.Context, csv, dir string) (err error) {
	f, err := openSQL("sqlite3", ":memory:", "", "")
	if err != nil {
		return err
	}
	defer closeInto(&err, f)
	tx, err := f.db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	if err := errors.Join(stage(tx, csv), tx.Commit()); err != nil {
		return err
	}
	for _, s := range splits() {
		path, ended := filepath.Join(dir, s.name+".sqlite"), time.Unix(s.starts[1], 0)
		_, err := f.db.ExecContext(ctx, `ATTACH ? AS file;`+s.script("file.", datasetName)+`DETACH file`, path)
		// timesplice takes a file that has just changed for one that is being written.
		if err := errors.Join(err, os.Chtimes(path, ended, ended)); err != nil {
			return err
		}
	}
	return nil
}

// measurePostgresMonths is [measureSQLiteMonths] in 12 tables of one PostgreSQL, against that server's answer
// on one table, for which it may use parallel workers.
func measurePostgresMonths(ctx context.Context, j job) (_ []figure, err error) {
	dir, err := j.Workloads[0].store(j.Row).ensure(func(dir string) (loaded, error) { return loaded{}, splitPostgres(ctx, j.Workloads[0].file(), dir) })
	if err != nil {
		return nil, err
	}
	p, err := startPostgres(ctx, dir)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, p)
	files := map[string]string{}
	for _, s := range splits()[1:] {
		files[s.name+".shard.yaml"] = fmt.Sprintf("kind: postgres\nurl: postgres://postgres@/postgres?host=%s\nsql: {table: %s}", p.socket, s.name)
	}
	return j.compareMonths(ctx, p, files)
}

// splitPostgres makes a cluster with a table for each of the splits.
func splitPostgres(ctx context.Context, csv, dir string) (err error) {
	p, err := createPostgres(ctx, dir, pgStage)
	if err != nil {
		return err
	}
	defer closeInto(&err, p)
	var script string
	for _, s := range splits() {
		script += s.script("", s.name)
	}
	return p.load(ctx, csv, script, `VACUUM ANALYZE`)
}
