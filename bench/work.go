package main

import (
	"context"
	"io"
)

// system is a database that holds one workload. What it can be asked is told
// by the other interfaces that it fulfils.
type system interface {
	name() string // with its version
	io.Closer
}

// loader sets a system up in an empty directory.
type loader func(ctx context.Context, w *workload, dir string) (system, error)

// counter counts the records that overlap a range.
type counter interface {
	count(context.Context, interval) (int64, error)
}

// batchCounter counts for all of its workload's ranges at once.
type batchCounter interface {
	countAll(context.Context) ([]int64, error)
}

// rankCounter does so by subtracting ranks, where its usual way is a join.
type rankCounter interface {
	countAllByRank(context.Context) ([]int64, error)
}

// step is what is timed once. Its answer must be the same on every system.
type step func(context.Context) ([]int64, error)

// work is a row of the table.
type work struct {
	name   string
	target float64 // how many times faster than a peer timesplice should be, if any
	// steps returns one round of the work, or nothing if s can't do it.
	steps func(s system) []step
}

// singleCounts is how many ranges are also asked one by one.
const singleCounts = 500

// works returns all that is measured on w.
func works(w *workload) []work {
	batch := thousands(int64(len(w.ranges))) + " counts"
	return []work{
		{"One count", 10, func(s system) []step { return countSteps(s, w.ranges[:min(singleCounts, len(w.ranges))]) }},
		{batch + ", against a join", 200, batchSteps},
		{batch + ", against ranks in SQL", 0, rankSteps},
	}
}

func countSteps(s system, ranges []interval) (steps []step) {
	c, ok := s.(counter)
	if !ok {
		return nil
	}
	for _, r := range ranges {
		steps = append(steps, func(ctx context.Context) ([]int64, error) {
			n, err := c.count(ctx, r)
			return []int64{n}, err
		})
	}
	return steps
}

func batchSteps(s system) []step {
	if c, ok := s.(batchCounter); ok {
		return []step{c.countAll}
	}
	return nil
}

func rankSteps(s system) []step {
	if c, ok := s.(rankCounter); ok {
		return []step{c.countAllByRank}
	}
	return nil
}
