package api_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"path"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/trace"
)

// fakeClock moves on by step each time that it is read.
func fakeClock(step time.Duration) func() time.Time {
	var now atomic.Int64
	return func() time.Time { return time.Unix(0, now.Add(int64(step))) }
}

// journal is a log in JSON.
type journal struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (j *journal) logger() hclog.Logger {
	return hclog.New(&hclog.LoggerOptions{JSONFormat: true, Output: &j.text, Mutex: &j.mu})
}

// lines returns those whose message begins so.
func (j *journal) lines(message string) (found []map[string]any) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for text := range bytes.Lines(j.text.Bytes()) {
		var line map[string]any
		if json.Unmarshal(text, &line) == nil && strings.HasPrefix(line["@message"].(string), message) {
			found = append(found, line)
		}
	}
	return found
}

// scrape returns our own series, without their prefix.
func (f *fixture) scrape() map[string]float64 {
	series := map[string]float64{}
	for line := range strings.SplitSeq(f.ok("GET /metrics", ""), "\n") {
		if line, ours := strings.CutPrefix(line, "timesplice_"); ours {
			at := strings.LastIndex(line, " ")
			series[line[:at]], _ = strconv.ParseFloat(line[at+1:], 64)
		}
	}
	return series
}

// expectMetrics waits for them, as a request is counted after its reply has left.
func (f *fixture) expectMetrics(want map[string]float64) {
	f.Helper()
	var wrong []string
	for deadline := time.Now().Add(20 * time.Second); time.Now().Before(deadline); time.Sleep(5 * time.Millisecond) {
		got := f.scrape()
		wrong = nil
		for name, value := range want {
			if n, ok := got[name]; !ok || n != value {
				wrong = append(wrong, fmt.Sprintf("%s is %v (%t), want %v", name, n, ok, value))
			}
		}
		if wrong == nil {
			return
		}
	}
	f.Error(strings.Join(wrong, "\n"))
}

func TestMetricsCountReads(t *testing.T) {
	f := start(t, api.Options{Version: "v1.2.3"})
	f.fill(8)
	f.block("metrics", 0)
	f.block("metrics", time.Hour)
	for range 3 {
		f.ok("GET "+base+"/count?from=0&to=1", "")
	}
	f.ok("GET "+base+"/records?from=0&to=4", "")
	f.do("GET "+base+"/count?to=never", "")
	f.ok("GET /api/v1/query?query=up&time=60", "")
	f.expectMetrics(map[string]float64{
		`http_requests_total{code="200",method="GET",route="/v1/datasets/{dataset}/count"}`:      3,
		`http_requests_total{code="400",method="GET",route="/v1/datasets/{dataset}/count"}`:      1,
		`http_request_duration_seconds_count{method="GET",route="/v1/datasets/{dataset}/count"}`: 4,
		`http_request_duration_seconds_count{method="GET",route="/api/v1/query"}`:                1,

		`shards_asked_total{dataset="d"}`: 1 + 2, `shards_skipped_total{dataset="d"}`: 4 + 3,
		`shards_asked_total{dataset="metrics"}`: 1, `shards_skipped_total{dataset="metrics"}`: 1,
		`cache_hits_total`: 2, `cache_misses_total`: 3,
		`shards{dataset="d",state="sealed"}`: 4, `shards{dataset="d",state="active"}`: 1, `dataset_up{dataset="d"}`: 1,
	})
	text := f.ok("GET /metrics", "") + "\n"
	if problems, err := promlint.New(strings.NewReader(text)).Lint(); err != nil || len(problems) > 0 {
		t.Error(problems, err)
	}
	for _, want := range []string{"\ngo_goroutines ", `version="v1.2.3"`} {
		if !strings.Contains(text, want) {
			t.Errorf("no %q", want)
		}
	}
}

func TestMetricsCountRollovers(t *testing.T) {
	f := start(t, api.Options{})
	f.put("d/dataset.yaml", "rollover: {bytes: 10kB}")
	f.ok("POST "+base+"/records", points(1000))
	f.expectMetrics(map[string]float64{`rollovers_total{dataset="d"}`: 1, `upkeep_failures_total{dataset="d"}`: 0})
}

func TestMetricsCountFaults(t *testing.T) {
	f := start(t, api.Options{})
	f.ruin(f.fill(8)[1])
	f.do("GET "+base+"/count", "")
	f.do("GET "+base+"/records", "")
	f.rescan()
	f.do("GET "+base+"/records", "")
	f.expectMetrics(map[string]float64{`shards_failed_total{dataset="d"}`: 3, `lost_shards{dataset="d"}`: 1, `rejected_shards{dataset="d"}`: 1})
}

func TestSeriesGrowWithNeitherShardsNorRequests(t *testing.T) {
	other, f := start(t, api.Options{Tokens: tokens()}), start(t, api.Options{})
	round := func(from, to int) []string {
		for i := from; i < to; i++ {
			f.put(fmt.Sprintf("d/p%03d.shard.yaml", i), "kind: peer\nurl: "+other.URL) // which refuses us
			for _, line := range []string{"GET /no/$", "GET /v1/datasets/no$/count", "GET /api/v1/no$", "GET /prometheus/no$/api/v1/label/$/values", "M$ /healthz"} {
				f.do(strings.ReplaceAll(line, "$", strconv.Itoa(i)), "")
			}
		}
		f.rescan()
		f.expectMetrics(map[string]float64{
			`backends{dataset="d",health="down"}`: float64(to), `backend_down{dataset="d",name="p000.shard.yaml"}`: 1,
			`http_requests_total{code="405",method="other",route="/healthz"}`: float64(to),
		})
		return slices.DeleteFunc(slices.Sorted(maps.Keys(f.scrape())), func(name string) bool { return strings.Contains(name, `"/metrics"`) })
	}
	if before, after := round(0, 25), round(25, 50); !slices.Equal(before, after) {
		t.Errorf("%d series became %d:\n%s", len(before), len(after), strings.Join(after, "\n"))
	}
}

func TestMetricsNeedATokenForAllDatasets(t *testing.T) {
	f := start(t, api.Options{Tokens: tokens()})
	f.ok("POST /v1/datasets/hidden/records", points(1), as("write/all"))
	f.refused(f.do("GET /metrics", "", as("admin/other")), http.StatusForbidden, "forbidden", "all datasets")
	if !strings.Contains(f.ok("GET /metrics", "", as("read/all")), `dataset="hidden"`) {
		t.Error("the dataset has no series")
	}
}

func TestRequestIDs(t *testing.T) {
	f, seen := start(t, api.Options{Tokens: tokens()}), map[string]bool{"": true}
	for sent, kept := range map[string]bool{
		"4bf92f35-77b3-4da6-a3ce-929d0e0e4736": true, "Root=1-5759e988": true,
		"": false, "two words": false, `"quoted"`: false, "é": false, strings.Repeat("a", 129): false,
	} {
		got := f.do("GET /v1/datasets", "", "X-Request-Id: "+sent).header.Get(trace.Header) // a refusal has one too
		if kept != (got == sent) || seen[got] {
			t.Errorf("%q became %q", sent, got)
		}
		seen[got] = true
	}
}

func TestSlowReadsAreLoggedOnEveryNodeUnderOneID(t *testing.T) {
	var nearLog, farLog journal
	far := start(t, api.Options{Logger: farLog.logger(), SlowQuery: time.Second, Now: fakeClock(time.Second)})
	near := start(t, api.Options{Logger: nearLog.logger(), SlowQuery: time.Second, Now: fakeClock(time.Second)})
	far.ok("POST "+base+"/import?shards=4", points(8))
	near.put("d/far.shard.yaml", "kind: peer\nurl: "+far.URL)
	near.block("metrics", 0)
	near.ok("GET /healthz", "")
	near.ok("GET "+base+"/count?from=0&to=1", "", "X-Request-Id: mine")
	near.ok("POST /api/v1/query", "query=sum(up)&time=60", "Content-Type: application/x-www-form-urlencoded")
	near.Close()
	far.Close()

	lines := nearLog.lines("slow query")
	if len(lines) != 2 {
		t.Fatalf("got %v", lines)
	}
	if l := lines[0]; l["request_id"] != "mine" || l["url"] != base+"/count?from=0&to=1" || l["status"] != "200" ||
		l["asked"] != 1.0 || l["skipped"] != 4.0 || !strings.HasPrefix(l["slowest_shard"].(string), "far.shard.yaml/") {
		t.Errorf("got %v", l)
	}
	if lines[1]["query"] != "sum(up)" {
		t.Errorf("got %v", lines[1])
	}
	lines = farLog.lines("slow query")
	if !slices.ContainsFunc(lines, func(l map[string]any) bool { return l["request_id"] == "mine" && l["url"] == base+"/held/count" }) ||
		slices.ContainsFunc(lines, func(l map[string]any) bool { return strings.Contains(l["url"].(string), "import") }) {
		t.Errorf("the other node has %v", lines)
	}
}

func TestFastReadsAreNotLogged(t *testing.T) {
	for _, limit := range []time.Duration{0, time.Hour} {
		var log journal
		f := start(t, api.Options{Logger: log.logger(), SlowQuery: limit, Now: fakeClock(time.Second)})
		f.ok("GET /v1/datasets", "")
		if f.Close(); len(log.lines("")) > 0 {
			t.Errorf("with the limit %s: %v", limit, log.lines(""))
		}
	}
}

func TestExplain(t *testing.T) {
	f := start(t, api.Options{})
	shards := f.fill(8) // of two records each
	f.ok("POST /v1/datasets/e/records", points(3))
	for _, c := range []struct {
		line, body string
		skipped    int
		rows       map[string]int64
	}{
		{"GET /count?from=1&to=4", "", 3, map[string]int64{shards[0].Name: 1, shards[1].Name: 2}},
		{"GET /records?from=1&to=4&where=n!%3D1", "", 3, map[string]int64{shards[0].Name: 0, shards[1].Name: 2}},
		{"GET /records?limit=2", "", 3, map[string]int64{shards[0].Name: 2, shards[1].Name: 1}}, // one more shows that there is a next page
		{"GET /histogram?from=2&to=6&step=1s", "", 3, map[string]int64{shards[1].Name: 2, shards[2].Name: 2}},
		{"POST /batch?", `{"ranges": [[0, 2], [1, 3]]}`, 3, map[string]int64{shards[0].Name: 3, shards[1].Name: 1}},
		{"POST /batch?", `{"ranges": [[0, 2]], "result": "records"}`, 4, map[string]int64{shards[0].Name: 2}},
		{"GET /join?with=e&from=2&to=4", "", 4, map[string]int64{shards[1].Name: 2, ".active": 1}},
		{"GET /count?from=1&to=1", "", 5, map[string]int64{}},
	} {
		line := strings.Replace(c.line, " ", " "+base, 1)
		plain := f.ok(line, c.body) // which fills the cache
		explained := f.ok(line+"&explain=true", c.body)
		var got wire.QueryStats
		if err := json.Unmarshal([]byte(explained), &got); err != nil || !strings.HasPrefix(explained, strings.TrimSuffix(plain, "}")+`,"explain":`) {
			t.Fatalf("%s: %s became %s", line, plain, explained)
		}
		rows := map[string]int64{}
		for _, s := range got.Explain.Shards {
			rows[s.Name] = s.Rows
		}
		if !maps.Equal(rows, c.rows) || got.Explain.Skipped != c.skipped || len(rows) != got.Asked {
			t.Errorf("%s: %s", line, explained)
		}
	}
	f.refused(f.do("GET "+base+"/records?explain=true", "", "Accept: text/csv"), http.StatusBadRequest, "invalid", "a stream has no place")
	f.refused(f.do("GET "+base+"/count?explain=please", ""), http.StatusBadRequest, "invalid", "true or false")

	f.ruin(shards[1])
	for _, read := range []string{"/count", "/records"} {
		for _, s := range get[wire.QueryStats](f, base+read+"?partial=true&explain=true").Explain.Shards {
			if (s.Error != "") != (s.ID == shards[1].ID) {
				t.Errorf("%s: %+v", read, s)
			}
		}
	}
}

func TestExplainPromQL(t *testing.T) {
	f := start(t, api.Options{})
	f.block("metrics", 0)
	f.block("metrics", time.Hour)
	for _, query := range []string{"/api/v1/query?query=up&time=60", "/api/v1/query_range?query=up&start=0&end=60&step=15"} {
		f.ok("GET "+query, "")
		f.ok("GET "+query, "")
		got := get[struct{ Data wire.QueryStats }](f, query+"&explain=true").Data.Explain
		if got == nil || got.Skipped != 1 || len(got.Shards) != 1 || got.Shards[0].Rows != 2 || got.Shards[0].Kind != "tsdb" {
			t.Errorf("%s: %+v", query, got)
		}
	}
}

// BenchmarkSmallReads compares them with /healthz, over loopback and with Go's client.
func BenchmarkSmallReads(b *testing.B) {
	f := start(b, api.Options{SlowQuery: time.Minute})
	f.fill(100_000)
	for _, route := range []string{"/healthz", base + "/count", base + "/records"} {
		b.Run(path.Base(route), func(b *testing.B) {
			b.SetParallelism(8)
			client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 1000}}
			defer client.CloseIdleConnections()
			b.RunParallel(func(pb *testing.PB) {
				for pb.Next() {
					url := f.URL + route
					if from := rand.Float64() * 99_000; route != "/healthz" { // which no cache has seen
						url += fmt.Sprintf("?from=%f&to=%f", from, from+10)
					}
					resp, err := client.Get(url)
					if err != nil || resp.StatusCode != http.StatusOK {
						b.Error(resp, err)
						return
					}
					_, _ = io.Copy(io.Discard, resp.Body)
					_ = resp.Body.Close()
				}
			})
		})
	}
}
