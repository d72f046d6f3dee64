package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

const (
	fewShards     = 10
	tenfoldMemory = 256 << 20
)

func (j job) manyShards() int { return min(j.scaled(10_000, 2*fewShards), 10_000) }

// sharded returns a data directory with the job's workload in that many shards.
func (j job) sharded(ctx context.Context, shards int) (dir string, err error) {
	return j.Workloads[0].store(fmt.Sprintf("%s-%d", served, shards)).ensure(func(dir string) (loaded, error) {
		return j.Program.load(ctx, j.Workloads[0].file(), dir, "--shards", fmt.Sprint(shards))
	})
}

// interleaved serves each directory, and times a question on the servers in turn. dirs[i] holds workloads[i].
func (j job) interleaved(ctx context.Context, question string, dirs []string, workloads ...*workload) (_ [][]float64, err error) {
	var rounds [][]step
	for i, dir := range dirs {
		s, failed := j.Program.serve(ctx, dir)
		if failed != nil {
			return nil, failed
		}
		defer closeInto(&err, s)
		rounds = append(rounds, workloads[i].steps(question, s))
	}
	return measure(ctx, j.Budget, rounds...)
}

// measureShards interleaves counts of 100 single minutes in pings, cut into 10 and into 10,000 shards.
func measureShards(ctx context.Context, j job) ([]figure, error) {
	few, err1 := j.sharded(ctx, fewShards)
	many, err2 := j.sharded(ctx, j.manyShards())
	if err := errors.Join(err1, err2); err != nil {
		return nil, err
	}
	times, err := j.interleaved(ctx, "narrow", []string{few, many}, j.Workloads[0], j.Workloads[0])
	if err != nil {
		return nil, err
	}
	manifests, err := readManifests(many)
	latency := summarize("many-shards", seconds, times[1]...)
	latency.Note = fmt.Sprintf("%s records in %s shards", thousands(j.Workloads[0].Records), thousands(manifests))
	return []figure{summarize("few-shards", seconds, times[0]...), latency}, err
}

// readManifests reads each shard's manifest, the least that a start must do. It returns their number.
func readManifests(dir string) (n int, err error) {
	dir = filepath.Join(dir, datasetName)
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if err == nil && entry.IsDir() && entry.Name()[0] != '.' {
			_, err = os.ReadFile(filepath.Join(dir, entry.Name(), "manifest.json"))
			n++
		}
	}
	return n, err
}

// measureStart times a process on those 10,000 shards until /readyz is 200, and takes its memory just after.
// The baseline is one thread that lists the directory and reads each manifest without parsing it.
func measureStart(ctx context.Context, j job) (figures []figure, err error) {
	dir, err := j.sharded(ctx, j.manyShards())
	if err != nil {
		return nil, err
	}
	var shards int
	var idle float64
	start := func() (float64, error) {
		s, err := j.Program.serve(ctx, dir)
		if err != nil {
			return 0, err
		}
		if idle == 0 {
			if err = pause(ctx, j.Budget/2); err == nil {
				idle, err = memoryOf(s.pid(), resident)
			}
		}
		_, readErr := j.Workloads[0].steps("narrow", s)[0].run(ctx)
		return s.startSeconds, errors.Join(err, readErr, s.Close())
	}
	// The cold runs come first, and leave the files in the page cache for the warm runs.
	for _, c := range []struct {
		suffix  string
		prepare func(dir string) error
	}{{"-cold", evict}, {"", func(string) error { return nil }}} {
		var reads []float64 // interleaved with the starts, so that noise affects both equally
		starts, err := sample(8*j.Budget, func() (float64, error) {
			prepareErr := c.prepare(dir)
			took, err := timed(func() (err error) {
				shards, err = readManifests(dir)
				return err
			})
			reads = append(reads, took)
			if err := errors.Join(prepareErr, err, c.prepare(dir)); err != nil {
				return 0, err
			}
			return start()
		})
		if err != nil {
			return nil, err
		}
		figures = append(figures, summarize("manifests"+c.suffix, seconds, reads...).of(shards, "shards"),
			summarize("start"+c.suffix, seconds, starts...).of(shards, "shards"))
	}
	return append(figures, summarize("idle", inBytes, idle)), nil
}

// measureDropIn copies a full shard into a dataset of many shards. It times from the start of the copy to the
// first count that includes the shard's records. The shard has 1,000,000 trips, and the figure is the slowest
// of up to five runs.
func measureDropIn(ctx context.Context, j job) (_ []figure, err error) {
	dir, err := j.sharded(ctx, j.manyShards())
	if err != nil {
		return nil, err
	}
	d, err := newDropper(ctx, j.Program, j.recipe("trips", 0.2), j.Scratch, dir)
	if err != nil {
		return nil, err
	}
	s, err := j.Program.serve(ctx, dir)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, s.Close(), os.RemoveAll(d.copy)) }() // later runs may reuse the store
	times, err := sample(10*j.Budget, func() (float64, error) {
		took, err := timed(func() error { return d.drop(ctx, s.client) })
		if err != nil {
			return 0, err
		}
		return took, d.remove(ctx, s.client)
	})
	if err != nil {
		return nil, err
	}
	slowest := summarize("drop-in", seconds, slices.Max(times))
	return []figure{slowest.of(int(d.records), fmt.Sprint("records, the slowest of ", len(times)))}, nil
}

// measureTenfold compares two workloads, of which the second has ten times the records. They are a fifth and
// twice the usual size. Each is imported with --memory 256MiB, and their counts are interleaved.
func measureTenfold(ctx context.Context, j job) (figures []figure, err error) {
	var dirs []string
	for i, name := range []string{"onefold", "tenfold"} {
		w := j.Workloads[i]
		s := w.store(served + "-within-memory")
		var peaks []float64
		times, err := sample(j.Budget, func() (float64, error) {
			l, err := s.fill(func(dir string) (loaded, error) {
				return j.Program.load(ctx, w.file(), dir, "--memory", fmt.Sprint(tenfoldMemory))
			})
			peaks = append(peaks, l.peak)
			return l.seconds, err
		})
		if err != nil {
			return nil, err
		}
		took := summarize(name+"-import", seconds, times...).of(w.Records, "records")
		figures, dirs = append(figures, took, summarize(name+"-peak", inBytes, slices.Max(peaks))), append(dirs, string(s))
	}
	times, err := j.interleaved(ctx, "count", dirs, j.Workloads...)
	if err != nil {
		return nil, err
	}
	return append(figures, summarize("memory-flag", inBytes, tenfoldMemory),
		summarize("onefold-count", seconds, times[0]...), summarize("tenfold-count", seconds, times[1]...)), nil
}
