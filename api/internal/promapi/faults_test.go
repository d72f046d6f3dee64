package promapi_test

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router/promproxy"
)

// gateway stands before a server, and answers its reads with a fault while it has one.
type gateway struct {
	*httptest.Server
	fault atomic.Pointer[http.HandlerFunc]
}

func newGateway(t *testing.T, server string) *gateway {
	target, err := url.Parse(server)
	must(t, err)
	g, relay := new(gateway), httputil.NewSingleHostReverseProxy(target)
	g.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// Once the body is read, the server notices a client that leaves.
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(body))
		if fault := g.fault.Load(); fault != nil && !strings.Contains(r.URL.Path, "/status/") {
			(*fault)(w, r)
			return
		}
		relay.ServeHTTP(w, r)
	}))
	t.Cleanup(g.Close)
	return g
}

func (g *gateway) inject(fault http.HandlerFunc) { g.fault.Store(&fault) }
func (g *gateway) heal()                         { g.fault.Store(nil) }

func hang(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

func sends(code int, mediaType, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", mediaType)
		w.WriteHeader(code)
		_, _ = io.WriteString(w, body)
	}
}

// flaky returns a proxy whose first two hours are a block, and the rest a server behind a gateway.
func flaky(t *testing.T, opts promproxy.Options) (*proxy, *gateway) {
	server := promtest.Prometheus(t, promtest.Options{Series: promtest.Cut(floats(), seam1, worldEnd)})
	g, p := newGateway(t, server.URL), start(t, opts)
	p.block("metrics/archive", promtest.Cut(floats(), epoch, seam1-1))
	p.describe("metrics/flaky", fmt.Sprintf("{kind: prometheus, url: %s, start: %s, forward_headers: [X-Tenant]}", g.URL, stamp(seam1)))
	route("labels").to(t, p.URL) // the dataset is read while all is well
	return p, g
}

func TestAFaultIsNamedAndSpreadsNoFurther(t *testing.T) {
	t.Parallel()
	p, g := flaky(t, promproxy.Options{})
	across, passable := steps("sum(rate(requests_total[5m]))", epoch, worldEnd, 10*minute), instant("count_over_time(temperature[5m])", seam2)
	split := steps("sum(count_over_time(temperature[5m]))", epoch, worldEnd, 10*minute)
	stabbing := []call{across, passable, split, route("series", "match[]", "temperature"), route("labels"), route("label/job/values"), route("query_exemplars", "query", "x")}
	whole := across.to(t, p.URL)
	if !passable.to(t, p.URL).passed() {
		t.Fatalf("%s isn't passed", passable)
	}
	for name, fault := range map[string]http.HandlerFunc{
		"error":     sends(http.StatusInternalServerError, "text/plain", "out of memory"),
		"page":      sends(http.StatusOK, "text/html", "<h1>Sign in</h1>"),
		"cut short": sends(http.StatusOK, "application/json", `{"status":"success","data":{"resultType":"vector","result":[`),
		"other":     sends(http.StatusOK, "application/json", `{"hello":"world"}`),
		"dropped":   func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	} {
		t.Run(name, func(t *testing.T) {
			g.inject(fault)
			for _, c := range stabbing {
				expectError(t, c.to(t, p.URL), http.StatusServiceUnavailable, "unavailable", "flaky.shard.yaml")
				if r := c.with("partial", "true").to(t, p.URL); r.Status != "success" || len(r.Warnings) != 1 || !strings.Contains(r.Warnings[0], "flaky.shard.yaml") {
					t.Errorf("partial %s: %.300s", c, r.body)
				}
			}
			expectError(t, send(t, readRequest(t, p.URL+"/api/v1/read", "x", epoch, worldEnd)), http.StatusServiceUnavailable, "unavailable", "flaky.shard.yaml")
			if r := instant("temperature", seam1-1).to(t, p.URL); !r.hasValues() || r.asked() != "archive" {
				t.Errorf("a query of the block alone: %.300s", r.body)
			}
			g.heal()
			expectSame(t, across, across.to(t, p.URL), whole)
		})
	}

	t.Run("slow", func(t *testing.T) {
		g.inject(hang)
		for _, c := range []call{across, passable, route("labels")} {
			expectError(t, c.with("timeout", "500ms").to(t, p.URL), http.StatusServiceUnavailable, "timeout", "flaky.shard.yaml")
		}
		if r := across.with("timeout", "4s", "partial", "true").to(t, p.URL); !r.hasValues() || len(r.Warnings) != 1 {
			t.Errorf("partial: %.300s", r.body)
		}
	})

	t.Run("headers", func(t *testing.T) {
		g.inject(func(w http.ResponseWriter, r *http.Request) {
			sends(http.StatusOK, "application/json", fmt.Sprintf(`{"status":"success","data":{"x":[{"help":"%s/%s"}]}}`, r.Header.Get("X-Tenant"), r.Header.Get("Cookie")))(w, r)
		})
		if r := route("metadata").to(t, p.URL, "X-Tenant", "blue", "Cookie", "a=b"); !strings.Contains(r.body, `"blue/"`) {
			t.Errorf("of the listed and the other header, the server got %s", r.body)
		}
	})
}

func TestWhatAServerAdmitsToIsPassedOn(t *testing.T) {
	t.Parallel()
	p, g := flaky(t, promproxy.Options{})
	lists := []call{route("series", "match[]", "temperature"), route("labels"), route("label/job/values")}
	extras := []call{route("metadata"), route("query_exemplars", "query", "x")}
	succeeds := func(rest string) http.HandlerFunc {
		return sends(http.StatusOK, "application/json", `{"status":"success","data":null,`+rest+`}`)
	}
	for _, c := range slices.Concat(lists, extras) {
		g.inject(succeeds(`"warnings":["store 7 is down"]`))
		expectWarning(t, c.to(t, p.URL), "flaky.shard.yaml (id flaky): store 7 is down")
		g.inject(succeeds(`"isPartial":true`))
		if c.route == "metadata" { // the server's range has ended
			expectWarning(t, c.to(t, p.URL), "partial")
		} else {
			expectError(t, c.to(t, p.URL), http.StatusServiceUnavailable, "unavailable", "partial")
		}
	}
	g.inject(succeeds(`"warnings":["results truncated due to limit"]`))
	for _, c := range lists {
		expectError(t, c.to(t, p.URL), http.StatusServiceUnavailable, "unavailable", "short at a limit")
	}
	g.inject(http.NotFound)
	for _, c := range extras {
		expectWarning(t, c.to(t, p.URL), "it doesn't offer /api/v1/"+c.route)
	}
	for _, path := range []string{"status/config", "status/runtimeinfo", "status/tsdb", "status/walreplay"} {
		expectWarning(t, route(path).to(t, p.URL), "ask them for /api/v1/"+path)
	}
}

func TestLostShard(t *testing.T) {
	t.Parallel()
	p := start(t, promproxy.Options{})
	p.block("metrics/a", promtest.Cut(floats(), epoch, seam1-1))
	p.block("metrics/b", promtest.Cut(floats(), seam1, worldEnd))
	c := steps("temperature", epoch, worldEnd, hour)
	c.to(t, p.URL)
	must(t, os.Remove(filepath.Join(p.dir, "metrics/b/meta.json")))
	must(t, p.router.Rescan(t.Context()))
	expectError(t, c.to(t, p.URL), http.StatusServiceUnavailable, "unavailable", "shard b")
	if r := c.with("partial", "true").to(t, p.URL); !r.hasValues() || len(r.Warnings) != 1 || !strings.Contains(r.Warnings[0], "shard b") {
		t.Errorf("partial: %.300s", r.body)
	}
}

func TestLimits(t *testing.T) {
	t.Parallel()
	p, g := flaky(t, promproxy.Options{MaxSamples: 500, MaxConcurrent: 1})
	for _, c := range []call{
		instant("temperature[2h]", seam1-1), instant("temperature[2h]", worldEnd).with("partial", "true"),
		steps("count_over_time(temperature[1m])", seam2, worldEnd, scrape),
	} {
		expectError(t, c.to(t, p.URL), http.StatusUnprocessableEntity, "execution", "too many samples")
	}
	expectError(t, send(t, readRequest(t, p.URL+"/api/v1/read", "temperature", epoch, worldEnd)), http.StatusBadRequest, "bad_data", "sample limit (500)")

	g.inject(sends(http.StatusOK, "application/json", strings.Repeat(" ", 17<<20)))
	expectError(t, instant("count_over_time(x[1m])", seam2).to(t, p.URL), http.StatusUnprocessableEntity, "execution", "too much into memory")

	arrived, leave := make(chan bool), make(chan bool)
	g.inject(func(http.ResponseWriter, *http.Request) { close(arrived); <-leave })
	var first sync.WaitGroup
	first.Go(func() { instant("temperature", seam2).to(t, p.URL) })
	<-arrived
	expectError(t, instant("1", 0).with("timeout", "50ms").to(t, p.URL), http.StatusServiceUnavailable, "timeout", "queries under way")
	close(leave)
	first.Wait()
	if r := instant("1", 0).to(t, p.URL); !r.hasValues() {
		t.Errorf("the turn wasn't given back: %s", r.body)
	}
}
