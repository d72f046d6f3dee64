package sqlstore

import (
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
)

// spelling is what a survey saw of the values of a column. It tells how far their
// order in SQL is that of their times.
type spelling struct {
	forms   form
	cut     bool // digits finer than a microsecond
	outside bool // times outside the years 1 to 9999
	unsure  bool // times that the clocks of their zone showed twice or never
	// Of ISO text:
	space, letter bool // what stands between date and clock
	fractions     bool
	behind, ahead span.Time // the least and greatest lead of the text's clock over UTC
}

// form is a set of ways to write a time.
type form uint8

const (
	unixIntegers form = 1 << iota
	unixFloats
	julianDays
	isoText
	otherForms
)

func (s *spelling) add(value any, f *format, t span.Time, r reading) {
	s.cut, s.outside, s.unsure = s.cut || r.Cut, s.outside || r.outside, s.unsure || r.Skipped || r.Early != r.Late
	text, isText := value.(string)
	_, isInteger := value.(int64)
	switch {
	case r.outside:
		s.forms |= otherForms
	case isText:
		s.addText(text, t)
	case r.julian:
		s.forms |= julianDays
	case f.text.Unit == 0:
		s.forms |= otherForms
	case isInteger:
		s.forms |= unixIntegers
	default:
		s.forms |= unixFloats
	}
}

// lossy reports whether the times say less than the values.
func (s spelling) lossy() bool { return s.cut || s.outside }

func (s *spelling) addText(text string, t span.Time) {
	const midnight = "0001-01-01 00:00:00"
	head := text[:min(len(text), len(midnight))]
	if len(text) == len("0001-01-01") || len(text) == len("0001-01-01 00:00") {
		head += midnight[len(text):]
	}
	wall, _, ok := timetext.Plain(head)
	if !ok || len(head) < len(midnight) || head[4] != '-' {
		s.forms |= otherForms
		return
	}
	if len(text) > 10 {
		s.space, s.letter = s.space || text[10] == ' ', s.letter || text[10] == 'T'
	}
	lead := wall - floor(t, second)
	if s.forms&isoText == 0 {
		s.behind, s.ahead = lead, lead
	}
	s.forms |= isoText
	s.behind, s.ahead, s.fractions = min(s.behind, lead), max(s.ahead, lead), s.fractions || t%second != 0
}
