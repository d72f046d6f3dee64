package api_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/api"
)

const zipped = "Accept-Encoding: gzip"

func unzip(r reply) (string, error) {
	text, err := gzip.NewReader(strings.NewReader(r.body))
	if err != nil {
		return "", err
	}
	plain, err := io.ReadAll(text)
	return strings.TrimSuffix(string(plain), "\n"), err
}

func TestLargeRepliesAreCompressed(t *testing.T) {
	f := start(t, api.Options{})
	f.fill(3000)
	f.block("metrics", 0)
	for _, c := range [][2]string{
		{base + "/records", "*/*"}, {base + "/records", "text/csv"}, {base + "/records", "application/x-ndjson"},
		{"/api/v1/query_range?query=up&start=0&end=300&step=1", "*/*"}, {"/openapi.json", "*/*"},
	} {
		plain, packed := f.do("GET "+c[0], "", "Accept: "+c[1], "Accept-Encoding: identity"), f.do("GET "+c[0], "", "Accept: "+c[1], zipped)
		if text, err := unzip(packed); err != nil || text != plain.body || len(packed.body) > len(text)/3 ||
			packed.header.Get("Content-Encoding") != "gzip" || packed.header.Get("Vary") != "Accept-Encoding" {
			t.Errorf("%s: %d bytes became %d, %v, %v", c, len(plain.body), len(packed.body), packed.header, err)
		}
	}
	if r := f.do("GET "+base+"/records?limit=10", "", zipped); r.header.Get("Content-Encoding") != "" || r.header.Get("Content-Length") == "" {
		t.Errorf("a small reply has %v", r.header)
	}
}

// A client that overlooks the broken connection must still miss the end of the gzip.
func TestCompressedStreamFailsVisibly(t *testing.T) {
	f := start(t, api.Options{})
	f.ruin(f.fill(8000)[3])
	r := f.do("GET "+base+"/records", "", "Accept: application/x-ndjson", zipped)
	text, err := unzip(r)
	if r.err == nil || !errors.Is(err, io.ErrUnexpectedEOF) || len(text) < 6*64<<10 || !strings.HasSuffix(text, "}") {
		t.Errorf("got %d bytes that end in %q, %v and %v", len(text), text[max(len(text)-20, 0):], r.err, err)
	}
	f.expectMetrics(map[string]float64{`http_requests_total{code="aborted",method="GET",route="/v1/datasets/{dataset}/records"}`: 1})
}

func TestNodesGetGzipOnlyAcrossTheNetwork(t *testing.T) {
	f := start(t, api.Options{})
	f.ok("POST "+base+"/records", fmt.Sprintf(`{"start": 1, "%s": 1, "%s": 2}`, strings.Repeat("a", 3000), strings.Repeat("b", 3000)))
	for client, want := range map[string]string{"127.0.0.1:1": "", "[::1]:1": "", "192.0.2.1:1": "gzip"} {
		if got := f.zippedFor(client, base+"/held"); got.status != http.StatusOK || got.header.Get("Content-Encoding") != want {
			t.Errorf("%s: %d %v", client, got.status, got.header)
		}
	}
}

func TestProxyIsCompressedOnlyAcrossTheNetwork(t *testing.T) {
	rows := `{"rows":[` + strings.Repeat(`{"t":1},`, 1000) + `{"t":2}]}`
	f := startProxy(t, inSeconds(""), saying(t, "Vary: Cookie|"+rows))
	for client, packed := range map[string]bool{"127.0.0.1:1": false, "192.0.2.1:1": true} {
		got := f.zippedFor(client, "/proxy/d/rows")
		text, err := got.body, error(nil)
		if packed {
			text, err = unzip(got)
		}
		if err != nil || text != rows || packed != (got.header.Get("Content-Encoding") == "gzip") || packed && got.header.Get("Content-Length") != "" {
			t.Errorf("%s: %v, %.100s, %v", client, got.header, text, err)
		}
	}
}

// zippedFor returns the reply that a client at that address would get, without a connection.
func (f *fixture) zippedFor(client, path string) reply {
	req, got := httptest.NewRequest(http.MethodGet, f.URL+path, nil), httptest.NewRecorder()
	req.RemoteAddr = client
	req.Header.Set("Accept-Encoding", "gzip")
	f.Config.Handler.ServeHTTP(got, req)
	return reply{got.Code, got.Header(), got.Body.String(), nil}
}

func TestCompressorsCountAgainstTheCap(t *testing.T) {
	f := start(t, api.Options{MaxHeldBytes: 3 << 20})
	noise := make([]byte, 50_000)
	var rows strings.Builder
	for random := rand.NewChaCha8([32]byte{}); rows.Len() < 32<<20; { // more than a socket takes
		_, _ = random.Read(noise)
		fmt.Fprintf(&rows, `{"start":0,"text":"%x"}`+"\n", noise)
	}
	f.ok("POST "+base+"/import", rows.String())
	f.await("the import", idle)
	plain := f.ok("GET /openapi.json", "")
	expect := func(shrunk bool) {
		t.Helper()
		r := f.do("GET /openapi.json", "", zipped)
		if text, err := unzip(r); err != nil || strings.TrimSpace(text) != plain || shrunk != (len(r.body) < len(plain)) {
			t.Errorf("%d bytes became %d, %v", len(plain), len(r.body), err)
		}
	}

	f.await("the first reply", idle)
	stalled := f.dial("GET " + base + "/records HTTP/1.1\r\nHost: localhost\r\n" + acceptLines + "\r\n" + zipped + "\r\n\r\n")
	f.await("its compressor", func(_ int, bytes int64) bool { return bytes >= 2<<20 })
	expect(false)
	_ = stalled.Close()
	f.await("it to leave", idle)
	expect(true)
}

func TestNoRouteLeavesItsCompressorCharged(t *testing.T) {
	f := start(t, api.Options{})
	for _, path := range []string{"/", "/console/range.js", "/openapi.json", "/metrics"} {
		if r := f.zippedFor("127.0.0.1:1", path); r.status != http.StatusOK {
			t.Errorf("%s: status %d", path, r.status)
		}
		if _, bytes := api.InFlight(f.Config.Handler); bytes != 0 {
			t.Fatalf("%d bytes stay charged after %s", bytes, path)
		}
	}
}

// BenchmarkCompression streams 100,000 records into memory.
func BenchmarkCompression(b *testing.B) {
	f := start(b, api.Options{})
	f.fill(100_000)
	for _, encoding := range []string{"identity", "gzip"} {
		b.Run(encoding, func(b *testing.B) {
			req, body := httptest.NewRequest(http.MethodGet, f.URL+base+"/records", nil), new(bytes.Buffer)
			req.Header = http.Header{"Accept": {"application/x-ndjson"}, "Accept-Encoding": {encoding}}
			for b.Loop() {
				body.Reset()
				f.Config.Handler.ServeHTTP(&httptest.ResponseRecorder{Body: body}, req)
			}
			b.ReportMetric(float64(body.Len())/1e6, "MB")
		})
	}
}
