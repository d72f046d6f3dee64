package promapi_test

import (
	"bytes"
	"io"
	"net/http"
	"testing"

	"github.com/klauspost/compress/snappy"
	"github.com/prometheus/prometheus/prompb"

	"github.com/timesplice/timesplice/internal/promtest"
	"github.com/timesplice/timesplice/router/promproxy"
)

func readRequest(tb testing.TB, url, name string, start, end int64) *http.Request {
	tb.Helper()
	query := &prompb.Query{StartTimestampMs: start, EndTimestampMs: end, Matchers: []*prompb.LabelMatcher{{Name: "__name__", Value: name}}}
	packed, err := (&prompb.ReadRequest{Queries: []*prompb.Query{query}}).Marshal()
	must(tb, err)
	request, err := http.NewRequest(http.MethodPost, url, bytes.NewReader(snappy.Encode(nil, packed)))
	must(tb, err)
	return request
}

func testRemoteRead(t *testing.T, p *proxy) {
	// Prometheus asks for samples, and timesplice for a stream of chunks.
	reader := promtest.Prometheus(t, promtest.Options{Config: "remote_read: [{read_recent: true, url: " + p.at("mixed") + "/api/v1/read}]"})
	streamer := start(t, promproxy.Options{})
	streamer.describe("metrics/mixed", "{kind: prometheus, url: "+p.at("mixed")+"}")
	for _, c := range []call{instant("temperature[5h]", worldEnd-second), instant("ends_on_seam", seam1+second), instant(`latency{job="job-1"}[5h]`, worldEnd-second)} {
		want := c.to(t, p.at("whole"))
		c = c.with("limit", "100") // which keeps it from being passed
		expectSame(t, c, c.to(t, streamer.URL), want)
		if c.form.Get("query")[0] != 'l' { // 2.42 reads no remote histograms
			expectSame(t, c, c.to(t, reader.URL), want)
		}
	}

	resp, err := http.DefaultClient.Do(readRequest(t, p.at("mixed")+"/api/v1/read", "latency", seam1-scrape, seam1))
	must(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	must(t, err)
	packed, err := snappy.Decode(nil, body)
	must(t, err)
	var response prompb.ReadResponse
	must(t, response.Unmarshal(packed))
	if series := response.Results[0].Timeseries; len(series) != 3 || len(series[1].Histograms) != 2 || series[1].Histograms[1].GetCountInt() != 3 {
		t.Errorf("got %v", series)
	}
}
