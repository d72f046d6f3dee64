package api_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/internal/app/cluster"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/peer"
	"github.com/timesplice/timesplice/shardstore/promserver"
	"github.com/timesplice/timesplice/shardstore/sqlstore"
	"github.com/timesplice/timesplice/shardstore/tsdb"
)

// base is the path of the dataset that the tests use.
const base = "/v1/datasets/d"

// fixture is a server on a real router in a fresh directory.
type fixture struct {
	testing.TB
	*httptest.Server
	dir    string
	router *router.Router
	node   router.Cluster
}

func start(tb testing.TB, opts api.Options) *fixture {
	f := &fixture{TB: tb, dir: tb.TempDir()}
	f.open(opts)
	tb.Cleanup(f.close)
	return f
}

// startNode is [start] as the node of a cluster that hasn't been started, and so
// refuses every read and change.
func startNode(tb testing.TB, opts api.Options) *fixture {
	f := &fixture{TB: tb, dir: tb.TempDir(), node: cluster.New(cluster.Options{})}
	f.open(opts)
	tb.Cleanup(f.close)
	return f
}

func (f *fixture) open(opts api.Options) {
	var err error
	kinds := []shardstore.Kind{tsdb.NewKind(0), promserver.NewKind(nil), peer.NewKind(nil), sqlstore.NewKind(nil)}
	if f.router, err = router.Open(f.dir, router.Options{Kinds: kinds, Cluster: f.node, Logger: opts.Logger}); err != nil {
		f.Fatal(err)
	}
	f.Server = httptest.NewServer(api.New(f.router, opts))
}

func (f *fixture) close() {
	f.Close()
	if err := f.router.Close(); err != nil {
		f.Error(err)
	}
}

type reply struct {
	status int
	header http.Header
	body   string
	err    error // in reading the body
}

// do sends a request such as "GET /healthz", with headers such as "Accept: text/csv".
func (f *fixture) do(line, body string, headers ...string) reply {
	f.Helper()
	method, path, _ := strings.Cut(line, " ")
	req, err := http.NewRequest(method, f.URL+path, strings.NewReader(body))
	if err != nil {
		f.Fatal(err)
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		req.Header.Set(name, value)
	}
	resp, err := f.Client().Do(req)
	if err != nil {
		f.Fatal(err)
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	r := reply{resp.StatusCode, resp.Header, string(text), err}
	if r.header.Get("Content-Encoding") == "" {
		r.body = strings.TrimSuffix(r.body, "\n")
	}
	if err := conform(req, r); err != nil {
		f.Errorf("%s: the reply %.300s departs from openapi.yaml: %.1000v", line, r.body, err)
	}
	return r
}

// ok returns the body of a request that must succeed.
func (f *fixture) ok(line, body string, headers ...string) string {
	f.Helper()
	r := f.do(line, body, headers...)
	if r.status/100 != 2 || r.err != nil {
		f.Fatalf("%s: %d %.300s, %v", line, r.status, r.body, r.err)
	}
	return r.body
}

func (f *fixture) expect(path, want string, headers ...string) {
	f.Helper()
	if got := f.ok("GET "+path, "", headers...); got != want {
		f.Errorf("GET %s\ngot  %s\nwant %s", path, got, want)
	}
}

func (f *fixture) refused(r reply, status int, code, mention string) wire.Problem {
	f.Helper()
	var failure wire.Failure
	err := json.Unmarshal([]byte(r.body), &failure)
	if err != nil || r.status != status || r.header.Get("Content-Type") != wire.JSON ||
		failure.Error.Code != code || !strings.Contains(failure.Error.Message, mention) {
		f.Errorf("got %d %.300s, want %d %s with %q", r.status, r.body, status, code, mention)
	}
	return failure.Error
}

func get[T any](f *fixture, path string) (value T) {
	f.Helper()
	if err := json.Unmarshal([]byte(f.ok("GET "+path, "")), &value); err != nil {
		f.Fatalf("GET %s: %v", path, err)
	}
	return value
}

type page struct {
	Records []struct{ ID string }
	Next    *string
	Asked   int
	Missing []struct{ Shard, Reason string }
}

// points returns n records as JSON Lines, one a second from the epoch on.
func points(n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, `{"id":"r%06d","start":%d,"n":%d}`+"\n", i, i, i)
	}
	return b.String()
}

// fill imports n points into four shards, and returns those.
func (f *fixture) fill(n int) []wire.Shard {
	f.Helper()
	f.ok("POST "+base+"/import?shards=4", points(n))
	shards := get[wire.Listing](f, fmt.Sprintf("%s/shards?to=%d", base, n-1)).Shards
	if len(shards) != 4 {
		f.Fatalf("got the shards %+v", shards)
	}
	return shards
}

// put writes a file of the data directory.
func (f *fixture) put(name, text string) {
	f.Helper()
	path := filepath.Join(f.dir, name)
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600)); err != nil {
		f.Fatal(err)
	}
}

// block adds five minutes of the series up of two jobs, from that long after the epoch.
func (f *fixture) block(dataset string, from time.Duration) {
	var series []promtest.Series
	for _, job := range []string{"a", "b"} {
		series = append(series, promtest.Floats(labels.FromStrings("__name__", "up", "job", job), from.Milliseconds(), time.Minute.Milliseconds(), 1, 1, 0, 1, 1, 1))
	}
	promtest.WriteBlock(f, filepath.Join(f.dir, dataset), series)
}

func (f *fixture) rescan() {
	f.Helper()
	if err := f.router.Rescan(f.Context()); err != nil {
		f.Fatal(err)
	}
}

// ruin removes a shard's tables behind the back of a router that hasn't opened them.
func (f *fixture) ruin(shard wire.Shard) {
	f.Helper()
	f.close()
	f.open(api.Options{})
	f.ok("GET "+base+"/shards?fields=false", "")
	tables, _ := filepath.Glob(filepath.Join(f.dir, "d", shard.Name, "*.sst"))
	if len(tables) == 0 {
		f.Fatalf("%s has no table", shard.Name)
	}
	for _, table := range tables {
		if err := os.Remove(table); err != nil {
			f.Fatal(err)
		}
	}
}
