package block

import (
	"strings"
	"time"
	"unsafe"

	"github.com/timesplice/timesplice/internal/base/timetext"
)

const (
	maxPatterns     = 32
	maxPatternBytes = 48
	// zeroTime supplies the digits of a pattern's text.
	zeroTime   = "1970-01-01T00:00:00.000000"
	dateBytes  = len("1970-01-01")
	clockBytes = len("1970-01-01T00:00:00")
)

// pattern is one way of writing ISO times. Its text is how the first midnight of 1970 is written in that
// way, such as 1970-01-01 00:00:00.000+01:00.
type pattern struct {
	text   string
	zero   int64 // the time that text means
	zoned  bool
	digits int // how many bytes of text depend on the time
}

func parseTime(text string) (int64, bool) {
	t, _, ok := timetext.ReadISO(text)
	return int64(t), ok && len(text) <= maxPatternBytes
}

// newPattern returns the pattern of an ISO time.
func newPattern(example string) (p pattern, ok bool) {
	if _, ok := parseTime(example); !ok {
		return p, false
	}
	text := []byte(example)
	p.digits = digitsOf(example)
	for i := range p.digits {
		if text[i]-'0' <= 9 {
			text[i] = zeroTime[i]
		}
	}
	p.text = string(text)
	zero, zoned, ok := timetext.ReadISO(p.text)
	p.zero, p.zoned = int64(zero), zoned
	return p, ok
}

// digitsOf returns the length of the date and clock at the start of an ISO time, with at most six
// decimals.
func digitsOf(text string) int {
	if len(text) <= clockBytes || text[clockBytes] != '.' && text[clockBytes] != ',' {
		return min(len(text), clockBytes)
	}
	n := clockBytes + 1
	for n < min(len(text), len(zeroTime)) && text[n]-'0' <= 9 {
		n++
	}
	return n
}

// writes reports whether an ISO time has this pattern.
func (p *pattern) writes(text string) bool {
	same := func(i int) bool { return i >= p.digits || text[i] == p.text[i] }
	return len(text) == len(p.text) && digitsOf(text) == p.digits && same(dateBytes) && same(clockBytes) && strings.HasSuffix(text, p.text[p.digits:])
}

// styleOf returns the index of an ISO time's pattern, unless the list has no room for it.
func (c *Column) styleOf(text string) (uint8, bool) {
	for i := range c.patterns {
		if c.patterns[i].writes(text) {
			return uint8(i), true
		}
	}
	p, ok := newPattern(text)
	c.patterns = append(c.patterns, p)
	return uint8(len(c.patterns) - 1), ok && len(c.patterns) <= maxPatterns
}

// time formats t in the pattern p.
func (a *Arena) time(t int64, p *pattern) string {
	a.reserve(maxPatternBytes)
	a.free -= len(p.text)
	text := a.page[a.free:][:len(p.text)]
	copy(text, p.text)
	put := func(from, to, n int) {
		for i := to - 1; i >= from; i, n = i-1, n/10 {
			if i < p.digits {
				text[i] = '0' + byte(n%10)
			}
		}
	}
	wall := time.UnixMicro(t - p.zero).UTC()
	year, month, day := wall.Date()
	hour, minute, second := wall.Clock()
	for i, n := range [...]int{year % 100, int(month), day, hour, minute, second} {
		put(2+3*i, 4+3*i, n)
	}
	put(0, 2, year/100)
	if p.digits > clockBytes {
		put(clockBytes+1, len(zeroTime), wall.Nanosecond()/1000)
	}
	return unsafe.String(&text[0], len(text))
}
