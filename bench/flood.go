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
	// firstRelease is the commit whose rate of writes is the one to keep.
	firstRelease = "7b76fda"
)

// flooded is what a flood of writes has come to.
type flooded struct {
	perSecond, peak float64
	resident        []float64 // at equal steps
}

// measureFlood has eight writers post flat out, with a budget and without, and one
// writer post to the first release for a fifth as long.
func measureFlood(ctx context.Context, j job) ([]figure, error) {
	length := time.Duration(j.Size * float64(floodLength))
	release, err := j.release(ctx)
	if err != nil {
		return nil, err
	}
	before, err1 := j.flood(ctx, release, 1, length/5)
	within, err2 := j.flood(ctx, j.Program, floodWriters, length, "--memory", "512MiB")
	usual, err3 := j.flood(ctx, j.Program, floodWriters, length)
	if err := errors.Join(err1, err2, err3); err != nil {
		return nil, err
	}
	const third = floodReadings / 3
	figures := []figure{
		summarize("flood-peak", inBytes, within.peak),
		summarize("flood-late", inBytes, slices.Max(within.resident[2*third:])),
		summarize("flood-middle", inBytes, slices.Max(within.resident[third:2*third])),
		summarize("flood-rate", perSecond, within.perSecond),
		summarize("flood-release-rate", perSecond, before.perSecond),
		summarize("flood-default-peak", inBytes, usual.peak),
		summarize("flood-default-rate", perSecond, usual.perSecond),
	}
	for i := range figures {
		figures[i].Note = length.String()
	}
	return figures, nil
}

// release returns the program that -release names, or builds it from the history of the source.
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
func (j job) flood(ctx context.Context, p program, writers int, length time.Duration, flags ...string) (f flooded, err error) {
	dir, err := os.MkdirTemp(j.Scratch, "flood-")
	if err != nil {
		return f, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	s, err := p.start(ctx, dir, flags...)
	if err != nil {
		return f, err
	}
	defer func() { err = errors.Join(err, s.Close()) }()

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
			for body := []byte(nil); err == nil && time.Since(began) < length; {
				body = appendReadings(body[:0], sent.Add(floodBatch)-floodBatch)
				for err = (client{conn}).write(datasetPath, body); isUnavailable(err); err = (client{conn}).write(datasetPath, body) {
					_ = pause(writing, time.Second) // as Retry-After asks; an end shows in the next write
				}
			}
			return err
		})
	}
	for n := 1; n <= floodReadings && err == nil; n++ {
		_ = pause(writing, length*time.Duration(n)/floodReadings-time.Since(began)) // a writer has the cause
		var bytes float64
		if bytes, err = memoryOf(s.pid(), resident); err == nil {
			_, err = s.get("/healthz") // which keeps the connection open
		}
		f.resident = append(f.resident, bytes)
	}
	if err := cmp.Or(group.Wait(), err); err != nil {
		return f, err
	}
	f.perSecond = float64(sent.Load()) / time.Since(began).Seconds()
	if f.peak, err = memoryOf(s.pid(), peakResident); err != nil {
		return f, err
	}
	count, err := s.countAt(datasetPath + "/count")
	if err == nil && int64(count) != sent.Load() {
		err = fmt.Errorf("%d records were written, and %d are counted", sent.Load(), count)
	}
	return f, err
}

// appendReadings appends a batch of synthetic records of about 140 bytes, one a millisecond.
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
