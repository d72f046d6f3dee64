package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
)

const (
	pageLength  = 100
	batchRanges = 10_000
)

// question is a read that is repeated for each of several ranges.
type question struct {
	ranges []interval
	ask    func(context.Context, database, interval) (reply, error)
	want   func(*model, interval) int64 // the digest of the correct reply
}

// questions returns every question by its name. Unless it says otherwise, a range is a thousandth of the year.
//
//   - count: the records that overlap a range; narrow: that overlap a minute
//   - page: the first 100 of those by start and id, decoded by the client
//   - where, where-month: a count with zone=z7 and amount>50
//   - export: a month into a CSV file, with times as text. SQLite and PostgreSQL may write the records in any order.
//   - batch: 10,000 counts in one request. DuckDB has the ranges in a table, and joins.
//   - batch-ranks: the same, but DuckDB subtracts running totals of starts and ends through two ASOF
//     joins, which is much faster but not the obvious query.
func questions(r recipe) map[string]question {
	batch := r.ranges(batchRanges, year/1000)
	count := func(f filter) func(context.Context, database, interval) (reply, error) {
		return func(ctx context.Context, db database, i interval) (reply, error) { return db.count(ctx, i, f) }
	}
	countEach := func(byRank bool) func(context.Context, database, interval) (reply, error) {
		return func(ctx context.Context, db database, _ interval) (reply, error) {
			return db.(batcher).countEach(ctx, batch, byRank)
		}
	}
	paged := func(ctx context.Context, db database, i interval) (reply, error) { return db.page(ctx, i, pageLength) }
	exported := func(ctx context.Context, db database, i interval) (reply, error) { return export(ctx, db, i) }
	wantPage := func(m *model, i interval) int64 { return hashAll(m.page(i, pageLength), record.digest) }
	wantBatch := func(m *model, _ interval) int64 { return hashAll(batch, m.count) }
	months, all := r.ranges(6, month), []interval{wholeYear()}
	return map[string]question{
		"count":       {batch[:200], count(unfiltered), (*model).count},
		"narrow":      {r.ranges(100, 60), count(unfiltered), (*model).count},
		"page":        {batch[:50], paged, wantPage},
		"where":       {batch[:50], count(filtered), (*model).countWhere},
		"where-month": {months, count(filtered), (*model).countWhere},
		"export":      {months[:3], exported, (*model).export},
		"export-all":  {all, exported, (*model).export},
		"batch":       {all, countEach(false), wantBatch},
		"batch-ranks": {all, countEach(true), wantBatch},
	}
}

func export(ctx context.Context, db exporter, i interval) (reply, error) {
	path := csvFile(filepath.Join(os.TempDir(), fmt.Sprintf("timesplice-bench-%d.csv", os.Getpid())))
	err := db.export(ctx, i, string(path))
	if err != nil {
		_ = os.Remove(string(path)) // the file may not exist
	}
	return path, err
}

// steps returns one round of a question: a step for each range.
func (w *workload) steps(name string, db database) (steps []step) {
	q := questions(w.recipe)[name]
	for n, i := range q.ranges {
		ask := func(ctx context.Context) (reply, error) { return q.ask(ctx, db, i) }
		steps = append(steps, step{ask, w.Answers[name][n], i})
	}
	return steps
}
