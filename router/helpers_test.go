package router

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/router/internal/settings"
	"github.com/timesplice/timesplice/shardstore"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type record = shardstore.Record

var everything = Query{Range: span.All()}

func between(start, end span.Time) span.Range { return span.Range{Start: start, End: end} }

// node is a router with the one dataset "d".
type node struct {
	*Router
	t    testing.TB
	ctx  context.Context
	opts Options
}

func newNode(t testing.TB, opts Options) *node {
	n := &node{t: t, ctx: t.Context(), opts: opts}
	dir := t.TempDir()
	must(t, os.Mkdir(filepath.Join(dir, "d"), 0o777))
	n.start(dir)
	t.Cleanup(func() { must(t, n.Close()) })
	return n
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (n *node) start(dir string) {
	n.t.Helper()
	var err error
	n.Router, err = Open(dir, n.opts)
	must(n.t, err)
}

// restart closes the router, runs each of meanwhile, and opens it again.
func (n *node) restart(meanwhile ...func()) {
	n.t.Helper()
	must(n.t, n.Close())
	for _, do := range meanwhile {
		do()
	}
	n.start(n.root.Path)
}

func (n *node) path(names ...string) string {
	return filepath.Join(append([]string{n.root.Path, "d"}, names...)...)
}

func (n *node) d() *Dataset {
	n.t.Helper()
	d, err := n.Dataset(n.ctx, "d")
	must(n.t, err)
	return d
}

func (n *node) write(records ...record) {
	n.t.Helper()
	must(n.t, n.Write(n.ctx, "d", records))
}

func (n *node) tryImport(opts ImportOptions, records ...record) (Outcome, error) {
	records = slices.SortedFunc(slices.Values(records), byKey)
	return n.Import(n.ctx, "d", func(yield func(*record) bool) {
		for i := range records {
			if !yield(&records[i]) {
				return
			}
		}
	}, opts)
}

func (n *node) load(shards int, records ...record) Outcome {
	n.t.Helper()
	outcome, err := n.tryImport(ImportOptions{Shards: shards}, records...)
	must(n.t, err)
	return outcome
}

func (n *node) seal() Outcome {
	n.t.Helper()
	outcome, err := n.d().Seal(n.ctx)
	must(n.t, err)
	return outcome
}

func (n *node) rescan() { must(n.t, n.Rescan(n.ctx)) }

// settle waits until no rollover is due or under way.
func (n *node) settle() {
	n.t.Helper()
	eventually(n.t, "the background work to end", n.d().writer.Idle)
}

func (n *node) tickAndSettle() {
	n.t.Helper()
	n.settle()
	n.d().writer.Tick()
	n.settle()
}

func (n *node) configure(text string) {
	n.t.Helper()
	must(n.t, os.WriteFile(n.path(settings.FileName), []byte(text), 0o666))
	n.rescan()
}

// clock stands still until it is advanced.
type clock struct{ at atomic.Int64 }

func newClock(t span.Time) *clock {
	c := new(clock)
	c.at.Store(int64(t))
	return c
}

func (c *clock) now() time.Time          { return span.Time(c.at.Load()).Time() }
func (c *clock) advance(d time.Duration) { c.at.Add(d.Microseconds()) }

func (n *node) list() Listing {
	n.t.Helper()
	listing, err := n.d().Shards(span.All())
	must(n.t, err)
	return listing
}

func (n *node) sealed() []ShardInfo {
	return slices.DeleteFunc(n.list().Shards, func(s ShardInfo) bool { return s.Name == local.DirName })
}

func (n *node) active() ShardInfo {
	shards := n.list().Shards
	return shards[slices.IndexFunc(shards, func(s ShardInfo) bool { return s.State == StateActive })]
}

// page reads up to limit records, or all if limit is negative.
func (n *node) page(q Query, limit int) (records []record, cursor string, stats QueryStats, err error) {
	rows, err := n.d().Records(n.ctx, q)
	if err != nil {
		return nil, "", QueryStats{}, err
	}
	defer rows.Close()
	for len(records) != limit {
		r := rows.Next()
		if r == nil {
			return records, "", rows.Stats(), rows.Err()
		}
		records = append(records, r.Clone())
	}
	return records, rows.Cursor(), rows.Stats(), nil
}

// expect checks both the records and the count of q.
func (n *node) expect(q Query, want ...record) {
	n.t.Helper()
	got, _, _, err := n.page(q, -1)
	must(n.t, err)
	sameRecords(n.t, fmt.Sprint("records in ", q.Range), got, want)
	count, _, err := n.d().Count(n.ctx, q)
	must(n.t, err)
	if count != int64(len(want)) {
		n.t.Fatalf("count in %v is %d, want %d", q.Range, count, len(want))
	}
}

func (n *node) counts(want int) func() bool {
	return func() bool {
		count, _, err := n.d().Count(n.ctx, everything)
		return err == nil && count == int64(want)
	}
}

func sameRecords(t testing.TB, what string, got, want []record) {
	t.Helper()
	for i := range max(len(got), len(want)) {
		if i >= len(got) || i >= len(want) || !got[i].Equal(&want[i]) {
			t.Fatalf("%s: got %d and want %d, which differ from %d on:\n got %v\nwant %v",
				what, len(got), len(want), i, got[i:min(i+3, len(got))], want[i:min(i+3, len(want))])
		}
	}
}

func byKey(a, b record) int { return a.Key().Compare(b.Key()) }

// series returns n records, one each 10 µs from first on, that last for length.
func series(first span.Time, n int, length span.Time) []record {
	records := make([]record, n)
	for i := range records {
		start := first + 10*span.Time(i)
		records[i] = record{ID: fmt.Sprint("r", int64(start)), Start: start, End: start + length}
	}
	return records
}

func overlapping(records []record, r span.Range) []record {
	return slices.DeleteFunc(slices.Clone(records), func(rec record) bool { return !rec.Extent().Overlaps(r) })
}

func copyDir(t testing.TB, from, to string) {
	t.Helper()
	must(t, os.CopyFS(to, os.DirFS(from)))
}

func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for " + what)
		}
	}
}
