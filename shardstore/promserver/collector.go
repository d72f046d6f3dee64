package promserver

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/shardstore/metrics"
)

const (
	maxReadBytes = 1 << 30 // whatever the budget
	entryBytes   = 64      // about what a series, a chunk or a label takes beside its data
	chunkSamples = 240
)

// meter counts the memory that one read holds.
type meter struct {
	ctx  context.Context
	held int
}

func (m *meter) charge(bytes int) error {
	if m.held += bytes; m.held > maxReadBytes {
		return fmt.Errorf("%w: one server's reply takes more than %d bytes", metrics.ErrBudget, maxReadBytes)
	}
	return metrics.Spend(m.ctx, bytes)
}

type chunk struct {
	mint, maxt int64
	encoding   chunkenc.Encoding
	data       []byte
}

// run is chunks of one series that follow each other in time.
type run struct {
	owner    *collector
	labels   labels.Labels
	from, to int // in the owner's chunks
}

func (r *run) Labels() labels.Labels { return r.labels }

// collector holds a reply. Its series may come in any order and more than once,
// and their chunks may overlap each other and the bounds.
type collector struct {
	meter
	mint, maxt int64
	runs       []run
	chunks     []chunk
	replies    int // to remote reads, each of which had its own external labels
	warnings   *annotations.Annotations
}

func newCollector(ctx context.Context, q query) *collector {
	return &collector{meter: meter{ctx: ctx}, mint: q.mint, maxt: q.maxt, warnings: q.warnings}
}

// addLabels adds a series without samples.
func (c *collector) addLabels(lset labels.Labels) error {
	c.runs = append(c.runs, run{c, lset, len(c.chunks), len(c.chunks)})
	return c.charge(int(lset.ByteSize()) + entryBytes)
}

// addChunk keeps k's data, for which the caller has charged.
func (c *collector) addChunk(lset labels.Labels, k chunk) error {
	if k.maxt < c.mint || k.mint > c.maxt {
		return nil
	}
	if n := len(c.chunks); n == 0 || c.chunks[n-1].maxt >= k.mint || !labels.Equal(c.runs[len(c.runs)-1].labels, lset) {
		if err := c.addLabels(lset); err != nil {
			return err
		}
	}
	c.chunks = append(c.chunks, k)
	c.runs[len(c.runs)-1].to++
	return c.charge(entryBytes)
}

// addFloats sorts the samples. Of those that share a timestamp the greatest stays,
// as in VictoriaMetrics's own deduplication.
func (c *collector) addFloats(lset labels.Labels, samples []prompb.Sample) error {
	slices.SortFunc(samples, func(a, b prompb.Sample) int {
		if a.Timestamp != b.Timestamp {
			return cmp.Compare(a.Timestamp, b.Timestamp)
		}
		return cmp.Compare(b.Value, a.Value)
	})
	samples = slices.CompactFunc(samples, func(a, b prompb.Sample) bool { return a.Timestamp == b.Timestamp })
	for part := range slices.Chunk(samples, chunkSamples) {
		xor := chunkenc.NewXORChunk()
		appender, err := xor.Appender()
		if err != nil {
			return err
		}
		for _, s := range part {
			appender.Append(0, s.Timestamp, s.Value)
		}
		if err := c.addEncoded(lset, part[0].Timestamp, part[len(part)-1].Timestamp, xor); err != nil {
			return err
		}
	}
	return nil
}

func (c *collector) addEncoded(lset labels.Labels, mint, maxt int64, k chunkenc.Chunk) error {
	if err := c.charge(cap(k.Bytes())); err != nil {
		return err
	}
	return c.addChunk(lset, chunk{mint, maxt, k.Encoding(), k.Bytes()})
}

// commonLabels returns those labels of the first series, beside its name, for which
// every series has some value.
func (c *collector) commonLabels() []labels.Label {
	if len(c.runs) == 0 {
		return nil
	}
	return slices.DeleteFunc(slice(c.runs[0].labels), func(l labels.Label) bool {
		return l.Name == model.MetricNameLabel || slices.ContainsFunc(c.runs, func(r run) bool { return !r.labels.Has(l.Name) })
	})
}

// set returns the series in order, each once.
func (c *collector) set() storage.SeriesSet {
	slices.SortFunc(c.runs, func(a, b run) int { return cmp.Or(labels.Compare(a.labels, b.labels), a.from-b.from) })
	return &seriesSet{rest: c.runs, warnings: *c.warnings}
}

type seriesSet struct {
	rest     []run
	at       storage.Series
	warnings annotations.Annotations
}

func (s *seriesSet) Next() bool {
	if len(s.rest) == 0 {
		return false
	}
	n := 1
	for n < len(s.rest) && labels.Equal(s.rest[n].labels, s.rest[0].labels) {
		n++
	}
	s.at = &s.rest[0]
	if n > 1 {
		same := make([]storage.Series, n)
		for i := range same {
			same[i] = &s.rest[i]
		}
		s.at = storage.ChainedSeriesMerge(same...)
	}
	s.rest = s.rest[n:]
	return true
}

func (s *seriesSet) At() storage.Series                { return s.at }
func (s *seriesSet) Err() error                        { return nil }
func (s *seriesSet) Warnings() annotations.Annotations { return s.warnings }
