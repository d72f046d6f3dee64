package parquet

import (
	"errors"
	"math"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/timetext"
	columns "github.com/timesplice/timesplice/internal/format/ingest/parquet"
)

const (
	null = columns.Null
	// badTime stands for a time that can't be read. It is before every start.
	badTime = null + 1
)

var unitNames = map[timetext.Unit]string{
	timetext.Seconds: "s", timetext.Milliseconds: "ms", timetext.Microseconds: "us", timetext.Ticks: "100ns", timetext.Nanoseconds: "ns",
}

// clock says how the words of a column become starts or ends.
type clock struct {
	Unit   timetext.Unit `json:"u"`
	Epoch  span.Time     `json:"e,omitzero"`
	Strict bool          `json:"s,omitzero"` // see [timetext.Column.Strict]
}

// microseconds returns a count of units in microseconds, rounded down.
func microseconds(n int64, unit timetext.Unit) int64 {
	if unit >= timetext.Microseconds {
		return n * int64(unit/timetext.Microseconds)
	}
	per := int64(timetext.Microseconds / unit)
	return n/per + n%per>>63
}

// plain returns the words of a column that only need to be scaled.
func (k clock) plain(c *columns.Column) (least, greatest int64) {
	const year1, year10000 = int64(span.FirstValid), int64(span.LastValid + 1)
	if least = year1; c.Form == columns.Integers {
		least = int64(timetext.Recent)
	}
	switch per := int64(k.Unit / timetext.Microseconds); {
	case c.Form != columns.Times && c.Form != columns.Integers || k.Epoch != 0:
		return 0, -1
	case per > 0:
		return least / per, (year10000 - 1) / per
	case c.Form == columns.Times:
		return null + 1, math.MaxInt64 - 1
	}
	return least * int64(timetext.Microseconds/k.Unit), 2e18
}

// read returns the time of any word, as an import reads its text, and whether digits were cut. It
// returns null for a missing start and for an open end.
func (k clock) read(c *columns.Column, word int64, isEnd bool) (t int64, cut bool, err error) {
	if word == null {
		return null, false, nil
	} else if least, greatest := k.plain(c); least <= word && word <= greatest {
		return microseconds(word, k.Unit), k.Unit < timetext.Microseconds && word%int64(timetext.Microseconds/k.Unit) != 0, nil
	}
	text := c.Cell(word, new(columns.Arena)).Text
	if isEnd && text == "infinity" {
		return null, false, nil
	}
	values := timetext.Column{Dates: new(timetext.Dates), Epoch: k.Epoch, UnitGiven: !k.Strict}
	if !k.Strict {
		values.Unit = k.Unit
	}
	values.Relearn(unitNames[k.Unit], nil, nil)
	reading, err := values.Read(text, "")
	if err != nil {
		return badTime, false, err
	}
	return int64(reading.Early), reading.Cut, nil
}

// times is the starts or the ends of a part, in microseconds.
type times struct {
	*columns.Column
	sorted bool
	cut    bool // some value has finer digits
}

var timeField = columns.Field{Form: columns.Times, Unit: timetext.Microseconds, Zoned: true}

// convert returns the times of a column, and may reuse its memory.
func (k clock) convert(c *columns.Column, isEnd bool) *times {
	t, words := &times{sorted: true}, c.Words
	least, greatest := k.plain(c)
	for i, word := range words {
		if k.Unit >= timetext.Microseconds && least <= word && word <= greatest {
			words[i] = word * int64(k.Unit/timetext.Microseconds)
		} else {
			var cut bool
			words[i], cut, _ = k.read(c, word, isEnd) // explain repeats the error
			t.cut = t.cut || cut
		}
	}
	if c.Codes != nil {
		words = make([]int64, len(c.Codes))
		for i, code := range c.Codes {
			words[i] = c.Words[code]
		}
	}
	for i := 1; i < len(words) && t.sorted; i++ {
		t.sorted = words[i-1] <= words[i]
	}
	t.Column = &columns.Column{Field: &timeField, Form: columns.Times, Words: words, Ordinary: true}
	return t
}

// explain returns why a word is no time.
func (k clock) explain(c *columns.Column, word int64, isEnd bool) error {
	if _, _, err := k.read(c, word, isEnd); err != nil {
		return err
	}
	return errors.New("the start is missing")
}
