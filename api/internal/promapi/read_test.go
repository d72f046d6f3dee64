package promapi_test

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/klauspost/compress/snappy"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router/promproxy"
)

func readRequest(tb testing.TB, url, name string, start, end int64, types ...prompb.ReadRequest_ResponseType) *http.Request {
	tb.Helper()
	query := &prompb.Query{StartTimestampMs: start, EndTimestampMs: end, Matchers: []*prompb.LabelMatcher{{Name: "__name__", Value: name}}}
	packed, err := (&prompb.ReadRequest{Queries: []*prompb.Query{query}, AcceptedResponseTypes: types}).Marshal()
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

	if series := readSamples(t, p.at("mixed"), "latency", seam1-scrape, seam1); len(series) != 3 || len(series[1].Samples) != 2 || series[1].Samples[1].H.Count != 3 {
		t.Errorf("got %v", series)
	}
}

// readSamples reads a metric without hints.
func readSamples(t *testing.T, base, name string, start, end int64) (all []promtest.Series) {
	t.Helper()
	resp, err := http.DefaultClient.Do(readRequest(t, base+"/api/v1/read", name, start, end))
	must(t, err)
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	must(t, err)
	packed, err := snappy.Decode(nil, body)
	must(t, err)
	var response prompb.ReadResponse
	must(t, response.Unmarshal(packed))
	for _, series := range response.Results[0].Timeseries {
		s := promtest.Series{Labels: series.ToLabels(new(labels.ScratchBuilder), nil)}
		for _, p := range series.Samples {
			s.Samples = append(s.Samples, promtest.Sample{T: p.Timestamp, F: p.Value})
		}
		for _, h := range series.Histograms {
			s.Samples = append(s.Samples, promtest.Sample{T: h.Timestamp, H: h.ToIntHistogram()})
		}
		all = append(all, s)
	}
	return promtest.Sorted(all)
}

// A stream has no end mark, and in HTTP/1.0, which nginx speaks by default, neither has the reply.
func TestBrokenRemoteReadResetsItsConnection(t *testing.T) {
	p := start(t, promproxy.Options{})
	values := make([]float64, 2000)
	for i := range values {
		values[i] = math.Sqrt(float64(i))
	}
	var series []promtest.Series
	for i := range 20 {
		series = append(series, promtest.Floats(metric("x", "n", fmt.Sprintf("%02d", i)), epoch, second, values...))
	}
	p.block("metrics/b", series)
	read := func() (int64, error) {
		body, err := io.ReadAll(readRequest(t, p.URL, "x", epoch, epoch+day, prompb.ReadRequest_STREAMED_XOR_CHUNKS).Body)
		must(t, err)
		conn, err := net.Dial("tcp", p.Listener.Addr().String())
		must(t, err)
		defer conn.Close()
		_, err = fmt.Fprintf(conn, "POST /api/v1/read HTTP/1.0\r\nContent-Length: %d\r\n\r\n%s", len(body), body)
		must(t, err)
		return io.Copy(io.Discard, conn)
	}
	if n, err := read(); err != nil || n < 200_000 {
		t.Fatalf("a good stream has %d bytes: %v", n, err)
	}

	chunks, err := os.OpenFile(filepath.Join(p.dir, "metrics/b/chunks/000001"), os.O_WRONLY, 0)
	must(t, err)
	defer chunks.Close()
	_, err = chunks.Seek(-8, io.SeekEnd)
	must(t, err)
	_, err = chunks.WriteString("damaged!")
	must(t, err)
	if n, err := read(); err == nil {
		t.Errorf("a broken stream of %d bytes passed for whole", n)
	}
}

func TestMisnamedDescriptorFailsReads(t *testing.T) {
	p := start(t, promproxy.Options{})
	p.block("metrics/b", []promtest.Series{promtest.Floats(metric("x"), epoch, second, 1)})
	p.write("metrics/old.shard.yml", "kind: prometheus")
	p.write("metrics/rules.yml", "groups: []")
	if r := instant("x", epoch).to(t, p.URL); !strings.Contains(r.body, `"error":"shard old.shard.yml: its name is wrong`) {
		t.Errorf("got %s", r.body)
	}
}
