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

// soakClient is one client of the soak test. Each has its own time range or zone in the
// dataset, so it knows the correct answers there, whatever the other clients do.
type soakClient interface {
	// turn does a little work, checks the answers, and pauses.
	turn(context.Context, client) error
	// checkTotal checks the count of all of this client's records.
	checkTotal(client) error
}

func (c client) checkPage(path string, want page) error {
	got, err := c.pageAt(path)
	if err == nil && !slices.Equal(got, want) {
		err = fmt.Errorf("wrong answer for %s: got %v, want %v", path, got, want)
	}
	return err
}

// reader queries the imported year.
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
		if err := r.checkExport(ctx, c, i); err != nil {
			return err
		}
	}
	return errors.Join(
		c.checkCount(countPath(i, unfiltered), r.count(i)),
		c.checkCount(countPath(i, filtered), r.countWhere(i)),
		c.checkPage(pathOf("records", i, fmt.Sprint("&limit=", pageLength)), r.page(i, pageLength)),
		pause(ctx, 5*time.Millisecond))
}

func (r reader) checkTotal(c client) error {
	return c.checkCount(countPath(wholeYear(), unfiltered), int64(len(r.records)))
}

// dropper copies another origin's shard, of an earlier year, into the dataset and removes it again.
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
	shard := entries[len(entries)-1].Name() // the other entries begin with a dot, so they sort first
	return &dropper{int64(len(records)), interval{yearStart - earlier, yearStart - earlier + year},
		filepath.Join(other, datasetName, shard), filepath.Join(dir, datasetName, shard)}, nil
}

func (d *dropper) turn(ctx context.Context, c client) error {
	if err := d.drop(ctx, c); err != nil {
		return err
	}
	return errors.Join(d.remove(ctx, c), pause(ctx, 200*time.Millisecond))
}

// drop copies the shard in, and waits until it is served.
func (d *dropper) drop(ctx context.Context, c client) error {
	if err := os.CopyFS(d.copy, os.DirFS(d.source)); err != nil {
		return err
	}
	return d.await(ctx, c, 0, d.records)
}

// remove removes the shard, and waits until it is no longer served.
func (d *dropper) remove(ctx context.Context, c client) error {
	if err := os.RemoveAll(d.copy); err != nil {
		return err
	}
	return d.await(ctx, c, d.records, 0)
}

// await waits for the count to change. Until the server notices the change, the old count
// is correct too, and so is the status 503.
func (d *dropper) await(ctx context.Context, c client, from, to int64) error {
	return await(ctx, "a copied shard to appear or disappear", 20*time.Millisecond, func() (bool, error) {
		n, err := c.countAt(countPath(d.year, unfiltered))
		switch {
		case isUnavailable(err):
			return false, nil
		case err == nil && int64(n) != from && int64(n) != to:
			err = fmt.Errorf("wrong count for a copied shard: got %d, want %d or %d", n, from, to)
		}
		return int64(n) == to, err
	})
}

func (d *dropper) checkTotal(c client) error { return c.checkCount(countPath(d.year, unfiltered), 0) }

// zoneWriter adds, replaces and deletes the records of one zone, after the imported year.
type zoneWriter struct {
	zone    int32
	clock   *atomic.Int64 // the simulated time that all writers share, in Unix seconds
	rng     *rand.Rand
	records []record // in key order
}

func newZoneWriter(seed uint64, zone int32, clock *atomic.Int64) *zoneWriter {
	return &zoneWriter{zone: zone, clock: clock, rng: rand.New(rand.NewPCG(seed, 3+uint64(zone)))}
}

func (w *zoneWriter) path(route string, i interval) string {
	return pathOf(route, i, fmt.Sprint("&where=zone%3Dz", w.zone))
}

func (w *zoneWriter) turn(ctx context.Context, c client) error {
	const batch = 50
	for range batch {
		now := w.clock.Add(1)
		w.records = append(w.records, record{now, now, now + 1 + w.rng.Int64N(hour), w.zone, w.rng.Int32N(9000)})
	}
	body := c.encode(w.records[len(w.records)-batch:])
	// One turn in ten changes an earlier record, which is usually sealed by then.
	n := w.rng.IntN(len(w.records))
	old := w.records[n]
	change := w.rng.IntN(20)
	if change == 0 && n < len(w.records)-batch {
		w.records[n].end, w.records[n].cents = old.start+1+w.rng.Int64N(hour), w.rng.Int32N(9000)
		body = append(body, c.encode(w.records[n:n+1])...)
	}
	if err := c.write(ctx, body); err != nil {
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

func (w *zoneWriter) checkTotal(c client) error {
	return c.checkCount(w.path("count", interval{yearStart + year, w.clock.Load() + 1}), int64(len(w.records)))
}
