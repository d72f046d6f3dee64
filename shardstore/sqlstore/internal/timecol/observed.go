package timecol

import (
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/ingest/timetext"
)

// Observed describes how the values seen in a column are written. That determines whether SQL
// sorts them in order of time.
type Observed struct {
	Forms     Forms
	Truncated bool // digits finer than a microsecond
	Outside   bool // times outside the years 1 to 9999
	Ambiguous bool // local times that occurred twice or never, as daylight saving time changed
	// Only for ISO 8601 text:
	Space, LetterT       bool // the separators seen between date and time of day
	Fractions            bool
	MinOffset, MaxOffset span.Time // the range of the values' offsets from UTC
}

// Forms is a set of ways to write a time.
type Forms uint8

// The forms.
const (
	UnixIntegers Forms = 1 << iota
	UnixFloats
	julianDays
	ISOText
	OtherForms
)

// Add records a value that f has read as r, and that was taken as the time t.
func (o *Observed) Add(value any, f *Format, t span.Time, r Reading) {
	o.Truncated, o.Outside, o.Ambiguous = o.Truncated || r.Cut, o.Outside || r.Outside, o.Ambiguous || r.Skipped || r.Early != r.Late
	text, isText := value.(string)
	_, isInteger := value.(int64)
	switch {
	case r.Outside:
		o.Forms |= OtherForms
	case isText:
		o.AddText(text, t)
	case r.julian:
		o.Forms |= julianDays
	case f.Text.Unit == 0:
		o.Forms |= OtherForms
	case isInteger:
		o.Forms |= UnixIntegers
	default:
		o.Forms |= UnixFloats
	}
}

// Lossy reports whether reading some value as a time lost information.
func (o Observed) Lossy() bool { return o.Truncated || o.Outside }

// AddText records how the text of the time t is written.
func (o *Observed) AddText(text string, t span.Time) {
	const midnight = "0001-01-01 00:00:00"
	head := text[:min(len(text), len(midnight))]
	if len(text) == len("0001-01-01") || len(text) == len("0001-01-01 00:00") {
		head += midnight[len(text):]
	}
	wall, _, ok := timetext.Plain(head)
	if !ok || len(head) < len(midnight) || head[4] != '-' {
		o.Forms |= OtherForms
		return
	}
	if len(text) > 10 {
		o.Space, o.LetterT = o.Space || text[10] == ' ', o.LetterT || text[10] == 'T'
	}
	offset := wall - floor(t, Second)
	if o.Forms&ISOText == 0 {
		o.MinOffset, o.MaxOffset = offset, offset
	}
	o.Forms |= ISOText
	o.MinOffset, o.MaxOffset, o.Fractions = min(o.MinOffset, offset), max(o.MaxOffset, offset), o.Fractions || t%Second != 0
}
