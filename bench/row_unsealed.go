package main

import (
	"context"
	"errors"
	"slices"
)

// fullShard is the default limit on the records of a shard.
const fullShard = 1_000_000

// openWritten posts and seals some records, posts others, and opens the result in the job's system.
func (j job) openWritten(ctx context.Context, sealed, unsealed []record) (database, error) {
	s, err := j.serveNew(ctx, map[string]string{"dataset.yaml": "compaction: false"})
	if err != nil {
		return nil, err
	}
	if _, err = writeAll(ctx, s, sealed); err == nil && len(sealed) > 0 {
		err = s.seal()
	}
	if err == nil {
		_, err = writeAll(ctx, s, unsealed)
	}
	if err := errors.Join(err, s.Close()); err != nil {
		return nil, err
	}
	return j.system().open(ctx, s.dir)
}

// lengthened returns copies of the records that end an hour later.
func lengthened(records ...record) []record {
	records = slices.Clone(records)
	for i := range records {
		records[i].end += hour
	}
	return records
}

// measureUnsealed alternates counts between three datasets with the same records: all sealed, all in the
// active shard, and a tenth as late changes, of which half replace a sealed version. Each has 1,000,000
// records times -size, and is asked for 50 ranges. Over HTTP this is repeated with two untimed writes of 50
// records before each count; for the sealed dataset those go to another server. On loans only the first round
// runs, so its times include building the ranks.
func measureUnsealed(ctx context.Context, j job) (figures []figure, err error) {
	spec := recipe{j.Shape, min(j.scaled(fullShard, 2*writeBatch), fullShard), j.Seed}
	m := newModel(spec.records())
	var early, late []record
	for i, r := range m.records {
		switch i % 20 {
		case 1:
			late = append(late, r)
		case 11:
			early, late = append(early, lengthened(r)...), append(late, r)
		default:
			early = append(early, r)
		}
	}
	var counts, writes [][]step
	for _, parts := range [][2][]record{{m.records, nil}, {nil, m.records}, {early, late}} {
		db, failed := j.openWritten(ctx, parts[0], parts[1])
		if failed != nil {
			return nil, failed
		}
		defer closeInto(&err, db)
		var round []step
		for _, i := range spec.ranges(50, year/1000) {
			round = append(round, step{func(ctx context.Context) (reply, error) { return db.count(ctx, i, unfiltered) }, m.count(i), i})
		}
		counts = append(counts, round)
		if w, ok := db.(writer); ok && parts[1] != nil {
			writes = append(writes, updateSteps(w, late, len(round)))
		}
	}
	// A round without a name is run, but not reported.
	report := func(names []string, rounds ...[]step) error {
		times, err := measure(ctx, j.Budget, rounds...)
		for i, name := range names {
			if err == nil && name != "" {
				figures = append(figures, summarize(name, seconds, times[i]...).of(spec.Records, "records"))
			}
		}
		return err
	}
	err = report([]string{"count-sealed", "count-active", "count-late"}, counts...)
	if err == nil && writes != nil {
		err = report([]string{"", "count-active-written", "", "count-late-written", "", "count-sealed-written"},
			writes[0], counts[1], writes[1], counts[2], writes[0], counts[0])
	}
	return figures, err
}

// updateSteps returns n steps. Each lengthens 50 of the records, and then restores them.
func updateSteps(w writer, records []record, n int) (steps []step) {
	for i := range n {
		some := records[i*(len(records)-50)/n:][:50]
		steps = append(steps, step{ask: func(ctx context.Context) (reply, error) {
			return number(0), errors.Join(w.write(ctx, w.encode(lengthened(some...))), w.write(ctx, w.encode(some)))
		}})
	}
	return steps
}
