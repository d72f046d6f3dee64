package promapi

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/quota"
)

// federate answers with the latest sample of each matching series, in an exposition format.
func (x *exchange) federate() error {
	if x.params.flag("partial") {
		return invalid("partial", errors.New("a scrape can't report missing shards: leave the parameter out"))
	}
	selectors, err := x.Engine.Parser().ParseMetricSelectors(x.r.Form["match[]"])
	x.params.check("match[]", err)
	promRequest, err := x.begin()
	if err != nil {
		return err
	}
	samples, err := promRequest.Latest(x.Now(), selectors)
	if err != nil {
		return err
	}
	format := expfmt.NegotiateAccept(x.r.Header, expfmt.NewFormat(expfmt.TypeProtoDelim), expfmt.NewFormat(expfmt.TypeProtoText),
		expfmt.NewFormat(expfmt.TypeProtoCompact), expfmt.NewFormat(expfmt.TypeTextPlain))
	if all := len(samples); format.FormatType() == expfmt.TypeTextPlain {
		if samples = slices.DeleteFunc(samples, func(s promql.Sample) bool { return s.H != nil && !s.H.UsesCustomBuckets() }); len(samples) < all {
			x.warnings = append(x.warnings, fmt.Sprintf("%d native histograms are left out: scrape with protobuf to get them", all-len(samples)))
		}
	}
	var body bytes.Buffer
	encoder, memory := expfmt.NewEncoder(&body, format), quota.NewMeter(x.r.Context())
	for _, family := range families(samples) {
		if err := cmp.Or(encoder.Encode(exposeFamily(family)), memory.Reach(int64(body.Cap()))); err != nil {
			return err
		}
	}
	if err := x.Hold(x.r, int64(body.Cap())); err != nil {
		return err
	}
	x.release()
	wire.SetNotices(x.w.Header(), x.warnings)
	x.w.Header().Set("Content-Type", string(format))
	x.w.Header().Set("Content-Length", strconv.Itoa(body.Len()))
	_, _ = body.WriteTo(x.w) // fails only if the client is gone
	return nil
}

// families groups the samples by name and type. It drops those without a name, which no format can express.
func families(samples promql.Vector) (groups []promql.Vector) {
	compare := func(a, b promql.Sample) int {
		return cmp.Or(cmp.Compare(a.Metric.Get(model.MetricNameLabel), b.Metric.Get(model.MetricNameLabel)), cmp.Compare(typeOf(a), typeOf(b)))
	}
	samples = slices.DeleteFunc(samples, func(s promql.Sample) bool { return !s.Metric.Has(model.MetricNameLabel) })
	slices.SortStableFunc(samples, compare)
	for start, end := 0, 1; start < len(samples); end++ {
		if end == len(samples) || compare(samples[start], samples[end]) != 0 {
			groups, start = append(groups, samples[start:end]), end
		}
	}
	return groups
}

func typeOf(s promql.Sample) dto.MetricType {
	switch {
	case s.H == nil:
		return dto.MetricType_UNTYPED
	case s.H.CounterResetHint == histogram.GaugeType:
		return dto.MetricType_GAUGE_HISTOGRAM
	}
	return dto.MetricType_HISTOGRAM
}

func exposeFamily(samples promql.Vector) *dto.MetricFamily {
	family := &dto.MetricFamily{Name: new(samples[0].Metric.Get(model.MetricNameLabel)), Type: new(typeOf(samples[0]))}
	for _, s := range samples {
		m := &dto.Metric{TimestampMs: new(s.T)}
		s.Metric.Range(func(l labels.Label) {
			if l.Name != model.MetricNameLabel {
				m.Label = append(m.Label, &dto.LabelPair{Name: new(l.Name), Value: new(l.Value)})
			}
		})
		// An empty instance keeps a scraper with honor_labels from adding its own.
		if !s.Metric.Has(model.InstanceLabel) {
			m.Label = append(m.Label, &dto.LabelPair{Name: new(model.InstanceLabel), Value: new("")})
		}
		if s.H == nil {
			m.Untyped = &dto.Untyped{Value: new(s.F)}
		} else {
			m.Histogram = exposeHistogram(s.H)
		}
		family.Metric = append(family.Metric, m)
	}
	return family
}

// exposeHistogram converts h for exposition. A histogram with custom buckets becomes a classic
// histogram, since the formats have no other form for it.
func exposeHistogram(h *histogram.FloatHistogram) *dto.Histogram {
	exposed := &dto.Histogram{SampleCountFloat: new(h.Count), SampleSum: new(h.Sum)}
	if h.UsesCustomBuckets() {
		counts, below := make([]float64, len(h.CustomValues)+1), 0.0
		for buckets := h.PositiveBucketIterator(); buckets.Next(); {
			counts[buckets.At().Index] = buckets.At().Count
		}
		for i, bound := range h.CustomValues {
			below += counts[i]
			exposed.Bucket = append(exposed.Bucket, &dto.Bucket{UpperBound: new(bound), CumulativeCountFloat: new(below)})
		}
		return exposed
	}
	exposed.Schema, exposed.ZeroThreshold, exposed.ZeroCountFloat = new(h.Schema), new(h.ZeroThreshold), new(h.ZeroCount)
	exposed.NegativeSpan, exposed.NegativeCount = exposeSpans(h.NegativeSpans), h.NegativeBuckets
	exposed.PositiveSpan, exposed.PositiveCount = exposeSpans(h.PositiveSpans), h.PositiveBuckets
	if len(h.NegativeSpans)+len(h.PositiveSpans) == 0 {
		exposed.PositiveSpan = exposeSpans(make([]histogram.Span, 1)) // an empty span marks the histogram as native
	}
	return exposed
}

func exposeSpans(spans []histogram.Span) (exposed []*dto.BucketSpan) {
	for _, s := range spans {
		exposed = append(exposed, &dto.BucketSpan{Offset: new(s.Offset), Length: new(s.Length)})
	}
	return exposed
}
