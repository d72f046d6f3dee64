package main

import (
	"context"
	"errors"
	"os"
	"slices"
)

// measureBackfill posts records of a past year in order, in random order, and a tenth
// as many in random order: without a limit on a shard's age, and with one.
func measureBackfill(ctx context.Context, j job) (figures []figure, err error) {
	for _, c := range []struct {
		name, yaml string
		records    int
	}{{"backfill", "", 400_000}, {"aged-backfill", "rollover: {age: 1d}\n", 100_000}} {
		random := recipe{j.Shape, j.scaled(c.records, 2*writeBatch), j.Seed}.records()
		ordered := slices.SortedFunc(slices.Values(random), byKey)
		for i, records := range [][]record{random, ordered, random[:len(random)/10]} {
			times, err := sample(2*j.Budget, func() (float64, error) { return j.backfill(ctx, c.yaml, records) })
			if err != nil {
				return nil, err
			}
			f := summarize(c.name+[]string{"", "-ordered", "-tenth"}[i], seconds, times...)
			f.Note = thousands(int64(len(records))) + " records"
			figures = append(figures, f)
		}
	}
	return figures, nil
}

// backfill returns the seconds that posting the records to a new dataset takes.
func (j job) backfill(ctx context.Context, yaml string, records []record) (sum float64, err error) {
	w, dir, err := j.serveNew(ctx, yaml)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, w.Close(), os.RemoveAll(dir)) }()
	if _, err := w.writeAll(records[:1]); err != nil { // the active store is made untimed
		return 0, err
	}
	times, err := w.writeAll(records)
	if err != nil {
		return 0, err
	}
	for _, took := range times {
		sum += took
	}
	all := interval{yearStart, yearStart + year}
	_, err = step{func(ctx context.Context) (reply, error) { return export(ctx, w, all) }, newModel(slices.Clone(records)).export(all), all}.run(ctx)
	return sum, err
}

func backfillTargets() (all []target) {
	for _, c := range [][2]string{{"backfill", ""}, {"aged-backfill", " with `rollover.age`"}} {
		all = append(all,
			target{text: "A backfill in random order" + c[1] + ", over one in order", name: c[0], system: served, against: c[0] + "-ordered", bound: atMost(3)},
			target{text: "The same, over a tenth of the records", name: c[0], system: served, against: c[0] + "-tenth", bound: atMost(13)})
	}
	return all
}
