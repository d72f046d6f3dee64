package router

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/filestore"
)

// expectCount rescans, and checks the number of all records and how each notice begins.
func (n *node) expectCount(want int64, notices ...string) {
	n.t.Helper()
	n.rescan()
	got, stats, err := n.d().Count(n.ctx, everything)
	if err != nil || got != want || !slices.EqualFunc(stats.Notices, notices, strings.HasPrefix) {
		n.t.Fatalf("got %d records, the notices %q and the error %v; want %d and %q", got, stats.Notices, err, want, notices)
	}
}

func TestLastLineCountsOnceTheFileIsStill(t *testing.T) {
	clock := newClock(span.FromTime(time.Now()))
	n := newNode(t, Options{Kinds: []shardstore.Kind{filestore.NewKind(clock.now)}})
	put(t, n.path(), "a/log.csv", "time,n\n2024-03-01,1\n2024-03-02,2", "b/log.csv", "time,n\n2024-03-01,1\n")
	n.expectCount(2, "a/log.csv: line 3 is unfinished")
	clock.advance(2 * time.Minute)
	n.expectCount(3)
}

func TestNoticesOfManyFilesAreFew(t *testing.T) {
	n := newNode(t, Options{Kinds: []shardstore.Kind{filestore.NewKind(nil)}})
	n.configure("sql: {skip_bad: true}")
	for i := range 8 {
		put(t, n.path(), fmt.Sprintf("f%d.csv", i), "date,n\n01.02.2024,1\nsoon,2\n")
	}
	n.expectCount(8, "3 more notices", "f0.csv: bad rows left out: 1", "f1", "f2", "f3", "f4", `in f0.csv, f1.csv, f2.csv and 5 more, the date_order "dmy" is a guess`)
	put(t, n.path(), "sure.csv", "date,n\n02.13.2024,1\n")
	n.expectCount(9, "3 more notices", "f0", "f1", "f2", "f3", "f4")
	if got, _, err := n.d().Count(n.ctx, Query{Range: between(span.Min, span.FromTime(time.Date(2024, 1, 3, 0, 0, 0, 0, time.UTC)))}); got != 8 {
		t.Fatalf("%d records have the month first (error: %v)", got, err)
	}
}

func TestFilesInABucketAreDownloadedWhenNeeded(t *testing.T) {
	n, _, proxy, upload := bucketNode(t, Options{}, "t")
	n.opts.Kinds = []shardstore.Kind{filestore.NewKind(nil)}
	n.restart()
	upload("a.csv", "time,n\n2024-03-01,1\n", "b.jsonl", `{"time":"2024-03-05"}`, "README", "Synthetic data.\n")
	downloads := func(want ...string) {
		t.Helper()
		got := slices.DeleteFunc(proxy.Requests(), func(s string) bool { return strings.HasPrefix(s, "LIST ") })
		if slices.Sort(got); !slices.EqualFunc(got, want, strings.Contains) {
			t.Fatalf("the requests are %q, want %q", got, want)
		}
	}
	n.rescan()
	n.rescan()
	downloads()
	n.expectCount(2)
	downloads("README", "a.csv", "b.jsonl")

	n.rescan()
	n.restart(func() { must(t, os.RemoveAll(n.path("..", ".cache"))) })
	n.rescan()
	downloads()
	if got, _, err := n.d().Count(n.ctx, Query{Range: between(span.FromTime(time.Date(2024, 3, 4, 0, 0, 0, 0, time.UTC)), span.Max)}); got != 1 {
		t.Fatalf("got %d records (error: %v)", got, err)
	}
	downloads("b.jsonl")
}

func TestCompressedCopyCountsOnce(t *testing.T) {
	const first, second = "time,n\n2024-03-01,1\n2024-03-02,2\n", "2024-03-03,3\n"
	var packed bytes.Buffer
	z := gzip.NewWriter(&packed)
	_, err := z.Write([]byte(first + second))
	must(t, errors.Join(err, z.Close()))
	n := newNode(t, Options{Kinds: []shardstore.Kind{filestore.NewKind(nil)}})
	put(t, n.path(), "x.csv", first, "x.csv.gz", packed.String())
	n.expectCount(5, "x.csv and x.csv.gz overlap in time")
	put(t, n.path(), "x.csv", first+second) // only the new row is read
	n.expectCount(3)
	n.restart()
	n.expectCount(3)
	put(t, n.path(), "x.csv", strings.Replace(first, ",2", ",7", 1)+second)
	n.expectCount(6, "x.csv and x.csv.gz overlap in time")
	put(t, n.path(), "x.csv", "time,n\n2024-04-01,1\n") // the log after a rotation
	n.expectCount(4)
	put(t, n.path(), "x.csv.GZIP", packed.String(), "other/x.csv.gz", packed.String())
	n.expectCount(7)

	must(t, os.Remove(n.path("x.csv")))
	put(t, n.path(), "x.csv", "->x.csv.gz")
	n.expectCount(6)

	must(t, errors.Join(os.Remove(n.path("x.csv")), os.Remove(n.path("x.csv.GZIP")), os.Remove(n.path("other/x.csv.gz"))))
	n.expectCount(3)
	if removed := n.list().Removed; len(removed) != 1 || removed[0].Name != "other/x.csv.gz" {
		t.Errorf("only one file has left no copy, and these are named as removed: %v", removed)
	}
}
