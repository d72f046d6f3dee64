package router

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

// age makes all at path look as if it had last changed two minutes ago.
func age(t *testing.T, path string) {
	then := time.Now().Add(-2 * time.Minute)
	must(t, filepath.WalkDir(path, func(path string, _ fs.DirEntry, err error) error {
		return errors.Join(err, os.Chtimes(path, then, then))
	}))
}

// notices returns how many of the ways to read r give a notice that names an entry,
// and how many ways there are.
func (n *node) notices(r span.Range, name string) (naming, ways int) {
	n.t.Helper()
	d, q, b := n.d(), Query{Range: r}, Batch{Ranges: []span.Range{r}}
	_, _, rows, err1 := n.page(q, -1)
	page, err2 := d.Page(n.ctx, q, 5)
	_, count, err3 := d.Count(n.ctx, q)
	_, cached, err4 := d.Count(n.ctx, q)
	_, each, err5 := d.RecordsEach(n.ctx, b)
	step, err6 := ParseStep("1d", time.UTC)
	_, bars, err7 := d.Histogram(n.ctx, q, step)
	must(n.t, errors.Join(err1, err2, err3, err4, err5, err6, err7))
	all := []QueryStats{rows, page.Effort, count, cached, each, bars}
	for _, e := range all {
		if strings.Contains(strings.Join(e.Notices, "\n"), name) {
			naming++
		}
	}
	return naming, len(all)
}

func TestCopyThatStopsArrivesAndThenFailsItsTime(t *testing.T) {
	ours, theirs := series(0, 10, 1), series(1000, 10, 1)
	clock := newClock(span.FromTime(time.Now()))
	n := newNode(t, Options{Now: clock.now})
	n.write(ours...)
	from := donor(t, 1, theirs...)[0]
	copyDir(t, from, n.path("copy"))
	must(t, os.Truncate(tableOf(t, n.path("copy")), 10))
	for range 2 { // an entry that was never served isn't remembered as served
		n.rescan()
		n.expect(everything, ours...)
		if naming, ways := n.notices(between(0, 2000), "copy is still arriving"); naming != ways {
			t.Fatalf("%d of %d reads name the arriving entry", naming, ways)
		}
		if naming, _ := n.notices(between(0, 500), "copy"); naming != 0 {
			t.Fatalf("%d reads of other time name the arriving entry", naming)
		}
		n.restart()
	}
	joined, err1 := n.d().Join(n.ctx, n.d(), JoinQuery{Query: everything, Top: 1})
	plan, err2 := n.d().Plan(n.ctx, PlanOptions{Goal: splitplan.Goal{Shards: 2}})
	must(t, errors.Join(err1, err2))
	if listing := n.list(); len(joined.Notices) != 1 || len(plan.Notices) != 1 || len(listing.Arriving) != 1 || len(listing.Lost) != 0 {
		t.Fatalf("got %q, %q and %+v", joined.Notices, plan.Notices, listing)
	}

	clock.advance(2 * time.Minute)
	n.rescan()
	n.expectBlame(everything, "copy")
	n.expect(Query{Range: between(0, 500)}, ours...)
	_, stats, err := n.d().Count(n.ctx, Query{Range: span.All(), Partial: true})
	if must(t, err); len(stats.Missing) != 1 || stats.Notices != nil {
		t.Fatalf("got %+v", stats)
	}
	for _, words := range []string{"has 10 bytes", "delete it", "_copy"} {
		if !strings.Contains(stats.Missing[0].Reason, words) {
			t.Errorf("%q lacks %q", stats.Missing[0].Reason, words)
		}
	}
	if _, err := n.d().Backup(n.ctx); !errors.As(err, new(*ShardError)) {
		t.Errorf("a backup would lack the entry, and gives %v", err)
	}
	must(t, os.Rename(n.path("copy"), n.path("_copy")))
	n.rescan()
	n.expect(everything, ours...)
}

// rsync -a makes all directories first, dates them as their sources, and fills them in turn.
func TestDirectoriesThatACopyHasYetToFillArrive(t *testing.T) {
	clock := newClock(span.FromTime(time.Now()))
	n := newNode(t, Options{Now: clock.now})
	ours, theirs := series(0, 10, 1), series(1000, 30, 1)
	n.write(ours...)
	shards := donor(t, 3, theirs...)
	to := func(i int) string { return n.path(filepath.Base(shards[i])) }
	for i := range shards {
		must(t, os.Mkdir(to(i), 0o777))
		age(t, to(i))
	}
	for i := range 2 {
		n.rescan()
		clock.advance(50 * time.Second)
		n.rescan()
		if naming, ways := n.notices(span.All(), filepath.Base(to(2))+" is still arriving"); naming != ways {
			t.Fatalf("%d of %d reads name the last directory", naming, ways)
		}
		must(t, os.CopyFS(to(i), os.DirFS(shards[i])))
		age(t, to(i))
	}
	n.rescan()
	clock.advance(2 * time.Minute)
	n.rescan()
	n.expectBlame(everything, filepath.Base(to(2)))
}

func TestDamageIsNoCopyUnderWay(t *testing.T) {
	n := newNode(t, Options{})
	copyDir(t, donor(t, 1, series(0, 10, 1)...)[0], n.path("copy"))
	flipByte(t, tableOf(t, n.path("copy")))
	n.expectBlame(everything, "copy")
}

func TestUnreadCopyOfAServedShardFailsNoRead(t *testing.T) {
	n, records := newNode(t, Options{}), series(0, 10, 1)
	copyDir(t, n.path(n.load(1, records...).Shards[0]), n.path("copy"))
	flipByte(t, tableOf(t, n.path("copy")))
	n.rescan()
	n.expect(everything, records...)
	dir, err := n.d().Backup(n.ctx)
	if must(t, err); datadir.Exists(filepath.Join(dir, "copy")) {
		t.Error("the backup has the damaged copy")
	}
}

// descriptorKinds knows two kinds of descriptor, and opens none.
type descriptorKinds struct{ hook }

func (descriptorKinds) DescriptorKinds() []descriptor.Kind {
	return []descriptor.Kind{{Name: "prometheus", Points: true}, {Name: "postgres"}}
}

func TestWhichEntriesAreMeantAsShards(t *testing.T) {
	const peer = "kind: peer\nurl: http://127.0.0.1:1\n"
	for _, c := range []struct {
		name, content string // a name that ends in a slash is a directory; content "->" a link to nowhere
		fails         span.Range
	}{
		{name: "README", content: "text"}, {name: ".DS_Store"}, {name: "Thumbs.db", content: "x"}, {name: "lost+found/"},
		{name: "notes/"}, {name: "trips.csv", content: "a,b"}, {name: "rules.yml", content: "groups: []"},
		{name: "deployment.yaml", content: "kind: Deployment"}, {name: "eu.shard.yaml.bak", content: peer}, {name: "_eu.shard.yml"},
		{"eu.shard.yml", peer, span.All()}, {"eu.shard.yaml.txt", peer, span.All()}, {"eu.yaml", peer, span.All()},
		{"dataset.yml", "dedup: true", span.All()}, {"link", "->", span.All()}, {"eu.shard.yaml", "kind: [", span.All()},
		{"20220101T000214Z-5d1c0b7e9a3f4c21/", "", span.All()},
		{"eu.shard.yaml", "kind: prometheus\nstart: 10\nend: 20\nuri: x", between(10e6, 20e6)},
		{"eu.shard.yaml", "kind: prometheus\nbegin: 10\nend: 20", between(span.Min, 20e6)},
		{"eu.shard.yaml", "kind: postgres\nstart: 10\nend: 20", between(10e6, span.Max)}, // a row may end at any time
	} {
		n := newNode(t, Options{Kinds: []shardstore.Kind{descriptorKinds{func(string) {}}}})
		name, dir := strings.CutSuffix(c.name, "/")
		switch {
		case dir:
			must(t, os.Mkdir(n.path(name), 0o777))
		case c.content == "->":
			must(t, os.Symlink("nowhere", n.path(name)))
		default:
			must(t, os.WriteFile(n.path(name), []byte(c.content), 0o666))
		}
		if c.content != "->" {
			age(t, n.path(name))
		}
		for _, at := range []span.Time{5e6, 15e6, 25e6} {
			_, stats, err := n.d().Count(n.ctx, Query{Range: span.At(at)})
			if fails := err != nil; fails != c.fails.Contains(at) || stats.Notices != nil || fails && !strings.Contains(err.Error(), name) {
				t.Errorf("%s with %q, at %s: got %v and %q", c.name, c.content, at, err, stats.Notices)
			}
		}
	}
}

func TestDatasetBehindABrokenLinkIsNotEmpty(t *testing.T) {
	n := newNode(t, Options{})
	must(t, errors.Join(os.Remove(n.path()), os.Symlink("unmounted", n.path())))
	if _, err := n.d().LocalShards(""); !errors.Is(err, ErrUnavailable) {
		t.Fatalf("got %v", err)
	}
}

// hook is a kind that takes no entry, and calls a function for each.
type hook func(path string)

func (h hook) Open(_ context.Context, path string) (shardstore.Shard, error) {
	h(path)
	return nil, shardstore.ErrOtherKind
}

func TestShardRenamedDuringAScanStaysInTheAnswer(t *testing.T) {
	var n *node
	var renamed atomic.Bool
	// Eight entries keep the scan's workers from the shard until it has been renamed.
	gate := make(chan struct{})
	n = newNode(t, Options{Kinds: []shardstore.Kind{hook(func(string) {
		if !renamed.Swap(true) {
			must(t, os.Rename(n.path("z"), n.path("y")))
			close(gate)
		}
		<-gate
	})}})
	records := series(0, 10, 1)
	copyDir(t, donor(t, 1, records...)[0], n.path("z"))
	n.expect(everything, records...)
	for _, name := range strings.Split("abcdefgh", "") {
		must(t, os.WriteFile(n.path(name), nil, 0o666))
	}
	n.d().scanner.Scan()
	n.expect(everything, records...)
}

func TestSlowScanDoesNotHoldUpDiscovery(t *testing.T) {
	kind, scanning, release := server{new(atomic.Pointer[span.Range])}, make(chan struct{}), make(chan struct{})
	kind.holds.Store(new(between(0, 10)))
	var slow atomic.Bool
	n := newNode(t, Options{Watch: true, RescanEvery: 5 * time.Millisecond, Kinds: []shardstore.Kind{kind, hook(func(string) {
		if !slow.Swap(true) {
			close(scanning)
		}
		<-release
	})}})
	defer close(release)
	other := filepath.Join(n.root.Path, "other")
	must(t, errors.Join(os.Mkdir(other, 0o777), os.WriteFile(filepath.Join(other, "a.server"), nil, 0o666), os.WriteFile(n.path("a.server"), nil, 0o666)))
	_, err := n.Dataset(n.ctx, "other")
	must(t, errors.Join(err, os.WriteFile(filepath.Join(other, "large"), nil, 0o666)))
	<-scanning
	for end := span.Time(20); end < 50; end += 10 {
		kind.holds.Store(new(between(0, end)))
		eventually(t, "the new range", func() bool { return slices.Equal(n.covered(), []span.Range{between(0, end)}) })
	}
}

func TestSnapshotOfRecordsKnowsItsTime(t *testing.T) {
	clock := newClock(5e6)
	snapshot, err := newNode(t, Options{Now: clock.now}).d().Snapshot(t.Context())
	must(t, err)
	defer snapshot.Close()
	if !snapshot.Now().Equal(clock.now()) {
		t.Fatalf("got %v", snapshot.Now())
	}
}
