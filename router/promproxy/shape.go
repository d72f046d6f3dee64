package promproxy

import (
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/util/annotations"
)

// shape is what the reply to a query must look like to be passed on.
type shape struct {
	kind             parser.ValueType
	start, end, step int64 // in milliseconds; without a step, any time between will do
	maxSamples       int
	keep             *promql.Matrix // if set, the series are decoded into it
}

// check returns the result and the annotations in body, if it is a success in the
// very form that Prometheus writes, with floats at the times that were asked for.
// It takes a fraction of the time that decoding and encoding again would.
func (want shape) check(body []byte) (result []byte, notes annotations.Annotations, ok bool) {
	s := scanner{rest: body, shape: want}
	if !s.skip(`{"status":"success","data":{"resultType":"` + string(want.kind) + `","result":`) {
		return nil, nil, false
	}
	result = s.rest
	switch want.kind {
	case parser.ValueTypeScalar:
		ok = s.points(false)
	case parser.ValueTypeVector, parser.ValueTypeMatrix:
		ok = s.char('[') && s.list("]", s.series)
	}
	result = s.since(result)
	if !ok || !s.char('}') {
		return nil, nil, false
	}
	if string(s.rest) == "}" {
		return result, nil, true
	}
	var tail struct{ Warnings, Infos []string }
	if !s.char(',') || json.Unmarshal(append([]byte("{"), s.rest...), &tail) != nil {
		return nil, nil, false
	}
	for _, text := range tail.Warnings {
		notes.Add(errors.New(text))
	}
	for _, text := range tail.Infos {
		notes.Add(info(text))
	}
	return result, notes, len(notes) > 0
}

// info is a server's annotation that is less than a warning.
type info string

func (i info) Error() string { return string(i) }
func (i info) Unwrap() error { return annotations.PromQLInfo }

// scanner consumes a reply. Each method reports whether what it names came next.
type scanner struct {
	rest []byte
	shape
}

func (s *scanner) skip(text string) bool {
	if len(s.rest) < len(text) || string(s.rest[:len(text)]) != text {
		return false
	}
	s.rest = s.rest[len(text):]
	return true
}

// char is skip for one byte, which the points of a large reply make worth having.
func (s *scanner) char(c byte) bool {
	if len(s.rest) == 0 || s.rest[0] != c {
		return false
	}
	s.rest = s.rest[1:]
	return true
}

// list consumes items parted by commas, and the text that ends them.
func (s *scanner) list(end string, item func() bool) bool {
	if s.skip(end) {
		return true
	}
	for item() {
		if !s.char(',') {
			return s.skip(end)
		}
	}
	return false
}

func (s *scanner) series() bool {
	if !s.skip(`{"metric":`) {
		return false
	}
	metric := s.rest
	if !s.char('{') || !s.list("}", func() bool { return s.text() && s.char(':') && s.text() }) || !s.keepSeries(s.since(metric)) {
		return false
	}
	if s.kind == parser.ValueTypeVector {
		return s.skip(`,"value":`) && s.points(false) && s.char('}')
	}
	return s.skip(`,"values":[`) && s.points(true) && s.skip("]}")
}

// since returns what has been consumed since rest was all that was left.
func (s *scanner) since(rest []byte) []byte { return rest[:len(rest)-len(s.rest)] }

func (s *scanner) keepSeries(metric []byte) bool {
	if s.keep == nil {
		return true
	}
	var series promql.Series
	err := series.Metric.UnmarshalJSON(metric)
	*s.keep = append(*s.keep, series)
	// The replacement character may stand for bytes that are no UTF-8, and so for other labels.
	return err == nil && !strings.ContainsRune(series.Metric.String(), utf8.RuneError)
}

func (s *scanner) keepPoint(t int64, value []byte) bool {
	f, err := strconv.ParseFloat(string(value), 64)
	series := &(*s.keep)[len(*s.keep)-1]
	series.Floats = append(series.Floats, promql.FPoint{T: t, F: f})
	return err == nil
}

// text consumes a JSON string.
func (s *scanner) text() bool {
	plain := true
	for i := 1; i < len(s.rest) && s.rest[0] == '"'; i++ {
		switch c := s.rest[i]; {
		case c == '"':
			text := s.rest[:i+1]
			s.rest = s.rest[i+1:]
			return plain || json.Valid(text) && utf8.Valid(text)
		case c == '\\':
			plain = false
			i++
		case c < ' ' || c >= utf8.RuneSelf:
			plain = false
		}
	}
	return false
}

// points consumes one point, or several in time order.
func (s *scanner) points(several bool) bool {
	for next := s.start; ; {
		if !s.char('[') {
			return false
		}
		t, ok := s.timestamp()
		if !ok || t < next || t > s.end || t != next && s.step != 0 && (t-s.start)%s.step != 0 {
			return false
		}
		next = t + max(s.step, 1)
		if s.maxSamples--; s.maxSamples < 0 || !s.char(',') || !s.char('"') {
			return false
		}
		if value := s.rest; !s.value() || s.keep != nil && !s.keepPoint(t, s.since(value)) || !s.char('"') || !s.char(']') {
			return false
		}
		if !several || !s.char(',') {
			return true
		}
	}
}

// timestamp consumes seconds with no decimals or three, and returns milliseconds.
func (s *scanner) timestamp() (t int64, ok bool) {
	sign := int64(1)
	if s.char('-') {
		sign = -1
	}
	leadingZero := len(s.rest) > 0 && s.rest[0] == '0'
	seconds, n := s.digits()
	ok = n == 1 || 1 < n && n <= 15 && !leadingZero
	if !s.char('.') {
		return sign * seconds * 1000, ok
	}
	millis, n := s.digits()
	return sign * (seconds*1000 + millis), ok && n == 3
}

// value consumes a float.
func (s *scanner) value() bool {
	s.char('-')
	if _, n := s.digits(); n == 0 {
		return s.skip("NaN") || s.skip("+Inf") || s.skip("Inf")
	}
	n := 1
	if s.char('.') {
		_, n = s.digits()
	}
	if n > 0 && s.char('e') {
		_ = s.char('+') || s.char('-')
		_, n = s.digits()
	}
	return n > 0
}

// digits consumes n digits. Their value overflows if there are over 18.
func (s *scanner) digits() (value int64, n int) {
	for _, c := range s.rest {
		if c-'0' > 9 {
			break
		}
		value, n = value*10+int64(c-'0'), n+1
	}
	s.rest = s.rest[n:]
	return value, n
}
