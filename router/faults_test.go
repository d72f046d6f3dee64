package router

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/router/internal/write"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

// operation changes a dataset that holds before, so that it holds after.
type operation struct {
	name  string
	after []record
	do    func(*node) error
}

// The dataset of the fault tests has sealed shards, a late change and active records.
func faultFixture(t *testing.T) (dir string, before []record, operations []operation) {
	before = slices.Concat(series(0, 8, 15), series(5*day, 2, 15))
	n := newNode(t, Options{})
	n.load(2, before[:8]...)
	kept := n.sealed()[1].Range.Start
	before[1].End++
	n.write(before[1], before[8], before[9])
	must(t, n.Close())

	with := func(more []record) []record {
		return slices.SortedFunc(slices.Values(slices.Concat(before, more)), byKey)
	}
	few, many := []record{{ID: "late", Start: 5, End: 6 * day}}, series(6*day, 17, 0)
	for i := range many { // too large for one transaction
		many = append(many, series(many[i].Start+1e6*span.Time(i+1), 5, 0)...)
	}
	for i := range many {
		many[i].Fields = []shardstore.Field{{Name: "text", Value: strings.Repeat("x", 30_000)}}
	}
	task := func(do func(*write.Rewrite) error) func(*node) error {
		return func(n *node) error { return second(n.d().writer.Rewrite(n.ctx, do)) }
	}
	return n.path(), before, []operation{
		{"write", with(few), func(n *node) error { return n.Write(n.ctx, "d", few) }},
		{"large write", with(many), func(n *node) error { return n.Write(n.ctx, "d", many) }},
		{"seal", before, func(n *node) error { return second(n.d().Seal(n.ctx)) }},
		{"import", with(few), func(n *node) error { return second(n.tryImport(ImportOptions{}, few...)) }},
		{"compaction", before, task((*write.Rewrite).Fold)},
		{"rebalance", before, func(n *node) error {
			return second(n.d().Rebalance(n.ctx, RebalanceOptions{Goal: splitplan.Goal{Shards: 1}}))
		}},
		{"retention", overlapping(before, between(kept, span.Max)), task(func(r *write.Rewrite) error { return r.Expire(kept) })},
	}
}

func second[T any](_ T, err error) error { return err }

// tripwire is a disk that calls trip before each operation, while it is armed.
type tripwire struct {
	mu   sync.Mutex
	trip func(op, path string) error
}

func (w *tripwire) arm(trip func(op, path string) error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.trip = trip
}

func (w *tripwire) before(op, path string) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.trip == nil {
		return nil
	}
	return w.trip(op, path)
}

func wiredNode(t *testing.T, from string) (*node, *tripwire) {
	wire := new(tripwire)
	n := newNode(t, Options{Now: (10 * day).Time, disk: wire.before})
	must(t, copyLive(from, n.path()))
	n.d()
	return n, wire
}

// expectOneOf checks that the dataset holds one of the states, and that it is sound.
func (n *node) expectOneOf(what string, states ...[]record) {
	n.t.Helper()
	got, _, _, err := n.page(everything, -1)
	if err != nil {
		n.t.Fatalf("%s: %v", what, err)
	}
	if !slices.ContainsFunc(states, func(want []record) bool {
		return slices.EqualFunc(got, want, func(a, b record) bool { return a.Equal(&b) })
	}) {
		n.t.Fatalf("%s: it holds %d records, which is no whole state", what, len(got))
	}
	if verified, err := n.d().Verify(n.ctx); err != nil || len(verified.Faults) > 0 {
		n.t.Fatalf("%s: verify finds %v, %v", what, verified.Faults, err)
	}
}

// copyLive copies a directory that is in use, and keeps Badger's logs sparse.
func copyLive(from, to string) error {
	return filepath.WalkDir(from, func(path string, d fs.DirEntry, err error) error {
		target := filepath.Join(to, strings.TrimPrefix(path, from))
		if err == nil && d.IsDir() {
			return os.MkdirAll(target, 0o777)
		}
		var f *os.File
		if err == nil {
			f, err = os.Open(path)
		}
		if errors.Is(err, fs.ErrNotExist) { // a store that is closing
			return nil
		}
		defer f.Close()
		var data []byte
		for piece, zeros := make([]byte, 1<<16), make([]byte, 1<<16); err == nil; {
			var n int
			if n, err = f.Read(piece); bytes.Equal(piece[:n], zeros) {
				break
			}
			data = append(data, piece[:n]...)
		}
		info, statErr := f.Stat()
		if err = errors.Join(statErr, err); err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		long := time.Now().Add(-time.Hour)
		return errors.Join(os.WriteFile(target, data, 0o666), os.Truncate(target, info.Size()), os.Chtimes(target, long, long))
	})
}

// A copy of the directory before a file operation is what a kill there leaves.
func TestCrashAtEveryFileOperation(t *testing.T) {
	dir, before, operations := faultFixture(t)
	for _, op := range operations {
		t.Run(op.name, func(t *testing.T) {
			t.Parallel()
			n, wire := wiredNode(t, dir)
			var crashes, steps []string
			wire.arm(func(step, path string) error {
				crashes, steps = append(crashes, t.TempDir()), append(steps, step+" "+path)
				return copyLive(n.path(), filepath.Join(crashes[len(crashes)-1], "d"))
			})
			must(t, op.do(n))
			n.expect(everything, op.after...)
			// Closing makes Badger move files, which a copy mustn't race with.
			eventually(t, "what was replaced to go", func() bool {
				s, _ := local.ReadFile(n.path(local.DirName))
				return len(s.Retire) == 0
			})
			wire.arm(nil)
			must(t, n.Close())
			for i, crash := range crashes {
				n.opts.disk = nil
				n.start(crash)
				n.expectOneOf("after a crash before "+steps[i], before, op.after)
				must(t, errors.Join(n.Close(), os.RemoveAll(crash)))
			}
			if len(crashes) == 0 {
				t.Fatal("no operation was seen")
			}
		})
	}
}

func TestFailureOfEveryFileOperation(t *testing.T) {
	dir, before, operations := faultFixture(t)
	for _, op := range operations {
		t.Run(op.name, func(t *testing.T) {
			t.Parallel()
			for nth, failed := 1, "none"; failed != ""; nth++ {
				n, wire := wiredNode(t, dir)
				count := 0
				failed = ""
				wire.arm(func(step, path string) error {
					if count++; count != nth {
						return nil
					}
					failed = fmt.Sprint(step, " ", path)
					return syscall.EIO
				})
				states := [][]record{op.after}
				if err := op.do(n); err != nil {
					states = append(states, before)
				}
				// The running router recovers by itself, and a restart agrees.
				eventually(t, "reads to work again", func() bool {
					n.rescan()
					_, _, _, err := n.page(everything, 1)
					return err == nil
				})
				n.expectOneOf(fmt.Sprint("after failure ", nth), states...)
				held, _, _, _ := n.page(everything, -1)
				n.restart(func() { wire.arm(nil) })
				n.expectOneOf("after a restart, when "+failed+" had failed", held)
				must(t, errors.Join(n.Close(), os.RemoveAll(n.root.Path)))
			}
		})
	}
}

func TestBackupOfADatasetInUse(t *testing.T) {
	const size = 10
	n := newNode(t, Options{ShardRecords: 25})
	n.configure("dedup: true")
	copyDir(t, donor(t, 1, series(-1000, size, 1)...)[0], n.path("foreign"))
	n.write(series(0, size, 1)...)
	var writer sync.WaitGroup
	writer.Go(func() {
		for b := 1; b < 30; b++ {
			if err := n.Write(n.ctx, "d", series(span.Time(100*b-b%3*149), size, 25)); err != nil {
				t.Error(err)
			}
		}
	})
	defer writer.Wait()
	for range 3 {
		least, _, err := n.d().Count(n.ctx, everything)
		must(t, err)
		dir, err := n.d().Backup(n.ctx)
		must(t, err)
		restored := newNode(t, Options{})
		copyDir(t, dir, restored.path())
		count, _, err := restored.d().Count(n.ctx, everything)
		if err != nil || count < least || count%size != 0 || restored.active().Origin != n.active().Origin || !restored.d().views.Peek().Settings.Dedup {
			t.Fatalf("the backup holds %d records (%v), and the dataset had %d", count, err, least)
		}
	}
}

func TestBackupThatIsNotDurableGetsNoName(t *testing.T) {
	n := newNode(t, Options{disk: func(op, path string) error {
		if filepath.Base(filepath.Dir(path)) == write.BackupsDir && strings.HasPrefix(op, "sync") {
			return syscall.EIO
		}
		return nil
	}})
	n.write(series(0, 3, 1)...)
	_, err := n.d().Backup(n.ctx)
	if left, _ := os.ReadDir(filepath.Join(n.root.Path, write.BackupsDir)); !errors.Is(err, syscall.EIO) || len(left) > 0 {
		t.Errorf("got %v, and %v is left", err, left)
	}
}

func contentOf(t *testing.T, dir string) map[string]string {
	content := map[string]string{}
	must(t, filepath.Walk(dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil {
			content[path] = fmt.Sprint(info.Size(), info.ModTime())
		}
		return err
	}))
	return content
}

func TestVerify(t *testing.T) {
	long := record{ID: "long", Start: 1, End: 500}
	n, other := newNode(t, Options{}), newNode(t, Options{})
	shards := n.load(3, append(series(0, 30, 1), long)...).Shards
	copyDir(t, n.path(shards[0]), other.path("before"))
	long.End++
	n.write(long)
	shards = n.seal().Shards
	copyDir(t, n.path(shards[1]), other.path("after"))
	faults := func(n *node) (names []string) {
		verified, err := n.d().Verify(n.ctx)
		must(t, err)
		for _, f := range verified.Faults {
			names = append(names, f.Name)
		}
		return names
	}
	if got := faults(other); !slices.Equal(got, []string{"after"}) {
		t.Fatalf("neighbours that disagree: %v", got)
	}

	must(t, os.WriteFile(n.path("notes.txt"), nil, 0o666))
	if got := faults(n); got != nil {
		t.Fatalf("a sound dataset: %v", got)
	}
	var content map[string]string
	n.opts.ReadOnly = true
	n.restart(func() {
		// Rot changes no time of a file, so only reading it tells.
		table := tableOf(t, n.path(shards[1]))
		info, err := os.Stat(table)
		must(t, err)
		flipByte(t, table)
		must(t, os.Chtimes(table, info.ModTime(), info.ModTime()))
		content = contentOf(t, n.path())
	})
	if got := faults(n); !slices.Equal(got, shards[1:2]) {
		t.Fatalf("a rotten shard: %v", got)
	}
	if err := n.Write(n.ctx, "d", series(1000, 1, 1)); !errors.Is(err, syscall.EROFS) {
		t.Fatalf("a write: %v", err)
	}
	if must(t, n.Close()); !maps.Equal(content, contentOf(t, n.path())) {
		t.Fatal("the directory has changed")
	}
}

func TestClonesConflictWhereverTheyMeet(t *testing.T) {
	n, clone, third := newNode(t, Options{}), newNode(t, Options{}), newNode(t, Options{})
	common := n.load(2, series(0, 10, 1)...).Shards[1]
	n.restart(func() { copyDir(t, n.path(), clone.path()) })
	theirs := clone.load(1, series(1, 1, 1)...).Shards[0]
	n.load(1, series(2, 1, 1)...)
	ours := n.load(1, series(3, 1, 1)...).Shards[0] // a later generation, which would hide theirs
	for _, name := range []string{common, ours} {
		copyDir(t, n.path(name), third.path(name))
	}
	for _, host := range []*node{n, third} {
		copyDir(t, clone.path(theirs), host.path(theirs))
		host.rescan()
		host.expectBlame(everything, ours)
		host.expect(Query{Range: between(50, 100)}, series(50, 5, 1)...)
		if !strings.Contains(host.rejection(theirs), "conflict") {
			t.Fatalf("the reason is %q", host.rejection(theirs))
		}
	}
}
