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
	floats     []floatSample // if set, replaces data: the decoded samples that lie in the buffer's range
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
	replies    int      // remote reads so far; the external labels may have changed between them
	lacking    []string // names of assumed external labels that some series of a reply lacked
	warnings   *annotations.Annotations

	// For decodeEarly.
	decoded int
	decoder iterator
	scratch []floatSample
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
	return cmp.Or(c.charge(entryBytes), c.decodeEarly())
}

// addFloats sorts the samples in place and encodes them. Of samples with one timestamp it
// keeps the greatest value, as VictoriaMetrics's own deduplication does.
func (c *buffer) addFloats(lset labels.Labels, samples []prompb.Sample) error {
	slices.SortFunc(samples, func(a, b prompb.Sample) int {
		return cmp.Or(cmp.Compare(a.Timestamp, b.Timestamp), cmp.Compare(b.Value, a.Value))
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
	return c.addChunk(lset, chunk{mint: mint, maxt: maxt, encoding: k.Encoding(), data: k.Bytes()})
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
		if err = cmp.Or(err, fh.Validate()); err != nil {
			return err
		}
		if _, _, _, err := appender.AppendFloatHistogram(nil, 0, h.Timestamp, fh, true); err != nil {
			return err
		}
		if err := c.addEncoded(lset, h.Timestamp, h.Timestamp, k); err != nil {
			return err
		}
	}
	return nil
}

func labelSlice(lset labels.Labels) (list []labels.Label) {
	lset.Range(func(l labels.Label) { list = append(list, l) })
	return list
}

// set returns the series sorted by labels. The runs of one series are merged.
func (c *buffer) set() storage.SeriesSet {
	slices.SortFunc(c.runs, func(a, b chunkRun) int { return cmp.Or(labels.Compare(a.labels, b.labels), a.from-b.from) })
	return &seriesSet{rest: c.runs, warnings: *c.warnings}
}

type seriesSet struct {
	rest     []chunkRun
	at       storage.Series
	warnings annotations.Annotations
}

func (s *seriesSet) Next() bool {
	if len(s.rest) == 0 {
		return false
	}
	s.at, s.rest = &s.rest[0], s.rest[1:]
	var same []storage.Series
	for len(s.rest) > 0 && labels.Equal(s.rest[0].labels, s.at.Labels()) {
		same, s.rest = append(same, &s.rest[0]), s.rest[1:]
	}
	if same != nil {
		s.at = storage.ChainedSeriesMerge(slices.Insert(same, 0, s.at)...)
	}
	return true
}

func (s *seriesSet) At() storage.Series                { return s.at }
func (s *seriesSet) Err() error                        { return nil }
func (s *seriesSet) Warnings() annotations.Annotations { return s.warnings }
