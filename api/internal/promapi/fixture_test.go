package promapi_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/router/promproxy"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/promserver"
	"github.com/timesplice/timesplice/shardstore/tsdb"
)

// Times are in milliseconds.
const (
	second int64 = 1000
	minute       = 60 * second
	hour         = 60 * minute
	day          = 24 * hour
	epoch        = 19783 * day // 2024-03-01
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func metric(name string, more ...string) labels.Labels {
	return labels.FromStrings(append([]string{"__name__", name}, more...)...)
}

func stamp(ms int64) string { return time.UnixMilli(ms).UTC().Format(time.RFC3339Nano) }

// proxy is timesplice on a fresh data directory. It reads a dataset when that is first asked.
type proxy struct {
	testing.TB
	*httptest.Server
	dir    string
	router *router.Router
	ahead  atomic.Int64 // of the real time, in milliseconds
}

// start has no result cache, so that each request reaches the shards.
func start(tb testing.TB, opts promproxy.Options) *proxy { return startWith(tb, opts, false) }

func startWith(tb testing.TB, opts promproxy.Options, cache bool) *proxy {
	tb.Helper()
	p := &proxy{TB: tb, dir: tb.TempDir()}
	now := func() time.Time { return time.Now().Add(time.Duration(p.ahead.Load()) * time.Millisecond) }
	engine, err := promproxy.New(opts)
	must(tb, err)
	p.router, err = router.Open(p.dir, router.Options{Now: now, NoResultCache: !cache, Kinds: []shardstore.Kind{tsdb.NewKind(0), promserver.NewKind(now)}})
	must(tb, err)
	p.Server = httptest.NewServer(api.New(p.router, api.Options{PromQL: engine, Now: now}))
	tb.Cleanup(func() {
		p.Close()
		must(tb, p.router.Close())
	})
	return p
}

// at returns the base URL of a dataset.
func (p *proxy) at(dataset string) string { return p.URL + "/prometheus/" + dataset }

// block writes the entry "dataset/name".
func (p *proxy) block(entry string, series []promtest.Series) {
	p.Helper()
	path := filepath.Join(p.dir, entry)
	must(p, os.Rename(promtest.WriteBlock(p, filepath.Dir(path), series), path))
}

// describe writes the descriptor "dataset/name.shard.yaml".
func (p *proxy) describe(entry, text string) { p.write(entry+".shard.yaml", text) }

func (p *proxy) write(entry, text string) {
	p.Helper()
	path := filepath.Join(p.dir, entry)
	must(p, os.MkdirAll(filepath.Dir(path), 0o700))
	must(p, os.WriteFile(path, []byte(text), 0o600))
}

// call is a request to a route of the API.
type call struct {
	route string
	form  url.Values
}

func (c call) String() string { return fmt.Sprint(c.route, " ", c.form) }

// with returns c with more parameters, given as names and values by turns.
func (c call) with(params ...string) call {
	c.form, _ = url.ParseQuery(c.form.Encode())
	for pair := range slices.Chunk(params, 2) {
		c.form.Add(pair[0], pair[1])
	}
	return c
}

func route(name string, params ...string) call { return call{route: name}.with(params...) }

func instant(expr string, at int64) call { return route("query", "query", expr, "time", stamp(at)) }

func steps(expr string, start, end, step int64) call {
	return route("query_range", "query", expr, "start", stamp(start), "end", stamp(end), "step", fmt.Sprint(step, "ms"))
}

type reply struct {
	code   int
	header http.Header
	body   string

	Status, ErrorType, Error string
	Data                     json.RawMessage
	Warnings, Infos          []string
}

func (r reply) asked() string { return r.header.Get("X-Timesplice-Shards") }
func (r reply) passed() bool  { return r.header.Get("X-Timesplice-Passed") != "" }

// to sends c by GET, with headers given as names and values by turns.
func (c call) to(tb testing.TB, base string, headers ...string) reply {
	tb.Helper()
	request, err := http.NewRequest(http.MethodGet, base+"/api/v1/"+c.route+"?"+c.form.Encode(), nil)
	must(tb, err)
	for pair := range slices.Chunk(headers, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	return send(tb, request)
}

func send(tb testing.TB, request *http.Request) reply {
	tb.Helper()
	resp, err := http.DefaultClient.Do(request)
	must(tb, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	must(tb, err)
	r := reply{code: resp.StatusCode, header: resp.Header, body: string(body)}
	if err := json.Unmarshal(body, &r); err != nil {
		tb.Fatalf("%s: %d %.300s: %v", request.URL, r.code, body, err)
	}
	return r
}

// answer is all that r says, to the last digit. Only the order of a vector's
// samples, which Prometheus leaves open, is made uniform.
func (r reply) answer() string {
	var vector struct {
		ResultType string
		Result     []json.RawMessage
	}
	data := string(r.Data)
	if json.Unmarshal(r.Data, &vector) == nil && vector.ResultType == "vector" {
		slices.SortFunc(vector.Result, slices.Compare)
		data = fmt.Sprintf("%s", vector.Result)
	}
	return fmt.Sprint(r.code, " ", r.ErrorType, " ", r.Warnings, r.Infos, " ", data)
}

// hasValues reports whether r is a success that isn't empty.
func (r reply) hasValues() bool {
	return r.Status == "success" && !strings.Contains(r.body, `"result":[]`) && string(r.Data) != "[]"
}

func expectSame(tb testing.TB, c call, got, want reply) {
	tb.Helper()
	g, w := got.answer(), want.answer()
	if g == w {
		return
	}
	at := 0
	for at < min(len(g), len(w)) && g[at] == w[at] {
		at++
	}
	at = max(at-80, 0)
	tb.Errorf("%s from [%s], passed %v %s\ngot  …%.300s\nwant …%.300s", c, got.asked(), got.passed(), got.Error, g[at:], w[at:])
}

func expectError(tb testing.TB, r reply, code int, errorType, mention string) {
	tb.Helper()
	if r.code != code || r.Status != "error" || r.ErrorType != errorType || !strings.Contains(r.Error, mention) {
		tb.Errorf("got %d %.300s, want %d %s with %q", r.code, r.body, code, errorType, mention)
	}
}

func expectWarning(tb testing.TB, r reply, mention string) {
	tb.Helper()
	if r.Status != "success" || len(r.Warnings) != 1 || !strings.Contains(r.Warnings[0], mention) {
		tb.Errorf("got %d %.400s, want one warning with %q", r.code, r.body, mention)
	}
}
