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

// maxTextBytes is below the length at which package labels panics.
const maxTextBytes = 15 << 20

// Shape describes the reply that a server must send for it to be forwarded to the client.
type Shape struct {
	Type parser.ValueType
	// In milliseconds. If Step is zero, a point may have any time from Start to End.
	Start, End, Step int64
	MaxSamples       int
	// WithSeries asks for [Answer.Series].
	WithSeries bool
	// Added are labels that no series may have. If there are any, [Answer.Series] is set and has them.
	Added labels.Labels
}

// Answer is the content of a reply. It shares the reply's memory.
type Answer struct {
	Result      []byte
	Series      []Series // sorted by labels, except in a vector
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
	if want.Type == parser.ValueTypeVector {
		return answer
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
	kept   []Series
	labels labels.ScratchBuilder // of the current series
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
	s.labels.Reset()
	if !s.skip(`{"metric":{`) || !s.list("}", s.label) {
		return false
	}
	several, before, after := true, `,"values":[`, "]}"
	if s.Type == parser.ValueTypeVector {
		several, before, after = false, `,"value":`, "}"
	}
	if !s.skip(before) {
		return false
	}
	points := s.rest
	if !s.points(several) {
		return false
	}
	if s.keeps() {
		s.Added.Range(func(l labels.Label) { s.labels.Add(l.Name, l.Value) })
		s.labels.Sort()
		s.kept = append(s.kept, Series{Labels: s.labels.Labels(), floats: s.since(points)})
		if _, twice := s.kept[len(s.kept)-1].Labels.HasDuplicateLabelNames(); twice {
			return false
		}
	}
	return s.skip(after)
}

func (s *scanner) keeps() bool { return s.WithSeries || !s.Added.IsEmpty() }

// since returns the text consumed since s.rest had the value rest.
func (s *scanner) since(rest []byte) []byte { return rest[:len(rest)-len(s.rest)] }

func (s *scanner) label() bool {
	name, ok := s.text()
	if !ok || !s.char(':') {
		return false
	}
	value, ok := s.text()
	if ok && s.keeps() {
		s.labels.Add(name, value)
	}
	return ok
}

// text consumes a JSON string. It returns its value only if the series are kept.
func (s *scanner) text() (value string, ok bool) {
	plain := true
	for i := 1; i < min(len(s.rest), maxTextBytes) && s.rest[0] == '"'; i++ {
		switch c := s.rest[i]; {
		case c == '"':
			text := s.rest[:i+1]
			s.rest = s.rest[i+1:]
			switch {
			case !s.keeps():
				return "", plain || json.Valid(text) && utf8.Valid(text)
			case plain:
				return string(text[1:i]), true
			}
			return unquote(text)
		case c == '\\':
			plain = false
			i++
		case c < ' ' || c >= utf8.RuneSelf:
			plain = false
		}
	}
	return "", false
}

// unquote refuses U+FFFD, which may replace bytes that aren't UTF-8, so that the real text is unknown.
func unquote(text []byte) (value string, ok bool) {
	err := json.Unmarshal(text, &value)
	return value, err == nil && !strings.ContainsRune(value, utf8.RuneError)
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
