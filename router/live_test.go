package router

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// server is a kind whose files "*.server" stand for a live store of metrics
// that keeps 15 days if it is called "recent", and is down while holds is nil.
type server struct{ holds *atomic.Pointer[span.Range] }

type serverShard struct {
	server
	name string
}

func (k server) Open(_ context.Context, path string) (shardstore.Shard, error) {
	if name, ok := strings.CutSuffix(filepath.Base(path), ".server"); ok {
		return serverShard{k, name}, nil
	}
	return nil, shardstore.ErrOtherKind
}

func (s serverShard) Info() shardstore.Info {
	return shardstore.Info{ID: s.name, Origin: s.name, Kind: "server", External: true, Metrics: true, Range: span.All()}
}

func (serverShard) Verify(context.Context) error { return nil }
func (serverShard) Close() error                 { return nil }

func (s serverShard) Stated(now time.Time) span.Range {
	if s.name == "recent" {
		return between(span.FromTime(now.AddDate(0, 0, -15)), span.Max)
	}
	return span.All()
}

func (s serverShard) Discover(context.Context) (span.Range, error) {
	if holds := s.holds.Load(); holds != nil {
		return *holds, nil
	}
	return span.Range{}, errors.New("down")
}

func withServer(t *testing.T, name string, holds span.Range, opts Options) (*node, server) {
	kind := server{new(atomic.Pointer[span.Range])}
	kind.holds.Store(&holds)
	opts.Kinds = []shardstore.Kind{kind}
	n := newNode(t, opts)
	must(t, os.WriteFile(n.path(name+".server"), nil, 0o666))
	n.rescan()
	return n, kind
}

func (n *node) covered() (ranges []span.Range) {
	snapshot, err := n.d().Metrics()
	must(n.t, err)
	defer snapshot.Close()
	for _, s := range snapshot.Stab(span.All()) {
		ranges = append(ranges, s.Range)
	}
	return ranges
}

func TestStatedRangeMoves(t *testing.T) {
	now := date(2026, 6, 16).Time()
	n, _ := withServer(t, "recent", span.All(), Options{Now: func() time.Time { return now }})
	for _, day := range []int{1, 8} {
		want := between(date(2026, 6, day), span.Max)
		if got := n.covered(); !slices.Equal(got, []span.Range{want}) || n.list().Shards[0].Range != want {
			t.Fatalf("got %v, want %v", got, want)
		}
		now = now.AddDate(0, 0, 7)
	}
}

func TestEmptyStoreIsLookedAtAgain(t *testing.T) {
	n, kind := withServer(t, "new", between(span.Max, span.Min), Options{Watch: true, RescanEvery: 10 * time.Millisecond})
	if got := n.covered(); len(got) != 0 {
		t.Fatalf("it covers %v", got)
	}
	kind.holds.Store(new(between(5, span.Max)))
	eventually(t, "the range", func() bool { return slices.Equal(n.covered(), []span.Range{between(5, span.Max)}) })
}

func TestStoreThatIsDownKeepsItsRange(t *testing.T) {
	n, kind := withServer(t, "old", between(5, 10), Options{})
	kind.holds.Store(nil)
	for _, step := range []func(){n.rescan, func() { n.restart() }} {
		if step(); !slices.Equal(n.covered(), []span.Range{between(5, 10)}) {
			t.Fatalf("it covers %v", n.covered())
		}
	}
}

func TestRecordsAndMetricsDoNotMix(t *testing.T) {
	n, _ := withServer(t, "old", span.All(), Options{})
	copyDir(t, donor(t, 1, series(0, 3, 1)...)[0], n.path("stray"))
	n.rescan()
	_, _, countErr := n.d().Count(n.ctx, everything)
	writeErr := n.Write(n.ctx, "d", series(0, 1, 1))
	if !errors.Is(countErr, ErrInvalid) || !errors.Is(writeErr, ErrConflict) || !strings.Contains(n.rejection("stray"), "holds records") {
		t.Fatalf("got %v, %v and %q", countErr, writeErr, n.rejection("stray"))
	}
}

// table is [server] for records, of which it has none.
type table struct{ server }

type tableShard struct{ serverShard }

func (k table) Open(ctx context.Context, path string) (shardstore.Shard, error) {
	shard, err := k.server.Open(ctx, path)
	if err != nil {
		return nil, err
	}
	return tableShard{shard.(serverShard)}, nil
}

func (s tableShard) Info() shardstore.Info {
	info := s.serverShard.Info()
	info.Metrics = false
	return info
}

func TestReadsOfOtherTimeNameAStoreThatIsDown(t *testing.T) {
	kind := table{server{new(atomic.Pointer[span.Range])}}
	n := newNode(t, Options{Kinds: []shardstore.Kind{kind}})
	must(t, os.WriteFile(n.path("old.server"), nil, 0o666))
	for _, holds := range []*span.Range{{Start: 0, End: 10}, nil, {Start: 0, End: 10}} {
		kind.holds.Store(holds)
		n.rescan()
		if naming, ways := n.notices(between(20, 30), "old.server doesn't answer"); holds == nil && naming != ways || holds != nil && naming != 0 {
			t.Fatalf("while it holds %v, %d of %d reads name it", holds, naming, ways)
		}
	}
}
