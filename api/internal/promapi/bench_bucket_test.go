package promapi_test

import (
	"fmt"
	"path/filepath"
	"runtime/debug"
	"testing"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/router/promproxy"
)

// BenchmarkBlocksInMinIO is [BenchmarkLatency] for blocks in a bucket. The first query, which isn't
// counted, fills the disk cache.
func BenchmarkBlocksInMinIO(b *testing.B) {
	testenv.IsolateAWS(b)
	for _, series := range []int{200, 20_000} { // a selector reads half of them
		b.Run(fmt.Sprintf("series=%d", series/2), func(b *testing.B) {
			p, minio := start(b, promproxy.Options{}), testenv.StartMinIO(b, "thanos")
			var blocks []string
			for i := range int64(3) {
				block := promtest.WriteBlock(b, b.TempDir(), promtest.Synthetic(uint64(i), series, epoch+i*2*hour, epoch+(i+1)*2*hour-1, scrape))
				blocks = append(blocks, block)
				must(b, minio.PutDir("thanos/"+filepath.Base(block), block))
			}
			p.describe("metrics/bucket", "kind: folder\nurl: s3://thanos\ns3: "+testenv.S3Settings(minio.URL))
			debug.FreeOSMemory()
			direct := promtest.Prometheus(b, promtest.Options{Blocks: blocks, Flags: []string{"--storage.tsdb.max-block-duration=2h"}}).URL
			hourOf := func(expr string) call { return steps(expr, seam1-30*minute, seam1+30*minute, scrape) }
			for name, c := range map[string]call{
				"sum_rate":   hourOf("sum by (job) (rate(requests_total[5m]))"),
				"gauge":      hourOf("temperature"),
				"instant":    instant("sum(rate(requests_total[5m]))", seam1+minute),
				"one_series": hourOf(`rate(requests_total{instance="host-1"}[5m])`),
			} {
				b.Run(name, func(b *testing.B) { race(b, func() (call, call) { return c, c }, p.at("metrics"), direct) })
			}
		})
	}
}
