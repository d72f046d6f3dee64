package router

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/discover"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/filestore"
	"github.com/timesplice/timesplice/shardstore/objstore"
	"github.com/timesplice/timesplice/shardstore/tsdb"
)

// pointKind reads files named *.point, whose text is the time of their one record.
type pointKind struct{}

func (pointKind) Open(context.Context, string) (shardstore.Shard, error) {
	return nil, shardstore.ErrOtherKind
}

func (pointKind) OpenFiles(ctx context.Context, from shardstore.Source) (shardstore.Shard, error) {
	if !from.IsFile() || path.Ext(from.Name) != ".point" {
		return nil, shardstore.ErrOtherKind
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	s := &pointShard{from: from}
	version, text, _ := strings.Cut(from.Memory.Learnt(), " ")
	if version != from.Listed[0].Version {
		var err error
		if text, err = s.read(ctx); err != nil {
			return nil, err
		}
		from.Memory.KeepLearnt(from.Listed[0].Version + " " + text)
	}
	at, err := strconv.Atoi(text)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", shardstore.ErrDamaged, err)
	}
	s.record = record{ID: "p", Start: span.Time(at), End: span.Time(at)}
	return s, os.MkdirAll(from.Derived, 0o777)
}

type pointShard struct {
	from   shardstore.Source
	record record
}

func (s *pointShard) read(ctx context.Context) (string, error) {
	f, err := s.from.Files.Open(ctx, s.from.Listed[0])
	if err != nil {
		return "", err
	}
	defer f.Close()
	text := make([]byte, s.from.Listed[0].Size)
	err = f.ReadAt(objstore.Fresh(ctx), text, 0)
	return string(text), err
}

func (s *pointShard) Info() shardstore.Info {
	name, r := path.Base(s.from.Name), s.record.Extent()
	return shardstore.Info{ID: name, Origin: name, Kind: "point", External: true, Range: r, Reach: r, Records: 1}
}

func (*pointShard) Verify(context.Context) error { return nil }
func (*pointShard) Close() error                 { return nil }

func (s *pointShard) Scan(ctx context.Context, q shardstore.Query) shardstore.Iterator {
	scan := &pointScan{}
	if _, scan.err = s.read(ctx); scan.err == nil && q.Matches(&s.record) {
		scan.next = &s.record
	}
	return scan
}

func (s *pointShard) Count(ctx context.Context, q shardstore.Query) (int64, error) {
	return shardstore.Drain(s.Scan(ctx, q))
}

type pointScan struct {
	next *record
	err  error
}

func (s *pointScan) Next() (r *record) {
	r, s.next = s.next, nil
	return r
}
func (s *pointScan) Err() error { return s.err }
func (*pointScan) Close()       {}

func pointNode(t testing.TB, opts Options) *node {
	opts.Kinds, opts.NoResultCache = []shardstore.Kind{descriptorKinds{func(string) {}}, pointKind{}}, true
	return newNode(t, opts)
}

// put creates files below dir from pairs of a name and a content. A content "->X" makes a link to X.
func put(t testing.TB, dir string, pairs ...string) {
	t.Helper()
	for pair := range slices.Chunk(pairs, 2) {
		file := filepath.Join(dir, pair[0])
		must(t, os.MkdirAll(filepath.Dir(file), 0o777))
		if to, isLink := strings.CutPrefix(pair[1], "->"); isLink {
			must(t, os.Symlink(to, file))
		} else {
			must(t, os.WriteFile(file, []byte(pair[1]), 0o666))
		}
	}
}

// expectPoints rescans, and checks the start and the fields of every record.
func (n *node) expectPoints(want string) {
	n.t.Helper()
	n.rescan()
	records, _, _, err := n.page(everything, -1)
	must(n.t, err)
	var got []string
	for _, r := range records {
		text := fmt.Sprint(int64(r.Start))
		for _, f := range r.Fields {
			text += "," + f.Name + "=" + f.Value
		}
		got = append(got, text)
	}
	if strings.Join(got, " ") != want {
		n.t.Fatalf("got %q, want %s; rejected: %v", got, want, n.list().Rejected)
	}
}

func (n *node) expectFailure(r span.Range, words ...string) {
	n.t.Helper()
	n.rescan()
	_, _, err := n.d().Count(n.ctx, Query{Range: r})
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			n.t.Fatalf("got %v, want an error with %q", err, word)
		}
	}
}

func (n *node) rejected() (names []string) {
	for _, r := range n.list().Rejected {
		names = append(names, r.Name)
	}
	return names
}

func TestFoldersAreReadAtAnyDepth(t *testing.T) {
	n, lake := pointNode(t, Options{}), t.TempDir()
	put(t, lake, "zone=eu/x/a.point", "3", "again", "->zone=eu", "zone=eu/x/loop", "->../..", "dataset", "->"+n.path())
	put(t, n.path(), "2023/a.point", "1", "2024/a.point", "1", "lake", "->"+lake, "2023/link.point", "->a.point",
		"2023/_SUCCESS", "", "2023/.a.point.crc", "", "2023/_temporary/0/b.point", "9", "2023/b.point.part", "9", "2023/b.inprogress/b.point", "9",
		"notes/deep/a.txt", "", "notes/b.txt", "")
	n.expectPoints("1 1 3,zone=eu")
	if got, want := fmt.Sprint(n.rejected()), "[2023/link.point lake/again lake/dataset lake/zone=eu/x/loop notes]"; got != want {
		t.Errorf("the rejected entries are %s, want %s", got, want)
	}
	if s, err := n.d().Shard("2024/a.point"); err != nil || s.Origin != "2024/a.point" {
		t.Errorf("got %+v, %v", s, err)
	}

	backup, err := n.d().Backup(n.ctx)
	must(t, err)
	n.restart(func() {
		must(t, errors.Join(os.RemoveAll(lake), os.RemoveAll(n.path()), os.Rename(backup, n.path())))
	})
	n.expectPoints("1 1 3,zone=eu")
}

func TestFolderThatIsGoneIsNotEmpty(t *testing.T) {
	for name, content := range map[string]string{"lake": "->../_lake", "lake.shard.yaml": "kind: folder\nurl: ../_lake"} {
		n := pointNode(t, Options{})
		lake := n.path("..", "_lake")
		put(t, n.path(), name, content, "../_lake/a/b.point", "1")
		n.expectPoints("1")
		must(t, os.Rename(lake, lake+"2"))
		for range 2 {
			n.expectFailure(between(5, 6), name, "no such file")
			n.restart()
		}
		must(t, os.Rename(lake+"2", lake))
		n.expectPoints("1")
	}
}

func TestFolderThatCannotBeListed(t *testing.T) {
	n := pointNode(t, Options{})
	lake := n.path("..", "_lake")
	put(t, n.path(), "lake.shard.yaml", "kind: folder\nurl: ../_lake", "../_lake/a.point", "1")
	n.expectPoints("1")
	must(t, os.Rename(lake, lake+"2"))
	put(t, lake, ".", "") // a file can't be listed even by root
	for range 2 {
		n.expectFailure(between(5, 6), "lake.shard.yaml", "can't be listed")
		n.restart()
	}
	must(t, errors.Join(os.Remove(lake), os.Rename(lake+"2", lake)))
	n.expectPoints("1")
}

func TestFileIsReplacedByOneOfTheSameSizeAndTime(t *testing.T) {
	n := pointNode(t, Options{})
	put(t, n.path(), "a.point", "1", "_new", "2")
	for _, name := range []string{"a.point", "_new"} {
		must(t, os.Chtimes(n.path(name), time.Time{}, time.Unix(1e9, 0)))
	}
	n.expectPoints("1")
	// The old file lives on under another name, as if a new file had been given its inode.
	must(t, errors.Join(os.Rename(n.path("a.point"), n.path("b.point")), os.Rename(n.path("_new"), n.path("a.point"))))
	n.expectPoints("1 2")
}

func TestTablesAndDatasetsAreRefused(t *testing.T) {
	for marker, format := range map[string]string{
		"_delta_log/0.json": "Delta Lake", ".hoodie/hoodie.properties": "Hudi", "metadata/v1.metadata.json": "Iceberg", ".active/state.json": "another dataset",
	} {
		table := t.TempDir()
		put(t, table, marker, "", "data/day=1/a.point", "1")
		ways := [][]string{{"t", "->" + table}, {"t.shard.yaml", "kind: folder\nurl: " + table}, {"a/t/" + marker, "", "a/t/a.point", "1"}}
		if format != "another dataset" {
			ways = append(ways, []string{"t", "->" + table + "/data/day=1"}, []string{marker, "", "a.point", "1"},
				[]string{"t.shard.yaml", "kind: folder\nmatch: '**/*.point'\nurl: " + table + "/data"})
		}
		for _, files := range ways {
			n := pointNode(t, Options{})
			put(t, n.path(), files...)
			n.expectFailure(between(5, 6), format)
			if count, _, err := n.d().Count(n.ctx, Query{Range: span.All(), Partial: true}); count != 0 || err != nil {
				t.Errorf("%q: a partial count gives %d, %v", files, count, err)
			}
		}
	}
	n := pointNode(t, Options{})
	put(t, n.path(), "metadata/a.point", "1", "t.shard.yaml", "kind: folder\nurl: _lake\nmatch: plain/*", "_lake/plain/a.point", "2", "_lake/delta/_delta_log/0.json", "")
	n.expectPoints("1 2")
}

func TestDescriptorOfAFolder(t *testing.T) {
	n := pointNode(t, Options{})
	put(t, n.path(), "lake/k=v/a.point", "1", "lake/k=v/b.point", "2", "lake/k=v/c.point", "3",
		"a.shard.yaml", "kind: folder\nurl: lake\nmatch: '**/[ab].point'", "x=y.shard.yaml", "kind: folder\nurl: lake\nmatch: '*/b.point'")
	n.expectPoints("1,k=v 2,k=v")
	backup, err := n.d().Backup(n.ctx)
	must(t, err)
	for text, want := range map[string]string{"kind: foldr\nurl: lake": "did you mean folder", "kind: folder\nurl: lake\nmatch: '['": "line 3: match", "kind: folder": "no url"} {
		put(t, n.path(), "a.shard.yaml", text)
		n.expectPoints("1,k=v 2,k=v")
		if naming, ways := n.notices(span.All(), want); naming != ways {
			t.Errorf("%d of %d reads say %q", naming, ways, want)
		}
	}
	put(t, n.path(), "a.shard.yaml", "kind: folder\nurl: lake\nmatsh: x")
	n.restart()
	n.expectFailure(between(5, 6), "a.shard.yaml", "did you mean match")
	n.restart(func() { must(t, errors.Join(os.RemoveAll(n.path()), os.Rename(backup, n.path()))) })
	n.expectPoints("1,k=v 2,k=v")
}

func TestLabelsOfAFolderOfRecordsGiveANotice(t *testing.T) {
	n := pointNode(t, Options{})
	put(t, n.path(), "_lake/a.point", "1", "a.shard.yaml", "kind: folder\nurl: _lake\nreplica_group: pair")
	n.expectPoints("1")
	if naming, ways := n.notices(span.All(), "a.shard.yaml has labels, drop_labels or replica_group"); naming != ways {
		t.Errorf("%d of %d reads have the notice", naming, ways)
	}
}

func TestOwnShardsInAFolderAreOnlyRead(t *testing.T) {
	clock := newClock(1000)
	n, records := pointNode(t, Options{Now: clock.now}), series(0, 30, 1)
	shards := n.load(3, records...).Shards
	must(t, os.Mkdir(n.path("disk=cold"), 0o777))
	must(t, os.Rename(n.path(shards[0]), n.path("disk=cold", shards[0])))
	copyDir(t, n.path(shards[1]), n.path("0", shards[1]))
	n.rescan()
	n.expect(everything, records...)
	if fields := slices.Collect(n.d().Fields()); fields != nil {
		t.Fatalf("got the fields %q", fields)
	}

	for _, i := range []int{15, 5} {
		must(t, n.d().Delete(n.ctx, records[i].Key()))
		records = slices.Delete(records, i, i+1)
	}
	n.seal()
	n.restart()
	n.expect(everything, records...)
	if !datadir.Exists(n.path("disk=cold", shards[0], "manifest.json")) || datadir.Exists(n.path(shards[1])) {
		t.Fatal("a rewrite must delete a replaced shard unless it is in a folder")
	}

	n.configure("retention: {age: 1s}")
	clock.advance(time.Hour)
	n.tickAndSettle()
	n.restart()
	n.expect(everything)
}

// A new generation arrives with its manifest last, and the old one then loses its manifest first.
func TestFolderOfShardsThatAreBeingReplaced(t *testing.T) {
	writer, n, records, dir := newNode(t, Options{}), pointNode(t, Options{}), series(0, 10, 1), t.TempDir()
	old := writer.load(1, records...).Shards[0]
	copyDir(t, writer.path(old), filepath.Join(dir, old))
	put(t, n.path(), "a.shard.yaml", "kind: folder\nurl: "+dir)
	must(t, writer.d().Delete(n.ctx, records[3].Key()))
	next := writer.seal().Shards[0]
	manifest := filepath.Join(dir, next, "manifest.json")
	expect := func(change error, noticed bool, want []record) {
		t.Helper()
		must(t, change)
		age(t, filepath.Join(dir, old))
		n.rescan()
		n.expect(everything, want...)
		if naming, _ := n.notices(span.All(), "has no manifest.json"); naming > 0 != noticed {
			t.Fatalf("%d reads have the notice", naming)
		}
	}
	copyDir(t, writer.path(next), filepath.Join(dir, next))
	expect(os.Rename(manifest, manifest+".tmp"), true, records)
	records = slices.Delete(records, 3, 4)
	expect(os.Rename(manifest+".tmp", manifest), false, records)
	expect(os.Remove(filepath.Join(dir, old, "manifest.json")), true, records)
}

// asEarlierVersion removes what tells a dataset from one that an earlier version left.
func (n *node) asEarlierVersion() {
	for _, file := range []string{n.path(discover.KnownFileName), n.path(local.DirName, local.FileName)} {
		if text, err := os.ReadFile(file); err == nil {
			must(n.t, os.WriteFile(file, []byte(strings.Replace(string(text), `"folders"`, `"unknown"`, 1)), 0o666))
		}
	}
}

func TestWhatAnEarlierVersionPassedOverStaysSo(t *testing.T) {
	for name, prepare := range map[string]func(*node){
		"written":  func(n *node) { n.write(series(0, 1, 0)...) },
		"imported": func(n *node) { n.load(1, series(0, 1, 0)...) },
		"served":   func(n *node) { copyDir(n.t, donor(t, 1, series(0, 1, 0)...)[0], n.path("copy")); n.rescan() },
	} {
		t.Run(name, func(t *testing.T) {
			n := pointNode(t, Options{})
			prepare(n)
			n.restart(func() { put(t, n.path(), "new.point", "9") })
			n.expectPoints("0 9")

			n = pointNode(t, Options{})
			prepare(n)
			n.restart(n.asEarlierVersion, func() {
				put(t, n.path(), "a.point", "1", "b\n.point", "2", "old/c.point", "3", "README", "")
				must(t, os.Mkdir(n.path("empty"), 0o777))
			})
			n.expectPoints("0")
			if r := n.list().Rejected; len(r) != 5 || strings.Contains(r[0].Reason, "passed") || !strings.Contains(r[1].Reason, "to serve it, rename it") {
				t.Fatalf("rejected: %q", r)
			}
			n.restart(func() { put(t, n.path(), "empty/d.point", "4", "e.point", "5") })
			n.expectPoints("0 4 5")
			n.restart(func() { must(t, os.Remove(n.path(discover.KnownFileName))) })
			n.expectPoints("0 4 5")

			backup, err := n.d().Backup(n.ctx)
			must(t, err)
			must(t, os.Rename(n.path("a.point"), n.path("renamed.point")))
			n.expectPoints("0 1 4 5")
			must(t, os.Remove(n.path(discover.PassedFileName)))
			n.expectPoints("0 1 2 3 4 5")

			n.restart(func() {
				must(t, errors.Join(os.RemoveAll(n.path()), os.Rename(backup, n.path())))
				put(t, n.path(), "a.point", "1")
			})
			n.expectPoints("0 4 5")
		})
	}
}

func TestDatasetOfAnEarlierVersionIsRestoredWhileRunning(t *testing.T) {
	n, earlier := pointNode(t, Options{}), pointNode(t, Options{})
	n.load(1, series(5, 1, 0)...)
	earlier.load(1, series(0, 1, 0)...)
	earlier.restart(earlier.asEarlierVersion, func() { put(t, earlier.path(), "a.point", "1") })
	must(t, errors.Join(os.Rename(n.path(), n.path("..", "_before")), os.Rename(earlier.path(), n.path())))
	n.expectPoints("0")
}

func TestImportedFileCountsOnce(t *testing.T) {
	n := pointNode(t, Options{})
	put(t, n.path(), "in/a.point", "1", "link.point", "->in/a.point")
	n.expectPoints("1")
	file, err := os.Stat(n.path("link.point"))
	must(t, err)
	for _, succeeds := range []bool{false, true} {
		names, end, err := BeginImport(n.ctx, n.root.Path, "d", []fs.FileInfo{file})
		if must(t, err); len(names) != 2 {
			t.Fatalf("got %q", names)
		}
		if succeeds {
			n.load(1, record{ID: "p", Start: 1, End: 1})
		}
		n.rescan()
		if naming, ways := n.notices(span.All(), "in/a.point is being imported"); naming != ways {
			t.Errorf("%d of %d reads name the file", naming, ways)
		}
		must(t, end(succeeds))
		n.expectPoints("1")
		if naming, _ := n.notices(span.All(), "a.point"); naming != 0 {
			t.Errorf("%d reads still name the file", naming)
		}
	}
}

func TestImportKeepsTheFieldsOfAFolder(t *testing.T) {
	n := pointNode(t, Options{})
	put(t, n.path(), "site=a/x.point", "1")
	n.expectPoints("1,site=a")
	file, err := os.Stat(n.path("site=a", "x.point"))
	must(t, err)
	if _, _, err := BeginImport(n.ctx, n.root.Path, "d", []fs.FileInfo{file}); err == nil || !strings.Contains(err.Error(), `the field "site"`) {
		t.Errorf("got %v, want a refusal", err)
	}
	n.expectPoints("1,site=a")
}

func TestDerivedFilesLeaveWithTheirEntry(t *testing.T) {
	n := pointNode(t, Options{})
	expect := func(want int) {
		t.Helper()
		n.rescan()
		if dirs, _ := filepath.Glob(filepath.Join(n.root.Path, datadir.CacheDir, "derived", "*", "*")); len(dirs) != want {
			t.Fatalf("got %q, want %d", dirs, want)
		}
	}
	put(t, n.path(), "a.point", "1", "b/a.point", "2", "c.point", "3", "../other/a.point", "4")
	expect(4)
	must(t, os.RemoveAll(n.path("b")))
	expect(3)
	n.restart(func() { must(t, os.Remove(n.path("c.point"))) })
	expect(2)
	must(t, os.RemoveAll(n.path("..", "other")))
	expect(1)
}

func TestFileMovedDuringAScanStaysInTheAnswer(t *testing.T) {
	var n *node
	n = newNode(t, Options{Kinds: []shardstore.Kind{pointKind{}, hook(func(path string) {
		if filepath.Base(path) == "trigger" { // a has been read, and c hasn't
			_ = os.Rename(n.path("c", "x.point"), n.path("a", "x.point")) // fails from the second time on
		}
	})}})
	put(t, n.path(), "a/README", "", "c/x.point", "1")
	n.expectPoints("1")
	must(t, os.MkdirAll(n.path("b", "trigger"), 0o777))
	n.d().scanner.Scan()
	if !datadir.Exists(n.path("a", "x.point")) || !n.counts(1)() {
		t.Fatal("the file hasn't moved, or is missing from the answer")
	}
}

func TestKeyMayStartWithAnUnderscore(t *testing.T) {
	n := pointNode(t, Options{})
	put(t, n.path(), "_day=1/a.point", "1", "._day=2/a.point", "2", "_day=3.tmp/a.point", "3", "_day=4.point", "4")
	n.expectPoints("1,_day=1")
	put(t, n.path(), "day=5/_delta_log/0.json", "")
	n.expectFailure(span.All(), "rename it to .day=5")
}

func TestFolderMayUseTheNamesOfAShard(t *testing.T) {
	const redshift, block = `{"entries": [{"url": "s3://lake/0000_part_00.parquet"}]}`, "01JWS713P2E4MQW7T643GYGD69"
	opts := Options{Kinds: []shardstore.Kind{tsdb.NewKind(0), filestore.NewKind(nil)}, Now: func() time.Time { return time.Now().Add(time.Hour) }}
	for _, files := range [][]string{
		{"a/manifest.json", redshift, "a/x.csv"}, {"a/manifest.json", "", "a/x.csv"}, {"a/manifest.json", `{"format": 9}`, "a/x.csv"},
		{"a/manifest.json", redshift, "b/x.csv"}, {"a/MANIFEST", "x.csv", "a/x.csv"}, {"a/manifest.json/x.csv"},
		{"a/meta.json", `{"rows": 1}`, "a/x.csv"}, {"a/meta.json", `{"rows": 1}`, "b/x.csv"}, {"a/index", "x.csv", "a/x.csv"},
		{"a/index/x.csv"}, {"a/chunks/x.csv"}, {"a/chunks/1/x.csv"}, {block + "/x.csv"},
	} {
		t.Run(strings.Join(files, " "), func(t *testing.T) {
			n := newNode(t, opts)
			put(t, n.path(), append(files, "start,n\n2024-01-01,1\n")...)
			n.expectCount(1)
		})
	}
	for name, content := range map[string]string{
		"000001.sst": "", "manifest.json": "{\n  \"format\": 1,\n  \"id\": 7}", "MANIFEST": "Bdgr",
		"meta.json": `{"ulid": 7, "minTime": 0}`, "index": "\xba\xaa\xd7\x00", "chunks/000001": "\x85\xbd\x40\xdd",
	} {
		t.Run("damaged "+name, func(t *testing.T) {
			n := newNode(t, opts)
			put(t, n.path(), "a/"+name, content, "a/x.csv", "start,n\n2024-01-01,1\n")
			n.expectFailure(span.All(), "rename it to _a")
		})
	}
}

func TestWhatThanosKeepsBesideItsBlocksIsNoRecord(t *testing.T) {
	const block, row = "01JWS713P2E4MQW7T643GYGD69", `[{"start": "2024-01-01"}]`
	n := newNode(t, Options{Kinds: []shardstore.Kind{filestore.NewKind(nil)}})
	for _, name := range []string{"debug/metas/" + block, "a/markers/" + block + "-deletion-mark", "thanos.shipper", "debug/metas/served", "markers/served"} {
		put(t, n.path(), name+".json", row)
	}
	n.expectCount(2)
}

func TestRepliesNameAFileThatIsBeingRead(t *testing.T) {
	proceed := make(chan struct{})
	n := newNode(t, Options{Kinds: []shardstore.Kind{hook(func(path string) {
		if filepath.Base(path) == "slow.point" {
			<-proceed
		}
	}), pointKind{}}})
	put(t, n.path(), "x.point", "1")
	n.expectCount(1)
	for i, notice := range []string{"slow.point is still arriving", "slow.point has changed"} {
		put(t, n.path(), "slow.point", strings.Repeat("2", i+1))
		var scan sync.WaitGroup
		scan.Go(n.d().scanner.Scan)
		eventually(t, notice, func() bool {
			got, stats, err := n.d().Count(n.ctx, everything)
			return err == nil && got == int64(i+1) && len(stats.Notices) == 1 && strings.HasPrefix(stats.Notices[0], notice)
		})
		proceed <- struct{}{}
		scan.Wait()
		n.expectCount(2)
	}
}

func TestNewFoldersAreWatched(t *testing.T) {
	n, lake := pointNode(t, Options{Watch: true, RescanEvery: time.Hour}), t.TempDir()
	put(t, n.path(), "lake", "->"+lake)
	for i, name := range []string{"a/b/c/x.point", "a/b/c/y.point", "a/d/e/x.point"} {
		put(t, lake, name+".tmp", "1")
		must(t, os.Rename(filepath.Join(lake, name+".tmp"), filepath.Join(lake, name)))
		eventually(t, name, n.counts(i+1))
	}
}

// bucketNode serves lake/t of a MinIO through a proxy, as lake.shard.yaml. Its put takes pairs.
func bucketNode(t *testing.T, opts Options, prefix string) (_ *node, _ *testenv.MinIO, _ *testenv.Proxy, put func(...string)) {
	testenv.IsolateAWS(t)
	minio := testenv.StartMinIO(t, "lake")
	proxy := testenv.StartProxy(t, minio.URL)
	n := pointNode(t, opts)
	must(t, os.WriteFile(n.path("lake.tmp"), []byte("kind: folder\nurl: s3://lake/"+prefix+"\ns3: "+testenv.S3Settings(proxy.URL)), 0o666))
	return n, minio, proxy, func(pairs ...string) {
		for pair := range slices.Chunk(pairs, 2) {
			must(t, minio.Put("lake/t/"+pair[0], []byte(pair[1])))
		}
		if datadir.Exists(n.path("lake.tmp")) {
			must(t, os.Rename(n.path("lake.tmp"), n.path("lake.shard.yaml")))
		}
	}
}

func TestBucket(t *testing.T) {
	n, minio, proxy, upload := bucketNode(t, Options{}, "t")
	refuse := testenv.Refuse(http.StatusForbidden, "AccessDenied")
	proxy.Inject(refuse)
	upload("k=v/a.point", "1", "k=w/a.point", "1", "b.point", "2", "_SUCCESS", "", "_temporary/c.point", "9", "k=v_$folder$", "", "README", "x")
	n.expectFailure(between(5, 6), "lake.shard.yaml", "403")
	proxy.Inject(nil)
	n.expectPoints("1,k=v 1,k=w 2")

	for _, fault := range []testenv.Fault{nil, refuse, refuse, nil} {
		n.restart()
		proxy.Requests()
		proxy.Inject(fault)
		n.d()
		if requests := proxy.Requests(); len(requests) != 1 || !strings.HasPrefix(requests[0], "LIST") {
			t.Fatalf("a restart makes the requests %q", requests)
		}
		if fault != nil {
			n.expectFailure(between(2, 3), "lake.shard.yaml", "403")
			if naming, ways := n.notices(between(5, 6), "lake.shard.yaml is assumed"); naming != ways {
				t.Fatalf("%d of %d reads of other time have the notice", naming, ways)
			}
		}
	}

	put(t, n.path(), "again.shard.yaml", "kind: folder\nurl: s3://lake/\nmatch: t/b*\ns3: "+testenv.S3Settings(minio.URL))
	n.expectPoints("1,k=v 1,k=w 2")

	upload("b.point", "3")
	if _, _, _, err := n.page(everything, -1); !errors.Is(err, shardstore.ErrChanged) {
		t.Fatalf("got %v", err)
	}
	eventually(t, "the rescan that the read has prompted", n.counts(3))

	for name, want := range map[string]string{"x/_delta_log/0.json": "Delta Lake", "x/a.shard.yaml": "descriptor", "x/a.point": "invalid syntax"} {
		upload(name, "x")
		n.expectFailure(between(5, 6), "lake.shard.yaml/x", want)
		must(t, minio.Delete("lake/t/"+name))
	}
	upload("20220101T000214Z-5d1c0b7e9a3f4c21/000001.sst", "x")
	n.expectPoints("1,k=v 1,k=w 3")
}

func TestTwoVersionsOfAnObject(t *testing.T) {
	n, minio, proxy, upload := bucketNode(t, Options{}, "t")
	upload()
	n.expectPoints("")
	if naming, ways := n.notices(between(1, 2), "s3://lake/t is empty"); naming != ways {
		t.Fatalf("%d of %d reads of an empty prefix have the notice", naming, ways)
	}
	upload("a.point", "1", "b.point", "2")
	put(t, n.path(), "again.shard.yaml", "kind: folder\nurl: s3://lake/t\ns3: "+testenv.S3Settings(minio.URL))
	var listing atomic.Pointer[[]byte] // the proxy keeps giving the first one
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		testenv.Edit(func(_ http.Header, body []byte) []byte {
			if !r.URL.Query().Has("list-type") || listing.CompareAndSwap(nil, &body) {
				return body
			}
			return *listing.Load()
		})(w, r, pass)
	})
	n.expectPoints("1 2")
	upload("b.point", "3")
	n.expectFailure(between(3, 4), "different versions of s3://lake/t/b.point")
	upload("a.point", "4") // now nothing shows that the two are one bucket
	n.rescan()
	if naming, ways := n.notices(between(5, 6), "and both count"); naming != ways {
		t.Fatalf("%d of %d reads have the notice", naming, ways)
	}
	proxy.Inject(nil)
	n.expectPoints("3 4")
}

func TestDataFolderOfATableInABucket(t *testing.T) {
	n, _, _, upload := bucketNode(t, Options{}, "t/data/day=1/")
	upload("metadata/v1.metadata.json", "{}", "data/day=1/a.point", "1")
	for range 2 {
		n.expectFailure(between(5, 6), "lake.shard.yaml", "Iceberg")
	}
}

func TestSlowBucketHoldsUpOnlyReads(t *testing.T) {
	n, _, proxy, upload := bucketNode(t, Options{Watch: true, RescanEvery: time.Hour}, "t")
	asked, release := make(chan struct{}, 1), make(chan struct{})
	proxy.Inject(func(w http.ResponseWriter, r *http.Request, pass http.Handler) {
		select {
		case asked <- struct{}{}:
		default:
		}
		<-release
		pass.ServeHTTP(w, r)
	})
	upload("a.point", "1")
	<-asked
	n.write(series(100, 1, 0)...)
	n.seal()
	put(t, n.path(), "local.point", "2")
	n.d().scanner.Scan()
	close(release)
	if count, _, err := n.d().Count(n.ctx, everything); count != 3 || err != nil {
		t.Fatalf("got %d, %v", count, err)
	}
}

// BenchmarkScanOfManyFiles adds a file beside 10,000 others in 1,000 folders, and scans.
func BenchmarkScanOfManyFiles(b *testing.B) {
	n := pointNode(b, Options{})
	for i := range 10_000 {
		put(b, n.path(), fmt.Sprintf("y=%d/m=%d/d=%d/%d.point", i/1000, i/100%10, i/10%10, i), fmt.Sprint(i))
	}
	d := n.d()
	for i := 0; b.Loop(); i++ {
		put(b, n.path(), fmt.Sprintf("y=1/m=1/d=1/new%d.point", i), "1")
		d.scanner.Scan()
	}
}
