package promapi

import (
	"encoding/json"
	"math"
	"strconv"
	"unicode/utf8"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
)

// value writes the result of a query as Prometheus does.
func (e *encoder) value(value parser.Value) {
	switch v := value.(type) {
	case promql.Matrix:
		array(e, v, e.series)
	case promql.Vector:
		array(e, v, e.sample)
	case json.Marshaler:
		text, _ := v.MarshalJSON() // a scalar or a string, which always encode
		e.encoded(text)
	}
}

func (e *encoder) series(s promql.Series) *encoder {
	e.raw(`{"metric":`).labels(s.Metric)
	if len(s.Floats) > 0 {
		array(e.raw(`,"values":`), s.Floats, e.floatPoint)
	}
	if len(s.Histograms) > 0 {
		array(e.raw(`,"histograms":`), s.Histograms, e.histogramPoint)
	}
	return e.raw("}")
}

func (e *encoder) sample(s promql.Sample) *encoder {
	e.raw(`{"metric":`).labels(s.Metric)
	if s.H != nil {
		return e.raw(`,"histogram":`).histogramPoint(promql.HPoint{T: s.T, H: s.H}).raw("}")
	}
	return e.raw(`,"value":`).floatPoint(promql.FPoint{T: s.T, F: s.F}).raw("}")
}

func (e *encoder) labels(lset labels.Labels) *encoder {
	e.raw("{")
	comma := ""
	lset.Range(func(l labels.Label) {
		e.raw(comma).text(l.Name).raw(":").text(l.Value)
		comma = ","
	})
	return e.raw("}")
}

func (e *encoder) floatPoint(p promql.FPoint) *encoder {
	return e.raw("[").timestamp(p.T).raw(",").float(p.F).raw("]")
}

func (e *encoder) histogramPoint(p promql.HPoint) *encoder {
	e.raw("[").timestamp(p.T).raw(`,{"count":`).float(p.H.Count).raw(`,"sum":`).float(p.H.Sum)
	var buckets []histogram.Bucket[float64]
	for it := p.H.AllBucketIterator(); it.Next(); {
		if b := it.At(); b.Count != 0 {
			buckets = append(buckets, b)
		}
	}
	if len(buckets) > 0 {
		array(e.raw(`,"buckets":`), buckets, e.bucket)
	}
	return e.raw("}]")
}

func (e *encoder) bucket(b histogram.Bucket[float64]) *encoder {
	switch { // the API's code for which bounds are included
	case b.LowerInclusive && b.UpperInclusive:
		e.raw("[3,")
	case b.LowerInclusive:
		e.raw("[1,")
	case b.UpperInclusive:
		e.raw("[0,")
	default:
		e.raw("[2,")
	}
	return e.float(b.Lower).raw(",").float(b.Upper).raw(",").float(b.Count).raw("]")
}

// timestamp writes milliseconds as seconds.
func (e *encoder) timestamp(t int64) *encoder {
	if t < 0 {
		e.buf, t = append(e.buf, '-'), -t
	}
	e.buf = strconv.AppendInt(e.buf, t/1000, 10)
	if ms := t % 1000; ms != 0 {
		e.buf = append(e.buf, '.', byte('0'+ms/100), byte('0'+ms/10%10), byte('0'+ms%10))
	}
	return e
}

// float writes f as a string, which unlike a JSON number can be NaN or infinite.
func (e *encoder) float(f float64) *encoder {
	e.buf = append(e.buf, '"')
	switch size := math.Abs(f); {
	case 1 <= size && size < 1e15 && f == math.Trunc(f): // the same digits, sooner
		e.buf = strconv.AppendInt(e.buf, int64(f), 10)
	case size != 0 && (size < 1e-6 || size >= 1e21):
		e.buf = strconv.AppendFloat(e.buf, f, 'e', -1, 64)
	default:
		e.buf = strconv.AppendFloat(e.buf, f, 'f', -1, 64)
	}
	return e.raw(`"`)
}

func (e *encoder) text(s string) *encoder {
	for i := range len(s) {
		if c := s[i]; c < ' ' || c == '"' || c == '\\' || c >= utf8.RuneSelf {
			quoted, _ := json.Marshal(s) // any string can be
			e.buf = append(e.buf, quoted...)
			return e
		}
	}
	return e.raw(`"`).raw(s).raw(`"`)
}
