package promserver

import (
	"math/rand/v2"
	"testing"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
)

func TestIteratingAcrossDecodedAndEncodedChunks(t *testing.T) {
	const mint, maxt = 100, maxDecodedSamples + 5000
	samples := make([]prompb.Sample, maxt+100)
	for i := range samples {
		samples[i] = prompb.Sample{Timestamp: int64(i), Value: float64(-i)}
	}
	found := newBuffer(t.Context(), query{mint: mint, maxt: maxt})
	must(t, found.addFloats(labels.FromStrings("a", "b"), samples))
	if first, last := found.chunks[0], found.chunks[len(found.chunks)-1]; first.floats == nil || last.floats != nil {
		t.Fatal("only the first chunks should be decoded")
	}
	rng, it := rand.New(rand.NewPCG(1, 2)), found.runs[0].Iterator(nil)
	for want, kind := int64(mint), it.Next(); want <= maxt || kind != chunkenc.ValNone; {
		if at, f := it.At(); kind != chunkenc.ValFloat || want > maxt || at != want || f != float64(-want) {
			t.Fatalf("got %v at %d (%v, %v), want the sample at %d", f, at, kind, it.Err(), want)
		}
		if rng.IntN(100) > 0 {
			want, kind = want+1, it.Next()
		} else {
			want += rng.Int64N(3 * chunkSamples)
			kind = it.Seek(want)
		}
	}
	must(t, it.Err())
}
