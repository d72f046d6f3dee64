package timetext

import (
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/timesplice/timesplice/catalog/span"
)

// Layout says how times are written, with the directives of strftime. The zero Layout means no layout.
//
// Libraries translate such a layout to a layout of package time, which can't hold literal digits or 24:00, and
// doesn't say where in a value it failed.
type Layout struct {
	text     string
	expanded string // each directive is % and one letter
}

// layoutNumbers has the directives that read a number.
var layoutNumbers = [utf8.RuneSelf]struct {
	name             string
	digits, min, max int
}{
	'Y': {"a year of four digits", 4, 1, 9999}, 'y': {"a year of two digits", 2, 0, 99}, 'm': {"a month", 2, 1, 12},
	'd': {"a day", 2, 1, 31}, 'j': {"a day of the year", 3, 1, 366},
	'G': {"a year of four digits", 4, 1, 9999}, 'V': {"a week", 2, 1, 53}, 'u': {"a day of the week", 1, 1, 7},
	'H': {"an hour", 2, 0, 24}, 'I': {"an hour from 1 to 12", 2, 1, 12}, 'M': {"a minute", 2, 0, 59}, 'S': {"a second", 2, 0, 60},
}

// layoutWords has the other directives.
var layoutWords = [utf8.RuneSelf]string{
	'b': "a month's name", 'a': "a day's name", 'p': "AM or PM", 'f': "a fraction of a second",
	'z': "an offset such as +01:00", 'Z': "a zone", '%': `"%"`,
}

var layoutAliases = map[rune]string{
	'F': "%Y-%m-%d", 'D': "%m/%d/%y", 'T': "%H:%M:%S", 'R': "%H:%M", 'r': "%I:%M:%S %p", 'c': "%a %b %d %H:%M:%S %Y",
	'e': "%d", 'k': "%H", 'l': "%I", 'B': "%b", 'h': "%b", 'A': "%a", 'P': "%p", 'N': "%f", 'L': "%f", 'n': " ", 't': " ",
}

// ParseLayout checks a layout. The empty text gives the zero Layout.
func ParseLayout(text string) (Layout, error) {
	var expanded strings.Builder
	for rest, found := text, true; found; {
		var literal string
		literal, rest, found = strings.Cut(rest, "%")
		if expanded.WriteString(literal); !found {
			break
		}
		rest = strings.TrimLeft(rest, "-_^#:0123456789") // padding and width matter only in writing
		c, size := utf8.DecodeRuneInString(rest)
		switch {
		case layoutAliases[c] != "":
			expanded.WriteString(layoutAliases[c])
		case c == 's':
			return Layout{}, fmt.Errorf("%.60q has %%s, but Unix times are read without a layout", text)
		case c >= utf8.RuneSelf || layoutNumbers[c].name+layoutWords[c] == "":
			return Layout{}, fmt.Errorf("%.60q has %%%s, which is none of %%Y %%y %%m %%b %%d %%j %%G %%V %%u %%a %%H %%I %%p %%M %%S %%f %%z %%Z %%F %%T %%%%", text, rest[:size])
		default:
			expanded.WriteString("%" + rest[:size])
		}
		rest = rest[size:]
	}
	l := Layout{text, expanded.String()}
	directives := strings.ReplaceAll(l.expanded, "%%", "")
	has := func(letters string) bool {
		return strings.ContainsFunc(letters, func(c rune) bool { return strings.Contains(directives, "%"+string(c)) })
	}
	switch {
	case text == "":
	case !has("YyG"):
		return Layout{}, fmt.Errorf("%.60q has no year: a layout looks like %q", text, "%d.%m.%Y %H:%M")
	case has("G") != has("V"):
		return Layout{}, fmt.Errorf("%.60q needs both the week %%V and its year %%G", text)
	case has("I") != has("p"):
		return Layout{}, fmt.Errorf("%.60q needs both the hour %%I and its AM or PM, %%p; %%H counts to 24", text)
	case has("d") && !has("mb"):
		return Layout{}, fmt.Errorf("%.60q has a day but no month: %%m is the month, and %%M the minute", text)
	case has("H") && !has("M") && strings.Count(directives, "%m") > 1:
		return Layout{}, fmt.Errorf("%.60q has the month twice: %%M is the minute", text)
	}
	return l, nil
}

// digitLayouts are the date layouts whose values [Classify] mistakes for numbers, each with the length of its
// values. A length of 0 means that it varies.
var digitLayouts = []struct {
	length int
	layout string
}{
	{6, "%Y%m"}, {7, "%Y%j"}, {10, "%Y%m%d%H"}, {13, "%Y%m%d.%H%M"}, {15, "%Y%m%d.%H%M%S"}, {17, "%Y%m%d%H%M%S%f"}, {0, "%Y%m%d%H%M%S.%f"},
}

// GuessLayout returns the layout of a sample of numbers that are dates from 1900 to 2099, such as 2017030109,
// or the zero Layout. A single value is weak evidence: 2017030109 is also a Unix time in 2033.
func GuessLayout(sample []string) Layout {
	for _, d := range digitLayouts {
		l := Layout{d.layout, d.layout}
		fits, marked := 0, d.length > 0
		for _, text := range sample {
			var s parts
			if whole, _ := cutDigits(text); len(text) != d.length && (d.length > 0 || len(whole) != 14) || text[:2] != "19" && text[:2] != "20" || l.parse(text, &s) != nil {
				continue
			}
			if _, ok := s.wall(0); ok {
				fits, marked = fits+1, marked || len(text) > 14
			}
		}
		if marked && fits > 0 && 10*fits >= 9*len(sample) {
			return l
		}
	}
	return Layout{}
}

// IsZero reports whether there is no layout.
func (l Layout) IsZero() bool { return l.text == "" }

// Fits reports whether text is written in the layout.
func (l Layout) Fits(text string) bool {
	var s parts
	return !l.IsZero() && l.parse(text, &s) == nil
}

// Classify is the package's [Classify], except that text in the layout is a time whatever it looks like.
func (l Layout) Classify(text string) Kind {
	kind := Classify(text)
	if kind < Date && !l.IsZero() && (l.Fits(text) || new(rangeParts).parse(text, l) && kind == Other) {
		return DateTime
	}
	return kind
}

// parse splits text. A space in the layout stands for any spaces, and letter case doesn't matter.
func (l Layout) parse(text string, s *parts) error {
	p := layoutParser{rest: text}
	p.numbers['m'], p.numbers['d'], p.numbers['u'] = 1, 1, 1
	misfit := func(want string) error {
		at := utf8.RuneCountInString(text[:len(text)-len(p.rest)]) + 1
		return fmt.Errorf("%.60q doesn't fit the layout %.60q: expected %s at character %d", text, l.text, want, at)
	}
	for layout := l.expanded; layout != ""; {
		c, size := utf8.DecodeRuneInString(layout)
		switch {
		case c == '%':
			if size = 2; !p.directive(layout[1]) {
				return misfit(layoutNumbers[layout[1]].name + layoutWords[layout[1]])
			}
		case unicode.IsSpace(c):
			p.rest = strings.TrimLeftFunc(p.rest, unicode.IsSpace)
		case len(p.rest) >= size && strings.EqualFold(p.rest[:size], layout[:size]):
			p.rest = p.rest[size:]
		case layout[1:] == "%f" && p.rest == "": // many programs write no fraction for a whole second
			size = len(layout)
		default:
			return misfit(fmt.Sprintf("%q", layout[:size]))
		}
		layout = layout[size:]
	}
	if p.rest != "" {
		return misfit("the end")
	}
	if !p.assemble() {
		return fmt.Errorf("%.60q is not a time in the calendar", text)
	}
	*s = p.parts
	return nil
}

type layoutParser struct {
	parts
	rest    string
	numbers [utf8.RuneSelf]int16 // by directive
}

// directive reads what a directive stands for. It consumes nothing if that fails.
func (p *layoutParser) directive(c byte) (ok bool) {
	rest := p.rest
	word := rest[:len(rest)-len(strings.TrimLeftFunc(rest, unicode.IsLetter))]
	switch c {
	case 'b':
		p.numbers['m'] = int16(monthOf(word))
		rest, ok = rest[len(word):], p.numbers['m'] != 0
	case 'a':
		rest, ok = rest[len(word):], word != ""
	case 'p':
		if ok = meridiemAhead(word); ok && word[0]|0x20 == 'p' {
			p.clock += 12 * hour
		}
		rest = rest[min(2, len(word)):]
	case 'f':
		digits, after := cutDigits(rest)
		p.addFraction("." + digits)
		rest, ok = after, digits != ""
	case 'z':
		if rest, p.hasOffset = strings.CutPrefix(rest, "Z"); !p.hasOffset {
			p.offset, rest, p.hasOffset = cutOffset(rest)
		}
		ok = p.hasOffset
	case 'Z':
		if p.zone = word; strings.HasPrefix(rest[len(word):], "/") {
			p.zone = rest[:strings.IndexAny(rest+" ", " )],")]
		}
		rest, ok = rest[len(p.zone):], word != ""
	case '%':
		rest, ok = strings.CutPrefix(rest, "%")
	default:
		kind := &layoutNumbers[c]
		rest = strings.TrimPrefix(rest, " ") // as %e pads
		digits, _ := cutDigits(rest[:min(kind.digits, len(rest))])
		n := atoi(digits)
		isYear := kind.digits == 4 || c == 'y'
		rest, ok = rest[len(digits):], digits != "" && kind.min <= n && n <= kind.max && (!isYear || len(digits) == kind.digits)
		if c == 'y' {
			c, n = 'Y', 1969+(n+31)%100
		}
		p.numbers[c] = int16(n)
	}
	if ok {
		p.rest = rest
	}
	return ok
}

func (p *layoutParser) assemble() bool {
	n := func(directive byte) int { return int(p.numbers[directive]) }
	p.date, p.hasDate = [3]int{n('Y'), n('m'), n('d')}, true
	p.clock += span.Time((n('H')+n('I')%12)*3600+n('M')*60+n('S')) * second
	switch {
	case n('H') == 24 && p.clock != day:
		return false
	case n('V') != 0:
		return p.setWeek(n('G'), n('V'), n('u'))
	case n('j') != 0:
		p.setDate(time.Date(n('Y'), 1, n('j'), 0, 0, 0, 0, time.UTC))
		return p.date[0] == n('Y')
	}
	return true
}
