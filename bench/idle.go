package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// measureIdleDatasets posts one record to each of many datasets, restarts the server and
// reads each, all under a low limit on descriptors.
func measureIdleDatasets(ctx context.Context, j job) (figures []figure, err error) {
	dir, datasets := filepath.Join(j.Scratch, "idle-datasets"), j.scaled(5000, 30)
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	limited := dir + ".sh"
	if err := os.WriteFile(limited, fmt.Appendf(nil, "#!/bin/sh\nulimit -n 256 && exec %q \"$@\"\n", j.Program), 0o700); err != nil {
		return nil, err
	}
	post := func(c client, path string) error { return c.write(path, []byte(`{"id":"a","start":1700000000}`)) }
	read := func(c client, path string) error {
		var reply struct{ Records []struct{ ID string } }
		err := c.call("GET", path+"/records", nil, &reply)
		if err == nil && (len(reply.Records) != 1 || reply.Records[0].ID != "a") {
			err = fmt.Errorf("a wrong answer from %s: %v", path, reply.Records)
		}
		return err
	}
	var peak, share float64
	for i, visit := range []func(client, string) error{post, read} {
		began := time.Now()
		s, err := program(limited).start(ctx, dir)
		if err != nil {
			return nil, err
		}
		if i > 0 {
			figures = append(figures, summarize("datasets-restart", seconds, time.Since(began).Seconds()))
		}
		began = time.Now()
		for n := 0; n < datasets && err == nil; n++ {
			err = visit(s.client, fmt.Sprint("/v1/datasets/d", n))
		}
		figures = append(figures, summarize([]string{"datasets-post", "datasets-read"}[i], seconds, time.Since(began).Seconds()/float64(datasets)))
		if i > 0 && err == nil {
			share, err = idleShare(ctx, s.pid(), time.Duration(min(j.Size, 1)*float64(10*time.Second)))
		}
		most, readErr := memoryOf(s.pid(), peakResident)
		if err := errors.Join(err, readErr, s.Close()); err != nil {
			return nil, err
		}
		peak = max(peak, most)
	}
	figures = append(figures, summarize("datasets-memory", inBytes, peak), summarize("datasets-processor", plain, 100*share))
	for i := range figures {
		figures[i].Note = thousands(int64(datasets)) + " datasets"
	}
	return figures, nil
}

// idleShare waits for one period, and returns the share of a core that the process takes in the
// next twelve. At full size, those include one of the collections that Go forces every two minutes.
func idleShare(ctx context.Context, pid int, period time.Duration) (float64, error) {
	if err := pause(ctx, period); err != nil {
		return 0, err
	}
	before, err1 := processorSecondsOf(pid)
	err2 := pause(ctx, 12*period)
	after, err3 := processorSecondsOf(pid)
	return (after - before) / (12 * period).Seconds(), errors.Join(err1, err2, err3)
}

// processorSecondsOf sums the time that the threads of a process have run.
func processorSecondsOf(pid int) (total float64, err error) {
	threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", pid))
	if len(threads) == 0 {
		return 0, errors.Join(errors.New("the system has no statistics of the server's threads"), err)
	}
	for _, path := range threads {
		text, err := os.ReadFile(path)
		if err != nil {
			return 0, err
		}
		first, _, _ := strings.Cut(string(text), " ")
		nanoseconds, err := strconv.ParseFloat(first, 64)
		if err != nil {
			return 0, err
		}
		total += nanoseconds / 1e9
	}
	return total, nil
}
