package promjson

import (
	"bytes"
	"sort"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
)

// These separate two consecutive points, and never occur within a point.
const (
	floatSeparator     = `"],`
	histogramSeparator = `}],`
)

// Series is a series of a range query's result, with its points as text. The text
// is immutable, and may be shared.
type Series struct {
	Labels labels.Labels
	// The points are in time order, and separated by commas.
	floats, histograms []byte
}

// Encode returns the series of m in order. They share no memory with m but their labels.
func Encode(m promql.Matrix) []Series {
	all := make([]Series, len(m))
	var scratch []byte
	for i, s := range m {
		all[i] = Series{s.Metric, encode(&scratch, s.Floats, AppendFloat), encode(&scratch, s.Histograms, AppendHistogram)}
	}
	return all
}

func encode[P any](scratch *[]byte, points []P, appendPoint func([]byte, P) []byte) []byte {
	if len(points) == 0 {
		return nil
	}
	b := (*scratch)[:0]
	for _, p := range points {
		b = append(appendPoint(b, p), ',')
	}
	*scratch = b
	return bytes.Clone(b[:len(b)-1])
}

// Bytes returns the length of the points' text, which is 0 if there are none.
func (s Series) Bytes() int { return len(s.floats) + len(s.histograms) }

// Within returns the points from first to last, in milliseconds and both included.
func (s Series) Within(first, last int64) Series {
	return Series{s.Labels, within(s.floats, floatSeparator, first, last), within(s.histograms, histogramSeparator, first, last)}
}

func within(points []byte, separator string, first, last int64) []byte {
	// timeAt returns the time of the point that contains byte i. A comma belongs to the point before it.
	timeAt := func(i int) int64 {
		s := scanner{rest: points[1:]}
		if before := bytes.LastIndex(points[:i], []byte(separator)); before >= 0 {
			s.rest = points[before+len(separator)+1:]
		}
		t, _ := s.timestamp() // this package has written or checked the text
		return t
	}
	from, to := 0, len(points)
	if from < to && timeAt(from) < first {
		from = sort.Search(to, func(i int) bool { return timeAt(i) >= first })
	}
	if from < to && timeAt(to-1) > last {
		to = sort.Search(to, func(i int) bool { return timeAt(i) > last })
	}
	return bytes.TrimSuffix(points[from:max(from, to)], []byte(","))
}

// Join copies consecutive parts of one series into one.
func Join(parts []Series) Series {
	var floats, histograms int
	for _, s := range parts {
		floats, histograms = floats+len(s.floats), histograms+len(s.histograms)
	}
	return Series{
		parts[0].Labels,
		appendPoints(make([]byte, 0, floats+len(parts)), "", parts, Series.floatText, ""),
		appendPoints(make([]byte, 0, histograms+len(parts)), "", parts, Series.histogramText, ""),
	}
}

// AppendSeries appends consecutive parts of one series as one element of a matrix.
func AppendSeries(b []byte, parts []Series) []byte {
	b = AppendLabels(append(b, `{"metric":`...), parts[0].Labels)
	b = appendPoints(b, `,"values":[`, parts, Series.floatText, "]")
	b = appendPoints(b, `,"histograms":[`, parts, Series.histogramText, "]")
	return append(b, '}')
}

// AppendResult appends the [Answer.Series] of a matrix or a vector as its result.
func AppendResult(b []byte, kind parser.ValueType, all []Series) []byte {
	b = append(b, '[')
	for i, s := range all {
		if i > 0 {
			b = append(b, ',')
		}
		if kind == parser.ValueTypeMatrix {
			b = AppendSeries(b, all[i:i+1])
		} else {
			b = AppendLabels(append(b, `{"metric":`...), s.Labels)
			b = append(append(append(b, `,"value":`...), s.floats...), '}')
		}
	}
	return append(b, ']')
}

func (s Series) floatText() []byte     { return s.floats }
func (s Series) histogramText() []byte { return s.histograms }

// appendPoints appends the parts' floats or histograms between before and after. It appends
// nothing if there are none.
func appendPoints(b []byte, before string, parts []Series, text func(Series) []byte, after string) []byte {
	start := len(b)
	for _, s := range parts {
		if points := text(s); len(points) > 0 {
			b, before = append(append(b, before...), points...), ","
		}
	}
	if len(b) == start {
		return b
	}
	return append(b, after...)
}
