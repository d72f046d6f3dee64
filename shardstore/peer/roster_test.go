package peer_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

// pair returns a node that names another, which has sealed shards with a record
// at 100, 200 and 300, and their names.
func pair(t *testing.T, lines ...string) (here, there *node, sealed []string) {
	here, there = start(t, router.Options{}), start(t, router.Options{})
	for _, second := range []int{100, 200, 300} {
		there.write(record("r", second, second))
		sealed = append(sealed, there.seal()...)
	}
	here.name("there", there, lines...)
	return here, there, sealed
}

func TestShardsAreListedAndPrunedOneByOne(t *testing.T) {
	here, there, sealed := pair(t)
	there.copyTo(here, sealed[0])
	listing, theirs := here.listing(), there.listing().Shards
	if len(listing.Shards) != len(theirs) {
		t.Fatalf("got %+v, want %d shards", listing, len(theirs))
	}
	for i, s := range listing.Shards {
		if want := theirs[i]; s.Name != "there.shard.yaml/"+want.Name || s.ID != want.ID || s.State != want.State || s.Range != want.Range || s.Records != want.Records {
			t.Errorf("got %+v, want %+v on its peer", s, want)
		}
	}
	if r := listing.Rejected; len(r) != 1 || r[0].Name != sealed[0] || !strings.Contains(r[0].Reason, "there.shard.yaml/"+sealed[0]+" answers") {
		t.Errorf("the copy is listed as %+v", r)
	}
	before := there.requests.Load()
	count, stats, err := here.dataset().Count(t.Context(), router.Query{Range: instant(200)})
	if sent := there.requests.Load() - before; count != 1 || stats.Asked != 1 || sent != 1 || err != nil {
		t.Errorf("got %d from %d shards in %d requests, %v, want 1 each", count, stats.Asked, sent, err)
	}
	if err := here.dataset().Delete(t.Context(), shardstore.Key{Start: at(200), ID: "r"}); !errors.Is(err, router.ErrConflict) {
		t.Errorf("deleting a peer's record: %v", err)
	}
}

func TestPeerWithoutTheDataset(t *testing.T) {
	here, there := start(t, router.Options{}), start(t, router.Options{})
	here.name("there", there)
	here.expect(between(0, 9), 0)
	there.write(record("r", 1, 2))
	here.expect(between(0, 9), 1)
}

func TestNewFieldShowsAtOnce(t *testing.T) {
	here, there := start(t, router.Options{}), start(t, router.Options{})
	here.name("there", there)
	r := record("r", 1, 2)
	for _, name := range []string{"a", "b"} {
		r.Fields = append(r.Fields, shardstore.Field{Name: name})
		there.write(r)
		rows, err := here.dataset().Records(t.Context(), router.Query{Range: between(0, 9)})
		must(t, err)
		if !slices.Contains(rows.Fields(), name) {
			t.Errorf("the fields are %q, without %s", rows.Fields(), name)
		}
		rows.Close()
	}
}

func TestShardMovesBetweenNodes(t *testing.T) {
	here, there, sealed := pair(t)
	here.expect(instant(200), 1)
	there.copyTo(here, sealed[1])
	there.remove(sealed[1])
	here.expect(instant(200), 1)

	third := start(t, router.Options{})
	here.name("third", third)
	here.copyTo(third, sealed[1])
	here.remove(sealed[1])
	here.expect(instant(200), 1)
	here.expect(span.All(), 3)
}

func TestJoinAndPlanOutliveAShardThatMoves(t *testing.T) {
	all := router.Query{Range: span.All()}
	join := func(q router.JoinQuery) func(*router.Dataset) (int, error) {
		return func(d *router.Dataset) (int, error) {
			joined, err := d.Join(t.Context(), d, q)
			return len(joined.Records), err
		}
	}
	for name, records := range map[string]func(*router.Dataset) (int, error){
		"page": join(router.JoinQuery{Query: all, Limit: 9}),
		"top":  join(router.JoinQuery{Query: all, Top: 9}),
		"plan": func(d *router.Dataset) (int, error) {
			report, err := d.Plan(t.Context(), router.PlanOptions{Goal: splitplan.Goal{Shards: 2}})
			return report.Records, err
		},
	} {
		here, there, sealed := pair(t)
		here.expect(span.All(), 3)
		move := sync.OnceFunc(func() {
			there.copyTo(here, sealed[1])
			there.remove(sealed[1])
		})
		there.fail(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
			if r.Method == http.MethodPost { // a read, after any check of the roster
				move()
			}
			honest.ServeHTTP(w, r)
		})
		if n, err := records(here.dataset()); n != 3 || err != nil {
			t.Errorf("%s: %d records and %v, want 3", name, n, err)
		}
	}
}

func TestRepliesConfirmTheRoster(t *testing.T) {
	_, owner, sealed := pair(t)
	here, there := start(t, router.Options{}), start(t, router.Options{})
	owner.copyTo(there, sealed[1])
	here.name("there", there)
	here.expect(span.All(), 1)
	before := there.requests.Load()
	if here.expect(span.All(), 1); there.requests.Load() != before+1 {
		t.Errorf("a count took %d requests", there.requests.Load()-before)
	}
	there.write(record("first", 900, 900))
	here.expect(span.All(), 2)
}

func TestConcurrentReadersSeeEveryAcknowledgedWrite(t *testing.T) {
	here, there := start(t, router.Options{}), start(t, router.Options{ShardRecords: 10})
	here.name("there", there)
	var written atomic.Int64
	var readers sync.WaitGroup
	defer readers.Wait()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	for range 3 {
		readers.Go(func() {
			for ctx.Err() == nil {
				least := written.Load()
				if n, err := here.count(between(-99, 99)); err != nil || n < least || n > written.Load()+1 {
					t.Errorf("the count is %d, %v after %d writes", n, err, least)
					return
				}
			}
		})
	}
	for i := range 40 {
		second := i * (1 - i%2*2) // by turns in the present, and before all shards
		there.write(record("r", second, second+3))
		if written.Add(1); i%8 == 0 {
			there.seal()
		}
	}
}

func TestScanOutlivesRollovers(t *testing.T) {
	here, there := start(t, router.Options{}), start(t, router.Options{})
	there.write(synthetic(2000)...)
	here.name("there", there)
	rows, err := here.dataset().Records(t.Context(), router.Query{Range: span.All()})
	must(t, err)
	rows.Next()
	_, err = there.dataset().Rebalance(t.Context(), router.RebalanceOptions{Goal: fourShards})
	must(t, err)
	there.restart()
	if n, err := shardstore.Drain(rows); n != 1999 || err != nil {
		t.Errorf("%d more records, %v", n, err)
	}
}

func TestTwoWritersOfOneOriginFail(t *testing.T) {
	here, there, _ := pair(t)
	clone := start(t, router.Options{})
	must(t, there.router.Close())
	must(t, os.CopyFS(clone.path(""), os.DirFS(there.path(""))))
	there.open()
	clone.write(record("new", 400, 400))
	here.name("clone", clone)
	here.expectFailure(instant(400), "same origin")
}

// Each case is the ranges of descriptors that name one node.
func TestStatedRangesSelectByStart(t *testing.T) {
	for _, stated := range [][]span.Range{
		{between(30, 70)}, {between(0, 45), between(45, 200)}, {between(40, 90), between(10, 60)},
		{between(50, 60), between(0, 200)}, {between(5, 20), between(60, 80)},
	} {
		here, there := start(t, router.Options{}), start(t, router.Options{ShardRecords: 10})
		for i, r := range stated {
			here.name(fmt.Sprint("p", i), there, "start: "+r.Start.String(), "end: "+r.End.String())
		}
		rng := rand.New(rand.NewPCG(1, 2))
		var selected []shardstore.Record
		for i := range 40 {
			from := rng.IntN(100)
			r := record(fmt.Sprint(i), from, from+rng.IntN(3)*rng.IntN(i+1))
			if there.write(r); i%10 == 5 {
				there.seal()
			}
			if slices.ContainsFunc(stated, func(s span.Range) bool { return s.Contains(r.Start) }) {
				selected = append(selected, r)
			}
			for _, asked := range []span.Range{span.At(r.Extent().End - 1), between(rng.IntN(60), 60+rng.IntN(60))} {
				want := len(slices.DeleteFunc(slices.Clone(selected), func(r shardstore.Record) bool { return !r.Extent().Overlaps(asked) }))
				here.expect(asked, int64(want))
				if page, err := here.dataset().Page(t.Context(), router.Query{Range: asked}, 99); len(page.Records) != want || err != nil {
					t.Fatalf("stated %s, asked %s: %d records, %v, want %d", stated, asked, len(page.Records), err, want)
				}
			}
		}
	}
}

func TestStatedRangeMoves(t *testing.T) {
	_, there, _ := pair(t)
	var now atomic.Int64
	now.Store(350)
	here := start(t, router.Options{Now: func() time.Time { return time.Unix(now.Load(), 0) }})
	here.name("there", there, "start: now-200s")
	here.expect(between(160, 400), 2)
	now.Store(450)
	here.expect(between(160, 400), 1)
}

// fileKind opens foreign stores that go by their file's name, and hold one record.
type fileKind struct{}

type fileShard struct {
	shardstore.Reader
	name string
}

func (s fileShard) Info() shardstore.Info {
	return shardstore.Info{ID: s.name, Origin: s.name, Kind: "file", External: true, Range: between(0, 9), Reach: between(0, 9)}
}
func (fileShard) Verify(context.Context) error                           { return nil }
func (fileShard) Close() error                                           { return nil }
func (fileShard) Count(context.Context, shardstore.Query) (int64, error) { return 1, nil }

func (fileKind) Open(_ context.Context, path string) (shardstore.Shard, error) {
	if filepath.Ext(path) != ".db" {
		return nil, shardstore.ErrOtherKind
	}
	return fileShard{name: filepath.Base(path)}, nil
}

func TestForeignStoresOfOneNameAddUp(t *testing.T) {
	var nodes [3]*node
	for i := range nodes {
		nodes[i] = start(t, router.Options{Kinds: []shardstore.Kind{fileKind{}}})
		nodes[i].put("a.db", "")
	}
	here := nodes[0]
	for i, name := range []string{"self", "b", "c", "self2", "b2"} {
		here.name(name, nodes[i%3])
	}
	check := func() {
		here.expect(between(0, 9), 3)
		var ids []string
		for _, s := range here.listing().Shards {
			ids = append(ids, s.ID)
		}
		if slices.Sort(ids); !slices.Equal(ids, []string{"a.db", "a.db@b", "a.db@c"}) {
			t.Errorf("the ids are %q", ids)
		}
	}
	check()
	nodes[1].restart()
	check()
}
