package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"time"
)

const (
	// defaultSize keeps a run to about 40 minutes on two cores.
	defaultSize = 1
	// maxSize keeps the largest workload's ids to the digits of [firstID].
	maxSize = 8
)

func (s settings) recipe(shape string, share float64) recipe {
	return recipe{shape, s.scaled(int(share*float64(shapes()[shape].records)), 1), s.Seed}
}

// run does the chosen jobs one after the other, so that none disturbs another. One
// that fails costs only its own figures, since the rest may have taken minutes.
func run(ctx context.Context, opts options, out io.Writer, progress *log.Logger) (err error) {
	if opts.Scratch, err = os.MkdirTemp("", "timesplice-bench-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(opts.Scratch)) }()
	if err := opts.settle(); err != nil {
		return err
	}
	if inMemory(opts.keep) || inMemory(opts.Scratch) {
		progress.Print("the files are in memory, so nothing is cold or durable: set TMPDIR and -keep to a disk")
	}
	all, err := readResults(opts.results, conditions{opts.Size, opts.Seed, describeMachine()})
	if err != nil {
		return err
	}
	if opts.Program == "" {
		progress.Print("building timesplice")
		opts.Program = program(filepath.Join(opts.Scratch, "timesplice"))
		if err := opts.Program.build(ctx, opts.Source); err != nil {
			return err
		}
	}

	var failures []error
	note := func(j job, figures []figure, err error) {
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			progress.Printf("%s failed: %v", j, err)
			figures, failures = nil, append(failures, fmt.Errorf("%s: %w", j, err))
		}
		all.replace(j, figures)
		failures = append(failures, writeJSON(opts.results, all))
	}
	for _, r := range rows() {
		for _, j := range opts.jobs(r) {
			if ctx.Err() == nil {
				began, spent := time.Now(), processorTime()
				figures, err := opts.do(ctx, r, j)
				progress.Printf("%s took %.1f s, and %.1f s of processor time", j, time.Since(began).Seconds(), (processorTime() - spent).Seconds())
				note(j, figures, err)
			}
		}
	}
	if opts.soak > 0 {
		figures, err := soak(ctx, opts.settings, opts.soak, out)
		note(job{Row: "soak", System: served}, figures, err)
	}

	fmt.Fprint(out, all.report())
	if err := errors.Join(append(failures, ctx.Err())...); err != nil || !opts.write {
		return err
	}
	return all.publish(filepath.Join(opts.Source, "docs"))
}

// settle fills in the paths that weren't given, and makes the directories.
func (o *options) settle() (err error) {
	if o.keep, err = filepath.Abs(cmp.Or(o.keep, o.Scratch)); err != nil {
		return err
	}
	if o.write {
		o.results = cmp.Or(o.results, filepath.Join(o.Source, "bench", "results.json"))
	}
	o.results = cmp.Or(o.results, filepath.Join(o.keep, fmt.Sprintf("results-size%g-seed%d.json", o.Size, o.Seed)))
	if o.reload {
		marks, _ := filepath.Glob(store(filepath.Join(o.keep, "*-seed*", served+"*")).mark()) // a bad pattern matches nothing
		for _, mark := range marks {
			err = errors.Join(err, os.Remove(mark))
		}
	}
	// PostgreSQL may run as another user, who must reach its files.
	return errors.Join(err, os.Chmod(o.Scratch, 0o711), os.MkdirAll(o.keep, 0o755), os.MkdirAll(cmp.Or(o.Profiles, "."), 0o755))
}

// jobs returns those of the row that are chosen.
func (o *options) jobs(r row) (jobs []job) {
	if !slices.Contains(o.rows, r.name) {
		return nil
	}
	if r.systems == nil {
		return []job{{Row: r.name, settings: o.settings}}
	}
	for _, shape := range r.shapes {
		for _, system := range r.systems {
			if slices.Contains(o.shapes, shape) && slices.Contains(o.systems, system) {
				jobs = append(jobs, job{Row: r.name, Shape: shape, System: system, settings: o.settings})
			}
		}
	}
	return jobs
}

// do gives the job its workloads and its store, and has it done.
func (o *options) do(ctx context.Context, r row, j job) ([]figure, error) {
	for _, share := range r.sizes {
		w, err := o.recipe(j.Shape, share).prepare(o.keep)
		if err != nil {
			return nil, err
		}
		j.Loads = append(j.Loads, w)
	}
	debug.FreeOSMemory() // now, and not while the job is timed
	if r.stored && !j.store().whole() {
		loading := j
		loading.LoadOnly = true
		if _, err := loading.spawn(ctx); err != nil {
			return nil, err
		}
	}
	return j.spawn(ctx)
}
