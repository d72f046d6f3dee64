package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	floodWriters, floodBatch = 8, 5000
	floodLength              = 5 * time.Minute
	floodReadings            = 300
	// firstRelease is the commit whose write rate is the baseline.
	firstRelease = "7b76fda"
)

// floodResult describes one run of writers at full speed.
type floodResult struct {
	perSecond, peak float64
	resident        []float64 // bytes, read at equal intervals
}

// measureFlood has eight writers post at full speed, with a memory limit and without one. As a baseline, one
// writer posts to the first release for a fifth as long. A batch has 5,000 records of about 140 bytes, a run
// takes five minutes times -size, and the limit is --memory 512MiB. A refused post is sent again.
func measureFlood(ctx context.Context, j job) ([]figure, error) {
	length := time.Duration(j.Size * float64(floodLength))
	release, err := j.release(ctx)
	if err != nil {
		return nil, err
	}
	baseline, err1 := j.flood(ctx, release, 1, length/5)
	limited, err2 := j.flood(ctx, j.Program, floodWriters, length, "--memory", "512MiB")
	byDefault, err3 := j.flood(ctx, j.Program, floodWriters, length)
	if err := errors.Join(err1, err2, err3); err != nil {
		return nil, err
	}
	const third = floodReadings / 3
	figures := []figure{
		summarize("flood-peak", inBytes, limited.peak),
		summarize("flood-late", inBytes, slices.Max(limited.resident[2*third:])),
		summarize("flood-middle", inBytes, slices.Max(limited.resident[third:2*third])),
		summarize("flood-rate", perSecond, limited.perSecond),
		summarize("flood-release-rate", perSecond, baseline.perSecond),
		summarize("flood-default-peak", inBytes, byDefault.peak),
		summarize("flood-default-rate", perSecond, byDefault.perSecond),
	}
	for i := range figures {
		figures[i].Note = length.String()
	}
	return figures, nil
}

// release returns the program that -release names, or builds it from the git history.
func (j job) release(ctx context.Context) (program, error) {
	if j.Release != "" {
		return j.Release, nil
	}
	dir := filepath.Join(j.Scratch, "release")
	built := program(filepath.Join(dir, "timesplice"))
	for _, args := range [][]string{{"clone", "--no-checkout", j.Source, dir}, {"-C", dir, "checkout", firstRelease}} {
		if out, err := exec.CommandContext(ctx, "git", args...).CombinedOutput(); err != nil {
			return "", fmt.Errorf("getting the first release (see -release): %w\n%s", err, out)
		}
	}
	return built, built.build(ctx, dir)
}

// flood has writers post records in order of start to a new server, and checks its count.
func (j job) flood(ctx context.Context, p program, writers int, length time.Duration, flags ...string) (f floodResult, err error) {
	dir := filepath.Join(j.Scratch, "data")
	s, err := p.start(ctx, dir, flags...)
	if err != nil {
		return f, err
	}
	defer func() { err = errors.Join(err, s.Close(), os.RemoveAll(dir)) }()

	var sent atomic.Int64
	group, writing := errgroup.WithContext(ctx)
	began := time.Now()
	for range writers {
		group.Go(func() error {
			conn, err := dial(writing, s.host)
			if err != nil {
				return err
			}
			defer conn.close()
			c := client{conn, datasetPath}
			for body := []byte(nil); err == nil && time.Since(began) < length; {
				body = appendReadings(body[:0], sent.Add(floodBatch)-floodBatch)
				for err = c.write(writing, body); isUnavailable(err); err = c.write(writing, body) {
					_ = pause(writing, time.Second) // as Retry-After asks; if the context has ended, the next write fails
				}
			}
			return err
		})
	}
	for n := 1; n <= floodReadings && err == nil; n++ {
		_ = pause(writing, length*time.Duration(n)/floodReadings-time.Since(began)) // group.Wait reports the cause
		var bytes float64
		if bytes, err = memoryOf(s.pid(), resident); err == nil {
			_, err = s.get("/healthz") // so that the server doesn't close the idle connection
		}
		f.resident = append(f.resident, bytes)
	}
	if err := cmp.Or(group.Wait(), err); err != nil {
		return f, err
	}
	f.perSecond = float64(sent.Load()) / time.Since(began).Seconds()
	f.peak, err = memoryOf(s.pid(), peakResident)
	return f, errors.Join(err, s.checkCount(datasetPath+"/count", sent.Load()))
}

// appendReadings appends a batch of synthetic records of about 140 bytes, one per millisecond.
func appendReadings(body []byte, first int64) []byte {
	for n := first; n < first+floodBatch; n++ {
		body = strconv.AppendInt(append(body, `{"id":"r`...), 1e9+n, 10)
		body = strconv.AppendInt(append(body, `","start":`...), yearStart+n/1000, 10)
		body = strconv.AppendInt(body, 1000+n%1000, 10)
		body[len(body)-4] = '.'
		body = strconv.AppendInt(append(body, `,"sensor":"sensor-`...), n*7919%5000, 10)
		body = strconv.AppendInt(append(body, `","value":`...), n*104729%100_000, 10)
		body = strconv.AppendInt(append(body, `,"note":"a synthetic reading, taken and sent as number `...), n, 10)
		body = append(body, "\"}\n"...)
	}
	return body
}
