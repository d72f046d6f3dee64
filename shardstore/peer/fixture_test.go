package peer_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/peer"
	"github.com/timesplice/timesplice/shardstore/promserver"
	"github.com/timesplice/timesplice/shardstore/tsdb"
)

const dataset = "d"

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// node is a real router behind a real server, whose address outlives restarts.
type node struct {
	testing.TB
	*httptest.Server
	dir      string
	opts     router.Options
	router   *router.Router
	handler  atomic.Pointer[http.Handler]
	fault    atomic.Pointer[fault]
	requests atomic.Int64
}

// A fault answers in place of the node's handler.
type fault func(w http.ResponseWriter, r *http.Request, honest http.Handler)

func start(tb testing.TB, opts router.Options) *node {
	opts.Kinds = append(opts.Kinds, peer.NewKind(opts.Now), tsdb.NewKind(0), promserver.NewKind(nil))
	n := &node{TB: tb, dir: tb.TempDir(), opts: opts}
	n.open()
	n.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		n.requests.Add(1)
		if f := n.fault.Load(); f != nil {
			(*f)(w, r, *n.handler.Load())
		} else {
			(*n.handler.Load()).ServeHTTP(w, r)
		}
	}))
	tb.Cleanup(func() {
		n.Close()
		must(tb, n.router.Close())
	})
	return n
}

func (n *node) open() {
	var err error
	n.router, err = router.Open(n.dir, n.opts)
	must(n, err)
	handler := api.New(n.router, api.Options{})
	n.handler.Store(&handler)
}

func (n *node) restart() {
	must(n, n.router.Close())
	n.open()
}

func (n *node) fail(f fault) { n.fault.Store(&f) }
func (n *node) mend()        { n.fault.Store(nil) }

func down(http.ResponseWriter, *http.Request, http.Handler) { panic(http.ErrAbortHandler) }

func (n *node) path(name string) string { return filepath.Join(n.dir, dataset, name) }
func (n *node) rescan()                 { must(n, n.router.Rescan(context.Background())) }

func (n *node) put(name, text string) {
	must(n, os.MkdirAll(n.path(""), 0o777))
	must(n, os.WriteFile(n.path(name), []byte(text), 0o666))
	n.rescan()
}

// name gives n a descriptor for other.
func (n *node) name(name string, other *node, lines ...string) {
	n.put(name+".shard.yaml", "kind: peer\nurl: "+other.URL+"\n"+strings.Join(lines, "\n"))
}

func (n *node) dataset() *router.Dataset {
	n.Helper()
	d, err := n.router.Dataset(context.Background(), dataset)
	must(n, err)
	return d
}

func (n *node) write(records ...shardstore.Record) {
	n.Helper()
	must(n, n.router.Write(context.Background(), dataset, records))
}

// seal returns the names of the shards that it wrote.
func (n *node) seal() []string {
	n.Helper()
	outcome, err := n.dataset().Seal(context.Background())
	must(n, err)
	return outcome.Shards
}

func (n *node) copyTo(other *node, name string) {
	must(n, os.CopyFS(other.path(name), os.DirFS(n.path(name))))
	other.rescan()
}

func (n *node) remove(name string) {
	must(n, os.RemoveAll(n.path(name)))
	n.rescan()
}

func (n *node) count(r span.Range) (int64, error) {
	count, _, err := n.dataset().Count(context.Background(), router.Query{Range: r})
	return count, err
}

func (n *node) expect(r span.Range, want int64) {
	n.Helper()
	if got, err := n.count(r); got != want || err != nil {
		n.Errorf("the count of %s is %d, %v, want %d", r, got, err, want)
	}
}

func (n *node) expectFailure(r span.Range, mentions ...string) {
	n.Helper()
	got, err := n.count(r)
	for _, mention := range mentions {
		if err == nil || !strings.Contains(err.Error(), mention) {
			n.Errorf("the count of %s is %d, %v, want an error with %q", r, got, err, mention)
		}
	}
}

func (n *node) listing() router.Listing {
	n.Helper()
	listing, err := n.dataset().Shards(span.All())
	must(n, err)
	return listing
}

// members returns the shards of n as another node sees them.
func (n *node) members() []shardstore.Member {
	n.Helper()
	g, err := peer.NewGroup("n", n.URL, "", dataset)
	must(n, err)
	n.Cleanup(func() { must(n, g.Close()) })
	roster, err := g.Roster(context.Background(), "")
	must(n, err)
	return roster.Members
}

// at returns a time that many seconds after the epoch.
func at(seconds int) span.Time { return span.Time(seconds) * 1e6 }

func instant(seconds int) span.Range { return span.At(at(seconds)) }

func between(from, to int) span.Range { return span.Range{Start: at(from), End: at(to)} }

func record(id string, from, to int) shardstore.Record {
	return shardstore.Record{ID: id, Start: at(from), End: at(to)}
}
