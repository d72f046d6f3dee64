package router

import (
	"context"
	"errors"
	"os"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/query"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
)

func TestAsksOnlyTheShardsItNeeds(t *testing.T) {
	n := newNode(t, Options{})
	n.load(10, series(0, 100, 1)...)
	copyDir(t, donor(t, 1, series(705, 5, 1)...)[0], n.path("other"))
	n.rescan()
	cursor := read.Position{Key: shardstore.Key{Start: 505}}.Cursor()
	for _, c := range []struct {
		q            Query
		limit, asked int
	}{
		{everything, 5, 1},
		{everything, 15, 2},
		{everything, -1, 12},
		{Query{Range: span.All(), Cursor: cursor}, 5, 1},
		{Query{Range: between(100, 200)}, -1, 1},
		{Query{Range: between(100, 201)}, -1, 2},
		{Query{Range: span.At(715)}, -1, 2},
		{Query{Range: between(-50, 0)}, -1, 0},
		{Query{Range: between(50, 50)}, -1, 0},
	} {
		_, _, stats, err := n.page(c.q, c.limit)
		if err != nil || stats.Asked != c.asked {
			t.Errorf("%v, limit %d: asked %d (%v), want %d", c.q.Range, c.limit, stats.Asked, err, c.asked)
		}
	}
}

func TestNeighboursAnswerForAGap(t *testing.T) {
	long := record{ID: "long", Start: 5, End: 150}
	n := newNode(t, Options{})
	n.load(3, append(series(0, 30, 1), long)...)
	shards := n.sealed()
	must(t, os.RemoveAll(n.path(shards[1].Name)))
	n.rescan()
	n.expect(Query{Range: span.At(140)}, long)
	route, err := n.d().Route(between(140, 160))
	must(t, err)
	if !slices.Equal(route.Shards, []string{shards[0].ID}) || !slices.Equal(route.Gaps, []span.Range{between(140, 160)}) {
		t.Fatalf("the route is %+v", route)
	}
	if route, _ = n.d().Route(between(150, 160)); len(route.Shards) != 0 {
		t.Fatalf("the route is %+v", route)
	}
}

func TestRouteWithoutConditionsNeedsNoTypes(t *testing.T) {
	n := newNode(t, Options{})
	n.configure("dedup: true")
	copyDir(t, donor(t, 1, series(0, 10, 1)...)[0], n.path("foreign"))
	n.write(series(0, 10, 1)...)
	n.rescan()
	n.d().reader.Types = func(context.Context, *layout.View) (*query.Types, error) { return nil, errFlaky }
	if route, err := n.d().Route(span.At(5)); err != nil || len(route.Shards) != 2 {
		t.Errorf("got %+v and %v", route, err)
	}
}

// flaky is a kind whose shard "flaky" breaks off after a few records.
type flaky struct{ shardstore.Kind }

type flakyShard struct {
	shardstore.Shard
	shardstore.Reader
}

type flakyIterator struct {
	shardstore.Iterator
	left int
}

var errFlaky = errors.New("broke off")

func (k flaky) Open(ctx context.Context, path string) (shardstore.Shard, error) {
	shard, err := k.Kind.Open(ctx, path+"/inner")
	if err != nil {
		return nil, err
	}
	return flakyShard{shard, shard.(shardstore.Reader)}, nil
}

func (s flakyShard) Scan(ctx context.Context, q shardstore.Query) shardstore.Iterator {
	return &flakyIterator{s.Reader.Scan(ctx, q), 2}
}

func (s flakyShard) Count(context.Context, shardstore.Query) (int64, error) { return 0, errFlaky }

func (it *flakyIterator) Next() *record {
	if it.left--; it.left < 0 {
		return nil
	}
	return it.Iterator.Next()
}

func (it *flakyIterator) Err() error { return errFlaky }

func TestShardThatBreaksOff(t *testing.T) {
	records := series(0, 20, 1)
	records[1].End, records[3].End = 500, 500
	shards := donor(t, 2, records...)
	n := newNode(t, Options{Kinds: []shardstore.Kind{flaky{newNode(t, Options{}).root.Native}}})
	copyDir(t, shards[0], n.path("flaky", "inner"))
	copyDir(t, shards[1], n.path("sound"))
	n.expectBlame(everything, "flaky")

	got, _, stats, err := n.page(Query{Range: span.All(), Partial: true}, -1)
	must(t, err)
	sameRecords(t, "a partial answer", got, slices.Concat(records[:2], records[3:4], records[11:]))
	count, _, err := n.d().Count(n.ctx, Query{Range: span.All(), Partial: true})
	if err != nil || count != 11 || len(stats.Missing) != 1 {
		t.Fatalf("counted %d (%v), missing %+v", count, err, stats.Missing)
	}
}

func TestCancelledReadIsNeverPartial(t *testing.T) {
	n := newNode(t, Options{})
	n.load(3, series(0, 30, 1)...)
	d := n.d()
	ctx, cancel := context.WithCancel(n.ctx)
	cancel()
	q := Query{Range: between(5, 295), Partial: true}
	rows, err := d.Records(ctx, q)
	must(t, err)
	_, readErr := shardstore.Drain(rows)
	_, _, countErr := d.Count(ctx, q)
	if !errors.Is(readErr, context.Canceled) || !errors.Is(countErr, context.Canceled) {
		t.Fatalf("got %v and %v", readErr, countErr)
	}
}

func TestInvalidQueries(t *testing.T) {
	n := newNode(t, Options{})
	cursor := read.Position{Key: shardstore.Key{Start: 5, ID: "id"}, Origin: "origin"}.Cursor()
	for _, q := range []Query{{Range: between(2, 1)}, {Cursor: "rubbish"}, {Cursor: cursor[:len(cursor)-4]}} {
		if _, _, _, err := n.page(q, 1); !errors.Is(err, ErrInvalid) {
			t.Errorf("%+v: got %v", q, err)
		}
	}
}
