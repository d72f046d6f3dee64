package promserver

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/prompb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/shardstore/metrics"
)

const (
	maxReadBytes = 1 << 30 // for one reply, even without a budget
	entryBytes   = 64      // estimated overhead of a series, a chunk or a label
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

// Write charges for p, so that an [io.TeeReader] can meter a reply.
func (m *meter) Write(p []byte) (int, error) { return len(p), m.charge(len(p)) }

type chunk struct {
	mint, maxt int64
	encoding   chunkenc.Encoding
	data       []byte
}

// chunkRun is chunks of one series, in time order and without overlap.
type chunkRun struct {
	owner    *buffer
	labels   labels.Labels
	from, to int // indexes into owner.chunks
}

func (r *chunkRun) Labels() labels.Labels { return r.labels }

// buffer holds the series of a reply as compressed chunks. Series may arrive in any order
// and more than once, and chunks may overlap each other and extend beyond mint and maxt.
type buffer struct {
	meter
	mint, maxt int64
	runs       []chunkRun
	chunks     []chunk
	replies    int // remote reads so far; the external labels may have changed between them
	warnings   *annotations.Annotations
}

func newBuffer(ctx context.Context, q query) *buffer {
	return &buffer{meter: meter{ctx: ctx}, mint: q.mint, maxt: q.maxt, warnings: q.warnings}
}

// addLabels adds a series without samples.
func (c *buffer) addLabels(lset labels.Labels) error {
	c.runs = append(c.runs, chunkRun{c, lset, len(c.chunks), len(c.chunks)})
	return c.charge(int(lset.ByteSize()) + entryBytes)
}

// addChunk retains k's data. The caller has already charged for that memory.
func (c *buffer) addChunk(lset labels.Labels, k chunk) error {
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

// addFloats sorts the samples in place and encodes them. Of samples with one timestamp it
// keeps the greatest value, as VictoriaMetrics's own deduplication does.
func (c *buffer) addFloats(lset labels.Labels, samples []prompb.Sample) error {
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

func (c *buffer) addEncoded(lset labels.Labels, mint, maxt int64, k chunkenc.Chunk) error {
	if err := c.charge(cap(k.Bytes())); err != nil {
		return err
	}
	return c.addChunk(lset, chunk{mint, maxt, k.Encoding(), k.Bytes()})
}

// commonLabels returns the labels of the first series whose names occur in every series,
// except for the metric name.
func (c *buffer) commonLabels() []labels.Label {
	if len(c.runs) == 0 {
		return nil
	}
	return slices.DeleteFunc(labelSlice(c.runs[0].labels), func(l labels.Label) bool {
		return l.Name == model.MetricNameLabel || slices.ContainsFunc(c.runs, func(r chunkRun) bool { return !r.labels.Has(l.Name) })
	})
}

// addHistograms puts each histogram in its own chunk, so no chunk ever needs recoding.
func (c *buffer) addHistograms(lset labels.Labels, histograms []prompb.Histogram) error {
	for _, h := range histograms {
		fh, k := h.ToFloatHistogram(), chunkenc.NewFloatHistogramChunk()
		appender, err := k.Appender()
		if err == nil {
			err = fh.Validate()
		}
		if err == nil {
			_, _, _, err = appender.AppendFloatHistogram(nil, 0, h.Timestamp, fh, true)
		}
		if err == nil {
			err = c.addEncoded(lset, h.Timestamp, h.Timestamp, k)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func labelSlice(lset labels.Labels) (list []labels.Label) {
	lset.Range(func(l labels.Label) { list = append(list, l) })
	return list
}
