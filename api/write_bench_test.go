package api_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/router"
)

// BenchmarkPosts writes a year of records in order of start, across three rollovers.
func BenchmarkPosts(b *testing.B) {
	const records, batch, year = 100_000, 1000, 365 * 86400
	for name, length := range map[string]int{"weeks": 28 * 86400, "minutes": 600} {
		b.Run(name, func(b *testing.B) {
			rng, bodies := rand.New(rand.NewPCG(1, 2)), make([][]byte, records/batch)
			for i := range records {
				start := 1_700_000_000 + i*(year/records)
				bodies[i/batch] = fmt.Appendf(bodies[i/batch], `{"id":"%d","start":%d,"end":%d,"zone":"z%d","amount":%d.5}`+"\n",
					rng.IntN(records), start, start+length/2+rng.IntN(length), rng.IntN(60), rng.IntN(90))
			}
			var took []time.Duration
			for b.Loop() {
				r, err := router.Open(b.TempDir(), router.Options{ShardRecords: records / 4})
				if err != nil {
					b.Fatal(err)
				}
				server := api.New(r, api.Options{})
				for _, body := range bodies {
					reply, began := httptest.NewRecorder(), time.Now()
					server.ServeHTTP(reply, httptest.NewRequest(http.MethodPost, "http://localhost"+base+"/records", bytes.NewReader(body)))
					if took = append(took, time.Since(began)); reply.Code/100 != 2 {
						b.Fatal(reply.Body)
					}
				}
				if err := r.Close(); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(slices.Max(took).Seconds()*1000, "slowest-ms")
		})
	}
}
