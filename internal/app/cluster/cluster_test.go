package cluster

import (
	"archive/tar"
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
)

// The tests with real nodes and a real etcd are those of cmd/timesplice.

func TestAdvertAfterChanges(t *testing.T) {
	const end = 40
	random := rand.New(rand.NewPCG(1, 1))
	some := func() span.Range {
		start := span.Time(random.IntN(end))
		return span.Range{Start: start, End: start + 1 + span.Time(random.IntN(6))}
	}
	for range 300 {
		a := &advert{Origin: "own", Replicas: 2, Pieces: []piece{{nodewire.Piece{ID: "guest", Origin: "other", Range: nodewire.Micros{0, end}}, true}}}
		for at := int64(0); at < end; at += 5 {
			if random.IntN(4) > 0 {
				a.Pieces = append(a.Pieces, piece{nodewire.Piece{ID: fmt.Sprint(at), Origin: "own", Range: nodewire.Micros{at, at + 5}}, random.IntN(4) > 0})
			}
		}
		change := router.Change{Origin: "own", Ranges: []span.Range{some()}, Expiry: random.IntN(4) == 0}
		if next := some(); next.Start > change.Ranges[0].End {
			change.Ranges = append(change.Ranges, next)
		}
		after, err := decodeAdvert(a.encode().after(change).encoded)
		if err != nil {
			t.Fatal(err)
		}
		for i, p := range a.Pieces {
			altered := p.Origin == "own" && slices.ContainsFunc(change.Ranges, p.Range.Span().Overlaps)
			if after.Pieces[i].Current != (p.Current && !altered) {
				t.Fatalf("after %+v, %+v has become %+v", change, p, after.Pieces[i])
			}
		}
		for _, r := range change.Ranges {
			for at := r.Start; at < r.End && !change.Expiry; at++ {
				if !slices.ContainsFunc(after.Pieces, func(p piece) bool { return p.Origin == "own" && p.Range.Span().Contains(at) }) {
					t.Fatalf("after %+v, no piece covers %d: %+v", change, at, after.Pieces)
				}
			}
		}
		if after.after(change) != after || change.Expiry && len(after.Pieces) != len(a.Pieces) {
			t.Fatalf("%+v breaks or widens %+v", change, after.Pieces)
		}
	}
}

func TestMayJoin(t *testing.T) {
	var (
		down    = member{url: "u"}
		removed = member{url: "u", removed: true}
		behind  = member{url: "u", live: true, presence: presence{Seen: 4}}
		joined  = member{url: "u", live: true, presence: presence{Seen: 5}}
		joining = member{url: "u", revision: 5, live: true, presence: presence{Seen: 5, Joining: true}}
	)
	for _, c := range []struct {
		a, b member
		want bool
	}{
		{removed, removed, true}, {joining, removed, true}, {joined, down, true},
		{joined, behind, false}, {down, removed, false}, {joining, down, false},
	} {
		if got := mayJoin("new", map[string]member{"new": joining, "a": c.a, "b": c.b}); got != c.want {
			t.Errorf("beside %+v and %+v, mayJoin is %t", c.a, c.b, got)
		}
	}
}

func TestAdvertLacksWhatAStoreHasGained(t *testing.T) {
	store := func(end, reach span.Time) router.LocalShards {
		info := shardstore.Info{ID: "a.db", Origin: "a.db", Range: span.Range{End: end}, Reach: span.Range{End: reach}}
		return router.LocalShards{Pieces: []router.LocalPiece{{Info: info, Name: "a.db"}}}
	}
	a := advertOf(store(10, 12))
	if lacking := a.lacks(store(11, 12)); len(lacking) != 0 {
		t.Errorf("within its reach, the advert lacks %+v", lacking)
	}
	if lacking := a.lacks(store(11, 20)); len(lacking) != 1 || lacking[0].Range != (span.Range{Start: 12, End: 20}) {
		t.Errorf("beyond its reach, the advert lacks %+v", lacking)
	}
}

func TestDownNodeOfTheFirstReleaseDrawsANotice(t *testing.T) {
	for notices, ad := range []*advert{unknownAdvert("a"), synthetic(1)} {
		c := New(Options{})
		c.state = loadState(t.TempDir(), "self", c.log)
		c.state.apply([]event{{Key: "nodes/a/held/d", Value: []byte(storedAdvert{advert: ad, serial: 1}.value()), revision: 1}}, 1, true)
		roster := (&node{c: c, id: "a", dataset: "d"}).advertised("", shardstore.ErrRemote, nil)
		if len(roster.Notices) != notices || notices > 0 && roster.Notices[0].Text != nodewire.OlderRelease {
			t.Errorf("an advert with ListsUnread %t has the notices %v", ad.ListsUnread, roster.Notices)
		}
	}
}

func TestPlacement(t *testing.T) {
	nodes := []string{"a", "b", "c", "d", "e"}
	share := map[string]int{}
	for i := range 5000 {
		shard, holders := fmt.Sprint(i), 0
		for _, node := range nodes {
			if !chosen(node, shard, nodes, 2) {
				continue
			}
			holders, share[node] = holders+1, share[node]+1
			if node != "a" && !chosen(node, shard, nodes[1:], 2) {
				t.Fatalf("the loss of a takes shard %s from %s", shard, node)
			}
		}
		if holders != 2 {
			t.Fatalf("shard %s has %d holders", shard, holders)
		}
	}
	for _, node := range nodes {
		if share[node] < 1800 || share[node] > 2200 {
			t.Errorf("the shares are %v", share)
		}
	}
}

func TestUnpackTakesOnlyPlainFiles(t *testing.T) {
	outside := t.TempDir()
	for _, header := range []tar.Header{
		{Name: "../escaped"},
		{Name: filepath.Join(outside, "escaped")},
		{Name: `..\escaped`},
		{Name: ".."},
		{Name: "inner/file"},
		{Name: "link", Typeflag: tar.TypeSymlink, Linkname: outside},
		{Name: "link", Typeflag: tar.TypeLink, Linkname: "manifest.json"},
		{Name: "manifest.json"}, // a second time
		{Name: "large", Size: 11},
	} {
		var buf bytes.Buffer
		archive := tar.NewWriter(&buf)
		for _, h := range []tar.Header{{Name: "manifest.json"}, header} {
			if err := archive.WriteHeader(&h); err != nil {
				t.Fatal(err)
			}
		}
		dir, err := os.MkdirTemp(outside, "")
		if err != nil {
			t.Fatal(err)
		}
		err = unpack(&buf, dir, 10)
		files, _ := os.ReadDir(dir)
		if _, missing := os.Lstat(filepath.Join(outside, "escaped")); err == nil || missing == nil || len(files) != 1 {
			t.Errorf("%q gives %v and the files %v", header.Name, err, files)
		}
	}
}

func TestStateOutlivesEtcd(t *testing.T) {
	dir, log := t.TempDir(), hclog.NewNullLogger()
	m := loadState(dir, "self", log)
	if _, err := m.otherNodes(); err == nil {
		t.Error("a node that has never reached etcd claims to know the others")
	}
	m.apply([]event{
		{Key: "nodes/a/url", Value: []byte("http://a"), revision: 2},
		{Key: "nodes/a/held/d", Value: []byte(storedAdvert{advert: synthetic(3), serial: 7}.value()), revision: 3},
		{Key: "nodes/a/held/garbled", Value: []byte("?"), revision: 4},
		{Key: "nodes/../url", Value: []byte("http://b"), revision: 5},
	}, 5, true)
	m.apply(nil, 1, true) // etcd has lost all
	m.apply([]event{{Key: "nodes/a/held/d", Value: []byte(storedAdvert{advert: synthetic(2), serial: 6}.value()), revision: 2}}, 2, true)

	for _, m := range []*state{m, loadState(dir, "self", log)} {
		if names, err := m.otherNodes(); err != nil || !slices.Equal(names, []string{"node-a"}) {
			t.Errorf("the others are %v, %v", names, err)
		}
		if h := m.advert("a", "d"); len(h.Pieces) != 3 || h.revision != 0 {
			t.Errorf("the advert has %d pieces, and is vouched for at revision %d", len(h.Pieces), h.revision)
		}
		if h := m.advert("a", "garbled"); len(h.Pieces) != 1 || h.Pieces[0].Range.Span() != span.All() {
			t.Errorf("a garbled advert stands for %+v", h.Pieces)
		}
	}

	if err := os.WriteFile(filepath.Join(dir, fileOf("nodes/a/url")), []byte("{"), 0o666); err != nil {
		t.Fatal(err)
	}
	if names, err := loadState(dir, "self", log).otherNodes(); err == nil {
		t.Errorf("a damaged state gives %v", names)
	}
}

// synthetic returns the advert of n shards of about an hour, with random ids and bounds.
func synthetic(n int) *advert {
	random := rand.New(rand.NewPCG(1, 1))
	a, at := &advert{Origin: "8f3b1c2d4e5f6a7b", Replicas: 3}, int64(1_600_000_000_000_000)
	for i := range n {
		id, end := fmt.Sprintf("%016x", random.Uint64()), at+1_800_000_000+random.Int64N(3_600_000_000)
		a.Pieces = append(a.Pieces, piece{Current: true, Piece: nodewire.Piece{
			ID: id, Name: span.Time(at).Time().Format("20060102T150405Z") + "-" + id, State: router.StateSealed, Kind: "native",
			Origin: a.Origin, Generation: uint64(i + 1), Range: nodewire.Micros{at, end}, Reach: nodewire.Micros{at - random.Int64N(1e9), end + random.Int64N(1e9)},
			Records: 1_000_000 - random.Int64N(100), Bytes: 20_000_000 + random.Int64N(1e6), Fields: []string{"station", "bike", "user", "fare"},
		}})
		at = end
	}
	return a.encode()
}

// BenchmarkAdvert measures one node's part of a million shards on 100 nodes.
func BenchmarkAdvert(b *testing.B) {
	a := synthetic(10_000)
	b.Run("mark", func(b *testing.B) {
		change := router.Change{Origin: a.Origin, Ranges: []span.Range{a.Pieces[0].Range.Span()}}
		for b.Loop() {
			a.after(change)
		}
		b.ReportMetric(float64(len(a.encoded))/float64(len(a.Pieces)), "etcd-B/shard")
	})
	b.Run("decode", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			if _, err := decodeAdvert(a.encoded); err != nil {
				b.Fatal(err)
			}
		}
	})
}
