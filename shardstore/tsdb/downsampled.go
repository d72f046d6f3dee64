package tsdb

import (
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/chunks"
)

// This file turns the aggregates of a downsampled block into samples on which a PromQL function gives
// about what it would on the raw ones. A chunk's samples depend only on that chunk and the function. So
// the samples can be split at any timestamp, cached, sent to another node and joined to raw samples.

// lookback is PromQL's default, in milliseconds.
const lookback = 5 * 60 * 1000

// resolution is zero for a block of raw samples.
func (m *meta) resolution() time.Duration {
	return time.Duration(m.Thanos.Downsample.Resolution) * time.Millisecond
}

func (m *meta) checkResolution() error {
	if ms := m.Thanos.Downsample.Resolution; ms != 0 && ms != 5*60*1000 && ms != 60*60*1000 {
		return unsupported("it is downsampled to a resolution of %d ms, and only Thanos's 5m and 1h can be read", ms)
	}
	return nil
}

// samplesFor returns a reader of the block whose chunks hold the samples for a selector.
func (m *meta) samplesFor(block tsdb.BlockReader, hints storage.SelectHints) tsdb.BlockReader {
	if m.resolution() == 0 {
		return block
	}
	return &downsampled{block, m.Thanos.Downsample.Resolution, hints.Func, hints.Range == 0}
}

// downsampled is a downsampled block as one selector sees it.
type downsampled struct {
	tsdb.BlockReader
	window   int64  // in milliseconds
	function string // the nearest function or aggregation around the selector, even outside a subquery
	instant  bool   // the selector has no range
}

func (d *downsampled) Index() (tsdb.IndexReader, error) {
	r, err := d.BlockReader.Index()
	return downsampledIndex{r, d}, err
}

func (d *downsampled) Chunks() (tsdb.ChunkReader, error) {
	r, err := d.BlockReader.Chunks()
	return downsampledChunks{r, d}, err
}

// windowStart returns the start of the window that contains t, or floor if that is later.
func (d *downsampled) windowStart(t, floor int64) int64 {
	return min(t, max(t-(t%d.window+d.window)%d.window, floor))
}

type downsampledIndex struct {
	tsdb.IndexReader
	block *downsampled
}

// Series moves each chunk's MinTime back to the start of its first window. The index stores that
// window's end.
func (r downsampledIndex) Series(ref storage.SeriesRef, builder *labels.ScratchBuilder, metas *[]chunks.Meta) error {
	if err := r.IndexReader.Series(ref, builder, metas); err != nil || metas == nil {
		return err
	}
	floor := r.block.Meta().MinTime
	for i := range *metas {
		m := &(*metas)[i]
		m.MinTime, floor = r.block.windowStart(m.MinTime, floor), m.MaxTime+1
	}
	return nil
}

type downsampledChunks struct {
	tsdb.ChunkReader
	block *downsampled
}

func (r downsampledChunks) ChunkOrIterable(m chunks.Meta) (chunkenc.Chunk, chunkenc.Iterable, error) {
	chunk, iterable, err := r.ChunkReader.ChunkOrIterable(m)
	aggregates, ok := chunk.(*aggregateChunk)
	if err != nil || !ok { // some releases of Thanos left raw chunks in such blocks
		return chunk, iterable, err
	}
	samples, err := r.block.samples(aggregates, m.MinTime)
	return nil, samples, err
}

// Iterator implements [chunkenc.Iterable].
func (p points) Iterator(chunkenc.Iterator) chunkenc.Iterator {
	return storage.NewListSeriesIterator(p)
}

// samples returns the samples of a chunk whose time begins at start.
func (d *downsampled) samples(c *aggregateChunk, start int64) (points, error) {
	aggregate := -1
	switch d.function {
	case "rate", "increase", "irate", "resets":
		if c.holdsHistograms() {
			return d.histogramCounter(c, start)
		}
		return floatCounter(c)
	case "min", "min_over_time", "ts_of_min_over_time":
		aggregate = minAggregate
	case "max", "max_over_time", "ts_of_max_over_time":
		aggregate = maxAggregate
	case "sum_over_time":
		if !d.instant { // a subquery adds up its own steps
			aggregate = sumAggregate
		}
	}
	var all, counts points
	var err error
	if aggregate >= 0 && c.aggregates[aggregate] != nil {
		all, err = c.windows(aggregate)
	} else {
		all, counts, err = c.averages()
	}
	switch {
	case err != nil:
		return nil, err
	case d.instant:
		return d.repeatForLookback(all, start), nil
	case d.function == "count_over_time" || d.function == "avg_over_time":
		return d.repeatByCount(all, counts, start), nil
	}
	return all, nil
}

// repeatByCount spreads over each window as many samples as it had, each with its average. A window then
// has the same weight as its raw samples had, even in a range that also includes raw samples.
func (d *downsampled) repeatByCount(averages, counts points, start int64) points {
	total := 0.0
	for _, count := range counts {
		total += count.f
	}
	all := make(points, 0, max(0, min(int(total), 1<<16)))
	for i, p := range averages {
		last, length := p.t, p.t-d.windowStart(p.t, start)+1
		if float64(length) < counts[i].f { // the block's writer didn't put the samples at the ends of the windows
			length = min(d.window, last-start+1)
		}
		n := min(int64(counts[i].f), length)
		for left := n - 1; left >= 0; left-- {
			p.t = last - left*length/n
			all = append(all, p)
		}
		start = last + 1
	}
	return all
}

// repeatForLookback repeats each value until the next window's value, so that an instant selector finds
// it. Thanos lengthens the whole query's look-back instead, which also changes the answers from raw
// samples. A window that has no adjacent predecessor in the chunk is filled with its own value.
func (d *downsampled) repeatForLookback(windows points, start int64) points {
	if d.window <= lookback {
		return windows
	}
	all := make(points, 0, len(windows)*int(d.window/lookback))
	for i, p := range windows {
		repeated, from := p, d.windowStart(p.t, start)
		if i > 0 && windows[i-1].t+1 == from {
			repeated = windows[i-1]
		}
		for repeated.t = from - from%lookback + lookback - 1; repeated.t < p.t; repeated.t += lookback {
			all = append(all, repeated)
		}
		all, start = append(all, p), p.t+1
	}
	return all
}
