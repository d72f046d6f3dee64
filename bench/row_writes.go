package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"
)

const (
	writeBatch  = 1000
	writeShards = 4 // how many shards the written records fill
)

// serveNew starts a server on a new data directory, whose dataset has those files, by name.
func (j job) serveNew(ctx context.Context, files map[string]string) (*server, error) {
	dir, err := os.MkdirTemp(j.Scratch, "")
	if err != nil {
		return nil, err
	}
	dataset := filepath.Join(dir, datasetName)
	err = os.Mkdir(dataset, 0o755)
	for name, text := range files {
		err = errors.Join(err, os.WriteFile(filepath.Join(dataset, name), []byte(text), 0o644))
	}
	if err != nil {
		return nil, err
	}
	return j.Program.serve(ctx, dir)
}

// writeAll writes records in batches, and returns the seconds that each batch took, without its encoding.
func writeAll(ctx context.Context, w writer, records []record) (times []float64, err error) {
	var bodies [][]byte
	for batch := range slices.Chunk(records, writeBatch) {
		bodies = append(bodies, w.encode(batch))
	}
	for _, body := range bodies {
		took, err := timed(func() error { return w.write(ctx, body) })
		if err != nil {
			return nil, err
		}
		times = append(times, took)
	}
	return times, nil
}

func sum(values []float64) (total float64) {
	for _, v := range values {
		total += v
	}
	return total
}

// measureWrites sends records in order of start, as a live source would. One client posts 400,000 records
// times -size, in batches of 1,000. timesplice takes JSON Lines, and rolls over at a quarter of them.
// PostgreSQL takes COPY into a table with the GiST index and no key. A write that waited for a seal would take
// about as long as the seal, so the slowest write is compared with [timeSeal].
func measureWrites(ctx context.Context, j job) (_ []figure, err error) {
	m := newModel(recipe{j.Shape, j.scaled(400_000, writeShards*writeBatch), j.Seed}.records())
	shard := m.records[:len(m.records)/writeShards]
	var db interface {
		database
		writer
	}
	if j.System == postgres {
		db, err = createPostgres(ctx, j.Scratch, pgEmpty)
	} else {
		db, err = j.Program.serve(ctx, j.Scratch, "--shard-records", fmt.Sprint(len(shard)))
	}
	if err != nil {
		return nil, err
	}
	defer closeInto(&err, db)

	s, isTimesplice := db.(*server)
	if isTimesplice { // creating the dataset isn't timed, as creating PostgreSQL's table isn't
		if _, err := writeAll(ctx, s, m.records[:1]); err != nil {
			return nil, err
		}
	}
	times, err := writeAll(ctx, db, m.records)
	if err != nil {
		return nil, err
	}
	total := summarize("writes", seconds, sum(times)).of(len(m.records), "records")
	total.Peak, err = memoryOf(db.pid(), peakResident)
	figures := []figure{total, summarize("write", seconds, times...), summarize("slowest-write", seconds, slices.Max(times))}
	if err := errors.Join(err, m.checkExport(ctx, db, wholeYear())); err != nil || !isTimesplice {
		return figures, err
	}
	took, err := timeSeal(ctx, s.client, shard)
	return append(figures, summarize("seal", seconds, took)), err
}

// timeSeal checks that the server has rolled over. It then times the sealing of one full
// shard in another dataset: the delay of a write, if writes had to wait for seals.
func timeSeal(ctx context.Context, c client, shard []record) (float64, error) {
	if err := await(ctx, "a rollover", 10*time.Millisecond, func() (bool, error) {
		sealed, err := c.sealedShards()
		return sealed > 0, err
	}); err != nil {
		return 0, err
	}
	c.dataset += "-seal"
	if _, err := writeAll(ctx, c, shard); err != nil {
		return 0, err
	}
	return timed(c.seal)
}

// measureBackfill posts the records of a past year in random order, in order of start, and a tenth of them in
// random order. It does so without a limit on a shard's age, and with one. Those are 400,000 records times
// -size, and 100,000 with an age of a day. They are posted as in [measureWrites], but with the default shard
// size. Only the posts are timed.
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
			name := c.name + []string{"", "-ordered", "-tenth"}[i]
			figures = append(figures, summarize(name, seconds, times...).of(len(records), "records"))
		}
	}
	return figures, nil
}

// backfill returns the seconds that it takes to post the records to a new dataset.
func (j job) backfill(ctx context.Context, yaml string, records []record) (_ float64, err error) {
	s, err := j.serveNew(ctx, map[string]string{"dataset.yaml": yaml})
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, s.Close(), os.RemoveAll(s.dir)) }()
	if _, err := writeAll(ctx, s, records[:1]); err != nil { // creating the active store isn't timed
		return 0, err
	}
	times, err := writeAll(ctx, s, records)
	if err != nil {
		return 0, err
	}
	return sum(times), newModel(slices.Clone(records)).checkExport(ctx, s, wholeYear())
}
