package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// writeLake has DuckDB write the CSV's records into dir, as a Parquet file for each of the slices
// of time in which a record starts. Its columns are those of [duckTyped].
func writeLake(ctx context.Context, csv, dir string, slices []interval) (err error) {
	f, err := openSQL("duckdb", "?autoinstall_known_extensions=false", "", "")
	if err != nil {
		return err
	}
	defer closeInto(&err, f)
	if _, err = f.db.ExecContext(ctx, duckTyped, csv); err == nil {
		err = os.MkdirAll(dir, 0o755)
	}
	for i := 0; i < len(slices) && err == nil; i++ {
		path := filepath.Join(dir, time.Unix(slices[i][0], 0).UTC().Format("2006-01-02T150405.parquet"))
		var written int64
		err = f.db.QueryRowContext(ctx, fmt.Sprintf(`COPY (FROM bench WHERE %s) TO %s (FORMAT parquet)`, startsIn(slices[i]), quoted(path))).Scan(&written)
		if err == nil && written == 0 {
			err = os.Remove(path)
		}
	}
	return err
}

// yearIn cuts the year into slices of that many seconds.
func yearIn(width int64) (slices []interval) {
	for start := int64(yearStart); start < yearStart+year; start += width {
		slices = append(slices, interval{start, start + width})
	}
	return slices
}

func startsIn(i interval) string {
	return fmt.Sprintf(`start >= '%s' AND start < '%s'`, time.Unix(i[0], 0).UTC().Format(time.DateTime), time.Unix(i[1], 0).UTC().Format(time.DateTime))
}

func quoted(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

// lakeDir returns a data directory with the job's workload as Parquet files.
func (j job) lakeDir(ctx context.Context, slices []interval) (string, error) {
	w := j.Workloads[0]
	return w.store(fmt.Sprint("parquet-", len(slices))).ensure(func(dir string) (loaded, error) {
		return loaded{}, writeLake(ctx, w.file(), filepath.Join(dir, datasetName), slices)
	})
}

// openLake serves the job's workload from Parquet files, and gives DuckDB a view of the same files.
func (j job) openLake(ctx context.Context, slices []interval, flags ...string) (p sqlPair, err error) {
	dir, err := j.lakeDir(ctx, slices)
	if err != nil {
		return p, err
	}
	f, err := openSQL("duckdb", "?autoinstall_known_extensions=false", "", "")
	if err != nil {
		return p, err
	}
	p.duck = &duckDB{sqlFile: f}
	if _, err = f.db.ExecContext(ctx, `CREATE VIEW bench AS FROM read_parquet(`+quoted(filepath.Join(dir, datasetName, "*.parquet"))+`)`); err == nil {
		p.server, err = j.Program.serve(ctx, dir, flags...)
	}
	if err != nil {
		err = errors.Join(err, f.Close())
	}
	return p, err
}

// measureParquetQueries times the ten queries on daily files. The row parquet-uncached leaves the cache too
// little room for the decoded columns. DuckDB writes the files with its defaults, and reads them through a
// view of their glob.
func measureParquetQueries(ctx context.Context, j job) (_ []figure, err error) {
	var flags []string
	if j.Row == "parquet-uncached" {
		flags = []string{"--cache-memory", "8MiB"}
	}
	p, err := j.openLake(ctx, yearIn(day), flags...)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, p)
	return j.compareQueries(ctx, p, j.Row+"-", statements(j.Workloads[0].Records)["queries"])
}

// measureParquetHour times a sum over one hour in many files, and in only the few around that hour. Those are
// 10,000 files times -size, and 10. The requests are interleaved, and count too.
func measureParquetHour(ctx context.Context, j job) (_ []figure, err error) {
	slices := yearIn((year + int64(j.manyShards()) - 1) / int64(j.manyShards()))
	middle := len(slices) / 2
	text := `SELECT count(*), sum(amount) FROM bench WHERE ` + startsIn(interval{slices[middle][0] + 600, slices[middle][0] + 600 + hour})
	many, err := j.openLake(ctx, slices)
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, many)
	few, err := j.openLake(ctx, slices[middle-fewShards/2:][:fewShards])
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, few)
	want, err := many.duck.query(ctx, text)
	if err != nil {
		return nil, err
	}
	ours, err1 := measure(ctx, j.Budget, asking(many.server, text, want), asking(few.server, text, want))
	theirs, err2 := measure(ctx, j.Budget, asking(many.duck, text, want))
	if err := errors.Join(err1, err2); err != nil {
		return nil, err
	}
	return []figure{
		summarize(j.Row, seconds, ours[0]...).of(len(slices), "files"), summarize(j.Row+"-few", seconds, ours[1]...),
		summarize(j.Row+"-"+duck, seconds, theirs[0]...),
	}, nil
}
