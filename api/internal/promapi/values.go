package promapi

import (
	"encoding/json"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/internal/format/promjson"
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

func (e *encoder) text(s string) *encoder {
	e.buf = promjson.AppendString(e.buf, s)
	return e
}

func (e *encoder) labels(lset labels.Labels) *encoder {
	e.buf = promjson.AppendLabels(e.buf, lset)
	return e
}

func (e *encoder) floatPoint(p promql.FPoint) *encoder {
	e.buf = promjson.AppendFloat(e.buf, p)
	return e
}

func (e *encoder) histogramPoint(p promql.HPoint) *encoder {
	e.buf = promjson.AppendHistogram(e.buf, p)
	return e
}
