package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

const (
	pageLength  = 100
	batchRanges = 10_000
)

// question is a read, asked for each of some ranges.
type question struct {
	name   string
	ranges []interval
	ask    func(context.Context, database, interval) (reply, error)
	right  func(*model, interval) int64 // the digest of the right reply
}

func questions(r recipe) []question {
	batch := r.ranges(batchRanges, year/1000)
	count := func(ctx context.Context, db database, i interval) (reply, error) { return db.count(ctx, i) }
	where := func(ctx context.Context, db database, i interval) (reply, error) { return db.countWhere(ctx, i) }
	paged := func(ctx context.Context, db database, i interval) (reply, error) { return db.page(ctx, i, pageLength) }
	exported := func(ctx context.Context, db database, i interval) (reply, error) { return export(ctx, db, i) }
	rightPage := func(m *model, i interval) int64 {
		hash, _ := m.page(i, pageLength).digest() // only a file's can fail
		return hash
	}
	rightBatch := func(m *model, _ interval) int64 {
		counts := make(numbers, len(batch))
		for n, i := range batch {
			counts[n] = m.count(i)
		}
		hash, _ := counts.digest()
		return hash
	}
	inBatch := func(byRank bool) func(context.Context, database, interval) (reply, error) {
		return func(ctx context.Context, db database, _ interval) (reply, error) {
			return db.(batcher).countEach(ctx, batch, byRank)
		}
	}
	months, all := r.ranges(6, month), []interval{{yearStart, yearStart + year}}
	return []question{
		{"count", batch[:200], count, (*model).count},
		{"narrow", r.ranges(100, 60), count, (*model).count},
		{"page", batch[:50], paged, rightPage},
		{"where", batch[:50], where, (*model).countWhere},
		{"where-month", months, where, (*model).countWhere},
		{"export", months[:3], exported, (*model).export},
		{"export-all", all, exported, (*model).export},
		{"batch", all, inBatch(false), rightBatch},
		{"batch-ranks", all, inBatch(true), rightBatch},
	}
}

func export(ctx context.Context, db exporter, i interval) (reply, error) {
	path := csvFile(filepath.Join(os.TempDir(), fmt.Sprintf("timesplice-bench-%d.csv", os.Getpid())))
	err := db.export(ctx, i, string(path))
	if err != nil {
		_ = os.Remove(string(path)) // if it got that far
	}
	return path, err
}

// steps returns one round of a question.
func (w *workload) steps(name string, db database) (steps []step) {
	all := questions(w.recipe)
	q := all[slices.IndexFunc(all, func(q question) bool { return q.name == name })]
	for n, i := range q.ranges {
		ask := func(ctx context.Context) (reply, error) { return q.ask(ctx, db, i) }
		steps = append(steps, step{ask, w.Answers[name][n], i})
	}
	return steps
}
