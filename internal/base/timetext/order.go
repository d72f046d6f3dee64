package timetext

import (
	"fmt"
	"math/bits"
	"strings"
)

// Order is the order of the numbers in a date such as 01/02/03.
type Order uint8

// The orders. Within this package they also combine as a set.
const (
	DMY Order = 1 << iota
	MDY
	YMD
)

func (o Order) String() string {
	return [...]string{DMY: "day first", MDY: "month first", YMD: "year first"}[o]
}

// Dates determines the order of day and month for all columns of a file.
type Dates struct {
	Order Order // 0 while it is unknown

	// Example is the first date that has several readings, if there is one.
	Example  string
	possible Order
	dotted   bool
}

// Learn examines a value. The first value that fits only one order decides.
func (d *Dates) Learn(text string) {
	var s parts
	var r rangeParts
	switch {
	case d.Order != 0:
	case s.parseLoosely(text):
		d.learn(text, &s)
	case r.parse(text, Layout{}):
		d.learn(text, &r.from)
		d.learn(text, &r.to)
	}
}

func (d *Dates) learn(text string, s *parts) {
	if d.Order != 0 || !s.unordered {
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
			d.Example, d.dotted = strings.Clone(text), s.mark == '.'
		}
	}
}

// Open reports whether the values so far can be read in more than one way.
func (d *Dates) Open() bool { return d.Order == 0 && d.Example != "" }

// Undecided reports whether some value has depended on the order, and none has shown it. Unlike
// [Dates.Open], it holds for 01/01/2024 too.
func (d *Dates) Undecided() bool { return d.Order == 0 && d.possible != 0 }

// Assume picks an order by convention, and reports whether there is one: dates written with dots
// have the day first.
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
