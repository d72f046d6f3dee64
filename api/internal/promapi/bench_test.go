package promapi_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"testing"
	"time"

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
				hourOf := func(expr string) call { return steps(expr, layout.middle-30*minute, layout.middle+30*minute, scrape) }
				for _, query := range []struct {
					name string
					call
				}{
					{"sum_rate", hourOf("sum by (job) (rate(requests_total[5m]))")},
					{"rate", hourOf("rate(requests_total[5m])")},
					{"gauge", hourOf("temperature")},
					{"count", hourOf("sum by (job) (count_over_time(temperature[5m]))")},
					{"instant", instant("sum(rate(requests_total[5m]))", layout.middle+minute)},
					{"one_series", hourOf(`rate(requests_total{instance="host-1"}[5m])`)},
				} {
					b.Run(layout.name+"/"+query.name, func(b *testing.B) { race(b, func() call { return query.call }, p.at(layout.dataset), direct) })
				}
			}
		})
	}
}

// BenchmarkDashboard is the same with the cache on, for a window of three hours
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
				race(b, func() call {
					if at += 2 * scrape; at > seam1+hour {
						b.Fatal("the window has left the data: use -benchtime 170x or less")
					}
					return steps(expr, at, at+3*hour, scrape)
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

func race(b *testing.B, next func() call, proxy, direct string) {
	transport := &http.Transport{DisableCompression: true}
	defer transport.CloseIdleConnections()
	client := http.Client{Transport: transport}
	c := next()
	timed := func(base string) time.Duration {
		began := time.Now()
		resp, err := client.PostForm(base+"/api/v1/"+c.route, c.form)
		must(b, err)
		defer resp.Body.Close()
		if n, err := io.Copy(io.Discard, resp.Body); err != nil || resp.StatusCode != http.StatusOK || n < 90 {
			b.Fatalf("%s: status %d, %d bytes, %v", base, resp.StatusCode, n, err)
		}
		return time.Since(began)
	}
	timed(proxy)
	timed(direct)
	var ours, theirs []time.Duration
	for b.Loop() {
		c = next()
		ours, theirs = append(ours, timed(proxy)), append(theirs, timed(direct))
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
