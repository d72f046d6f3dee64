package api_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/internal/app/wire"
)

const (
	acceptLines = "Accept: application/x-ndjson"
	acceptCSV   = "Accept: text/csv"
)

func TestRecordShapes(t *testing.T) {
	f := start(t, api.Options{Now: func() time.Time { return time.Unix(7210, 0) }})
	f.ok("POST "+base+"/records", `{"id":"open","start":20,"end":null,"fields":{"n":-1.50,"start":"=1+1"}}
		{"id":"span","start":"1970-01-01T00:00:00Z","end":10.5,"n":[1]}
		{"id":"point","start":10}`)
	const (
		span  = `{"id":"span","start":"1970-01-01T00:00:00Z","end":"1970-01-01T00:00:10.5Z","fields":{"n":[1]}}`
		point = `{"id":"point","start":"1970-01-01T00:00:10Z","end":"1970-01-01T00:00:10Z","fields":{}}`
		open  = `{"id":"open","start":"1970-01-01T00:00:20Z","end":null,"fields":{"n":-1.50,"start":"=1+1"}}`
	)
	f.expect(base+"/records", `{"records":[`+span+","+point+","+open+`],"next":null,"asked":1}`)
	f.expect(base+"/records?at=now-2h&partial=true", `{"records":[`+span+","+point+`],"next":null,"asked":1,"missing":[]}`)
	f.expect(base+"/records?from=5&to=5", `{"records":[],"next":null,"asked":0}`)
	f.expect(base+"/records?from=10.5", open, acceptLines)
	f.expect(base+"/records?limit=2", span+"\n"+point, "Accept: text/csv;q=0.5, application/x-ndjson, */*;q=0.1")
	f.expect(base+"/count?where=n<0&where=id!=span", `{"count":1,"asked":1}`)
	f.expect(base+"/count?to=10&partial=true&from=&where=", `{"count":1,"asked":1,"missing":[]}`)

	const csv = "id,start,end,n,fields.start\nopen,1970-01-01T00:00:20Z,,-1.50,"
	f.expect(base+"/records?at=9999-01-01", csv+"'=1+1", acceptCSV)
	f.expect(base+"/records?at=9999-01-01&raw=true", csv+"=1+1", acceptCSV)
}

func TestEmptyListsAreNotNull(t *testing.T) {
	f := start(t, api.Options{})
	f.expect("/v1/datasets", `{"datasets":[]}`)
	if err := os.Mkdir(filepath.Join(f.dir, "d"), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := f.router.Rescan(t.Context()); err != nil {
		t.Fatal(err)
	}
	f.expect("/v1/datasets", `{"datasets":[{"name":"d"}]}`)
	f.expect(base+"/shards", `{"shards":[],"rejected":[]}`)
	f.expect(base+"/buckets", `{"buckets":[]}`)
	if got := f.ok("GET "+base+"/route?from=0&to=0", ""); strings.Count(got, "[]") != 2 {
		t.Errorf("route: %s", got)
	}
	f.expect(base+"/records", "id,start,end", acceptCSV)
	f.expect("/healthz", `{"status":"ok"}`)
	f.expect("/readyz", `{"status":"ready"}`)
	if got := f.ok("POST "+base+"/seal", ""); strings.Contains(got, "null") {
		t.Errorf("seal: %s", got)
	}
}

func TestCatalogRoutes(t *testing.T) {
	f := start(t, api.Options{})
	shards := f.fill(400)
	second := shards[1]
	if second.Kind != "native" || second.State != "sealed" || second.Records != 100 || second.Bytes == 0 || second.Origin == "" {
		t.Errorf("got %+v", second)
	}
	if got := get[wire.Listing](f, base+"/shards?at=150").Shards; !reflect.DeepEqual(got, shards[1:2]) {
		t.Errorf("the shards at 150 are %+v", got)
	}
	if got := get[wire.Shard](f, base+"/shards/"+url.PathEscape(second.ID)); !reflect.DeepEqual(got, second) {
		t.Errorf("got %+v, want %+v", got, second)
	}
	type shardIDs struct{ Shards []string }
	if got := get[shardIDs](f, base+"/route?from=150&to=250").Shards; !slices.Equal(got, []string{second.ID, shards[2].ID}) {
		t.Errorf("the route is %q", got)
	}
	if got := get[shardIDs](f, base+"/route?from=150&to=250&by=start&where=id>~").Shards; len(got) != 0 {
		t.Errorf("the route of a condition that the statistics rule out is %q", got)
	}
	if got := get[struct{ Buckets []shardIDs }](f, base+"/buckets").Buckets; len(got) < 4 || !slices.Equal(got[1].Shards, []string{second.ID}) {
		t.Errorf("the buckets are %q", got)
	}
}

func TestPagesJoinUp(t *testing.T) {
	const n = 4000
	f := start(t, api.Options{})
	f.fill(n)
	if p := get[page](f, base+"/records"); len(p.Records) != 1000 || p.Next == nil {
		t.Errorf("the default page has %d records", len(p.Records))
	}
	if p := get[page](f, base+"/records?limit=10"); p.Asked != 1 {
		t.Errorf("a short page asked %d shards", p.Asked)
	}
	for _, limit := range []int{333, 1000, n, 100_000} {
		seen, pages := 0, 0
		for cursor := new(""); cursor != nil; pages++ {
			p := get[page](f, fmt.Sprintf("%s/records?limit=%d&cursor=%s", base, limit, url.QueryEscape(*cursor)))
			for _, r := range p.Records {
				if r.ID != fmt.Sprintf("r%06d", seen) {
					t.Fatalf("limit %d: record %d is %s", limit, seen, r.ID)
				}
				seen++
			}
			cursor = p.Next
		}
		if seen != n || pages != (n+limit-1)/limit {
			t.Errorf("limit %d: %d records in %d pages", limit, seen, pages)
		}
	}
	if lines := strings.Count(f.ok("GET "+base+"/records?limit=200000", "", acceptLines), "\n") + 1; lines != n {
		t.Errorf("the stream has %d lines", lines)
	}
}

func TestBadRequests(t *testing.T) {
	f := start(t, api.Options{})
	f.ok("POST "+base+"/records", points(1))
	for query, mention := range map[string]string{
		"records?form=1":        `unknown parameter "form"`,
		"buckets?at=1":          "takes none",
		"count?limit=1":         `unknown parameter "limit"`,
		"records?at=1&from=0":   "at can't be combined",
		"records?at=":           "not a time",
		"records?from=1&from=2": "more than once",
		"route?from=2&to=1":     "before it starts",
		"shards?to=yesterday":   `to: "yesterday" is not a time`,
		"records?limit=0":       "from 1 to 100000",
		"records?limit=100001":  "from 1 to 100000",
		"records?limit=ten":     `"ten"`,
		"count?where=n":         "no operator",
		"count?partial=maybe":   "true or false",
		"records?cursor=!":      "cursor",
		"records?from=%zz":      "query string",
	} {
		f.refused(f.do("GET "+base+"/"+query, ""), http.StatusBadRequest, "invalid", mention)
	}
	f.refused(f.do("GET "+base+"/records?partial=true", "", acceptCSV), http.StatusBadRequest, "invalid", "can't be partial")
	f.refused(f.do("GET /v1/datasets/..%2Fd/count", ""), http.StatusBadRequest, "invalid", "name")
	f.refused(f.do("GET /v1/datasets/other/records", "", acceptCSV), http.StatusNotFound, "not_found", "other")
	f.refused(f.do("GET "+base+"/shards/none", ""), http.StatusNotFound, "not_found", "none")
	f.refused(f.do("GET /v2", ""), http.StatusNotFound, "not_found", "/v2")

	r := f.do("PUT "+base+"/records", "")
	f.refused(r, http.StatusMethodNotAllowed, "method_not_allowed", "PUT")
	if got := r.header.Get("Allow"); got != "GET, HEAD, POST" {
		t.Errorf("Allow: %s", got)
	}
}

func TestFailedShard(t *testing.T) {
	const n = 8000 // so that three shards fill a stream's buffer
	f := start(t, api.Options{})
	last := f.fill(n)[3]
	f.ruin(last)

	for _, accept := range []string{acceptLines, acceptCSV} {
		if r := f.do("GET "+base+"/records", "", accept); r.status != http.StatusOK || r.err == nil {
			t.Errorf("%s: a broken stream passed for whole: %d, %d bytes, %v", accept, r.status, len(r.body), r.err)
		}
		r := f.do(fmt.Sprintf("GET %s/records?from=%d", base, n*3/4-10), "", accept)
		f.refused(r, http.StatusServiceUnavailable, "shard_failed", last.Name)
	}
	for _, path := range []string{"/records?limit=100000", "/count?where=n>=0"} {
		if p := f.refused(f.do("GET "+base+path, ""), http.StatusServiceUnavailable, "shard_failed", last.Name); p.Shard != last.ID {
			t.Errorf("%s blames %q", path, p.Shard)
		}
	}
	p := get[page](f, base+"/records?limit=100000&partial=true")
	if len(p.Records) != n*3/4 || len(p.Missing) != 1 || p.Missing[0].Shard != last.ID || p.Missing[0].Reason == "" {
		t.Errorf("a partial page has %d records and lacks %+v", len(p.Records), p.Missing)
	}
	f.expect(base+"/count?to=100", `{"count":100,"asked":1}`)

	for _, encoding := range []string{"Accept-Encoding: identity", zipped} {
		conn := f.dial("GET " + base + "/records HTTP/1.0\r\n" + acceptLines + "\r\n" + encoding + "\r\n\r\n")
		if _, err := io.Copy(io.Discard, conn); err == nil {
			t.Errorf("in HTTP/1.0 with %s, a broken stream passed for whole", encoding)
		}
	}
}

func TestStalledReaderIsDropped(t *testing.T) {
	f := start(t, api.Options{})
	wide := `{"start":0,"text":"` + strings.Repeat("x", 100_000) + `"}` + "\n"
	f.ok("POST "+base+"/import", strings.Repeat(wide, 160)) // more than the sockets hold
	f.close()
	f.open(api.Options{StallTimeout: 50 * time.Millisecond})

	conn := f.dial("GET " + base + "/records HTTP/1.1\r\nHost: localhost\r\n" + acceptLines + "\r\n\r\n")
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	f.close() // waits for the handler
	if _, err := io.Copy(io.Discard, resp.Body); err == nil {
		t.Error("the stream passed for whole")
	}
}

// dial sends text to the server as it is.
func (f *fixture) dial(text string) *net.TCPConn {
	f.Helper()
	conn, err := net.DialTCP("tcp", nil, f.Listener.Addr().(*net.TCPAddr))
	if err != nil {
		f.Fatal(err)
	}
	f.Cleanup(func() { _ = conn.Close() })
	if _, err := io.WriteString(conn, text); err != nil {
		f.Fatal(err)
	}
	return conn
}

func (f *fixture) readReply(conn net.Conn) reply {
	f.Helper()
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		f.Fatal(err)
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	return reply{resp.StatusCode, resp.Header, string(text), err}
}

func BenchmarkStream(b *testing.B) {
	const n = 200_000
	f := start(b, api.Options{})
	f.fill(n)
	for _, mediaType := range []string{wire.JSONLines, wire.CSV} {
		b.Run(filepath.Base(mediaType), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				conn := f.dial("GET " + base + "/records HTTP/1.0\r\nAccept: " + mediaType + "\r\n\r\n")
				size, err := io.Copy(io.Discard, conn)
				if err != nil {
					b.Fatal(err)
				}
				b.SetBytes(size)
			}
			b.ReportMetric(n*float64(b.N)/b.Elapsed().Seconds(), "records/s")
		})
	}
}
