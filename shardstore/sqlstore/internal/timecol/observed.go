package timecol

import (
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
)

// Observed is what a survey saw of the values of a column. It tells how far their
// order in SQL is that of their times.
type Observed struct {
	Forms     Forms
	Truncated bool // digits finer than a microsecond
	Outside   bool // times outside the years 1 to 9999
	Ambiguous bool // times that the clocks of their zone showed twice or never
	// Of ISO text:
	Space, LetterT       bool // what stands between date and clock
	Fractions            bool
	MinOffset, MaxOffset span.Time // the least and greatest lead of the text's clock over UTC
}

// Forms is a set of ways to write a time.
type Forms uint8

const (
	unixIntegers Forms = 1 << iota
	unixFloats
	julianDays
	isoText
	OtherForms
)

func (s *Observed) Add(value any, f *Format, t span.Time, r Reading) {
	s.Truncated, s.Outside, s.Ambiguous = s.Truncated || r.Cut, s.Outside || r.Outside, s.Ambiguous || r.Skipped || r.Early != r.Late
	text, isText := value.(string)
	_, isInteger := value.(int64)
	switch {
	case r.Outside:
		s.Forms |= OtherForms
	case isText:
		s.AddText(text, t)
	case r.julian:
		s.Forms |= julianDays
	case f.Text.Unit == 0:
		s.Forms |= OtherForms
	case isInteger:
		s.Forms |= unixIntegers
	default:
		s.Forms |= unixFloats
	}
}

// Lossy reports whether the times say less than the values.
func (s Observed) Lossy() bool { return s.Truncated || s.Outside }

func (s *Observed) AddText(text string, t span.Time) {
	const midnight = "0001-01-01 00:00:00"
	head := text[:min(len(text), len(midnight))]
	if len(text) == len("0001-01-01") || len(text) == len("0001-01-01 00:00") {
		head += midnight[len(text):]
	}
	wall, _, ok := timetext.Plain(head)
	if !ok || len(head) < len(midnight) || head[4] != '-' {
		s.Forms |= OtherForms
		return
	}
	if len(text) > 10 {
		s.Space, s.LetterT = s.Space || text[10] == ' ', s.LetterT || text[10] == 'T'
	}
	lead := wall - floor(t, Second)
	if s.Forms&isoText == 0 {
		s.MinOffset, s.MaxOffset = lead, lead
	}
	s.Forms |= isoText
	s.MinOffset, s.MaxOffset, s.Fractions = min(s.MinOffset, lead), max(s.MaxOffset, lead), s.Fractions || t%Second != 0
}
