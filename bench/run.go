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
	// maxSize ensures that every id of the largest workload has as many digits as [firstID].
	maxSize = 8
)

func (s settings) recipe(shape string, share float64) recipe {
	return recipe{shape, s.scaled(int(share*float64(shapes()[shape].records)), 1), s.Seed}
}

// run does the chosen jobs one at a time, so that they don't disturb each other. A failed
// job doesn't end the run, because the other jobs may have taken minutes.
func run(ctx context.Context, opts options, out io.Writer, progress *log.Logger) (err error) {
	if opts.Scratch, err = os.MkdirTemp("", "timesplice-bench-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(opts.Scratch)) }()
	if err := opts.prepareDirs(); err != nil {
		return err
	}
	if inMemory(opts.keep) || inMemory(opts.Scratch) {
		progress.Print("the files are on tmpfs, so cold reads and syncs aren't real: point TMPDIR and -keep at a disk")
	}
	all, err := readResults(opts.results, conditions{opts.Size, opts.Seed, describeMachine()})
	if err != nil {
		return err
	}
	measuring := opts.soak > 0 || slices.ContainsFunc(rows(), func(r row) bool { return opts.jobs(r) != nil })
	if measuring && opts.Program == "" {
		progress.Print("building timesplice")
		opts.Program = program(filepath.Join(opts.Scratch, "timesplice"))
		if err := opts.Program.build(ctx, opts.Source); err != nil {
			return err
		}
	}

	var failures []error
	save := func(j job, figures []figure, err error) {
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
				began, spent := time.Now(), ownCPUTime()
				figures, err := opts.do(ctx, r, j)
				progress.Printf("%s took %.1f s, and %.1f s of CPU time", j, time.Since(began).Seconds(), (ownCPUTime() - spent).Seconds())
				save(j, figures, err)
			}
		}
	}
	if opts.soak > 0 {
		figures, err := soak(ctx, opts.settings, opts.soak, out)
		save(job{Row: "soak", System: served}, figures, err)
	}

	fmt.Fprint(out, all.report())
	if err := errors.Join(append(failures, ctx.Err())...); err != nil || !opts.write {
		return err
	}
	return all.publish(filepath.Join(opts.Source, "docs"))
}

// prepareDirs fills in the paths that weren't given, and creates the directories.
func (o *options) prepareDirs() (err error) {
	if o.keep, err = filepath.Abs(cmp.Or(o.keep, o.Scratch)); err != nil {
		return err
	}
	if o.write {
		o.results = cmp.Or(o.results, filepath.Join(o.Source, "bench", "results.json"))
	}
	o.results = cmp.Or(o.results, filepath.Join(o.keep, fmt.Sprintf("results-size%g-seed%d.json", o.Size, o.Seed)))
	if o.reload {
		markers, _ := filepath.Glob(store(filepath.Join(o.keep, "*-seed*", served+"*")).marker()) // a bad pattern matches nothing
		for _, marker := range markers {
			err = errors.Join(err, os.Remove(marker))
		}
	}
	// PostgreSQL may run as another user, who must reach its files.
	return errors.Join(err, os.Chmod(o.Scratch, 0o711), os.MkdirAll(o.keep, 0o755), os.MkdirAll(cmp.Or(o.Profiles, "."), 0o755))
}

// jobs returns the row's jobs that the flags select.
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

// do prepares the job's workloads, store and scratch directory, and runs the job.
func (o *options) do(ctx context.Context, r row, j job) (_ []figure, err error) {
	for _, share := range r.sizes {
		w, err := o.recipe(j.Shape, share).prepare(o.keep)
		if err != nil {
			return nil, err
		}
		j.Workloads = append(j.Workloads, w)
	}
	j.Scratch = filepath.Join(o.Scratch, "job")
	if err := os.Mkdir(j.Scratch, 0o755); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(j.Scratch)) }()
	debug.FreeOSMemory() // so that the runtime doesn't do it while the job is timed
	if r.stored && !j.store().complete() {
		loading := j
		loading.LoadOnly = true
		if _, err := loading.spawn(ctx); err != nil {
			return nil, err
		}
	}
	return j.spawn(ctx)
}
