package router

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/read"
)

// stale reads four counts and four pages, a hundred µs each, and returns those
// that didn't come from the cache.
func (n *node) stale() (names []string) {
	q := everything
	for i := range span.Time(4) {
		_, stats, err := n.d().Count(n.ctx, Query{Range: between(100*i, 100*i+100)})
		if must(n.t, err); !stats.Cached {
			names = append(names, fmt.Sprint("count", int(i)))
		}
		page, err := n.d().Page(n.ctx, q, 10)
		if must(n.t, err); !page.Cached {
			names = append(names, fmt.Sprint("page", int(i)))
		}
		q.Cursor = read.Position{Key: series(100*i+90, 1, 0)[0].Key(), Origin: "~"}.Cursor()
	}
	return names
}

func TestChangePurgesExactlyWhatItTouches(t *testing.T) {
	n := newNode(t, Options{})
	n.load(4, series(0, 40, 1)...)
	foreign := donor(t, 1, series(215, 2, 1)...)[0]
	n.stale()
	for _, c := range []struct {
		name   string
		change func()
		want   []string
	}{
		{"nothing", func() {}, nil},
		{"a write", func() { n.write(record{ID: "r150", Start: 150, End: 250}) }, []string{"count1", "page1", "count2"}},
		{"a shorter replacement", func() { n.write(series(150, 1, 2)...) }, []string{"count1", "page1", "count2"}},
		{"a delete", func() { must(t, n.d().Delete(n.ctx, series(350, 1, 0)[0].Key())) }, []string{"count3", "page3"}},
		{"a seal", func() { n.seal() }, nil},
		{"an import", func() { n.load(0, series(50, 1, 3)...) }, []string{"count0", "page0"}},
		{"a drop-in", func() { copyDir(t, foreign, n.path("foreign")); n.rescan() }, []string{"count2", "page2"}},
		{"an operator", func() { _, _ = n.d().PurgeID(n.sealed()[3].ID) }, []string{"count2", "page2"}},
		{"a removal", func() { must(t, os.RemoveAll(n.path("foreign"))); n.rescan() }, []string{"count2", "page2"}},
		{"an operator's range", func() { _, _ = n.d().PurgeRange(span.At(55)) }, []string{"count0", "page0"}},
	} {
		if c.change(); !slices.Equal(n.stale(), c.want) {
			t.Fatalf("after %s, something else than %v was read afresh", c.name, c.want)
		}
	}
}

func TestCachedReadNeverMissesAnAcknowledgedWrite(t *testing.T) {
	n := newNode(t, Options{ShardRecords: 50})
	n.write(series(-10, 1, 1)...)
	d := n.d()
	var acknowledged atomic.Int64
	var readers sync.WaitGroup
	for range 3 {
		readers.Go(func() {
			for least := int64(0); least < 200; least = acknowledged.Load() {
				count, _, countErr := d.Count(n.ctx, everything)
				page, pageErr := d.Page(n.ctx, everything, 1000)
				if err := errors.Join(countErr, pageErr); err != nil || count <= least || int64(len(page.Records)) < count {
					t.Errorf("%d were acknowledged; then the count was %d, and then the page had %d (%v)", least, count, len(page.Records), err)
					return
				}
			}
		})
	}
	for _, r := range series(0, 200, 1) {
		n.write(r)
		acknowledged.Add(1)
	}
	readers.Wait()
}

func TestPartialAnswerIsNotKept(t *testing.T) {
	n := newNode(t, Options{})
	must(t, os.Remove(n.path(n.load(2, series(0, 20, 1)...).Shards[0], "manifest.json")))
	n.rescan()
	for range 2 {
		if count, stats, err := n.d().Count(n.ctx, Query{Range: span.All(), Partial: true}); err != nil || count != 10 || stats.Cached {
			t.Fatalf("got %d, %+v, %v", count, stats, err)
		}
	}
}

func TestCalendarSteps(t *testing.T) {
	n := newNode(t, Options{})
	for _, c := range []struct {
		zone, step, from string
		hours            []span.Time
	}{
		{"Europe/Madrid", "1d", "2020-10-24T00:00:00+02:00", []span.Time{24, 25, 24}},
		{"Europe/Madrid", "24h", "2020-10-24T00:00:00+02:00", []span.Time{24, 24, 24}},
		{"Europe/Madrid", "1mo", "2020-02-01T00:00:00+01:00", []span.Time{29 * 24, 31*24 - 1, 30 * 24}},
		{"UTC", "604800", "2023-01-31T00:00:00Z", []span.Time{7 * 24, 7 * 24}},
		{"UTC", "1mo", "2023-01-31T00:00:00Z", []span.Time{28 * 24, 31 * 24, 30 * 24}},
		{"America/Sao_Paulo", "1d", "2018-11-03T00:00:00-03:00", []span.Time{24, 23, 24}}, // no midnight on the 4th
		{"America/Sao_Paulo", "1d", "2018-11-04T01:00:00-02:00", []span.Time{23, 24}},
		{"Pacific/Apia", "1d", "2011-12-29T00:00:00-10:00", []span.Time{24, 24}}, // no 30th
	} {
		zone, err := time.LoadLocation(c.zone)
		must(t, err)
		step, err := ParseStep(c.step, zone)
		must(t, err)
		from, err := span.Parse(c.from, time.Time{})
		must(t, err)
		bars, _, err := n.d().Histogram(n.ctx, Query{Range: between(from, from+100*day)}, step)
		must(t, err)
		for i, want := range c.hours {
			if got := (bars[i].End - bars[i].Start) / (day / 24); got != want {
				t.Errorf("%s in %s from %s: step %d has %d hours, want %d", c.step, c.zone, c.from, i, got, want)
			}
		}
	}
}

func TestOversizedRepliesAreRefused(t *testing.T) {
	n := newNode(t, Options{})
	n.load(1, series(0, 1000, 1)...)
	step, err := ParseStep("1s", nil)
	must(t, err)
	_, _, histogramErr := n.d().Histogram(n.ctx, Query{Range: between(0, 2*day)}, step)
	_, _, rangesErr := n.d().CountEach(n.ctx, Batch{Ranges: make([]span.Range, MaxBatchRanges+1)})
	_, _, recordsErr := n.d().RecordsEach(n.ctx, Batch{Ranges: slices.Repeat([]span.Range{span.All()}, 1001)})
	for i, err := range []error{histogramErr, rangesErr, recordsErr} {
		if !errors.Is(err, ErrTooLarge) {
			t.Errorf("%d: got %v", i, err)
		}
	}
}
