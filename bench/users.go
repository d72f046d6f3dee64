package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"time"
)

// user is a client of the soak. Each has a time or a zone of the dataset to itself,
// so it knows every right answer there whatever the others are doing.
type user interface {
	// turn does a little work, checks the answers, and rests.
	turn(context.Context, client) error
	// audit checks the count of all its records.
	audit(client) error
}

func (c client) checkCount(path string, want int64) error {
	got, err := c.countAt(path)
	if err == nil && int64(got) != want {
		err = fmt.Errorf("a wrong answer for %s: %d, and not %d", path, got, want)
	}
	return err
}

func (c client) checkPage(path string, want page) error {
	got, err := c.pageAt(path)
	if err == nil && !slices.Equal(got, want) {
		err = fmt.Errorf("a wrong answer for %s: %v, and not %v", path, got, want)
	}
	return err
}

// reader asks about the workloads' year, which was imported.
type reader struct {
	*model
	rng *rand.Rand
}

func newReader(ctx context.Context, p program, r recipe, dir string) (reader, error) {
	m, err := importModel(ctx, p, r.records(), dir, 25)
	return reader{m, rand.New(rand.NewPCG(r.Seed, 2))}, err
}

func (r reader) turn(ctx context.Context, c client) error {
	from := yearStart + r.rng.Int64N(year-month)
	i := interval{from, from + 1 + r.rng.Int64N(month)}
	if r.rng.IntN(100) == 0 {
		stream := step{func(ctx context.Context) (reply, error) { return export(ctx, c, i) }, r.export(i), i}
		if _, err := stream.run(ctx); err != nil {
			return err
		}
	}
	return errors.Join(
		c.checkCount(pathOf("count", i, ""), r.count(i)),
		c.checkCount(pathOf("count", i, whereParameters), r.countWhere(i)),
		c.checkPage(pathOf("records", i, fmt.Sprint("&limit=", pageLength)), r.page(i, pageLength)),
		pause(ctx, 5*time.Millisecond))
}

func (r reader) audit(c client) error {
	return c.checkCount(pathOf("count", interval{yearStart, yearStart + year}, ""), int64(len(r.records)))
}

// dropper copies another origin's shard, of an earlier year, into the dataset and takes it out again.
type dropper struct {
	records      int64
	year         interval
	source, copy string
}

// newDropper makes the shard under scratch, for the data directory dir.
func newDropper(ctx context.Context, p program, r recipe, scratch, dir string) (*dropper, error) {
	const earlier = 2 * year
	other, err := os.MkdirTemp(scratch, "other-")
	if err != nil {
		return nil, err
	}
	records := r.records()
	for i := range records {
		records[i].start -= earlier
		records[i].end -= earlier
	}
	if _, err := importModel(ctx, p, records, other, 1); err != nil {
		return nil, err
	}
	entries, err := os.ReadDir(filepath.Join(other, datasetName))
	if err != nil {
		return nil, err
	}
	shard := entries[len(entries)-1].Name() // the others begin with a dot
	return &dropper{int64(len(records)), interval{yearStart - earlier, yearStart - earlier + year},
		filepath.Join(other, datasetName, shard), filepath.Join(dir, datasetName, shard)}, nil
}

func (d *dropper) turn(ctx context.Context, c client) error {
	if err := d.drop(ctx, c); err != nil {
		return err
	}
	return errors.Join(d.withdraw(ctx, c), pause(ctx, 200*time.Millisecond))
}

// drop copies the shard in, and waits until it is served.
func (d *dropper) drop(ctx context.Context, c client) error {
	if err := os.CopyFS(d.copy, os.DirFS(d.source)); err != nil {
		return err
	}
	return d.await(ctx, c, 0, d.records)
}

// withdraw removes the shard, and waits until it is no longer served.
func (d *dropper) withdraw(ctx context.Context, c client) error {
	if err := os.RemoveAll(d.copy); err != nil {
		return err
	}
	return d.await(ctx, c, d.records, 0)
}

// await waits for the count to change. Until the server has noticed, the old one is
// right too, and so is a failure that says why.
func (d *dropper) await(ctx context.Context, c client, from, to int64) error {
	return await(ctx, "a drop-in to show or go", 20*time.Millisecond, func() (bool, error) {
		n, err := c.countAt(pathOf("count", d.year, ""))
		switch {
		case isUnavailable(err):
			return false, nil
		case err == nil && int64(n) != from && int64(n) != to:
			err = fmt.Errorf("a wrong answer for a drop-in: %d, and neither %d nor %d", n, from, to)
		}
		return int64(n) == to, err
	})
}

func (d *dropper) audit(c client) error { return c.checkCount(pathOf("count", d.year, ""), 0) }

// writerUser adds, replaces and deletes the records of one zone, after the workloads' year.
type writerUser struct {
	zone    int32
	clock   *atomic.Int64 // the writers' present, in Unix seconds
	rng     *rand.Rand
	records []record // in key order
}

func newWriterUser(seed uint64, zone int32, clock *atomic.Int64) *writerUser {
	return &writerUser{zone: zone, clock: clock, rng: rand.New(rand.NewPCG(seed, 3+uint64(zone)))}
}

func (w *writerUser) path(route string, i interval) string {
	return pathOf(route, i, fmt.Sprint("&where=zone%3Dz", w.zone))
}

func (w *writerUser) turn(ctx context.Context, c client) error {
	const batch = 50
	var body []byte
	for range batch {
		now := w.clock.Add(1)
		w.records = append(w.records, record{now, now, now + 1 + w.rng.Int64N(hour), w.zone, w.rng.Int32N(9000)})
		body = w.records[len(w.records)-1].appendJSON(body)
	}
	// One turn in ten changes an earlier record, which is mostly in sealed time.
	n := w.rng.IntN(len(w.records))
	old := w.records[n]
	change := w.rng.IntN(20)
	if change == 0 && n < len(w.records)-batch {
		w.records[n].end, w.records[n].cents = old.start+1+w.rng.Int64N(hour), w.rng.Int32N(9000)
		body = w.records[n].appendJSON(body)
	}
	if err := c.write(datasetPath, body); err != nil {
		return err
	}
	if change == 1 {
		w.records = slices.Delete(w.records, n, n+1)
		if err := c.do(http.MethodDelete, fmt.Sprintf("%s/records/%d?start=%d", datasetPath, old.id, old.start), "", nil, io.Discard); err != nil {
			return err
		}
	}
	for _, at := range []int64{old.start, w.clock.Load()} {
		i := interval{at, at + 60}
		want := slices.Collect(overlapping(w.records, hour, i))
		if err := errors.Join(c.checkCount(w.path("count", i), int64(len(want))),
			c.checkPage(w.path("records", i)+"&limit=10000", want)); err != nil {
			return err
		}
	}
	return pause(ctx, 100*time.Millisecond)
}

func (w *writerUser) audit(c client) error {
	return c.checkCount(w.path("count", interval{yearStart + year, w.clock.Load() + 1}), int64(len(w.records)))
}
