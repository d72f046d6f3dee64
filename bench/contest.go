package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"slices"
	"time"
)

// maxRounds ends a measurement of something quick before its time is up.
const maxRounds = 51

// contest measures systems one after the other, so that none disturbs another.
type contest struct {
	loaders  []loader // timesplice first
	budget   time.Duration
	progress *log.Logger
}

// result is how one system did at one work.
type result struct {
	system  string
	times   []time.Duration // of single steps, sorted
	answers []int64
}

// row compares timesplice with one peer.
type row struct {
	workload string
	work
	ours, peer result
}

// run returns a row for each work that timesplice and a peer can both do.
func (c contest) run(ctx context.Context, w *workload, dir string) ([]row, error) {
	results := make([][]result, len(c.loaders))
	for i, load := range c.loaders {
		var err error
		if results[i], err = c.enter(ctx, load, w, dir); err != nil {
			return nil, err
		}
	}
	var rows []row
	for i, work := range works(w) {
		for _, peer := range results[1:] {
			r := row{w.name, work, results[0][i], peer[i]}
			if r.ours.times == nil || r.peer.times == nil {
				continue
			}
			if err := agree(r.ours, r.peer); err != nil {
				return nil, fmt.Errorf("%s: %w", work.name, err)
			}
			rows = append(rows, r)
		}
	}
	return rows, nil
}

// enter loads one system and returns its result for each work.
func (c contest) enter(ctx context.Context, load loader, w *workload, dir string) (results []result, err error) {
	if dir, err = os.MkdirTemp(dir, "system-"); err != nil {
		return nil, err
	}
	s, err := load(ctx, w, dir)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, s.Close(), os.RemoveAll(dir)) }()
	for _, work := range works(w) {
		var r result
		if steps := work.steps(s); len(steps) > 0 {
			c.progress.Printf("%s: %s: %s", w.name, s.name(), work.name)
			if r, err = measure(ctx, s.name(), steps, c.budget); err != nil {
				return nil, fmt.Errorf("%s: %s: %w", s.name(), work.name, err)
			}
		}
		results = append(results, r)
	}
	return results, nil
}

// measure repeats the steps until the budget is spent. The first round only
// warms the system up, unless it leaves no time for another.
func measure(ctx context.Context, system string, steps []step, budget time.Duration) (result, error) {
	deadline := time.Now().Add(budget)
	first, err := round(ctx, system, steps)
	if err != nil {
		return result{}, err
	}
	var warm []time.Duration
	for n := 1; n < maxRounds && time.Now().Before(deadline); n++ {
		again, err := round(ctx, system, steps)
		if err == nil {
			err = agree(first, again)
		}
		if err != nil {
			return result{}, fmt.Errorf("round %d: %w", n+1, err)
		}
		warm = append(warm, again.times...)
	}
	if warm != nil {
		first.times = warm
	}
	slices.Sort(first.times)
	return first, nil
}

func round(ctx context.Context, system string, steps []step) (result, error) {
	r := result{system: system}
	for _, step := range steps {
		began := time.Now()
		answers, err := step(ctx)
		took := time.Since(began)
		if err != nil {
			return r, err
		}
		r.times, r.answers = append(r.times, took), append(r.answers, answers...)
	}
	return r, nil
}

func agree(a, b result) error {
	if len(a.answers) != len(b.answers) {
		return fmt.Errorf("%s gave %d answers, and %s %d", a.system, len(a.answers), b.system, len(b.answers))
	}
	for i := range a.answers {
		if a.answers[i] != b.answers[i] {
			return fmt.Errorf("answer %d is %d from %s, and %d from %s", i+1, a.answers[i], a.system, b.answers[i], b.system)
		}
	}
	return nil
}
