package tabular

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/timesplice/timesplice/shardstore"
)

// MaxDepth limits the nesting of arrays and objects.
const MaxDepth = 1000

// scanner validates JSON and splits it into members without copying. After an error it no longer
// advances, and its results are empty.
type scanner struct {
	s        string
	i        int
	err      error // errIncomplete if the text ended too soon
	sawSpace bool  // it has skipped white space
}

// peek returns the next byte that isn't white space, or 0.
func (s *scanner) peek() byte {
	for ; s.err == nil && s.i < len(s.s); s.i++ {
		if c := s.s[s.i]; c > ' ' || c != ' ' && c != '\n' && c != '\r' && c != '\t' {
			return c
		}
		s.sawSpace = true
	}
	return 0
}

func (s *scanner) fail(want string) {
	switch {
	case s.err != nil:
	case s.i >= len(s.s):
		s.err = errIncomplete
	default:
		found, _, _ := strings.Cut(s.s[s.i:min(len(s.s), s.i+80)], "\n")
		s.err = fmt.Errorf("bad JSON: expected %s, found %.20q", want, found)
	}
}

func (s *scanner) accept(c byte) bool {
	if s.peek() != c {
		return false
	}
	s.i++
	return true
}

// nextElement advances to the next element of an array or object. At the end it consumes closer and
// reports false.
func (s *scanner) nextElement(first bool, closer byte) bool {
	if s.accept(closer) {
		return false
	}
	if !first && !s.accept(',') {
		s.fail("a comma or " + string(closer))
	}
	return s.err == nil
}

func (s *scanner) key() string {
	if s.peek() != '"' {
		s.fail("a name in double quotes")
		return ""
	}
	name := s.text()
	if !s.accept(':') {
		s.fail("a colon")
	}
	return name
}

// member reads the key of an object's member number n, and enforces [MaxColumns].
func (s *scanner) member(n int) string {
	name := s.key()
	if n == MaxColumns && s.err == nil {
		s.err = fmt.Errorf("a JSON object has more members than the limit of %d", MaxColumns)
	}
	return name
}

// object appends the members of the object that comes next.
func (s *scanner) object(cells []shardstore.Field) []shardstore.Field {
	if !s.accept('{') {
		s.fail("an object")
	}
	for n := 0; s.nextElement(n == 0, '}'); n++ {
		cells = append(cells, s.value(s.member(n)))
	}
	return cells
}

func (s *scanner) value(name string) shardstore.Field {
	if s.peek() == '"' {
		return shardstore.Field{Name: name, Value: s.text()}
	}
	begin := s.i
	s.sawSpace = false
	s.skip(0)
	value := s.s[begin:s.i]
	if s.sawSpace && s.err == nil {
		var compact bytes.Buffer
		s.err = json.Compact(&compact, []byte(value))
		value = compact.String()
	}
	return shardstore.Field{Name: name, Value: value, Type: shardstore.JSON}
}

// text reads the string that comes next.
func (s *scanner) text() string {
	begin := s.i
	escaped := s.skipText()
	switch {
	case s.err != nil:
		return ""
	case escaped:
		return unescape(s.s[begin:s.i])
	}
	return s.s[begin+1 : s.i-1]
}

func unescape(quoted string) (text string) {
	_ = json.Unmarshal([]byte(quoted), &text) // skipText has checked it
	return text
}

func (s *scanner) skipText() (escaped bool) {
	t, i := s.s, s.i+1
	for ; i < len(t) && t[i] >= ' '; i++ {
		if t[i] == '"' {
			s.i = i + 1
			return escaped
		}
		if t[i] != '\\' {
			continue
		}
		escaped = true
		switch rest := t[i+1:]; {
		case rest == "" || rest[0] == 'u' && len(rest) < 5:
			s.i = len(t)
		case strings.IndexByte(`"\/bfnrt`, rest[0]) >= 0, rest[0] == 'u' && strings.Trim(rest[1:5], "0123456789abcdefABCDEF") == "":
			i++
			continue
		default:
			s.i = i
		}
		s.fail("an escape")
		return false
	}
	s.i = i
	s.fail("a closing quote")
	return false
}

// skip skips the next value.
func (s *scanner) skip(depth int) {
	switch c := s.peek(); {
	case depth == MaxDepth && (c == '{' || c == '['):
		s.err = fmt.Errorf("the JSON is nested too deeply: the limit is %d levels", MaxDepth)
	case c == '"':
		s.skipText()
	case c == '{' || c == '[':
		s.i++
		for n := 0; s.nextElement(n == 0, c+2); n++ { // in ASCII, '{'+2 is '}' and '['+2 is ']'
			if c == '{' {
				s.member(n)
			}
			s.skip(depth + 1)
		}
	case c == '-' || '0' <= c && c <= '9':
		s.skipNumber()
	case s.err == nil:
		rest := s.s[s.i:]
		for _, word := range [...]string{"null", "true", "false"} {
			if strings.HasPrefix(rest, word) {
				s.i += len(word)
				return
			}
			if strings.HasPrefix(word, rest) {
				s.i = len(s.s)
			}
		}
		s.fail("a value")
	}
}

func (s *scanner) skipNumber() {
	take := func(a, b byte) bool {
		ok := s.i < len(s.s) && (s.s[s.i] == a || s.s[s.i] == b)
		if ok {
			s.i++
		}
		return ok
	}
	digits := func() {
		begin := s.i
		for s.i < len(s.s) && s.s[s.i]-'0' <= 9 {
			s.i++
		}
		if s.i == begin {
			s.fail("a digit")
		}
	}
	take('-', '-')
	if !take('0', '0') {
		digits()
	}
	if take('.', '.') {
		digits()
	}
	if take('e', 'E') {
		take('+', '-')
		digits()
	}
}

// IsObject reports whether a cell holds a JSON object.
func IsObject(c shardstore.Field) bool { return c.Type == shardstore.JSON && c.Value[0] == '{' }

// Members appends the members of a cell that holds an object.
func Members(dst []shardstore.Field, c shardstore.Field) []shardstore.Field {
	s := scanner{s: c.Value}
	return s.object(dst)
}
