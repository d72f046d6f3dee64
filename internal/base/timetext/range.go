package timetext

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
)

// rangeMarks may stand between a start and an end. Those that also occur within a time come last.
var rangeMarks = [...]string{" - ", "–", "—", " to ", " until ", " bis ", " à ", " a ", "→", "->", "~", "--", "..", "/", "-"}

var isoPeriod = regexp.MustCompile(`^P(?:(\d{1,4})Y)?(?:(\d{1,5})M)?(?:(\d{1,5})W)?(?:(\d{1,6})D)?(T[\d.,HMS]+)?$`)

// period is an ISO 8601 duration. Its months and days are those of the calendar.
type period struct {
	months, days int
	exact        span.Time
}

func parsePeriod(text string) (p period, ok bool) {
	if len(text) < len("P1D") || text[0] != 'P' {
		return p, false
	}
	m := isoPeriod.FindStringSubmatch(text)
	if m == nil {
		return p, false
	}
	p, ok = period{months: 12*atoi(m[1]) + atoi(m[2]), days: 7*atoi(m[3]) + atoi(m[4])}, true
	if m[5] != "" {
		p.exact, ok = Duration("P"+strings.ReplaceAll(m[5], ",", "."), Seconds)
	}
	return p, ok && p.exact < 1<<60
}

// move returns the time that lies the months and days later, or earlier if sign is -1. A month after
// January 31 is the last day of February.
func (p period) move(wall span.Time, sign int) span.Time {
	t := wall.Time()
	moved := t.AddDate(0, sign*p.months, 0)
	if moved.Day() != t.Day() {
		moved = moved.AddDate(0, 0, -moved.Day())
	}
	return span.FromTime(moved) + span.Time(sign*p.days)*day
}

// rangeParts is a start and an end. If one side is written as a period, from and to both hold the other side.
type rangeParts struct {
	from, to parts
	period   period
	sign     int // 1 if the period stands for the end, and -1 for the start
	open     bool
}

// parse splits text at the first mark that has a time on both sides.
func (r *rangeParts) parse(text string, l Layout) bool {
	if len(text) < len("9am-5pm") || len(text) > 200 || !strings.ContainsAny(text, "0123456789") {
		return false
	}
	for _, mark := range rangeMarks {
		for at := 1; ; at++ {
			i := strings.Index(text[at:], mark)
			if i < 0 {
				break
			}
			at += i
			if r.parseSides(strings.TrimSpace(text[:at]), strings.TrimSpace(text[at+len(mark):]), l) {
				return true
			}
		}
	}
	return false
}

func (r *rangeParts) parseSides(from, to string, l Layout) bool {
	side := func(text string, s *parts) bool {
		if l.IsZero() {
			return s.parseLoosely(text)
		}
		return l.parse(text, s) == nil || s.parse(text) && !s.hasDate
	}
	*r = rangeParts{open: to == ".."}
	if p, ok := parsePeriod(from); ok {
		r.period, r.sign, from = p, -1, to
	} else if p, ok := parsePeriod(to); ok {
		r.period, r.sign = p, 1
	}
	if !side(from, &r.from) {
		return false
	}
	if r.to = r.from; r.open || r.sign != 0 {
		return r.from.hasDate
	}
	if !side(to, &r.to) {
		return false
	}
	a, b := &r.from, &r.to
	if b.meridiem && !a.meridiem && a.clock < 13*hour { // 1:00 - 2:00 PM
		if a.clock %= 12 * hour; a.clock+12*hour <= b.clock || a.clock > b.clock {
			a.clock += 12 * hour
		}
	}
	if a.hasDate && b.hasDate {
		return a.vague == b.vague && a.unordered == b.unordered
	}
	return a.hasClock && b.hasClock
}

// LearnRanges reports whether most of a sample are ranges. A value such as 2024-01-15 08:00-09:00 can also be
// read as one time with an offset. It counts as a range if asked is set, or if both the starts and the ends
// vary within the sample.
func (c *Column) LearnRanges(sample []string, asked bool) bool {
	certain, possible := 0, 0
	starts, ends, lengths := map[span.Time]bool{}, map[span.Time]bool{}, map[span.Time]bool{}
	for _, text := range sample {
		var r rangeParts
		var s parts
		switch {
		case s.parseISO(text) && !asked && text[10] == 'T', c.Layout.Fits(text), !r.parse(text, c.Layout):
		case asked || !c.Layout.IsZero() || !s.parseLoosely(text) || !s.hasOffset:
			certain++
		case r.from.clock < r.to.clock || r.to.clock == 0:
			possible++
			starts[r.from.clock], ends[r.to.clock], lengths[(r.to.clock-r.from.clock+day)%day] = true, true, true
		}
	}
	moving := min(len(starts), len(ends))
	return 2*certain > len(sample) || 10*(certain+possible) >= 9*len(sample) && (moving > 2 || moving == 2 && len(lengths) == 1)
}

// ReadRange parses a start and an end in one value. An open end is [span.Max].
func (c *Column) ReadRange(text, label string) (from, to Reading, err error) {
	var r rangeParts
	if !r.parse(text, c.Layout) {
		return from, to, fmt.Errorf("%.60q is not a range of times, as the other rows have", text)
	}
	return c.readSides(text, &r, label)
}

// ReadClock parses an end that is a time of day. The end lies on the start's date, or on the next day if it
// would precede the start. Ok is false unless start has a date and a time of day, and end has only a time of
// day.
func (c *Column) ReadClock(start, end, label string) (_ Reading, ok bool) {
	var r rangeParts
	if !r.parseSides(start, end, c.Layout) || r.to.hasDate {
		return Reading{}, false
	}
	_, to, err := c.readSides(start, &r, label)
	return to, err == nil
}

// readSides resolves both sides of a range. A side without a date or a zone takes it from the other side.
func (c *Column) readSides(text string, r *rangeParts, label string) (from, to Reading, err error) {
	sides := [2]*parts{&r.from, &r.to}
	var walls [2]span.Time
	for i, s := range sides {
		other := sides[1-i]
		if !s.hasOffset && s.zone == "" {
			s.offset, s.hasOffset, s.zone = other.offset, other.hasOffset, other.zone
		}
		dated := s
		if !s.hasDate {
			dated = other
		}
		if walls[i], err = c.wallOf(text, dated); err != nil {
			return from, to, err
		}
		walls[i] += s.clock - dated.clock
	}
	if r.sign != 0 {
		walls[(r.sign+1)/2] = r.period.move(walls[0], r.sign)
	}
	if from, err = c.place(text, walls[0], &r.from, label); err != nil {
		return from, to, err
	}
	switch to, err = c.place(text, walls[1], &r.to, label); {
	case err != nil:
	case r.open:
		to = Reading{Early: span.Max, Late: span.Max}
	case r.sign > 0:
		to.Early, to.Late = to.Early+r.period.exact, to.Late+r.period.exact
	case r.sign < 0:
		from.Early, from.Late = from.Early-r.period.exact, from.Late-r.period.exact
	case to.Late >= from.Early:
	case from.Skipped && walls[1] > walls[0]: // both are read with the offset before the change
		to.Early = from.Early + walls[1] - walls[0]
		to.Late = to.Early
	case !r.to.hasDate:
		to, err = c.place(text, walls[1]+day, &r.to, label)
		to.NextDay = true
	case !r.from.hasDate:
		from, err = c.place(text, walls[0]-day, &r.from, label)
	}
	if err == nil && (!from.Early.Valid() || !r.open && !to.Late.Valid()) {
		err = &RangeError{Text: text, Late: from.Early.Valid()}
	}
	return from, to, err
}
