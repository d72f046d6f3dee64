package write

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"go.uber.org/goleak"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/discover"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/router/internal/plan"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

type record = shardstore.Record

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// series returns n records, one each 10 µs from first on, that last for length.
func series(first span.Time, n int, length span.Time) []record {
	records := make([]record, n)
	for i := range records {
		start := first + 10*span.Time(i)
		records[i] = record{ID: fmt.Sprint("r", int64(start)), Start: start, End: start + length}
	}
	return records
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

// node is a data directory. Package router tests the writer through its public methods; the
// tests here need the writer's own.
type node struct {
	t      *testing.T
	root   *datadir.Root
	config *Config
}

// newNode gives the active stores and the background rewrites that much memory each.
func newNode(t *testing.T, config Config, memory int64) *node {
	root := &datadir.Root{Path: t.TempDir(), Now: time.Now, Native: native.NewKind(0, 64<<20), Stores: active.NewPool(memory, classed.ErrBusy)}
	t.Cleanup(func() {
		root.Tasks.Wait()
		root.Stores.Close()
		must(t, root.Native.Close())
	})
	config.Memory, config.CompactAfter = 1<<30, 5*time.Second
	return &node{t, root, config.Init(memory)}
}

type dataset struct {
	*Writer
	t *testing.T
}

func (n *node) open(name string) dataset {
	d := &datadir.Dataset{Root: n.root, Name: name, Path: filepath.Join(n.root.Path, name), Ctx: n.t.Context(), Log: hclog.NewNullLogger()}
	must(n.t, os.Mkdir(d.Path, 0o777))
	dir, views := local.NewDir(d), layout.NewPublisher(d, nil, func() {})
	scanner := discover.NewScanner(d, discover.NewConfig([]shardstore.Kind{n.root.Native}, false), dir, views)
	w := New(d, n.config, Parts{Dir: dir, Views: views, Scanner: scanner, Planner: plan.NewPool(0, "").NewPlanner(views)})
	n.t.Cleanup(func() { w.Close(classed.ErrUnavailable) })
	return dataset{w, n.t}
}

func (d dataset) write(records ...record) error {
	batch, err := NewBatch(records)
	must(d.t, err)
	return d.Write(d.t.Context(), batch)
}

func (d dataset) rewrite(do func(*Rewrite) error) {
	d.t.Helper()
	_, err := d.Rewrite(d.t.Context(), do)
	must(d.t, err)
}

func (d dataset) load(sorted []record) {
	d.rewrite(func(r *Rewrite) error {
		return r.Import(func(yield func(*record) bool) {
			for i := 0; i < len(sorted) && yield(&sorted[i]); {
				i++
			}
		}, ImportOptions{})
	})
}

// stored returns the number of sealed shards, and of the records in them.
func (d dataset) stored() (shards int, records int64) {
	for _, p := range (view{d.parts.Views.Peek()}).sealed() {
		shards, records = shards+1, records+p.Info.Records
	}
	return shards, records
}

func (d dataset) expect(want []record) {
	d.t.Helper()
	v := d.current()
	defer v.Release()
	var got []record
	must(d.t, read.ForEach(d.t.Context(), v.View, read.Over(span.All()), func(r *record) error {
		got = append(got, r.Clone())
		return nil
	}))
	counts, _, err := read.Count(d.t.Context(), v.View, read.Over(span.All()))
	must(d.t, err)
	want = slices.SortedFunc(slices.Values(want), func(a, b record) int { return a.Key().Compare(b.Key()) })
	if counts[0] != int64(len(want)) || !slices.EqualFunc(got, want, func(a, b record) bool { return a.Equal(&b) }) {
		d.t.Fatalf("the dataset has %d records and counts %d, which aren't the %d wanted", len(got), counts[0], len(want))
	}
}
