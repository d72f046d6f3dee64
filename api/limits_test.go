package api_test

import (
	"fmt"
	"net/http"
	"net/url"
	"runtime"
	"strings"
	"testing"

	"github.com/klauspost/compress/snappy"
	"github.com/prometheus/prometheus/prompb"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/shardstore"
)

// allocatesAtMost fails the test if the process allocates more than that during do.
func (f *fixture) allocatesAtMost(mib uint64, do func()) {
	f.Helper()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	do()
	runtime.ReadMemStats(&after)
	if got := (after.TotalAlloc - before.TotalAlloc) >> 20; got > mib {
		f.Errorf("allocated %d MiB, want at most %d", got, mib)
	}
}

func TestLimitsOnConditions(t *testing.T) {
	f := start(t, api.Options{})
	f.fill(100)
	batch := func(n int, condition string) string {
		return `{"ranges":[[0,5]],"where":[` + strings.Repeat(`"`+condition+`",`, n-1) + `"` + condition + `"]}`
	}
	f.ok("POST "+base+"/batch", batch(shardstore.MaxConditions, "n>1"))
	f.ok("POST "+base+"/batch", batch(1, "n="+strings.Repeat("x", 1<<20-1)))
	f.refused(f.do("POST "+base+"/batch", batch(1, "n="+strings.Repeat("x", 1<<20))), http.StatusBadRequest, "invalid", "limit of 1 MiB")
	f.refused(f.do("POST "+base+"/batch?where=n>0", batch(shardstore.MaxConditions, "n>1")), http.StatusBadRequest, "invalid", "limit of 10000")
	for _, n := range []int{shardstore.MaxConditions + 1, 4_000_000} {
		body := gzipped(t, batch(n, "n>1"))
		f.allocatesAtMost(32, func() {
			f.refused(f.do("POST "+base+"/batch", body), http.StatusBadRequest, "invalid", "limit of 10000")
		})
	}

	condition, _ := shardstore.ParseCondition("n>1")
	var many, wide nodewire.Read
	many.Windows = make([]shardstore.Window, 1)
	for range shardstore.MaxConditions + 1 {
		many.Where = append(many.Where, condition)
	}
	wide.Windows = make([]shardstore.Window, 1<<20+1)
	for limit, read := range map[string][]byte{"limit of 10000": many.Encode(), "limit of 1048576": wide.Encode()} {
		f.allocatesAtMost(64, func() {
			f.refused(f.do("POST "+base+"/held/count", string(read), "Content-Type: "+nodewire.MediaType), http.StatusBadRequest, "invalid", limit)
		})
	}
}

func TestLimitsOnPromQL(t *testing.T) {
	const limit, form = 10_000, "Content-Type: application/x-www-form-urlencoded"
	f := start(t, api.Options{})
	f.block("metrics", 0)
	nested := func(n int) string { return "query=" + strings.Repeat("(", n-1) + "1" + strings.Repeat(")", n-1) }
	matchers := func(n int) string { return "match[]=" + url.QueryEscape("up{"+strings.Repeat(`a!="b",`, n-1)+"}") }
	f.ok("POST /api/v1/query", nested(limit), form)
	f.ok("POST /api/v1/series", matchers(limit), form)
	read, _ := (&prompb.ReadRequest{Queries: []*prompb.Query{{Matchers: func() (all []*prompb.LabelMatcher) {
		for range limit {
			all = append(all, &prompb.LabelMatcher{Name: "a"})
		}
		return all
	}()}}}).Marshal()
	for _, c := range [][3]string{
		{"query", nested(limit + 1), form},
		{"query", nested(1_000_000), form},
		{"parse_query", "query=1" + strings.Repeat("-1", limit), form},
		{"series", matchers(limit + 1), form},
		{"labels", strings.Repeat("match[]="+url.QueryEscape(`{a="b"}`)+"&", limit/2+1), form},
		{"read", string(snappy.Encode(nil, read)), "Content-Type: application/x-protobuf"},
	} {
		f.allocatesAtMost(64, func() {
			if r := f.do("POST /api/v1/"+c[0], c[1], c[2]); r.status != http.StatusBadRequest || !strings.Contains(r.body, "limit of 10000") {
				t.Errorf("%s: %d %.200s", c[0], r.status, r.body)
			}
		})
	}
}

func TestRepliesAreChargedWhileTheyAreBuilt(t *testing.T) {
	const records = 100_000
	f := start(t, api.Options{})
	f.fill(records)
	f.ok("POST /v1/datasets/open/import", strings.ReplaceAll(points(records), `"n"`, `"end":null,"n"`))
	f.close()
	f.open(api.Options{MaxHeldBytes: 1 << 20})
	f.ok("GET "+base+"/records", "", acceptLines) // so that the blocks are decoded
	f.ok("GET /v1/datasets/open/records", "", acceptLines)
	for _, c := range [][2]string{
		{"GET " + base + "/records?limit=100000"},
		{"GET " + base + "/join?with=d&limit=100000"},
		{"GET /v1/datasets/open/join?with=d&top=1"},
		{"POST " + base + "/batch", `{"ranges":[[null,null]],"result":"records"}`},
		{"POST " + base + "/batch?partial=true", `{"ranges":[[null,null]],"result":"ids"}`}, // no shard is missing
	} {
		f.allocatesAtMost(12, func() {
			f.refused(f.do(c[0], c[1]), http.StatusRequestEntityTooLarge, "too_large", "1048576 bytes of memory, the limit of all requests together (--limits-held-memory")
		})
	}
	// These need less at a time, or can go to disk.
	if got := f.ok("GET "+base+"/join?with=d", "", acceptLines); strings.Count(got, "\n") != records-1 {
		t.Error("the stream is short")
	}
	f.ok("GET "+base+"/plan?shards=3", "")
	f.await("the end", idle)
}

func TestWorkThatFindsNoRoomIsToldToRetry(t *testing.T) {
	const limit = 4 << 20
	f := start(t, api.Options{MaxHeldBytes: limit})
	f.fill(20_000)
	f.block("metrics", 0)
	hog := f.beginPost(base+"/batch", 8<<20, "{"+strings.Repeat(" ", limit-100_000))
	f.await("the hog", func(_ int, bytes int64) bool { return bytes > limit-200_000 })
	for _, c := range [][2]string{
		{"GET " + base + "/plan?shards=3"},
		{"GET " + base + "/histogram?step=1s"},
		{"GET " + base + "/join?with=d&top=5000"},
		{"POST " + base + "/batch?partial=true", `{"ranges":[[0,10000]],"result":"ids"}`},
		{"POST " + base + "/import", points(1000)},
	} {
		f.overloaded(f.do(c[0], c[1]), "--limits-held-memory")
	}
	// The result is one sample, but the engine would hold many.
	r := f.do("GET /api/v1/query?query="+url.QueryEscape("count(last_over_time(up[300s:10ms]))")+"&time=300", "")
	if r.status != http.StatusServiceUnavailable || r.header.Get("Retry-After") == "" {
		t.Errorf("PromQL: %d %.200s", r.status, r.body)
	}
	_ = hog.Close()
	f.await("the end", idle)
}

func TestImportsShareTheCap(t *testing.T) {
	const limit = 64 << 20
	f := start(t, api.Options{MaxHeldBytes: limit})
	first := f.beginPost(base+"/import", 1<<30, points(10))
	f.await("the first", func(_ int, bytes int64) bool { return bytes == limit/8*5 })
	f.ok("POST "+base+"/import", points(30_000)) // it sorts in less
	_ = first.Close()
	f.await("the end", idle)
}

func TestLongestDatasetName(t *testing.T) {
	f := start(t, api.Options{})
	for _, name := range []string{strings.Repeat("x", 255), strings.Repeat("日", 85)} {
		path := "/v1/datasets/" + url.PathEscape(name)
		f.ok("POST "+path+"/import", points(10))
		f.ok("POST "+path+"/records", points(20))
		for _, route := range []string{"POST %s/seal", "POST %s/backup", "POST %s/rebalance?shards=2", "GET %s/verify", "GET %s/plan?shards=2&format=svg", "GET %s/held"} {
			f.ok(fmt.Sprintf(route, path), "")
		}
		f.refused(f.do("POST "+path+"x/records", points(1)), http.StatusBadRequest, "invalid", "255 bytes")
	}
}
