package expr

import (
	"bytes"
	"cmp"
	"encoding/json"
	"math"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/timetext"
)

// Format says how the cells of a field are read.
type Format struct {
	Type     Type
	Notation Notation  // of numbers in text; JSON numbers are always plain
	Order    DateOrder // of dates such as 01/02/2024
	Padded   bool      // spaces at the end of text don't count, as in SQL's CHAR(n)
	Money    bool      // any text around a number names its currency
	Zone     Zone      // of times that name none
}

// DateOrder is the order of day and month. It is 0 if no value needs one.
type DateOrder = timetext.Order

// The date orders.
const (
	DayFirst   = timetext.DMY
	MonthFirst = timetext.MDY
)

// Zone is a time zone. The zero Zone is UTC.
type Zone struct {
	name  string
	rules timetext.Zone
}

func (z Zone) String() string { return z.name }

// OffsetAt returns how far the zone's clocks are ahead of UTC at t, and a range around t in which they
// stay so.
func (z *Zone) OffsetAt(t span.Time) (offset span.Time, steady span.Range) {
	return z.rules.OffsetAt(t)
}

// MarshalText returns the zone's name, which is empty for UTC.
func (z Zone) MarshalText() ([]byte, error) { return []byte(z.name), nil }

// UnmarshalText reads a name such as Europe/Madrid, or an offset such as +01:00.
func (z *Zone) UnmarshalText(text []byte) (err error) {
	if *z = (Zone{name: string(text)}); len(text) > 0 {
		z.rules, err = timetext.LoadZone(z.name)
	}
	return err
}

// Fit is the outcome of reading a cell.
type Fit uint8

// The outcomes. A misfit counts as null.
const (
	Fits    Fit = iota
	Missing     // the cell is null, or a word for null in a field that isn't text
	Misfits     // the cell is no value of the type
)

// maxExponent bounds a Number, so that writing out its digits is cheap.
const maxExponent = 1000

// Read sets v to the value of a cell, if it has one.
func (f *Format) Read(c Cell, v *Value) Fit {
	if c.IsNull() {
		return Missing
	}
	if f.Type == Untyped || f.Type == Text {
		if f.Padded {
			c.Text = strings.TrimRight(c.Text, " ")
		}
		if *v = (Value{Type: f.Type, Text: c.Text}); f.Type == Untyped {
			v.number, v.numeric = parseDecimal(c.Text)
		}
		return Fits
	}
	*v = Value{Type: f.Type}
	switch {
	case f.Type == JSON && c.JSON:
		v.Text = c.Text
	case f.Type.Numeric() && f.readNumber(c, v):
	case isNullWord(c.Text):
		return Missing
	case f.Type == JSON:
		v.Text = textAsJSON(c.Text)
	case f.Type == Boolean && readBoolean(c.Text, v):
	case f.Type == Time && f.readTime(c.Text, v):
	default:
		return Misfits
	}
	return Fits
}

// Constant reads the other side of a comparison with a field of this format. A number is read
// in the plain notation if it can be, and may have a fraction even if the field is an Integer.
func (f Format) Constant(text string) (v Value, ok bool) {
	if f.Type == Integer {
		f.Type = Number
	}
	_, plain := parseDecimal(text)
	fit := f.Read(Cell{text, plain && f.Type.Numeric()}, &v)
	return v, fit == Fits
}

func isNullWord(text string) bool {
	switch text = strings.TrimSpace(text); len(text) {
	case 0:
		return true
	case 2:
		return text == `\N` || strings.EqualFold(text, "NA")
	case 3:
		return strings.EqualFold(text, "N/A") || strings.EqualFold(text, "NaN")
	}
	return strings.EqualFold(text, "NULL")
}

// infinity returns 1 or -1 if text names an infinity, and else 0.
func infinity(text string) int {
	sign, word := cutSign(text)
	switch {
	case !strings.EqualFold(word, "inf") && !strings.EqualFold(word, "infinity") && word != "9e999": // the last is SQLite's
		return 0
	case sign == "-":
		return -1
	}
	return 1
}

func (f *Format) readNumber(c Cell, v *Value) (ok bool) {
	text := c.Text
	number, ok := parseDecimal(text)
	if !c.JSON && f.Notation != Plain && (!ok || f.Notation == Comma && strings.Contains(text, ".")) {
		if f.Money {
			text = WithoutCurrency(text)
		}
		text, _ = f.Notation.plain(text)
		number, ok = parseDecimal(text)
	}
	if f.Type == Float {
		if sign := infinity(c.Text); !ok || sign != 0 {
			v.Float = math.Inf(sign)
			return sign != 0
		}
		var err error
		v.Float, err = strconv.ParseFloat(text, 64)
		return err == nil
	}
	v.Text, v.number, v.numeric = text, number, true
	if ok && f.Type == Integer {
		v.Int, ok = number.integer()
	}
	return ok && max(number.exponent, -number.exponent) <= maxExponent
}

func readBoolean(text string, v *Value) bool {
	text = strings.TrimSpace(text)
	for i, word := range [...]string{"0", "1", "false", "true", "f", "t", "no", "yes", "n", "y"} {
		if strings.EqualFold(text, word) {
			v.Int = int64(i % 2)
			return true
		}
	}
	return false
}

// readTime takes the first or the last valid time for an infinity, and for a date outside the years 1 to 9999.
func (f *Format) readTime(text string, v *Value) bool {
	t, ok := timetext.ReadOne(strings.TrimSpace(text), f.Order, f.Zone.rules)
	if !ok {
		sign := cmp.Or(infinity(text), beyondYears(text))
		if t, ok = span.LastValid, sign != 0; sign < 0 {
			t = span.FirstValid
		}
	}
	v.Int = int64(t)
	return ok
}

// beyondYears returns -1 for a date BC, 1 for a date after the year 9999, and else 0.
func beyondYears(text string) int {
	year, rest := cutDigits(text)
	switch {
	case len(year) < 4 || len(rest) < len("-01-01") || rest[0] != '-' || rest[3] != '-':
		return 0
	case strings.HasSuffix(rest, " BC"):
		return -1
	case len(year) > 4 && year[0] != '0' && (len(rest) == len("-01-01") || rest[6] == ' ' || rest[6] == 'T'):
		return 1
	}
	return 0
}

// textAsJSON returns text in compact form if it is a JSON array or object, and else a JSON string.
func textAsJSON(text string) string {
	var compact bytes.Buffer
	if (text[0] == '{' || text[0] == '[') && json.Compact(&compact, []byte(text)) == nil {
		return compact.String()
	}
	quoted, _ := json.Marshal(text) // a string always has an encoding
	return string(quoted)
}
