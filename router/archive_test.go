package router

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/router/internal/archive"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/splitplan"
)

// archiver is a node whose archive is a directory. It starts on day 10 with a shard for each of the
// days 0, 1, 2 and 9, and archives after five days.
type archiver struct {
	*node
	wall    *clock
	wire    *tripwire
	dir     string
	records []record
}

func newArchiver(t *testing.T) *archiver {
	a := &archiver{wall: newClock(10 * day), wire: new(tripwire), dir: filepath.Join(t.TempDir(), "archive")}
	a.node = newNode(t, Options{Now: a.wall.now, disk: a.wire.before, NoResultCache: true})
	for _, date := range []span.Time{0, 1, 2, 9} {
		records := series(date*day, 4, 5)
		if date == 0 {
			records[3].End = day + 10 // crosses into the next shard
		}
		a.load(1, records...)
		a.records = append(a.records, records...)
	}
	a.configure(a.settings(""))
	return a
}

func (a *archiver) settings(more string) string {
	return fmt.Sprintf("archive: {url: %q, after: 5d}\n%s", a.dir, more)
}

// archive returns once the entries that it has replaced are gone.
func (n *node) archive() Archived {
	n.t.Helper()
	n.awaitRetired()
	done, err := n.d().Archive(n.ctx, ArchiveOptions{})
	must(n.t, err)
	n.awaitRetired()
	return done
}

func (n *node) awaitRetired() {
	n.d() // loading it finishes what a crash has left
	eventually(n.t, "what was replaced to go", func() bool {
		s, _ := local.ReadFile(n.path(local.DirName))
		return len(s.Retire) == 0
	})
}

// expectArchived checks that the archive has that many shards, and nothing but those of the stubs.
func (a *archiver) expectArchived(want int) {
	a.t.Helper()
	names := func(pattern string) (names []string) {
		paths, _ := filepath.Glob(pattern)
		for _, path := range paths {
			names = append(names, strings.TrimSuffix(filepath.Base(path), archive.Suffix))
		}
		return names
	}
	stubs, there, here := names(a.path("*"+archive.Suffix)), names(filepath.Join(a.dir, "1*")), names(a.path("1*"))
	if len(stubs) != want || !slices.Equal(stubs, there) || len(slices.Compact(slices.Clone(here))) != len(here) {
		a.t.Fatalf("the archive has %q, the stubs are %q, and the dataset has %q; want %d archived", there, stubs, here, want)
	}
}

// newReader returns a node that serves an archive as a folder.
func newReader(t testing.TB, location string) *node {
	n := newNode(t, Options{})
	must(t, os.WriteFile(n.path("archive.shard.yaml"), []byte("kind: folder\n"+location), 0o666))
	return n
}

// expectError checks that a read fails with those words.
func (n *node) expectError(r span.Range, words ...string) {
	n.t.Helper()
	_, _, _, err := n.page(Query{Range: r}, -1)
	errorHas(n.t, err, words...)
}

func errorHas(t testing.TB, err error, words ...string) {
	t.Helper()
	if err == nil || slices.ContainsFunc(words, func(w string) bool { return !strings.Contains(err.Error(), w) }) {
		t.Fatalf("got %v, want an error with %q", err, words)
	}
}

func TestArchivedShardsStayOwn(t *testing.T) {
	a := newArchiver(t)
	if done := a.archive(); len(done.Shards) != 3 || done.Bytes == 0 || !strings.HasPrefix(a.sealed()[0].Archive, a.dir) || a.sealed()[3].Archive != "" {
		t.Fatalf("archiving gives %+v and the shards %+v", done, a.sealed())
	}
	a.restart()
	a.expectArchived(3)
	a.expectOneOf("archived", a.records)
	reader, before := newReader(t, "url: "+a.dir), slices.Clone(a.records[:12])
	reader.expect(everything, before...)

	// The owner sees a deletion at once, and other nodes once it is folded and archived.
	must(t, a.d().Delete(a.ctx, a.records[3].Key()))
	a.records = slices.Delete(a.records, 3, 4)
	a.expect(everything, a.records...)
	if notices := strings.Join(a.seal().Notices, "\n"); !strings.Contains(notices, "the archive still holds replaced shards, with any deleted records in them: 2") {
		t.Fatalf("the notices of the seal: %s", notices)
	}
	reader.rescan()
	reader.expect(everything, before...)
	if done := a.archive(); len(done.Shards) != 2 || len(done.Deleted) != 0 {
		t.Fatalf("within the grace period: %+v", done)
	}
	reader.expect(everything, before...) // it hasn't rescanned
	reader.rescan()
	reader.expect(everything, a.records[:11]...)
	a.wall.advance(10 * time.Minute)
	a.restart()
	if done := a.archive(); len(done.Deleted) != 2 || len(done.Notices)+len(a.seal().Notices) != 0 {
		t.Fatalf("after the grace period: %+v", done)
	}
	a.expectArchived(3)

	// A shard that replaces archived ones follows them, although it is too young.
	must(t, second(a.d().Rebalance(a.ctx, RebalanceOptions{Goal: splitplan.Goal{Shards: 2}})))
	a.archive()
	a.wall.advance(time.Hour)
	a.archive()
	a.expectArchived(2)
	reader.rescan()
	reader.expect(everything, a.records...)

	kept := a.sealed()[1].Range.Start
	a.configure(a.settings("retention: {age: 5d}"))
	for range 3 { // to expire, to begin the grace period, and to delete
		a.tickAndSettle()
		a.awaitRetired()
		a.wall.advance(time.Hour)
	}
	a.expectArchived(1)
	reader.rescan()
	for _, n := range []*node{a.node, reader} {
		n.expectOneOf("after retention", overlapping(a.records, between(kept, span.Max)))
	}
}

func TestArchiveKeepsAShardThatALocalReadUses(t *testing.T) {
	a := newArchiver(t)
	a.archive()
	rows, err := a.d().Records(a.ctx, everything)
	must(t, err)
	a.write(record{ID: "late", Start: 2 * day, End: 2 * day})
	a.seal()
	for range 2 {
		must(t, second(a.d().Archive(a.ctx, ArchiveOptions{})))
		a.wall.advance(time.Hour)
	}
	var got []record
	for r := rows.Next(); r != nil; r = rows.Next() {
		got = append(got, r.Clone())
	}
	must(t, rows.Err())
	rows.Close()
	sameRecords(t, "a read that began before", got, a.records)
	a.archive()
	a.expectArchived(3)
}

func TestBackgroundWorkLeavesArchivedShardsAlone(t *testing.T) {
	a := newArchiver(t)
	for date := range span.Time(4) { // with the others, enough tiny shards to merge
		late := series(9*day+1000*(date+1), 1, 0)
		a.write(late...)
		a.records = append(a.records, late...)
		a.seal()
	}
	a.configure(fmt.Sprintf("archive: {url: %q}", a.dir))
	a.archive()
	moved := &a.d().writer.Counts.Archived
	before := moved.Load()
	for i := range 5 {
		late := record{ID: fmt.Sprint("late", i), Start: 2 * day, End: 2 * day}
		a.write(late)
		a.records = append(a.records, late)
		a.wall.advance(time.Hour)
		a.tickAndSettle()
		a.tickAndSettle()
	}
	if s := a.sealed()[2]; moved.Load() != before || s.Archive == "" || s.LateChanges != 5 {
		t.Fatalf("%d shards were uploaded again, and the changed one is %+v", moved.Load()-before, s)
	}
	a.wall.advance(24 * time.Hour)
	a.tickAndSettle()
	a.tickAndSettle()
	if s := a.sealed()[2]; moved.Load() != before+1 || s.Archive == "" || s.LateChanges != 0 {
		t.Fatalf("after a day, %d shards were uploaded again, and the changed one is %+v", moved.Load()-before, s)
	}
	a.expect(everything, slices.SortedFunc(slices.Values(a.records), byKey)...)
}

func TestArchiveThatLacksAShardFailsItsTime(t *testing.T) {
	a := newArchiver(t)
	a.archive()
	original, elsewhere := a.dir, t.TempDir()
	for settings, words := range map[string][]string{
		"": {"no archive setting", a.dir},
		fmt.Sprintf("archive: {url: %q}", elsewhere): {"the archive has no " + elsewhere, "was archived to " + a.dir},
		"archive: {url: inside}":                     {"inside the dataset's directory"},
	} {
		a.configure(settings)
		for range 2 {
			a.expectError(between(0, day), words...)
			a.expect(Query{Range: between(9*day, span.Max)}, a.records[12:]...)
			a.write(a.records[15])
			a.restart()
		}
		a.wall.advance(10 * 24 * time.Hour) // the last shard is due
		if _, err := a.d().Archive(a.ctx, ArchiveOptions{}); err == nil || len(contentOf(t, elsewhere)) > 1 {
			t.Fatalf("with %q, archiving gives %v and writes %v", settings, err, contentOf(t, elsewhere))
		}
		errorHas(t, second(a.d().Backup(a.ctx)), words...)
	}

	// A copy of the archive is as good as the original.
	a.dir = filepath.Join(elsewhere, "copy")
	a.configure(a.settings(""))
	a.tickAndSettle()
	if a.d().writer.Counts.ArchiveFailures.Load() == 0 {
		t.Error("no failure is counted")
	}
	copyDir(t, original, a.dir)
	a.expectOneOf("in a copy of the archive", a.records)

	// Neither a stub that is copied alone nor a dataset that loses its origin drops the shard silently.
	other := newNode(t, Options{})
	stubs, _ := filepath.Glob(a.path("*" + archive.Suffix))
	copyDir(t, stubs[0], other.path(filepath.Base(stubs[0])))
	other.expectError(span.All(), "no archive setting")
	a.seal()
	a.restart(func() { must(t, os.RemoveAll(a.path(local.DirName))) })
	a.expect(everything, a.records...)
}

func TestDamageInTheArchiveIsFoundAndRepaired(t *testing.T) {
	a := newArchiver(t)
	first := a.sealed()[0].Name
	backup, err := a.d().Backup(a.ctx)
	must(t, err)
	a.archive()
	flipByte(t, tableOf(t, filepath.Join(a.dir, first)))
	if verified, err := a.d().Verify(a.ctx); err != nil || len(verified.Faults) != 1 || !strings.Contains(verified.Faults[0].Reason, "doesn't match its checksum") {
		t.Fatalf("verify finds %v, %v", verified.Faults, err)
	}
	errorHas(t, second(a.d().Backup(a.ctx)), "doesn't match its checksum")

	// A copy of the shard in the dataset repairs the archive.
	copyDir(t, filepath.Join(backup, first), a.path(first))
	a.rescan()
	a.archive()
	a.expectArchived(3)
	a.expectOneOf("after the repair", a.records)
}

func TestCopiesOfADatasetLeaveItsArchiveAlone(t *testing.T) {
	a := newArchiver(t)
	a.archive()
	backup, err := a.d().Backup(a.ctx)
	must(t, err)
	open := func(from string) *node {
		n := newNode(t, Options{Now: a.wall.now})
		must(t, copyLive(from, n.path()))
		return n
	}
	var clone *node
	a.restart(func() { clone = open(a.path()) })
	restored, late := open(backup), record{ID: "late", Start: 2 * day, End: 2 * day}
	if state, _ := local.ReadFile(restored.path(local.DirName)); state.Format != 1 {
		t.Errorf("the backup has the format %d", state.Format)
	}

	content := contentOf(t, a.dir)
	for _, n := range []*node{clone, open(backup)} {
		n.expect(everything, a.records...)
		n.write(late)
		n.seal()
		errorHas(t, second(n.d().Archive(n.ctx, ArchiveOptions{})), "another copy", "--take-over")
		n.configure(a.settings("retention: {age: 1d}"))
		for range 3 {
			n.tickAndSettle()
			a.wall.advance(time.Hour)
		}
	}
	if !maps.Equal(content, contentOf(t, a.dir)) {
		t.Fatal("a copy has changed the archive")
	}

	// The backup needs nothing of the archive. It can't take over what was written after it.
	a.write(late)
	a.seal()
	newer := a.archive().Shards[0]
	must(t, os.Rename(a.dir, a.dir+".away"))
	restored.expectOneOf("restored", a.records)
	must(t, os.Rename(a.dir+".away", a.dir))
	errorHas(t, second(restored.d().Archive(a.ctx, ArchiveOptions{TakeOver: true})), newer)
	must(t, os.RemoveAll(filepath.Join(a.dir, newer)))
	content = contentOf(t, filepath.Join(a.dir, restored.sealed()[0].Name))
	if done, err := restored.d().Archive(a.ctx, ArchiveOptions{TakeOver: true}); err != nil || len(done.Shards) != 3 {
		t.Fatalf("the take-over gives %+v, %v", done, err)
	}
	if !maps.Equal(content, contentOf(t, restored.sealed()[0].Archive)) {
		t.Error("the take-over has uploaded a shard that was there")
	}
	restored.expectOneOf("after the take-over", a.records)
}

func TestOlderSnapshotOfADiskLeavesTheArchiveAlone(t *testing.T) {
	a := newArchiver(t)
	a.archive()
	older, err := os.ReadFile(a.path(archive.UploadsFileName))
	must(t, err)
	for i := range 2 {
		a.write(record{ID: fmt.Sprint(i), Start: day, End: day})
		a.seal()
		if i == 0 {
			a.archive()
		}
	}
	must(t, os.WriteFile(a.path(archive.UploadsFileName), older, 0o666))
	errorHas(t, second(a.d().Archive(a.ctx, ArchiveOptions{})), "another copy")
}

// Failing one operation is a fault of the disk or the bucket. Failing all from one on is a kill.
func TestArchivingSurvivesEveryStep(t *testing.T) {
	from := newArchiver(t)
	from.configure("archive: {url: ../_archive, after: 9d, grace: 0s}")
	from.archive() // the first shard; on day 11 its replacement and the second shard are due
	old := slices.Clone(from.records[:4])
	from.records[0].End++
	from.write(from.records[0])
	from.seal()
	must(t, from.Close())
	must(t, os.RemoveAll(filepath.Join(from.root.Path, "_archive", archive.OwnersDir))) // so that each copy may write
	for _, kill := range []bool{false, true} {
		t.Run(fmt.Sprint("kill=", kill), func(t *testing.T) {
			t.Parallel()
			for nth, failed := 1, "none"; failed != ""; nth++ {
				a := &archiver{wire: new(tripwire), records: from.records}
				a.node = newNode(t, Options{Now: (11 * day).Time, disk: a.wire.before})
				a.dir = filepath.Join(a.root.Path, "_archive")
				must(t, copyLive(from.root.Path, a.root.Path))
				a.d()
				reader, count := newReader(t, "url: "+a.dir), 0
				var tripped atomic.Value // a task in the background may take the step
				a.wire.arm(func(step, path string) error {
					if count++; count == nth {
						tripped.Store(step + " " + path)
					} else if count < nth || !kill {
						return nil
					}
					return syscall.EIO
				})
				_, _ = a.d().Archive(a.ctx, ArchiveOptions{})
				if failed, _ = tripped.Load().(string); kill {
					a.restart(func() { a.wire.arm(nil) })
				}
				eventually(t, "reads to work again", func() bool { a.rescan(); return a.counts(len(a.records))() })
				a.expectOneOf("after "+failed, a.records)
				reader.expectOneOf("another node after "+failed, old, a.records[:4], a.records[:8])

				if !kill { // an entry that couldn't be deleted goes at the next start
					a.restart(func() { a.wire.arm(nil) })
				}
				a.archive()
				a.archive()
				a.expectArchived(2)
				a.expectOneOf("in the end, after "+failed, a.records)
				reader.rescan()
				reader.expect(everything, a.records[:8]...)
				must(t, errors.Join(a.Close(), reader.Close(), os.RemoveAll(a.root.Path)))
			}
		})
	}
}

func TestArchiveInABucket(t *testing.T) {
	testenv.IsolateAWS(t)
	minio := testenv.StartMinIO(t, "archive")
	proxy := testenv.StartProxy(t, minio.URL)
	a := newArchiver(t)
	a.configure("archive: {url: s3://archive/d, after: 5d, grace: 0s, s3: " + testenv.S3Settings(proxy.URL) + "}")
	spoilTables := func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		testenv.Edit(func(_ http.Header, body []byte) []byte {
			if r.Method == http.MethodGet && strings.HasSuffix(r.URL.Path, ".sst") {
				body[0]++
			}
			return body
		})(w, r, pass)
	}
	proxy.Inject(spoilTables)
	errorHas(t, second(a.d().Archive(a.ctx, ArchiveOptions{})), "doesn't match its checksum")
	if requests := strings.Join(proxy.Requests(), "\n"); strings.Contains(requests, "manifest.json") || a.sealed()[0].Archive != "" {
		t.Fatalf("a shard that wasn't read back intact is %+v, after the requests\n%s", a.sealed()[0], requests)
	}
	proxy.Inject(nil)
	a.archive()

	// A start asks nothing of the bucket, and a bucket that fails costs only the time that it holds.
	proxy.Requests()
	a.restart()
	a.expect(Query{Range: between(9*day, span.Max)}, a.records[12:]...)
	if requests := proxy.Requests(); len(requests) > 0 {
		t.Fatalf("a start has sent %q", requests)
	}
	proxy.Inject(testenv.Refuse(http.StatusForbidden, "AccessDenied"))
	a.expectError(between(0, day), "s3://archive/d", "403")
	errorHas(t, a.Write(a.ctx, "d", a.records[:1]), "403")
	proxy.Inject(testenv.Hang)
	proxy.Requests()
	ctx, cancel := context.WithCancel(a.ctx)
	waiting := make(chan error)
	go func() { waiting <- a.Write(ctx, "d", a.records[:1]) }()
	eventually(t, "a late write to ask the bucket", func() bool { return len(proxy.Requests()) > 0 })
	a.write(a.records[15])
	a.seal()
	cancel()
	if err := <-waiting; !errors.Is(err, context.Canceled) {
		t.Fatalf("the late write ends with %v", err)
	}
	proxy.Inject(nil)
	a.expectOneOf("with the bucket back", a.records)

	// Verify reads the bucket, and not the cache.
	proxy.Inject(spoilTables)
	if verified, err := a.d().Verify(a.ctx); err != nil || len(verified.Faults) != 3 {
		t.Fatalf("verify finds %v, %v", verified.Faults, err)
	}
	proxy.Inject(nil)

	// Erasure reaches the bucket and the cache.
	cached := func() []string {
		files, _ := filepath.Glob(filepath.Join(a.root.Path, datadir.CacheDir, "objects", "*"))
		return files
	}
	before := cached()
	must(t, a.d().Delete(a.ctx, a.records[8].Key()))
	a.seal()
	if done := a.archive(); len(done.Deleted) != 1 || len(cached()) != len(before)-1 {
		t.Fatalf("archiving gives %+v, and the cache has %d of its %d files", done, len(cached()), len(before))
	}
	reader := newReader(t, "url: s3://archive/d\ns3: "+testenv.S3Settings(proxy.URL))
	reader.expect(everything, slices.Delete(a.records[:12], 8, 9)...)

	// Another node tells of a shard that the archive has lost.
	for _, name := range []string{"manifest.json", "MANIFEST", "000001.sst"} {
		must(t, minio.Delete(strings.TrimPrefix(a.sealed()[1].Archive, "s3://")+"/"+name))
	}
	reader.rescan()
	if naming, ways := reader.notices(between(day, 2*day), "s3://archive/d has no shard for"); naming != ways {
		t.Fatalf("%d of %d reads have the notice", naming, ways)
	}
}
