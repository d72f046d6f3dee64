package timetext

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

// Column reads the values of one column.
type Column struct {
	Zone  Zone      // of times that have none
	Dates *Dates    // shared with the file's other columns
	Unit  Unit      // of Unix times; left 0, it is inferred
	Epoch span.Time // what numbers count from, if not from 1970
	Years bool      // the name says that a number of four digits is a year
	// Layout, if set before [Column.Learn], is how all values are written.
	Layout Layout
	// UnitGiven is set if the user chose Unit, which then applies to numbers of any size.
	UnitGiven bool
	// From1904 counts a spreadsheet's days from 1904-01-01, as some workbooks do.
	From1904 bool

	numbers   numbers
	doubtful  bool
	recent    bool // its Unix times are after 1973, so a much smaller number is suspect
	unordered bool
	shortYear bool
	zones     map[string]Zone
}

// numbers is what the numbers in a column mean.
type numbers uint8

const (
	unseen numbers = iota
	unix
	serials
	compact
	years
	textual // the column holds textual times, so a number is an exception
)

// Learn determines what the column's numbers mean, from a sample of its values. Numbers too small
// to reveal a unit take the unit of the other column, if there is one.
func (c *Column) Learn(sample []string, other *Column) {
	if !c.Layout.IsZero() {
		return
	}
	var kinds [Instant + 1]int
	var sizes []float64
	count, fourDigits := 0, 0
	for _, text := range sample {
		kind := Classify(text)
		n, isNumber := parseCell(text)
		if !isNumber {
			var s parts
			if kind >= Date && s.parseLoosely(text) {
				kinds[Other]++
				c.unordered, c.shortYear = c.unordered || s.unordered, c.shortYear || s.shortYear
			} else if r := new(rangeParts); kind >= Date && r.parse(text, Layout{}) {
				c.unordered, c.shortYear = c.unordered || r.from.unordered, c.shortYear || r.from.shortYear
			}
			continue
		}
		count++
		kinds[kind]++
		if len(text) == 4 && n.exp == 0 {
			fourDigits++
		}
		if kind == Epoch || kind >= Date {
			sizes = append(sizes, n.magnitude())
		}
	}
	switch most := func(n int) bool { return 10*n >= 9*count }; {
	case c.Unit != 0:
		c.numbers = unix
	case c.Epoch != 0 && len(sizes) > 0:
		c.numbers, c.Unit = unix, unitSince(c.Epoch, slices.Max(sizes))
	case count == 0 && kinds[Other] == 0:
	case count > 0 && most(kinds[Date]+kinds[DateTime]):
		c.numbers = compact
	case len(sizes) == 0 && kinds[Other] > 0 && kinds[Other] >= count:
		c.numbers = textual
	case c.Years && most(fourDigits):
		c.numbers = years
	case len(sizes) > 0:
		slices.Sort(sizes)
		usual := sizes[len(sizes)/2]
		c.numbers, c.Unit = unix, unitFor(usual)
		c.doubtful = usual*float64(c.Unit)/float64(Seconds) > 1e10 && usual != 253402300799 // past 2286, and not "never"
	case other != nil && other.numbers == unix:
		c.numbers, c.Unit = unix, other.Unit
	case most(kinds[Serial]):
		c.numbers = serials
	default:
		c.numbers, c.Unit, c.doubtful = unix, Seconds, true
	}
	c.recent = c.Unit != 0 && !c.UnitGiven && c.Epoch == 0 && (areRecent(sample, c.Unit) || count == 0 && other != nil && other.recent)
	if count == 0 && c.Unit != 0 && kinds[Other] > 0 {
		c.numbers = textual // only for String: numbers with a unit are still read
	}
}

// unitFor returns the coarsest unit in which a Unix time lies before year 10000.
func unitFor(size float64) Unit {
	u := Seconds
	for ; u > Nanoseconds && size >= 253402300800; size /= 1000 {
		u /= 1000
	}
	return u
}

// RangeError is the error for a well-formed time outside the years 1 to 9999.
type RangeError struct {
	Text string
	Late bool // after the year 9999, not before the year 1
}

func (e *RangeError) Error() string {
	return fmt.Sprintf("%.60q lies outside the years 1 to 9999", e.Text)
}

// Fork returns a copy for another goroutine, which uses the given dates.
func (c *Column) Fork(dates *Dates) Column {
	f := *c
	f.Dates, f.zones = dates, maps.Clone(c.zones)
	return f
}

// Join reports whether a fork still reads values as c does. If so, c keeps the zones that the fork has loaded.
func (c *Column) Join(fork *Column) bool {
	if fork.numbers != c.numbers || fork.Unit != c.Unit {
		return false
	}
	if len(fork.zones) > len(c.zones) {
		c.zones = fork.zones
	}
	return true
}

// Doubtful reports whether the inferred unit puts most times near 1970-01-01 or
// centuries away.
func (c *Column) Doubtful() bool { return c.doubtful }

// Strict reports whether Read may refuse a number that is much smaller than the column's usual Unix times,
// and lies before [Recent].
func (c *Column) Strict() bool { return c.recent }

// String says what was inferred about the column, if anything.
func (c *Column) String() string {
	if !c.Layout.IsZero() {
		return c.Layout.text
	}
	var facts []string
	switch c.numbers {
	case unix:
		facts = append(facts, c.unitAndEpoch())
	case serials:
		facts = append(facts, "spreadsheet days")
	case compact:
		facts = append(facts, "YYYYMMDD")
	case years:
		facts = append(facts, "years")
	}
	if c.unordered && c.Dates.Order != 0 {
		facts = append(facts, c.Dates.Order.String())
	}
	if c.shortYear {
		facts = append(facts, "years 1969 to 2068")
	}
	return strings.Join(facts, ", ")
}

// unitAndEpoch describes the unit and the epoch of the numbers.
func (c *Column) unitAndEpoch() string {
	if c.Epoch != 0 {
		return c.Unit.String() + " since " + c.Epoch.Time().Format(time.DateOnly)
	}
	return "Unix " + c.Unit.String()
}

// Read parses a value. A value without a zone is in the zone that label names, or else in the column's.
func (c *Column) Read(text, label string) (Reading, error) {
	if t, ok := c.ReadWhole(text); ok {
		return Reading{Early: t, Late: t}, nil
	}
	return c.readAny(text, label, 0)
}

// ReadNextDay is [Column.Read] for the same time of day on the next date.
func (c *Column) ReadNextDay(text, label string) (Reading, error) {
	t, err := c.readAny(text, label, day)
	t.NextDay = true
	return t, err
}

// ReadWhole is the fast path of [Column.Read]. It reads only integers, and only in a column of Unix times.
func (c *Column) ReadWhole(text string) (span.Time, bool) {
	if c.numbers != unix || c.Epoch != 0 {
		return 0, false
	}
	t, ok := wholeUnits(text, c.Unit)
	return t, ok && (t >= Recent || !c.recent)
}

func (c *Column) readAny(text, label string, later span.Time) (Reading, error) {
	var s parts
	n, isNumber := parseCell(text)
	if isNumber = isNumber && c.Layout.IsZero(); isNumber && (c.numbers == unseen || c.numbers == textual && c.Unit == 0 && Classify(text) == Epoch) {
		c.Learn([]string{text}, nil)
	}
	switch {
	case !c.Layout.IsZero():
		if err := c.Layout.parse(text, &s); err != nil {
			return Reading{}, err
		}
	case isNumber && c.Unit != 0:
		t, cut := n.times(c.Unit)
		if t = min(t, 1<<62) + c.Epoch; !t.Valid() {
			return Reading{}, fmt.Errorf("%.60q, as %s, lies outside the years 1 to 9999; --time-unit sets another unit", text, c.unitAndEpoch())
		}
		if c.recent && t < Recent {
			if meaning := otherMeaning(text, n, c.Unit); meaning != "" {
				return Reading{}, fmt.Errorf("%.60q looks like %s among Unix %s, where it would be %s; if that is meant, say so with --time-unit", text, meaning, c.Unit, t)
			}
		}
		return Reading{Early: t, Late: t, Cut: cut}, nil
	case isNumber && c.numbers == serials && c.From1904:
		return c.place(text, min(n.serial(), span.Max-1462*day)+1462*day, &s, label)
	case isNumber && c.numbers == serials:
		return c.place(text, n.serial(), &s, label)
	case isNumber && c.numbers == years && len(text) == 4 && n.exp == 0 && !n.negative:
		s.date, s.hasDate = [3]int{int(n.digits), 1, 1}, true
	case isNumber && c.numbers != compact, !s.parseLoosely(text):
		return Reading{}, fmt.Errorf("%.60q is not a time", text)
	}
	wall, err := c.wallOf(text, &s)
	if err != nil {
		return Reading{}, err
	}
	return c.place(text, wall+later, &s, label)
}

// wallOf returns the time on the wall clock, with day and month in the file's order.
func (c *Column) wallOf(text string, s *parts) (span.Time, error) {
	if !s.hasDate {
		return 0, fmt.Errorf("%.60q is a time of day without a date: join it to a date's column, as in --start DATE+TIME", text)
	}
	order := c.Dates.Order
	if s.unordered && order == 0 {
		c.Dates.Learn(text)
		if c.Dates.Open() && !c.Dates.Assume() {
			return 0, Doubt(text)
		}
		order = max(c.Dates.Order, DMY) // still 0 if day and month are equal
	}
	wall, ok := s.wall(order)
	switch {
	case !ok && s.unordered:
		return 0, fmt.Errorf("%.60q is not a date with the %s, as in the other rows or --date-order", text, order)
	case !ok:
		return 0, fmt.Errorf("%.60q is not a date in the calendar", text)
	}
	return wall, nil
}

// place converts a wall-clock time to an instant, using its zone.
func (c *Column) place(text string, wall span.Time, s *parts, label string) (r Reading, err error) {
	zone := c.Zone
	switch {
	case s.hasOffset:
		zone = Zone{offset: s.offset}
	case s.zone != "":
		zone, err = c.zoneFor(s.zone, wall)
	case label != "":
		zone, err = c.zoneFor(label, wall)
	}
	if err != nil {
		return r, err
	}
	r = zone.resolve(wall)
	r.Cut = s.cut
	if !r.Early.Valid() || !r.Late.Valid() {
		return r, &RangeError{Text: text, Late: r.Late > 0}
	}
	return r, nil
}

func (c *Column) zoneFor(name string, wall span.Time) (Zone, error) {
	if zone, ok := c.Zone.offsetNamed(name, wall); ok {
		return zone, nil
	}
	zone, ok := c.zones[name]
	if ok {
		return zone, nil
	}
	zone, err := labelledZone(name)
	if err != nil {
		return zone, fmt.Errorf("%w, or give the place that uses it with --tz", err)
	}
	if c.zones == nil {
		c.zones = make(map[string]Zone)
	}
	c.zones[strings.Clone(name)] = zone
	return zone, nil
}

// Meaning returns a name for what the column's numbers were found to mean, or "" if the sample didn't show it.
func (c *Column) Meaning() string {
	switch {
	case c.doubtful:
		return ""
	case c.numbers == unix:
		return map[Unit]string{Seconds: "s", Milliseconds: "ms", Microseconds: "us", Ticks: "100ns", Nanoseconds: "ns"}[c.Unit]
	}
	return map[numbers]string{serials: "spreadsheet", compact: "yyyymmdd", years: "year"}[c.numbers]
}

// Relearn is [Column.Learn] with a stored result of [Column.Meaning], which takes precedence unless it is "".
func (c *Column) Relearn(meaning string, sample []string, other *Column) {
	known := map[string]numbers{"spreadsheet": serials, "yyyymmdd": compact, "year": years}[meaning]
	switch unit := UnitOf(meaning); {
	case c.Unit != 0 || !c.Layout.IsZero():
	case known != unseen:
		c.numbers = known
		return
	case unit != 0:
		// The unit was inferred from a recent time. That row may have been deleted since, so add
		// such a time to the sample.
		c.Unit, sample = unit, append(slices.Clip(sample), strconv.FormatInt(int64(1e9*Seconds/unit), 10))
	}
	c.Learn(sample, other)
}
