package router

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/discover"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/router/internal/settings"
	"github.com/timesplice/timesplice/watcher"
)

// eventsOnly never rescans by the timer within a test.
var eventsOnly = Options{Watch: true, RescanEvery: time.Hour}

// donor returns the directories of shards of another origin that hold records.
func donor(t *testing.T, shards int, records ...record) []string {
	other := newNode(t, Options{})
	var paths []string
	for _, name := range other.load(shards, records...).Shards {
		paths = append(paths, other.path(name))
	}
	return paths
}

func (n *node) rejection(name string) string {
	for _, r := range n.list().Rejected {
		if r.Name == name {
			return r.Reason
		}
	}
	return ""
}

func (n *node) expectBlame(q Query, name string) {
	n.t.Helper()
	_, _, _, readErr := n.page(q, -1)
	_, _, countErr := n.d().Count(n.ctx, q)
	for _, err := range []error{readErr, countErr} {
		if blamed := new(ShardError); !errors.As(err, &blamed) || blamed.Name != name || !strings.Contains(err.Error(), name) {
			n.t.Fatalf("reading %v: got %v, want an error that names %s", q.Range, err, name)
		}
	}
}

func tableOf(t *testing.T, shard string) string {
	tables, err := filepath.Glob(filepath.Join(shard, "*.sst"))
	must(t, err)
	return tables[0]
}

func flipByte(t *testing.T, path string) {
	data, err := os.ReadFile(path)
	must(t, err)
	data[len(data)/3] ^= 0x10
	must(t, os.Remove(path))
	must(t, os.WriteFile(path, data, 0o666))
}

func TestSlowCopyIsServedOnlyWhenWhole(t *testing.T) {
	records := series(0, 100, 5)
	from := donor(t, 1, records...)[0]
	n := newNode(t, eventsOnly)
	must(t, os.Mkdir(n.path("slow"), 0o777))
	files, err := os.ReadDir(from)
	must(t, err)
	slices.Reverse(files) // the manifest first
	for _, f := range files {
		data, err := os.ReadFile(filepath.Join(from, f.Name()))
		must(t, err)
		// Some tools first give a file its full size.
		for _, part := range [][]byte{data[:len(data)/2], make([]byte, len(data))} {
			must(t, os.WriteFile(n.path("slow", f.Name()), part, 0o666))
			n.rescan()
			if n.expect(everything); n.rejection("slow") == "" {
				t.Fatal("a copy under way isn't listed as rejected")
			}
		}
		must(t, os.WriteFile(n.path("slow", f.Name()), data, 0o666))
	}
	eventually(t, "the shard", n.counts(100))
	n.expect(everything, records...)
}

func TestDamagedShardFailsOnlyItsOwnTime(t *testing.T) {
	damages := map[string]func(t *testing.T, shard string){
		"manifest gone":   func(t *testing.T, shard string) { must(t, os.Remove(filepath.Join(shard, "manifest.json"))) },
		"table truncated": func(t *testing.T, shard string) { must(t, os.Truncate(tableOf(t, shard), 10)) },
		"byte flipped":    func(t *testing.T, shard string) { flipByte(t, tableOf(t, shard)) },
		"emptied":         func(t *testing.T, shard string) { must(t, errors.Join(os.RemoveAll(shard), os.Mkdir(shard, 0o777))) },
	}
	for name, damage := range damages {
		t.Run(name, func(t *testing.T) {
			records := series(0, 90, 25)
			n := newNode(t, Options{})
			n.load(3, records...)
			bad := n.sealed()[1]
			n.restart(func() { damage(t, n.path(bad.Name)) })
			for range 2 { // the memory of it outlives restarts
				if n.rejection(bad.Name) == "" {
					t.Fatal("the shard isn't listed as rejected")
				}
				n.expectBlame(everything, bad.Name)
				n.expectBlame(Query{Range: span.At(bad.Range.Start)}, bad.Name)
				before := between(0, bad.Range.Start)
				n.expect(Query{Range: before}, overlapping(records, before)...)
				n.restart()
			}
			if err := n.Write(n.ctx, "d", series(bad.Range.Start, 1, 0)); !errors.As(err, new(*ShardError)) {
				t.Fatalf("a write to the lost shard: got %v", err)
			}

			// The neighbours report the records that cross into them, once.
			rest := slices.DeleteFunc(slices.Clone(records), func(r record) bool { return r.Extent().Hull(bad.Range) == bad.Range })
			partial := Query{Range: span.All(), Partial: true}
			n.expect(partial, rest...)
			_, stats, _ := n.d().Count(n.ctx, partial)
			if len(stats.Missing) != 1 || stats.Missing[0].Shard != bad.ID || stats.Missing[0].Range != bad.Range {
				t.Fatalf("missing is %+v", stats.Missing)
			}

			must(t, os.RemoveAll(n.path(bad.Name)))
			n.rescan()
			n.expect(everything, rest...)
		})
	}
}

func TestDamagedListOfShardsTrustsNoUnreadableShard(t *testing.T) {
	n := newNode(t, Options{})
	bad := n.load(2, series(0, 20, 1)...).Shards[0]
	n.restart(func() {
		must(t, os.Remove(n.path(bad, "manifest.json")))
		must(t, os.WriteFile(n.path(discover.KnownFileName), []byte("{"), 0o666))
	})
	n.expectBlame(everything, bad)
}

func TestDamagedActiveShardFailsReadsAndWrites(t *testing.T) {
	n := newNode(t, Options{})
	records := series(0, 20, 1)
	n.write(records...)
	n.restart(func() { must(t, os.Rename(n.path(local.DirName, local.FileName), n.path("_state"))) })
	n.expectBlame(everything, local.DirName)
	if err := n.Write(n.ctx, "d", records); !errors.As(err, new(*ShardError)) {
		t.Fatalf("got %v", err)
	}
	must(t, os.Rename(n.path("_state"), n.path(local.DirName, local.FileName)))
	n.rescan()
	n.expect(everything, records...)
}

func TestShardsAmongAFloodOfJunk(t *testing.T) {
	shards := donor(t, 50, series(0, 500, 1)...)
	n := newNode(t, eventsOnly)
	n.d()
	for i := range 20_000 {
		must(t, os.WriteFile(n.path(fmt.Sprint("junk", i)), nil, 0o666))
		if i%400 == 399 {
			copyDir(t, shards[i/400], n.path(fmt.Sprint("shard", i)))
		}
	}
	eventually(t, "all 50 shards", n.counts(500))
}

func TestTimerFindsWhatNoEventAnnounces(t *testing.T) {
	n := newNode(t, Options{})
	n.watch(watcher.NewTimerOnly(10 * time.Millisecond))
	n.expect(everything)
	copyDir(t, donor(t, 1, series(0, 10, 1)...)[0], n.path("quiet"))
	eventually(t, "the shard", n.counts(10))
}

func TestSymlinksThatSwap(t *testing.T) {
	n := newNode(t, eventsOnly)
	for i, count := range []int{10, 25} {
		version := fmt.Sprint("..v", i)
		copyDir(t, donor(t, 1, series(0, count, 1)...)[0], n.path(version, "shard"))
		must(t, os.Symlink(version, n.path("..data_tmp")))
		must(t, os.Rename(n.path("..data_tmp"), n.path("..data")))
		if i == 0 {
			must(t, os.Symlink("..data/shard", n.path("shard")))
		}
		eventually(t, "the new content", n.counts(count))
	}
}

func TestLinkedDatasetIsOnlyRead(t *testing.T) {
	n, target := newNode(t, Options{}), t.TempDir()
	copyDir(t, donor(t, 1, series(0, 10, 1)...)[0], filepath.Join(target, "shard"))
	must(t, errors.Join(os.Remove(n.path()), os.Symlink(target, n.path())))
	n.expect(everything, series(0, 10, 1)...)
	if files, _ := os.ReadDir(target); len(files) != 1 {
		t.Fatalf("the target holds %v", files)
	}
	n.restart(func() { must(t, os.Remove(n.path("shard", "manifest.json"))) })
	n.expectBlame(everything, "shard")
}

func TestShardRemovedDuringARead(t *testing.T) {
	records := series(0, 30_000, 1)
	n := newNode(t, Options{})
	shards := n.load(3, records...).Shards
	n.restart()
	rows, err := n.d().Records(n.ctx, everything)
	must(t, err)
	defer rows.Close()
	got := []record{rows.Next().Clone()}
	must(t, errors.Join(os.RemoveAll(n.path(shards[0])), os.RemoveAll(n.path(shards[1]))))
	n.rescan()
	for r := rows.Next(); r != nil; r = rows.Next() {
		got = append(got, r.Clone())
	}
	if !errors.As(rows.Err(), new(*ShardError)) {
		sameRecords(t, "a read that ended without an error", got, records)
	}
	n.expect(everything, records[20_000:]...)
}

func TestReplacedShardOutlivesItsReaders(t *testing.T) {
	records := series(0, 30, 1)
	n := newNode(t, Options{})
	old := n.load(3, records...).Shards[2]
	rows, err := n.d().Records(n.ctx, everything)
	must(t, err)
	defer rows.Close()
	must(t, n.d().Delete(n.ctx, records[29].Key()))
	n.seal()
	n.rescan()
	var got []record
	for r := rows.Next(); r != nil; r = rows.Next() {
		got = append(got, r.Clone())
	}
	must(t, rows.Err())
	sameRecords(t, "the earlier read", got, records)
	rows.Close()
	eventually(t, "the old generation to go", func() bool { return !datadir.IsDir(n.path(old)) })
	n.expect(everything, records[:29]...)
}

func TestCopiesAndOldGenerationsCountOnce(t *testing.T) {
	records := series(0, 10, 1)
	n := newNode(t, Options{})
	first := n.load(1, records...).Shards[0]
	copyDir(t, n.path(first), n.path("twin"))
	n.rescan()
	n.expect(everything, records...)
	if !strings.Contains(n.rejection("twin"), "copy of "+first) {
		t.Fatalf("the reason is %q", n.rejection("twin"))
	}
	must(t, n.d().Delete(n.ctx, records[0].Key()))
	n.seal()
	n.restart()
	copyDir(t, n.path("twin"), n.path(first))
	n.restart()
	n.expect(everything, records[1:]...)
	if !strings.Contains(n.rejection(first), "superseded") {
		t.Fatalf("the reason is %q", n.rejection(first))
	}
}

func TestShardOfACloneIsAConflict(t *testing.T) {
	n, clone := newNode(t, Options{}), newNode(t, Options{})
	n.load(1, series(0, 10, 1)...)
	n.restart(func() { copyDir(t, n.path(), clone.path()) })
	name := clone.load(1, series(1000, 10, 1)...).Shards[0]
	copyDir(t, clone.path(name), n.path(name))
	n.rescan()
	n.expectBlame(everything, name)
	n.expect(Query{Range: between(0, 50)}, series(0, 5, 1)...)
}

func TestConflictWithACloneIsRemembered(t *testing.T) {
	n, clone := newNode(t, Options{}), newNode(t, Options{})
	n.load(1, series(0, 10, 1)...)
	n.restart(func() { copyDir(t, n.path(), clone.path()) })
	n.load(1, series(1, 1, 1)...)
	clone.load(1, series(2, 1, 1)...)
	name := clone.load(1, series(3, 1, 1)...).Shards[0]
	copyDir(t, clone.path(name), n.path(name))
	n.rescan()
	n.load(2, series(1000, 2, 1)...) // which takes our generation past the clone's
	n.restart()
	n.expectBlame(everything, name)
}

func TestDatasetsComeAndGo(t *testing.T) {
	n := newNode(t, eventsOnly)
	eventually(t, "the first scan", n.Ready)
	copyDir(t, donor(t, 1, series(0, 10, 1)...)[0], filepath.Join(n.root.Path, "new", "shard"))
	eventually(t, "the new dataset", func() bool { return n.loaded("new") != nil })

	n.write(series(0, 5, 1)...)
	must(t, os.RemoveAll(n.path()))
	n.write(series(100, 3, 1)...) // maybe before any event has arrived
	n.restart()
	n.expect(everything, series(100, 3, 1)...)

	must(t, os.RemoveAll(n.path()))
	eventually(t, "the dataset to go", func() bool {
		_, err := n.Dataset(n.ctx, "d")
		return errors.Is(err, ErrNotFound)
	})
}

func TestBadSettings(t *testing.T) {
	records := series(0, 3, 1)
	n := newNode(t, Options{})
	n.write(records...)
	copyDir(t, donor(t, 1, records...)[0], n.path("same"))
	for _, text := range []string{"dedup: true", "dedupe: true"} {
		n.configure(text)
		n.expect(everything, records...)
	}
	if !strings.Contains(n.rejection(settings.FileName), "dedupe") {
		t.Fatalf("the reason is %q", n.rejection(settings.FileName))
	}
	n.restart()
	if _, _, err := n.d().Count(n.ctx, everything); !errors.Is(err, ErrUnavailable) || !strings.Contains(err.Error(), "dedupe") {
		t.Fatalf("got %v", err)
	}
}

func TestOneProcessHoldsADirectory(t *testing.T) {
	if _, err := Open(newNode(t, Options{}).root.Path, Options{}); !errors.Is(err, ErrLocked) {
		t.Fatalf("got %v", err)
	}
}

func TestNamesStayInsideTheDirectory(t *testing.T) {
	n := newNode(t, Options{})
	for _, name := range []string{"", "..", "../x", "a/b", `a\b`, ".x", "_x", "x.tmp", "x.tmp-1", "a\nb"} {
		if err := n.Write(n.ctx, name, series(0, 1, 1)); !errors.Is(err, ErrInvalid) {
			t.Errorf("%q: got %v", name, err)
		}
	}
}

func TestMissingListOfShardsTrustsNoUnreadableShard(t *testing.T) {
	n := newNode(t, Options{})
	bad := n.load(2, series(0, 20, 1)...).Shards[0]
	n.restart(func() {
		must(t, errors.Join(os.Remove(n.path(bad, "manifest.json")), os.Remove(n.path(discover.KnownFileName))))
	})
	n.expectBlame(everything, bad)
}

func TestBackupRestoredUnderARunningRouter(t *testing.T) {
	for name, away := range map[string]func(string) error{
		"deleted": os.RemoveAll,
		"moved":   func(dir string) error { return os.Rename(dir, dir+".tmp") },
	} {
		t.Run(name, func(t *testing.T) {
			records, backup := series(0, 30, 1), t.TempDir()
			n := newNode(t, Options{})
			n.load(2, records[:20]...)
			n.write(records[20:]...)
			n.restart(func() { copyDir(t, n.path(), backup) })

			// The reader keeps the old store, and a replaced shard, until after the restore.
			rows, err := n.d().Records(n.ctx, everything)
			must(t, err)
			n.load(0, series(5, 1, 1)...)
			n.write(series(1000, 1, 1)...)
			must(t, away(n.path()))
			copyDir(t, backup, n.path())
			n.rescan()
			rows.Close()
			n.restart()
			n.expect(everything, records...)
		})
	}
}

func TestRenamedDatasetKeepsItsWrites(t *testing.T) {
	n := newNode(t, Options{})
	must(t, n.Write(n.ctx, "e", series(0, 5, 1)))
	must(t, errors.Join(os.Remove(n.path()), os.Rename(filepath.Join(n.root.Path, "e"), n.path())))
	n.rescan()
	n.expect(everything, series(0, 5, 1)...)
}
