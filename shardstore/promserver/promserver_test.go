package promserver

import (
	"bytes"
	"context"
	"errors"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

const (
	noon = 1_700_049_600_000 // of 2023-11-15
	hour = 3_600_000
)

type shard interface {
	shardstore.Shard
	shardstore.Live
	metrics.Server
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func open(tb testing.TB, text string) shard {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "eu.shard.yaml")
	must(tb, os.WriteFile(path, []byte(text), 0o600))
	s, err := NewKind(nil).Open(tb.Context(), path)
	must(tb, err)
	tb.Cleanup(func() { must(tb, s.Close()) })
	return s.(shard)
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// gateway hides the server's status and metrics, and returns a descriptor.
func gateway(t *testing.T, server *promtest.Server) string {
	return relay(t, server, func(r *http.Request) bool {
		return r.URL.Path != "/metrics" && !strings.Contains(r.URL.Path, "/status/")
	})
}

// relay returns the descriptor of a proxy that passes on the requests which it admits, and may change.
func relay(t *testing.T, server *promtest.Server, admits func(*http.Request) bool) string {
	target, err := url.Parse(server.URL)
	must(t, err)
	proxy := httputil.NewSingleHostReverseProxy(target)
	return "kind: prometheus\nurl: " + serve(t, func(w http.ResponseWriter, r *http.Request) {
		// The proxy would break off a reply that overtakes the end of its request.
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(body))
		if !admits(r) {
			http.NotFound(w, r)
			return
		}
		proxy.ServeHTTP(w, r)
	})
}

func holds(t *testing.T, s shard, selector string, all []promtest.Series) {
	t.Helper()
	matchers := promtest.Matchers(t, selector)
	want := promtest.Text(promtest.Sorted(promtest.Matching(all, matchers)))
	if got, err := promtest.Select(t.Context(), s, math.MinInt64, math.MaxInt64, matchers...); err != nil || promtest.Text(got) != want {
		t.Errorf("%s: got %v and\n%.2000s\nwant\n%.2000s", selector, err, promtest.Text(got), want)
	}
}

func discovers(t *testing.T, s shard, want span.Range) {
	t.Helper()
	if got, err := s.Discover(t.Context()); err != nil || got != want && (!got.Empty() || !want.Empty()) {
		t.Errorf("discovered %s (%v), want %s", got, err, want)
	}
}

func point(name string, t int64) promtest.Series {
	return promtest.Floats(labels.FromStrings("__name__", name, name, "x"), t, 1, 1)
}

func TestPrometheusConforms(t *testing.T) {
	t.Parallel()
	promtest.Conform(t, promtest.Store{Open: func(t *testing.T, all []promtest.Series) shardstore.Shard {
		return open(t, promtest.Prometheus(t, promtest.Options{
			Series: all, Prefix: "/prom", ExternalLabels: map[string]string{"job": "job-1", "A": "first"},
			Flags: []string{"--storage.remote.read-max-bytes-in-frame=500"},
		}).Descriptor())
	}})
}

// Prometheus 2.14 ignores the parameters of its lists of labels.
func TestAnOldPrometheusConforms(t *testing.T) {
	t.Parallel()
	promtest.Conform(t, promtest.Store{Open: func(t *testing.T, all []promtest.Series) shardstore.Shard {
		return open(t, relay(t, promtest.Prometheus(t, promtest.Options{Series: all}), func(r *http.Request) bool {
			if strings.HasPrefix(r.URL.Path, "/api/v1/label") {
				r.URL.RawQuery, r.Body, r.ContentLength = "", http.NoBody, 0
			}
			return true
		}))
	}})
}

func TestVictoriaMetricsConforms(t *testing.T) {
	t.Parallel()
	promtest.Conform(t, promtest.Store{FloatsOnly: true, Open: func(t *testing.T, all []promtest.Series) shardstore.Shard {
		server := promtest.VictoriaMetrics(t, promtest.Options{Series: all, Prefix: "/vm"})
		server.Write(t, promtest.Cut(all, 0, all[1].Samples[0].T+hour)) // duplicates
		return open(t, server.Descriptor())
	}})
}

func TestExternalLabels(t *testing.T) {
	t.Parallel()
	// Every way of carrying two external labels, or others of their names.
	var all []promtest.Series
	for _, region := range []string{"", "eu.1", "eu-1"} {
		for _, replica := range []string{"", "a", "b"} {
			lset := labels.FromStrings("__name__", "up", "region", region, "replica", replica, "zone", "z").WithoutEmpty()
			all = append(all, promtest.Floats(lset, noon, 1, float64(len(all))))
		}
	}
	all = append(all, point("alone", noon))
	server := promtest.Prometheus(t, promtest.Options{Series: all})
	shards := []shard{open(t, server.Descriptor()), open(t, gateway(t, server))}
	for _, external := range []map[string]string{
		{"region": "eu.1", "replica": "a"}, {"region": "eu-1", "replica": "a", "zone": "z", "B": "b"}, nil, {"replica": "b"},
	} {
		server.Reload(t, promtest.Options{ExternalLabels: external})
		for _, s := range shards {
			for _, selector := range []string{
				`{__name__=~".+"}`, `up{replica="b"}`, `up`, `alone`, `up{region="eu.1"}`, `up{region=""}`, `{replica=~"a|b",region!="eu.1"}`, `alone{replica="a"}`,
			} {
				holds(t, s, selector, all)
			}
		}
	}
}

func TestDiscoverAnArchive(t *testing.T) {
	t.Parallel()
	server := promtest.Prometheus(t, promtest.Options{
		Series: promtest.Synthetic(1, 2, noon, noon+hour, 60_000),
	})
	s, held := open(t, server.Descriptor()), metrics.Range(noon, noon+hour)
	discovers(t, s, held)
	discovers(t, open(t, server.Descriptor("start: 2023-01-01")), span.Range{Start: span.Min, End: held.End})
	discovers(t, open(t, server.Descriptor("start: now-15d")), span.All())
	traits, err := s.Traits(t.Context())
	if err != nil || !traits.PromQL || traits.Version == "" || traits.EvaluationInterval != time.Minute ||
		!slices.Equal(traits.Features, []string{"native-histograms"}) || traits.RemoteRead {
		t.Errorf("traits are %+v (%v)", traits, err)
	}

	discovers(t, open(t, relay(t, server, func(r *http.Request) bool { return !strings.HasSuffix(r.URL.Path, "/buildinfo") })), held)
	hidden := open(t, gateway(t, server)+"\nend: 2030-01-01")
	discovers(t, hidden, span.All())
	if traits, err := hidden.Traits(t.Context()); err != nil || traits.PromQL {
		t.Errorf("behind a gateway, traits are %+v (%v)", traits, err)
	}

	server.Reload(t, promtest.Options{Config: "scrape_configs: [{job_name: none}]"})
	discovers(t, s, span.Range{Start: held.Start, End: span.Max})
	server.Reload(t, promtest.Options{Config: "storage: {tsdb: {out_of_order_time_window: 1h}}"})
	discovers(t, s, span.Range{Start: span.Min, End: held.End})
	server.Stop()
	if _, err := s.Discover(t.Context()); !errors.Is(err, shardstore.ErrRemote) {
		t.Errorf("when it is down: %v", err)
	}
}

func TestDiscoverALiveServer(t *testing.T) {
	t.Parallel()
	server := promtest.Prometheus(t, promtest.Options{Writable: true})
	s := open(t, server.Descriptor())
	discovers(t, s, span.Range{})
	all := append(promtest.Synthetic(1, 2, noon, noon+hour/2, 10_000), promtest.Histograms(labels.FromStrings("__name__", "h"), noon, 10_000, 150))
	server.Write(t, all)
	discovers(t, s, metrics.Range(noon, math.MaxInt64))
	holds(t, s, `{__name__=~".+"}`, all)
	got, err := promtest.Select(t.Context(), s, noon+1, noon+hour/2-1, promtest.Matchers(t, `{__name__=~".+"}`)...)
	if err != nil || promtest.Text(got) != promtest.Text(promtest.Sorted(promtest.Cut(all, noon+1, noon+hour/2-1))) {
		t.Errorf("within the open chunk: got %v and\n%.2000s", err, promtest.Text(got))
	}
}

func TestNothingShowsFromOutsideTheStatedRange(t *testing.T) {
	t.Parallel()
	all := []promtest.Series{
		point("long_before", noon-100*day), point("before", noon-1), point("first", noon), point("middle", noon+35*day),
		point("last", noon+70*day-1), point("after", noon+70*day),
	}
	for _, server := range []*promtest.Server{promtest.Prometheus(t, promtest.Options{Series: all}), promtest.VictoriaMetrics(t, promtest.Options{Series: all})} {
		s := open(t, server.Descriptor("start: 2023-11-15T12:00:00Z", "end: 2024-01-24T12:00:00Z"))
		_, err := s.Discover(t.Context())
		must(t, err)
		q, err := s.Querier(metrics.Bounds(s.Stated(time.Now())))
		must(t, err)
		values, _, err1 := q.LabelValues(t.Context(), "__name__", nil)
		names, _, err2 := q.LabelNames(t.Context(), nil)
		series, err3 := promtest.Read(q.Select(t.Context(), true, &storage.SelectHints{Func: "series"}, promtest.Matchers(t, `{__name__=~".+"}`)...))
		must(t, errors.Join(err1, err2, err3, q.Close()))
		if want := []string{"first", "last", "middle"}; !slices.Equal(values, want) || !slices.Equal(names[1:], want) || len(series) != len(want) {
			t.Errorf("%s: values %q, names %q, series %v", server.Kind, values, names, series)
		}
	}
}

func TestCall(t *testing.T) {
	t.Parallel()
	s := open(t, promtest.Prometheus(t, promtest.Options{}).Descriptor())
	reply, err := s.Call(t.Context(), "/api/v1/query", url.Values{"query": {"40+2"}})
	must(t, err)
	defer reply.Close()
	if body, err := io.ReadAll(reply); err != nil || !strings.Contains(string(body), `"42"`) {
		t.Errorf("40+2 is %s (%v)", body, err)
	}
	if body, err := call(t.Context(), s, "/api/v1/metadata"); err != nil || !strings.Contains(body, `"success"`) {
		t.Errorf("a path for GET: %s (%v)", body, err)
	}
	if _, err := call(t.Context(), s, "/api/v1/query"); !errors.Is(err, metrics.ErrRefused) || !strings.Contains(err.Error(), "parse error") {
		t.Errorf("a query without an expression: %v", err)
	}
	late := script{503, "application/json", `{"status":"error","errorType":"timeout","error":"too long"}`, nil}.open(t, "prometheus")
	if _, err := call(t.Context(), late, "/api/v1/query"); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("a query that timed out: %v", err)
	}
	if _, err := call(t.Context(), s, "/api/v1/none"); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("an unknown path: %v", err)
	}
}

func TestEscape(t *testing.T) {
	for name, want := range map[string]string{"a_b": "a_b", "a.b_c": "U__a_2e_b__c", "a:b/c": "U__a_3a_b_2f_c"} {
		if got := new(prometheus).escape(name); got != want {
			t.Errorf("%s becomes %s, want %s", name, got, want)
		}
	}
}
