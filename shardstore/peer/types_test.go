package peer_test

import (
	"context"
	"net/http"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

func (n *node) expectType(field string, want expr.Type) {
	n.Helper()
	table, err := n.dataset().Table(n.Context())
	must(n, err)
	defer table.Close()
	if c := table.Column(field); c == nil || c.Type != want {
		n.Errorf("%s is %+v, want the type %s", field, c, want)
	}
}

func (n *node) countWhere(r span.Range, where string) (int64, error) {
	c, err := shardstore.ParseCondition(where)
	must(n, err)
	count, _, err := n.dataset().Count(n.Context(), router.Query{Range: r, Where: shardstore.Filter{c}})
	return count, err
}

func (n *node) expectWhere(r span.Range, where string, want int64) {
	n.Helper()
	if got, err := n.countWhere(r, where); got != want || err != nil {
		n.Errorf("the count of %s in %s is %d, %v, want %d", where, r, got, err, want)
	}
}

func TestTypesFollowThePeerWithoutReadingItsRecords(t *testing.T) {
	here, there, _ := pair(t)
	there.fail(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		if r.Method == http.MethodPost {
			t.Errorf("finding the types called %s", r.URL)
		}
		honest.ServeHTTP(w, r)
	})
	there.write(with(record("a", 400, 400), "n", "1"))
	here.expectType("n", expr.Integer)
	for _, second := range []int{500, 200} { // in the active shard, and late
		there.write(with(record("b", second, second), "n", "many"))
		here.expectType("n", expr.Text)
		must(t, there.dataset().Delete(t.Context(), shardstore.Key{Start: at(second), ID: "b"}))
		here.expectType("n", expr.Integer)
	}
	there.restart()
	there.write(with(record("b", 500, 500), "n", "1.5"))
	here.expectType("n", expr.Number)
}

func TestTypedReadSeesWritesOutsideItsTime(t *testing.T) {
	here, there, sealed := pair(t)
	there.remove(sealed[0])
	here.write(with(record("own", 10, 10), "paid", "t"))
	early, word := between(0, 50), with(record("word", 900, 900), "paid", "later")
	for range 2 {
		here.expectWhere(early, "paid=true", 1)
		there.write(word)
		here.expectWhere(early, "paid=true", 0)
		must(t, there.dataset().Delete(t.Context(), word.Key()))
	}

	// The old type refuses this condition before any shard is asked.
	present := between(800, 999)
	if _, err := here.countWhere(present, "paid>k"); err == nil {
		t.Error("a boolean is compared with a word")
	}
	there.write(word)
	here.expectWhere(present, "paid>k", 1)

	there.fail(down)
	here.expectWhere(early, "paid=t", 1)
}

func TestSteadyWritesCostATypedReadNoFurtherRequest(t *testing.T) {
	here, there := start(t, router.Options{}), start(t, router.Options{})
	here.name("there", there)
	least := int64(99)
	for i := range 20 { // a slow machine may miss the peer's wait for its schemas at times
		there.write(with(record("r", i, i), "n", "7"))
		before := there.requests.Load()
		here.expectWhere(span.All(), "n>5", int64(i+1))
		least = min(least, there.requests.Load()-before)
	}
	if least != 1 {
		t.Errorf("a typed count takes at least %d requests", least)
	}
}

// slowKind opens stores that profile themselves once ready is closed.
type slowKind struct{ ready chan struct{} }

type slowShard struct {
	fileShard
	slowKind
}

func (k slowKind) Open(_ context.Context, path string) (shardstore.Shard, error) {
	if filepath.Ext(path) != ".db" {
		return nil, shardstore.ErrOtherKind
	}
	return slowShard{fileShard{name: filepath.Base(path)}, k}, nil
}

func (s slowShard) Profile(ctx context.Context) (*expr.Schema, error) {
	select {
	case <-s.ready:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	schema := &expr.Schema{Names: expr.Names{Start: []string{"began"}}}
	schema.Field("f").Declare(expr.Float)
	return schema, nil
}

func TestOnlyTypedReadsWaitForThePeersProfiles(t *testing.T) {
	kind := slowKind{make(chan struct{})}
	here, there := start(t, router.Options{}), start(t, router.Options{Kinds: []shardstore.Kind{kind}})
	there.put("a.db", "")
	here.name("there", there)
	var polls atomic.Int64
	there.fail(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		if strings.Contains(r.URL.RawQuery, "schemas") && polls.Add(1) == 2 {
			here.expect(span.All(), 1)
			close(kind.ready)
		}
		honest.ServeHTTP(w, r)
	})
	if here.expect(span.All(), 1); polls.Load() > 0 {
		t.Error("a count without conditions asked for the schemas")
	}
	here.expectType("f", expr.Float)
	here.expectType("began", expr.Time)
}

func TestTypesOfAFirstReleasePeerComeFromItsRecords(t *testing.T) {
	here, there := start(t, router.Options{}), start(t, router.Options{})
	there.write(with(record("a", 1, 1), "n", "9,5"), with(record("b", 2, 2), "n", "120,5"), with(record("c", 3, 3), "n", "NA"))
	there.fail(firstRelease)
	here.name("there", there)
	here.expectWhere(span.All(), "n>50", 1)
}

func TestSchemasAreAskedForAgainAfterAFailure(t *testing.T) {
	var hours atomic.Int64
	began := time.Now()
	here := start(t, router.Options{Now: func() time.Time { return began.Add(time.Duration(hours.Load()) * time.Hour) }})
	there := numbered(t)
	here.name("there", there)
	there.fail(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		if r.URL.Query().Has("schemas") {
			down(w, r, honest)
		}
		honest.ServeHTTP(w, r)
	})
	table, err := here.dataset().Table(t.Context())
	must(t, err)
	if table.Close(); len(table.Notices()) != 1 {
		t.Errorf("without the schemas, the notices are %q", table.Notices())
	}
	there.mend()
	hours.Add(1)
	here.expectType("n", expr.Integer)
}
