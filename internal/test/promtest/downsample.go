package promtest

import (
	"encoding/binary"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/chunks"
)

// windowsPerChunk is fewer than Thanos's, so that short series have several chunks.
const windowsPerChunk = 20

// WriteThanosBlock is [WriteBlock] for a block with external labels. Unless the resolution is
// zero, the block holds the aggregates that Thanos would downsample the series to. Histograms
// of one series must then have the same buckets.
func WriteThanosBlock(tb testing.TB, dir string, all []Series, resolution time.Duration, external map[string]string) string {
	tb.Helper()
	window := resolution.Milliseconds()
	thanos := map[string]any{"labels": external, "downsample": map[string]int64{"resolution": window}}
	if window == 0 {
		return writeBlock(tb, dir, all, thanos, rawChunks)
	}
	return writeBlock(tb, dir, all, thanos, func(tb testing.TB, s Series) (metas []chunks.Meta) {
		var windows [][]Sample
		for _, p := range s.Samples {
			switch last := len(windows) - 1; {
			case math.IsNaN(p.F):
			case last >= 0 && windows[last][0].T/window == p.T/window:
				windows[last] = append(windows[last], p)
			default:
				windows = append(windows, []Sample{p})
			}
		}
		for batch := range slices.Chunk(windows, windowsPerChunk) {
			metas = append(metas, aggregate(tb, batch, window))
		}
		return metas
	})
}

// aggregate returns one chunk with the count, sum, minimum, maximum and counter of each window.
func aggregate(tb testing.TB, windows [][]Sample, length int64) chunks.Meta {
	all := slices.Concat(windows...)
	first, last := all[0], all[len(all)-1]
	var counts, sums, least, most, totals []Sample
	var total, previous Sample
	for _, window := range windows {
		t := min(window[0].T/length*length+length-1, last.T)
		var sum Sample
		low, high := window[0].F, window[0].F
		for _, p := range window {
			if p.H != nil {
				p = Sample{FH: p.H.ToFloat(nil)}
			}
			sum, total, low, high = plus(tb, sum, p, 1), plus(tb, total, p, 1), min(low, p.F), max(high, p.F)
			if reset := p.F < previous.F || previous.FH != nil && p.FH.DetectReset(previous.FH); !reset {
				total = plus(tb, total, previous, -1)
			}
			previous = p
		}
		if sum.T, total.T = t, t; sum.FH != nil {
			sum.FH.CounterResetHint = histogram.GaugeType
		} else {
			least, most = append(least, Sample{T: t, F: low}), append(most, Sample{T: t, F: high})
		}
		counts, sums, totals = append(counts, Sample{T: t, F: float64(len(window))}), append(sums, sum), append(totals, total)
	}
	if least != nil {
		totals = slices.Concat([]Sample{first}, totals, []Sample{last})
	}
	var data []byte
	for _, samples := range [][]Sample{counts, sums, least, most, totals} {
		if samples == nil {
			data = append(data, 0)
			continue
		}
		chunk := rawChunks(tb, Series{Samples: samples})[0].Chunk
		data = append(binary.AppendUvarint(data, uint64(len(chunk.Bytes()))), byte(chunk.Encoding()))
		data = append(data, chunk.Bytes()...)
	}
	return chunks.Meta{MinTime: counts[0].T, MaxTime: last.T, Chunk: aggregateChunk{data: data}}
}

// plus returns a + factor × b. The zero Sample is zero as a histogram too.
func plus(tb testing.TB, a, b Sample, factor float64) Sample {
	if b.FH == nil {
		return Sample{F: a.F + factor*b.F, FH: a.FH}
	}
	sum := b.FH.Copy().Mul(factor)
	if a.FH != nil {
		_, _, _, err := sum.Add(a.FH)
		must(tb, err)
	}
	sum.CounterResetHint = histogram.UnknownCounterReset
	return Sample{FH: sum}
}

func rawChunks(tb testing.TB, s Series) []chunks.Meta {
	metas, err := storage.ExpandChunks(storage.NewSeriesToChunkEncoder(s.Storage()).Iterator(nil))
	must(tb, err)
	return metas
}

// aggregateChunk has the methods that a chunk writer calls.
type aggregateChunk struct {
	chunkenc.Chunk
	data []byte
}

func (c aggregateChunk) Bytes() []byte             { return c.data }
func (aggregateChunk) Encoding() chunkenc.Encoding { return 0xff }
