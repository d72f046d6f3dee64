package peer_test

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

var fourShards = splitplan.Goal{Shards: 4}

// synthetic returns a record for each of the first n seconds.
func synthetic(n int) []shardstore.Record {
	records := make([]shardstore.Record, n)
	for i := range records {
		records[i] = record(fmt.Sprint("trip-", i), i, i+i%60)
		records[i].Fields = []shardstore.Field{
			{Name: "station", Value: fmt.Sprint("Station ", i%300)},
			{Name: "bike", Value: strconv.Itoa(i % 977), Type: shardstore.JSON},
			{Name: "member", Value: "true", Type: shardstore.JSON},
		}
	}
	return records
}

// BenchmarkHop sends each request to the node that has the records and to one that
// names it, by turns, and reports the median times and their ratio. The node that
// writes the origin is the owner; the other source holds only copies of its shards.
func BenchmarkHop(b *testing.B) {
	const seconds = 200_000
	opts := router.Options{NoResultCache: true, ShardRecords: seconds / 10}
	owner, copies := start(b, opts), start(b, opts)
	owner.write(synthetic(seconds)...)
	owner.seal()
	for _, s := range owner.listing().Shards {
		if s.State == router.StateSealed {
			owner.copyTo(copies, s.Name)
		}
	}
	for _, c := range []struct {
		name, path string
		there      *node
	}{
		{"count", "count?", owner}, {"page100", "records?limit=100&", owner}, {"page1000", "records?limit=1000&", owner},
		{"histogram", "histogram?step=1m&", owner}, {"count/copies", "count?", copies}, {"page100/copies", "records?limit=100&", copies},
	} {
		here := start(b, opts)
		here.name("there", c.there)
		b.Run(c.name, func(b *testing.B) {
			rng := rand.New(rand.NewPCG(1, 1))
			var local, hop []time.Duration
			for b.Loop() {
				from := rng.IntN(seconds - 3600)
				path := fmt.Sprintf("/v1/datasets/d/%sfrom=%d&to=%d", c.path, from, from+3600)
				local, hop = append(local, timed(b, c.there.URL+path)), append(hop, timed(b, here.URL+path))
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(local), "local-µs")
			b.ReportMetric(median(hop), "hop-µs")
			b.ReportMetric(median(hop)/median(local), "ratio")
		})
	}
}

func timed(b *testing.B, url string) time.Duration {
	began := time.Now()
	reply, err := http.Get(url)
	if err == nil {
		defer reply.Body.Close()
		_, err = io.Copy(io.Discard, reply.Body)
	}
	if err != nil || reply.StatusCode != http.StatusOK {
		b.Fatal(url, reply, err)
	}
	return time.Since(began)
}

func median(times []time.Duration) float64 {
	slices.Sort(times)
	return float64(times[len(times)/2]) / float64(time.Microsecond)
}
