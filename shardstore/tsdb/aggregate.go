package tsdb

import (
	"encoding/binary"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/chunks"
)

// aggregateEncoding marks a chunk that Thanos has downsampled.
const aggregateEncoding = chunkenc.Encoding(0xff)

// The aggregates, in their stored order. Native histograms have no minimum or maximum.
const (
	countAggregate = iota
	sumAggregate
	minAggregate
	maxAggregate
	counterAggregate
	numAggregates
)

// aggregateChunk holds an ordinary chunk for each aggregate. Each is stored as the length of its
// data as a varint and, unless that is zero, a byte for its encoding and the data.
//
// Time is cut into windows of the block's resolution, from the Unix epoch on. An aggregate has a sample
// for each window that had raw samples. That sample lies at the window's last millisecond, except that a
// chunk's last sample lies at the last raw sample.
type aggregateChunk struct {
	chunkenc.Chunk // the counts
	aggregates     [numAggregates]chunkenc.Chunk
}

func parseAggregateChunk(data []byte) (chunkenc.Chunk, error) {
	c := new(aggregateChunk)
	for i := range c.aggregates {
		size, n := binary.Uvarint(data)
		if n <= 0 || size == 1 || size > 0 && size >= uint64(len(data)-n) {
			return nil, damaged("a chunk of aggregates is malformed")
		}
		if data = data[n:]; size == 0 {
			continue
		}
		var err error
		if c.aggregates[i], err = chunkenc.FromData(chunkenc.Encoding(data[0]), data[1:1+size]); err != nil {
			return nil, unsupported("a chunk of aggregates has an unknown format: %w", err)
		}
		data = data[1+size:]
	}
	if c.Chunk = c.aggregates[countAggregate]; c.Chunk == nil {
		return nil, damaged("a chunk of aggregates has no counts")
	}
	return c, nil
}

// read decodes one aggregate, which has no points if the chunk lacks it.
func (c *aggregateChunk) read(aggregate int) (points, error) {
	chunk := c.aggregates[aggregate]
	if chunk == nil {
		return nil, nil
	}
	all, it := make(points, 0, chunk.NumSamples()), chunk.Iterator(nil)
	for kind := it.Next(); kind != chunkenc.ValNone; kind = it.Next() {
		var p point
		if kind == chunkenc.ValFloat {
			p.t, p.f = it.At()
		} else if p.t, p.h = it.AtFloatHistogram(nil); p.h.CounterResetHint != histogram.GaugeType {
			p.h.CounterResetHint = histogram.UnknownCounterReset // the stored hint describes the aggregate, not the raw series
		}
		all = append(all, p)
	}
	if err := it.Err(); err != nil {
		return nil, damaged("a chunk of aggregates can't be decoded: %w", err)
	}
	return all, nil
}

// windows decodes an aggregate that must have one point for each window.
func (c *aggregateChunk) windows(aggregate int) (points, error) {
	all, err := c.read(aggregate)
	if err == nil && len(all) != c.NumSamples() {
		return nil, damaged("a chunk has %d counts, but %d values of another aggregate", c.NumSamples(), len(all))
	}
	return all, err
}

// averages returns each window's average, and its count of raw samples.
func (c *aggregateChunk) averages() (averages, counts points, err error) {
	if counts, err = c.windows(countAggregate); err != nil {
		return nil, nil, err
	}
	averages, err = c.windows(sumAggregate)
	for i := range averages {
		if p := &averages[i]; p.h != nil {
			p.h = p.h.Copy().Div(counts[i].f)
		} else {
			p.f /= counts[i].f
		}
	}
	return averages, counts, err
}

func (c *aggregateChunk) holdsHistograms() bool {
	sums := c.aggregates[sumAggregate]
	return sums != nil && (sums.Encoding() == chunkenc.EncFloatHistogram || sums.Encoding() == chunkenc.EncHistogram)
}

// point is a float, or a histogram if h is set. It implements [chunks.Sample].
type point struct {
	t int64
	f float64
	h *histogram.FloatHistogram
}

func (p *point) T() int64                      { return p.t }
func (p *point) ST() int64                     { return 0 }
func (p *point) F() float64                    { return p.f }
func (p *point) H() *histogram.Histogram       { return nil }
func (p *point) FH() *histogram.FloatHistogram { return p.h.Copy() }
func (p *point) Copy() chunks.Sample           { return p }

func (p *point) Type() chunkenc.ValueType {
	if p.h != nil {
		return chunkenc.ValFloatHistogram
	}
	return chunkenc.ValFloat
}

// points are in order of time.
type points []point

func (p points) Len() int                { return len(p) }
func (p points) Get(i int) chunks.Sample { return &p[i] }
