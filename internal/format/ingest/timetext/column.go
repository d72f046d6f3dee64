package timetext

import (
	"fmt"
	"maps"
	"math/bits"
	"slices"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

// Kind is what a value looks like.
type Kind uint8

// The kinds of value.
const (
	Other    Kind = iota
	Number        // but no likely time
	Epoch         // a number that is a likely time: since 1973 in some unit
	Serial        // a number that is a likely date in a spreadsheet
	Clock         // a time of day
	Date          // without a time of day
	DateTime      // without a zone
	Instant       // with a zone
)

// Classify says what text looks like.
func Classify(text string) Kind {
	var s stamp
	n, isNumber := parseCell(text)
	switch size := n.magnitude(); {
	case isNumber && isCompact(text) && len(text) == 8:
		return Date
	case isNumber && isCompact(text):
		return DateTime
	case isNumber && size >= 1e8 && size < 1e19:
		return Epoch
	case isNumber && (size >= 20000 && size < 60000 || size == 2958465) && !n.negative: // 1954 to 2064, or 9999-12-31
		return Serial
	case isNumber:
		return Number
	case !s.parse(text):
		return Other
	case !s.hasDate:
		return Clock
	case s.unordered && s.orders() == 0:
		return Other
	case s.hasOffset || s.zone != "":
		return Instant
	case s.hasClock:
		return DateTime
	}
	return Date
}

// isCompact reports whether a number is a date such as 20240301 or 202403011230.
func isCompact(text string) bool {
	var s stamp
	if _, rest := cutDigits(text); rest != "" || len(text) < 8 || !s.parse(text) {
		return false
	}
	_, ok := s.wall(0)
	return ok && s.date[0] >= 1900 && s.date[0] < 2100
}

// Dates settles the order of day and month for all columns of a file.
type Dates struct {
	Order Order // 0 while it is open

	// Example is the first date that has several readings, if there is one.
	Example  string
	possible Order
	dotted   bool
}

// Learn takes evidence from a value. The first that fits one order alone decides.
func (d *Dates) Learn(text string) {
	var s stamp
	if d.Order != 0 || !s.parse(text) || !s.unordered {
		return
	}
	set := s.orders()
	if d.possible&set != 0 {
		set &= d.possible
	}
	switch {
	case bits.OnesCount8(uint8(set)) == 1:
		d.Order = set
	case set != 0:
		d.possible = set
		if d.Example == "" && (set&YMD != 0 || s.date[0] != s.date[1]) {
			d.Example, d.dotted = text, s.mark == '.'
		}
	}
}

// Open reports whether the values so far can be read in more than one way.
func (d *Dates) Open() bool { return d.Order == 0 && d.Example != "" }

// Assume settles an open order by custom, and reports whether there is one:
// those who write dates with dots put the day first.
func (d *Dates) Assume() bool {
	if d.dotted {
		d.Order = DMY
	}
	return d.dotted
}

// Doubt returns the error for a date that has several readings.
func Doubt(text string) error {
	return fmt.Errorf("nothing shows the order of day and month in %.60q: give --date-order dmy or --date-order mdy", text)
}

// Column reads the values of one column.
type Column struct {
	Zone  Zone      // of times that have none
	Dates *Dates    // shared with the file's other columns
	Unit  Unit      // of Unix times; left 0, it is inferred
	Epoch span.Time // what numbers count from, if not from 1970
	Years bool      // the name says that a number of four digits is a year
	// UnitGiven says that the user has set Unit, so that it holds for numbers of any size.
	UnitGiven bool
	// From1904 counts a spreadsheet's days from 1904-01-01, as some workbooks do.
	From1904 bool

	numbers   numbers
	doubtful  bool
	recent    bool // its Unix times lie after 1973, so a much smaller number means something else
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
	strays // the column holds spelled times
)

// Learn settles what the column's numbers mean, from a sample of its values.
// Numbers too small to show a unit take that of the other column, if any.
func (c *Column) Learn(sample []string, other *Column) {
	var kinds [Instant + 1]int
	var sizes []float64
	count, fourDigits := 0, 0
	for _, text := range sample {
		kind := Classify(text)
		n, isNumber := parseCell(text)
		if !isNumber {
			var s stamp
			if kind >= Date && s.parse(text) {
				kinds[Other]++
				c.unordered, c.shortYear = c.unordered || s.unordered, c.shortYear || s.shortYear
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
		c.numbers = strays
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
		c.numbers = strays // only for String: numbers with a unit are still read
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
	Late bool // it lies after them
}

func (e *RangeError) Error() string {
	return fmt.Sprintf("%.60q lies outside the years 1 to 9999", e.Text)
}

// Fork returns a copy that may read beside other copies, with dates of its own.
func (c *Column) Fork(dates *Dates) Column {
	f := *c
	f.Dates, f.zones = dates, maps.Clone(c.zones)
	return f
}

// Join reports whether a fork still reads values as c does, and if so keeps the
// zones that it has loaded.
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

// String says what was inferred about the column, if anything.
func (c *Column) String() string {
	var facts []string
	switch c.numbers {
	case unix:
		facts = append(facts, c.counts())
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

// counts says what the numbers count.
func (c *Column) counts() string {
	if c.Epoch != 0 {
		return c.Unit.String() + " since " + c.Epoch.Time().Format(time.DateOnly)
	}
	return "Unix " + c.Unit.String()
}

// Read reads a value. If it has no zone of its own, it is in the one that label
// names, or failing that in the column's.
func (c *Column) Read(text, label string) (Reading, error) {
	if c.numbers == unix && c.Epoch == 0 { // the commonest case needs little of what follows
		if t, ok := wholeUnits(text, c.Unit); ok && (t >= Recent || !c.recent) {
			return Reading{Early: t, Late: t}, nil
		}
	}
	return c.readAny(text, label)
}

func (c *Column) readAny(text, label string) (Reading, error) {
	var s stamp
	n, isNumber := parseCell(text)
	if isNumber && (c.numbers == unseen || c.numbers == strays && c.Unit == 0 && Classify(text) == Epoch) {
		c.Learn([]string{text}, nil)
	}
	switch {
	case isNumber && c.Unit != 0:
		t, cut := n.times(c.Unit)
		if t = min(t, 1<<62) + c.Epoch; !t.Valid() {
			return Reading{}, fmt.Errorf("%.60q, as %s, lies outside the years 1 to 9999; --time-unit sets another unit", text, c.counts())
		}
		if c.recent && t < Recent {
			if meaning := otherMeaning(text, n, c.Unit); meaning != "" {
				return Reading{}, fmt.Errorf("%.60q looks like %s among Unix %s, as which it is %s; if that is meant, say so with --time-unit", text, meaning, c.Unit, t)
			}
		}
		return Reading{Early: t, Late: t, Cut: cut}, nil
	case isNumber && c.numbers == serials && c.From1904:
		return c.place(text, min(n.serial(), span.Max-1462*day)+1462*day, &s, label)
	case isNumber && c.numbers == serials:
		return c.place(text, n.serial(), &s, label)
	case isNumber && c.numbers == years && len(text) == 4 && n.exp == 0 && !n.negative:
		s.date = [3]int{int(n.digits), 1, 1}
	case isNumber && c.numbers != compact, !s.parse(text):
		return Reading{}, fmt.Errorf("%.60q is not a time", text)
	case !s.hasDate:
		return Reading{}, fmt.Errorf("%.60q is a time of day without a date: join it to a date's column, as in --start DATE+TIME", text)
	}

	order := c.Dates.Order
	if s.unordered && order == 0 {
		c.Dates.Learn(text)
		if c.Dates.Open() && !c.Dates.Assume() {
			return Reading{}, Doubt(text)
		}
		order = max(c.Dates.Order, DMY) // still 0 if day and month are equal
	}
	wall, ok := s.wall(order)
	switch {
	case !ok && s.unordered:
		return Reading{}, fmt.Errorf("%.60q is not a date with the %s, as in the other rows or --date-order", text, order)
	case !ok:
		return Reading{}, fmt.Errorf("%.60q is not a date in the calendar", text)
	}
	return c.place(text, wall, &s, label)
}

// place puts a time on the wall clock into its zone.
func (c *Column) place(text string, wall span.Time, s *stamp, label string) (r Reading, err error) {
	zone := c.Zone
	switch {
	case s.hasOffset:
		zone = Zone{offset: s.offset}
	case s.zone != "":
		zone, err = c.labelled(s.zone, wall)
	case label != "":
		zone, err = c.labelled(label, wall)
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

func (c *Column) labelled(name string, wall span.Time) (Zone, error) {
	if zone, ok := c.Zone.calls(name, wall); ok {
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
