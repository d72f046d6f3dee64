package promjson

import (
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/util/annotations"
)

// Shape describes the reply that a server must send for it to be forwarded to the client.
type Shape struct {
	Type parser.ValueType
	// In milliseconds. If Step is zero, a point may have any time from Start to End.
	Start, End, Step int64
	MaxSamples       int
	// WithSeries asks for [Answer.Series].
	WithSeries bool
}

// Answer is the content of a reply. It shares the reply's memory.
type Answer struct {
	Result      []byte
	Series      []Series // of a matrix, sorted by labels
	Annotations annotations.Annotations
}

// Check returns the answer in body, or nil unless body is a success in exactly the format
// that Prometheus writes, with float samples at the expected times. It is much faster than
// decoding and re-encoding.
func (want Shape) Check(body []byte) *Answer {
	s := scanner{rest: body, Shape: want}
	if !s.skip(`{"status":"success","data":{"resultType":"` + string(want.Type) + `","result":`) {
		return nil
	}
	result, ok := s.rest, false
	switch want.Type {
	case parser.ValueTypeScalar:
		ok = s.points(false)
	case parser.ValueTypeVector, parser.ValueTypeMatrix:
		ok = s.char('[') && s.list("]", s.series)
	}
	answer := &Answer{Result: s.since(result), Series: s.kept}
	if !ok || !s.char('}') || !s.annotations(&answer.Annotations) {
		return nil
	}
	slices.SortFunc(answer.Series, func(a, b Series) int { return labels.Compare(a.Labels, b.Labels) })
	for i := 1; i < len(answer.Series); i++ {
		if labels.Equal(answer.Series[i-1].Labels, answer.Series[i].Labels) {
			return nil
		}
	}
	return answer
}

// annotations consumes the warnings and infos that follow the data.
func (s *scanner) annotations(into *annotations.Annotations) bool {
	if string(s.rest) == "}" {
		return true
	}
	var tail struct{ Warnings, Infos []string }
	if !s.char(',') || json.Unmarshal(append([]byte("{"), s.rest...), &tail) != nil {
		return false
	}
	for _, text := range tail.Warnings {
		into.Add(errors.New(text))
	}
	for _, text := range tail.Infos {
		into.Add(info(text))
	}
	return len(*into) > 0
}

// info is a server's annotation of the level info.
type info string

func (i info) Error() string { return string(i) }
func (i info) Unwrap() error { return annotations.PromQLInfo }

// scanner consumes a reply. Each method reports whether the input continued as expected.
type scanner struct {
	rest []byte
	Shape
	kept []Series
}

func (s *scanner) skip(text string) bool {
	if len(s.rest) < len(text) || string(s.rest[:len(text)]) != text {
		return false
	}
	s.rest = s.rest[len(text):]
	return true
}

// char is a faster skip for one byte. It is called several times per point.
func (s *scanner) char(c byte) bool {
	if len(s.rest) == 0 || s.rest[0] != c {
		return false
	}
	s.rest = s.rest[1:]
	return true
}

// list consumes comma-separated items, followed by end.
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
	if !s.char('{') || !s.list("}", func() bool { return s.text() && s.char(':') && s.text() }) {
		return false
	}
	metric = s.since(metric)
	if s.Type == parser.ValueTypeVector {
		return s.skip(`,"value":`) && s.points(false) && s.char('}')
	}
	if !s.skip(`,"values":[`) {
		return false
	}
	points := s.rest
	return s.points(true) && s.keep(metric, s.since(points)) && s.skip("]}")
}

// since returns the text consumed since s.rest had the value rest.
func (s *scanner) since(rest []byte) []byte { return rest[:len(rest)-len(s.rest)] }

func (s *scanner) keep(metric, points []byte) bool {
	if !s.WithSeries {
		return true
	}
	series := Series{floats: points}
	err := series.Labels.UnmarshalJSON(metric)
	s.kept = append(s.kept, series)
	// U+FFFD may replace bytes that aren't UTF-8, so the real labels are unknown.
	return err == nil && !strings.ContainsRune(series.Labels.String(), utf8.RuneError)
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
	for next := s.Start; ; {
		if !s.char('[') {
			return false
		}
		t, ok := s.timestamp()
		if !ok || t < next || t > s.End || t != next && s.Step != 0 && (t-s.Start)%s.Step != 0 {
			return false
		}
		next = t + max(s.Step, 1)
		if s.MaxSamples--; s.MaxSamples < 0 || !s.char(',') || !s.char('"') {
			return false
		}
		if !s.value() || !s.char('"') || !s.char(']') {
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
