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
	s := j.Loads[0].store(fmt.Sprintf("%s-%d", served, shards))
	if !s.whole() {
		_, err = s.fill(func(dir string) (loaded, error) {
			return j.Program.load(ctx, j.Loads[0].file(), dir, "--shards", fmt.Sprint(shards))
		})
	}
	return string(s), err
}

// byTurns serves each directory, which holds the workload at the same index, and times a question on all by turns.
func (j job) byTurns(ctx context.Context, question string, dirs []string, loads ...*workload) (_ [][]float64, err error) {
	var rounds [][]step
	for i, dir := range dirs {
		s, failed := j.Program.serve(ctx, dir)
		if failed != nil {
			return nil, failed
		}
		defer func() { err = errors.Join(err, s.Close()) }()
		rounds = append(rounds, loads[i].steps(question, s))
	}
	return measure(ctx, j.Budget, rounds...)
}

func measureShards(ctx context.Context, j job) ([]figure, error) {
	few, err1 := j.sharded(ctx, fewShards)
	many, err2 := j.sharded(ctx, j.manyShards())
	if err := errors.Join(err1, err2); err != nil {
		return nil, err
	}
	times, err := j.byTurns(ctx, "narrow", []string{few, many}, j.Loads[0], j.Loads[0])
	if err != nil {
		return nil, err
	}
	manifests, err := readManifests(many)
	latency := summarize("many-shards", seconds, times[1]...)
	latency.Note = fmt.Sprintf("%s records in %s shards", thousands(int64(j.Loads[0].Records)), thousands(manifests))
	return []figure{summarize("few-shards", seconds, times[0]...), latency}, err
}

// readManifests is the least that a start must do. It returns their number.
func readManifests(dir string) (n int64, err error) {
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

func measureStart(ctx context.Context, j job) (figures []figure, err error) {
	dir, err := j.sharded(ctx, j.manyShards())
	if err != nil {
		return nil, err
	}
	var shards int64
	var idle float64
	start := func() (float64, error) {
		var s *server
		took, err := timed(func() (err error) {
			s, err = j.Program.serve(ctx, dir)
			return err
		})
		if err != nil {
			return 0, err
		}
		if idle == 0 {
			if err = pause(ctx, j.Budget/2); err == nil {
				idle, err = memoryOf(s.pid(), resident)
			}
		}
		_, wrong := j.Loads[0].steps("narrow", s)[0].run(ctx)
		return took, errors.Join(err, wrong, s.Close())
	}
	read := func() (float64, error) {
		return timed(func() (err error) {
			shards, err = readManifests(dir)
			return err
		})
	}
	// Cold comes first, and leaves in the page cache what the warm runs read.
	for _, state := range []string{"-cold", ""} {
		prepare := func() error {
			if state == "" {
				return nil
			}
			return evict(dir)
		}
		var reads []float64 // by turns with the starts, so that noise hits both alike
		starts, err := sample(8*j.Budget, func() (float64, error) {
			if err := prepare(); err != nil {
				return 0, err
			}
			took, err := read()
			reads = append(reads, took)
			if err := errors.Join(err, prepare()); err != nil {
				return 0, err
			}
			return start()
		})
		if err != nil {
			return nil, err
		}
		for _, f := range []figure{summarize("manifests"+state, seconds, reads...), summarize("start"+state, seconds, starts...)} {
			f.Note = thousands(shards) + " shards"
			figures = append(figures, f)
		}
	}
	return append(figures, summarize("idle", inBytes, idle)), nil
}

// measureDropIn times the way of a full shard into a dataset of many, from the
// beginning of its copying to the first count that has its records.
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
	defer func() { err = errors.Join(err, s.Close(), os.RemoveAll(d.copy)) }() // the store may be kept
	times, err := sample(10*j.Budget, func() (float64, error) {
		took, err := timed(func() error { return d.drop(ctx, s.client) })
		if err != nil {
			return 0, err
		}
		return took, d.withdraw(ctx, s.client)
	})
	if err != nil {
		return nil, err
	}
	slowest := summarize("drop-in", seconds, slices.Max(times))
	slowest.Note = fmt.Sprintf("%s records, the slowest of %d", thousands(d.records), len(times))
	return []figure{slowest}, nil
}

// measureTenfold compares two workloads, of which the second has ten times the rows.
func measureTenfold(ctx context.Context, j job) (figures []figure, err error) {
	var dirs []string
	for i, name := range []string{"onefold", "tenfold"} {
		w := j.Loads[i]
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
		took := summarize(name+"-import", seconds, times...)
		took.Note = thousands(int64(w.Records)) + " records"
		figures, dirs = append(figures, took, summarize(name+"-peak", inBytes, slices.Max(peaks))), append(dirs, string(s))
	}
	times, err := j.byTurns(ctx, "count", dirs, j.Loads...)
	if err != nil {
		return nil, err
	}
	return append(figures, summarize("memory-flag", inBytes, tenfoldMemory),
		summarize("onefold-count", seconds, times[0]...), summarize("tenfold-count", seconds, times[1]...)), nil
}
