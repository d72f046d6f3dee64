package promserver

import (
	"errors"
	"io"
	"net/url"
	"testing"

	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/timesplice/timesplice/internal/test/promtest"
)

// BenchmarkSelect reads an hour of raw samples, beside the same server adding them up.
func BenchmarkSelect(b *testing.B) {
	opts := promtest.Options{Series: promtest.Synthetic(1, 20_000, noon, noon+hour, 30_000), ExternalLabels: map[string]string{"region": "eu"}}
	for _, server := range []*promtest.Server{promtest.Prometheus(b, opts), promtest.VictoriaMetrics(b, opts)} {
		s := open(b, server.Descriptor())
		for name, selector := range map[string]string{"1": `temperature{instance="host-1"}`, "10000": "temperature"} {
			b.Run(server.Kind+"/"+name+"/raw", func(b *testing.B) {
				b.ReportAllocs()
				matchers := promtest.Matchers(b, selector)
				q, err := s.Querier(noon, noon+hour)
				must(b, err)
				var it chunkenc.Iterator
				for b.Loop() {
					set := q.Select(b.Context(), true, nil, matchers...)
					for set.Next() {
						for it = set.At().Iterator(it); it.Next() != chunkenc.ValNone; {
							it.At()
						}
					}
					must(b, set.Err())
				}
			})
			b.Run(server.Kind+"/"+name+"/peer", func(b *testing.B) {
				form := url.Values{"query": {"sum(sum_over_time(" + selector + "[1h]))"}, "time": {timeText(noon + hour)}, "nocache": {"1"}}
				for b.Loop() {
					reply, err := s.Call(b.Context(), "/api/v1/query", form)
					must(b, err)
					_, err = io.Copy(io.Discard, reply)
					must(b, errors.Join(err, reply.Close()))
				}
			})
		}
	}
}
