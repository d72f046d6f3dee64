package promapi_test

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router/promproxy"
)

func federate(t *testing.T, url, accept string) (string, http.Header) {
	t.Helper()
	request, err := http.NewRequest(http.MethodGet, url, nil)
	must(t, err)
	request.Header.Set("Accept", accept)
	resp, err := http.DefaultClient.Do(request)
	must(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if must(t, err); resp.StatusCode != http.StatusOK {
		t.Fatalf("%s: %s %s", url, resp.Status, body)
	}
	return string(body), resp.Header
}

func TestFederationIsThatOfPrometheus(t *testing.T) {
	t.Parallel()
	now := time.Now().UnixMilli()
	ended := promtest.Floats(metric("ended", "job", "j"), now-2*minute, second, 1)
	ended.Samples = append(ended.Samples, promtest.Stale(now-30*second))
	latency := promtest.Histograms(metric("latency", "job", "j"), now-2*minute, 50*second, 3)
	for _, s := range latency.Samples {
		s.H.ZeroThreshold = 1e-9 // by which Prometheus 2.42 knows a native histogram of floats
	}
	all := promtest.Sorted([]promtest.Series{
		ended, promtest.Floats(metric("old", "job", "j"), now-6*minute, second, 1), promtest.Floats(metric("unmatched"), now-minute, second, 1),
		promtest.Floats(metric("x", "instance", "i", "job", "j"), now-2*minute, 50*second, 1, 2, 3.5),
		promtest.Floats(metric("x", "job", "j", "text", "a\"b\\c\né"), now-2*minute, second, -1e21),
		latency,
	})
	server, p := promtest.Prometheus(t, promtest.Options{Series: all}), start(t, promproxy.Options{})
	p.block("metrics/early", promtest.Cut(all, 0, now-minute))
	p.block("metrics/late", promtest.Cut(all, now-minute+1, now))
	scraper := promtest.Prometheus(t, promtest.Options{Config: fmt.Sprintf(`scrape_configs:
- {job_name: federate, scrape_interval: 1s, honor_labels: true, metrics_path: /prometheus/metrics/federate, params: {"match[]": ['{job="j"}']}, static_configs: [{targets: [%q]}]}
`, p.Listener.Addr())})

	for _, path := range []string{`/federate?match[]={job="j"}&match[]=x`, "/federate?match[]=none", "/federate"} {
		var lines [2][]string
		for i, base := range []string{p.URL, server.URL} {
			body, _ := federate(t, base+path, "*/*;q=0.1,text/plain")
			lines[i] = slices.Sorted(strings.Lines(body))
		}
		if !slices.Equal(lines[0], lines[1]) {
			t.Errorf("%s\ngot  %q\nwant %q", path, lines[0], lines[1])
		}
	}
	if _, header := federate(t, p.URL+"/federate?match[]=latency", ""); !strings.Contains(header.Get("X-Notices"), "protobuf") {
		t.Errorf("a native histogram is left out of text, with the headers %v", header)
	}

	eventually(t, "a scrape", func() bool { return instant(`up == 1`, time.Now().UnixMilli()).to(t, scraper.URL).hasValues() })
	for _, c := range []call{instant(`{job="j"}`, now), instant("timestamp(x)", now)} {
		expectSame(t, c, c.to(t, scraper.URL), c.to(t, server.URL))
	}
}

func TestFederationFormatsAndFailures(t *testing.T) {
	t.Parallel()
	p, at := start(t, promproxy.Options{}), time.Now().UnixMilli()-second
	custom := &histogram.Histogram{
		Schema: histogram.CustomBucketsSchema, CustomValues: []float64{1, 2}, Count: 5, Sum: 9,
		PositiveSpans: []histogram.Span{{Offset: 1, Length: 2}}, PositiveBuckets: []int64{2, 1},
	}
	p.block("metrics/a", []promtest.Series{
		promtest.Floats(metric("a.b", "c.d", "e"), at, 1, 1), {Labels: metric("custom"), Samples: []promtest.Sample{{T: at, H: custom}}},
	})
	for accept, want := range map[string][]string{
		"": {`a_b{c_d="e",instance=""} 1`, `le="1"} 0 `, `le="2"} 2 `, `le="+Inf"} 5 `},
		"text/plain;version=0.0.4;escaping=allow-utf-8": {`{"a.b","c.d"="e",instance=""} 1`},
	} {
		body, _ := federate(t, p.URL+`/federate?match[]={__name__!=""}`, accept)
		if slices.ContainsFunc(want, func(line string) bool { return !strings.Contains(body, line) }) {
			t.Errorf("%q: got\n%s, want %q", accept, body, want)
		}
	}

	p.describe("broken/a", answering(t, "{}"))
	get := func(path string) reply {
		request, err := http.NewRequest(http.MethodGet, p.URL+path, nil)
		must(t, err)
		return send(t, request)
	}
	expectError(t, get("/prometheus/broken/federate?match[]=x"), http.StatusServiceUnavailable, "unavailable", "a.shard.yaml")
	expectError(t, get("/federate?match[]=x&partial=true"), http.StatusBadRequest, "bad_data", "partial")
	expectError(t, get("/federate?match[]={"), http.StatusBadRequest, "bad_data", "match[]")
	expectError(t, get("/api/v1//federate"), http.StatusNotFound, "not_found", "no route")
}
