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
	"runtime/debug"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router/promproxy"
)

// BenchmarkLatency reports timesplice's median latency over that of one Prometheus
// that holds everything, asking the two by turns. Replies aren't compressed, which
// would flatter timesplice.
func BenchmarkLatency(b *testing.B) {
	for _, series := range []int{200, 20_000} { // a selector reads half of them
		b.Run(fmt.Sprintf("series=%d", series/2), func(b *testing.B) {
			p, direct := benchWorld(b, series, false)
			for _, layout := range []struct {
				name, dataset string
				middle        int64
			}{{"blocks", "blocks", seam1}, {"within", "servers", seam1 + hour}, {"seam", "servers", seam1}} {
				for _, query := range benchQueries(layout.middle, "") {
					b.Run(layout.name+"/"+query.name, func(b *testing.B) { race(b, fixed(query.call, query.call), p.at(layout.dataset), direct) })
				}
			}
		})
	}
}

type namedCall struct {
	name string
	call
}

// benchQueries returns queries around a time. Their selectors begin with the given matchers.
func benchQueries(middle int64, matchers string) []namedCall {
	with := func(expr string) string { return strings.ReplaceAll(expr, "{", "{"+matchers) }
	hourOf := func(expr string) call { return steps(with(expr), middle-30*minute, middle+30*minute, scrape) }
	return []namedCall{
		{"sum_rate", hourOf("sum by (job) (rate(requests_total{}[5m]))")},
		{"rate", hourOf("rate(requests_total{}[5m])")},
		{"gauge", hourOf("temperature{}")},
		{"count", hourOf("sum by (job) (count_over_time(temperature{}[5m]))")},
		{"instant", instant(with("sum(rate(requests_total{}[5m]))"), middle+minute)},
		{"one_series", hourOf(`rate(requests_total{instance="host-1"}[5m])`)},
	}
}

// regionServer starts a Prometheus with two hours of 200 series.
func regionServer(b *testing.B, external ...string) *promtest.Server {
	return promtest.Prometheus(b, promtest.Options{
		Series: promtest.Synthetic(1, 200, epoch, seam1-1, scrape), ExternalLabels: labels.FromStrings(external...).Map(),
	})
}

// BenchmarkRegions reports the latency of one region of ten, chosen by a matcher, over that of a
// dataset with only that region.
func BenchmarkRegions(b *testing.B) {
	p := start(b, promproxy.Options{})
	for i := range 10 {
		descriptor := regionServer(b, "region", fmt.Sprint("r", i)).Descriptor()
		if p.describe(fmt.Sprint("ten/r", i), descriptor); i == 3 {
			p.describe("alone/r3", descriptor)
		}
	}
	alone := benchQueries(epoch+hour, "")
	for i, query := range benchQueries(epoch+hour, `region="r3",`) {
		b.Run(query.name, func(b *testing.B) { race(b, fixed(query.call, alone[i].call), p.at("ten"), p.at("alone")) })
	}
}

// BenchmarkHungReplica reports the latency of an HA pair of which one has stopped answering, over
// that of the healthy pair. The first query, which finds that out, isn't timed.
func BenchmarkHungReplica(b *testing.B) {
	p := start(b, promproxy.Options{})
	first, second := regionServer(b, "replica", "a"), regionServer(b, "replica", "b")
	target, err := url.Parse(first.URL)
	must(b, err)
	var hung atomic.Bool
	relay, ended := httputil.NewSingleHostReverseProxy(target), make(chan struct{})
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // or the relay may break off a reply that overtakes its request
		if r.Body = io.NopCloser(bytes.NewReader(body)); !hung.Load() {
			relay.ServeHTTP(w, r)
			return
		}
		select {
		case <-r.Context().Done():
		case <-ended:
		}
	}))
	defer front.Close()
	defer close(ended)
	for dataset, address := range map[string]string{"healthy": first.URL, "hung": front.URL} {
		p.write(dataset+"/dataset.yaml", "replica_labels: [replica]")
		p.describe(dataset+"/a", "kind: prometheus\nurl: "+address)
		p.describe(dataset+"/b", second.Descriptor())
	}
	queries := benchQueries(epoch+hour, "")
	expectSame(b, queries[0].call, queries[0].to(b, p.at("hung")), queries[0].to(b, p.at("healthy")))
	hung.Store(true)
	for _, query := range queries {
		b.Run(query.name, func(b *testing.B) { race(b, fixed(query.call, query.call), p.at("hung"), p.at("healthy")) })
	}
}

// BenchmarkDashboard is like BenchmarkLatency with the cache on, for a window of three hours
// that slides by two steps at each refresh.
func BenchmarkDashboard(b *testing.B) {
	p, direct := benchWorld(b, 2000, true)
	for _, dataset := range []string{"blocks", "servers"} {
		for name, expr := range map[string]string{
			"sum_rate": "sum by (job) (rate(requests_total[5m]))",
			"rates":    `rate(requests_total{instance=~"host-1.?"}[5m])`,
		} {
			b.Run(dataset+"/"+name, func(b *testing.B) {
				at := epoch
				race(b, func() (ours, theirs call) {
					if at += 2 * scrape; at > seam1+hour {
						b.Fatal("the window has left the data: use -benchtime 170x or less")
					}
					c := steps(expr, at, at+3*hour, scrape)
					return c, c
				}, p.at(dataset), direct)
			})
		}
	}
}

// benchWorld serves six hours in three parts, as blocks and as servers, and
// returns the URL of a Prometheus that has all three blocks.
func benchWorld(b *testing.B, series int, cache bool) (p *proxy, direct string) {
	p = startWith(b, promproxy.Options{}, cache)
	flags := []string{"--storage.tsdb.max-block-duration=2h"} // no compaction meanwhile
	var blocks []string
	for i := range int64(3) {
		part := promtest.Synthetic(uint64(i), series, epoch+i*2*hour, epoch+(i+1)*2*hour-1, scrape)
		block := promtest.WriteBlock(b, b.TempDir(), part)
		blocks = append(blocks, block)
		must(b, os.CopyFS(filepath.Join(p.dir, "blocks", filepath.Base(block)), os.DirFS(block)))
		p.describe(fmt.Sprint("servers/", i), promtest.Prometheus(b, promtest.Options{Blocks: []string{block}, Flags: flags}).Descriptor())
	}
	debug.FreeOSMemory()
	return p, promtest.Prometheus(b, promtest.Options{Blocks: blocks, Flags: flags}).URL
}

func fixed(ours, theirs call) func() (_, _ call) { return func() (_, _ call) { return ours, theirs } }

// race sends the calls of next to proxy and to direct by turns.
func race(b *testing.B, next func() (ours, theirs call), proxy, direct string) {
	transport := &http.Transport{DisableCompression: true}
	defer transport.CloseIdleConnections()
	client := http.Client{Transport: transport}
	timed := func(c call, base string) time.Duration {
		began := time.Now()
		resp, err := client.PostForm(base+"/api/v1/"+c.route, c.form)
		must(b, err)
		defer resp.Body.Close()
		if n, err := io.Copy(io.Discard, resp.Body); err != nil || resp.StatusCode != http.StatusOK || n < 90 {
			b.Fatalf("%s: status %d, %d bytes, %v", base, resp.StatusCode, n, err)
		}
		return time.Since(began)
	}
	c, d := next()
	timed(c, proxy)
	timed(d, direct)
	var ours, theirs []time.Duration
	for b.Loop() {
		c, d = next()
		ours, theirs = append(ours, timed(c, proxy)), append(theirs, timed(d, direct))
	}
	median := func(all []time.Duration) float64 {
		slices.Sort(all)
		return all[len(all)/2].Seconds() * 1000
	}
	total := func(all []time.Duration) (sum float64) {
		for _, d := range all {
			sum += d.Seconds()
		}
		return sum
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(total(ours)/total(theirs), "ratio-of-means")
	b.ReportMetric(median(theirs), "direct-ms")
	b.ReportMetric(median(ours)/median(theirs), "ratio")
}
