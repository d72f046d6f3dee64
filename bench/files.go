package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// measureManyFiles starts a server twice on many SQLite files that don't change, and
// leaves it idle.
func measureManyFiles(ctx context.Context, j job) (figures []figure, err error) {
	dir, files := filepath.Join(j.Scratch, "many-files"), j.scaled(2000, 20)
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	if err := writeDailyFiles(ctx, filepath.Join(dir, datasetName), files); err != nil {
		return nil, err
	}
	for _, name := range []string{"files-start", "files-restart"} {
		began := time.Now()
		s, err := j.Program.serve(ctx, dir)
		if err != nil {
			return nil, err
		}
		figures = append(figures, summarize(name, seconds, time.Since(began).Seconds()))
		var reply struct{ Count int }
		if err = s.call("GET", "/v1/datasets/"+datasetName+"/count?from=2020-01-02&to=2020-01-04", nil, &reply); err == nil && reply.Count != 2*rowsPerFile {
			err = fmt.Errorf("a wrong count of two files: %d", reply.Count)
		}
		if err == nil && name == "files-restart" {
			var share float64
			share, err = idleShare(ctx, s.pid(), time.Duration(min(j.Size, 1)*float64(10*time.Second)))
			figures = append(figures, summarize("files-processor", plain, 100*share))
		}
		if err := errors.Join(err, s.Close()); err != nil {
			return nil, err
		}
	}
	for i := range figures {
		figures[i].Note = thousands(int64(files)) + " files"
	}
	return figures, nil
}

const rowsPerFile = 4000

// writeDailyFiles makes a file of synthetic rows for each day from 2020 on, last changed on that day.
func writeDailyFiles(ctx context.Context, dir string, files int) error {
	err := os.MkdirAll(dir, 0o755)
	for i := 0; i < files && err == nil; i++ {
		day := time.Date(2020, 1, 1+i, 0, 0, 0, 0, time.UTC)
		path := filepath.Join(dir, day.Format(time.DateOnly)+".db")
		var db *sql.DB
		if db, err = sql.Open("sqlite3", path+"?_sync=0"); err == nil {
			_, err = db.ExecContext(ctx, fmt.Sprintf(`CREATE TABLE pings AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d)
				SELECT %d + 20 * i AS ts FROM n`, rowsPerFile, day.Unix()))
			err = errors.Join(err, db.Close(), os.Chtimes(path, day, day))
		}
	}
	return err
}
