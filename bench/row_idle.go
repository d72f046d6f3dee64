package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"time"
)

// measureIdleDatasets posts one record to each of many datasets, restarts the server, and reads each dataset.
// The server has a low limit on file descriptors. That limit is 256, and there are 5,000 datasets times -size.
// The memory is the peak of both runs, and the CPU time is that of [job.idlePercent].
func measureIdleDatasets(ctx context.Context, j job) (figures []figure, err error) {
	dir, datasets := filepath.Join(j.Scratch, "data"), j.scaled(5000, 30)
	add := func(name string, u unit, value float64) {
		figures = append(figures, summarize(name, u, value).of(datasets, "datasets"))
	}
	limited := dir + ".sh"
	if err := os.WriteFile(limited, fmt.Appendf(nil, "#!/bin/sh\nulimit -n 256 && exec %q \"$@\"\n", j.Program), 0o700); err != nil {
		return nil, err
	}
	post := func(c client) error { return c.write(ctx, []byte(`{"id":"a","start":1700000000}`)) }
	read := func(c client) error {
		var reply struct{ Records []struct{ ID string } }
		err := c.call(http.MethodGet, c.dataset+"/records", nil, &reply)
		if err == nil && (len(reply.Records) != 1 || reply.Records[0].ID != "a") {
			err = fmt.Errorf("wrong answer from %s: %v", c.dataset, reply.Records)
		}
		return err
	}
	var peak, percent float64
	for run, visit := range []func(client) error{post, read} {
		s, err := program(limited).start(ctx, dir)
		if err != nil {
			return nil, err
		}
		began := time.Now()
		for n := 0; n < datasets && err == nil; n++ {
			err = visit(client{s.connection, fmt.Sprint("/v1/datasets/d", n)})
		}
		add([]string{"datasets-post", "datasets-read"}[run], seconds, time.Since(began).Seconds()/float64(datasets))
		if run > 0 && err == nil {
			add("datasets-restart", seconds, s.startSeconds)
			percent, err = j.idlePercent(ctx, s.pid())
		}
		runPeak, readErr := memoryOf(s.pid(), peakResident)
		if err := errors.Join(err, readErr, s.Close()); err != nil {
			return nil, err
		}
		peak = max(peak, runPeak)
	}
	add("datasets-memory", inBytes, peak)
	add("datasets-processor", plain, percent)
	return figures, nil
}

// measureManyFiles starts a server twice on many SQLite files that don't change, and then leaves the server
// idle. There are 2,000 files times -size, of 4,000 synthetic rows each. A start is timed until /readyz is
// 200.
func measureManyFiles(ctx context.Context, j job) (figures []figure, err error) {
	files := j.scaled(2000, 20)
	if err := writeDailyFiles(ctx, filepath.Join(j.Scratch, datasetName), files); err != nil {
		return nil, err
	}
	for run, name := range []string{"files-start", "files-restart"} {
		s, err := j.Program.serve(ctx, j.Scratch)
		if err != nil {
			return nil, err
		}
		figures = append(figures, summarize(name, seconds, s.startSeconds).of(files, "files"))
		if err = s.checkCount(datasetPath+"/count?from=2020-01-02&to=2020-01-04", 2*rowsPerFile); err == nil && run > 0 {
			var percent float64
			percent, err = j.idlePercent(ctx, s.pid())
			figures = append(figures, summarize("files-processor", plain, percent).of(files, "files"))
		}
		if err := errors.Join(err, s.Close()); err != nil {
			return nil, err
		}
	}
	return figures, nil
}

const rowsPerFile = 4000

// writeDailyFiles writes a file of synthetic rows for each day from 2020 on, with that day as its modification time.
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

// idlePercent returns the percent of a core that an idle process uses. At full size it waits 10 s
// and then measures for two minutes, to include the garbage collection that Go forces that often.
func (j job) idlePercent(ctx context.Context, pid int) (float64, error) {
	period := time.Duration(min(j.Size, 1) * float64(10*time.Second))
	err0 := pause(ctx, period)
	before, err1 := cpuTimeOf(pid)
	err2 := pause(ctx, 12*period)
	after, err3 := cpuTimeOf(pid)
	return 100 * float64(after-before) / float64(12*period), errors.Join(err0, err1, err2, err3)
}
