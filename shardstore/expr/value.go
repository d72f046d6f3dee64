package expr

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
)

// Type is how a field's values are compared and computed with.
type Type uint8

// The types. Their numbers are stored, and sent between nodes.
const (
	// Untyped compares two decimal numbers as numbers, and anything else bytewise.
	Untyped Type = iota
	Text
	Integer // of 64 bits
	Number  // an exact decimal
	Float
	Boolean
	Time
	JSON
)

var typeNames = []string{"", "text", "integer", "number", "float", "boolean", "time", "json"}

func (t Type) String() string { return typeNames[t] }

// MarshalText returns the type's name.
func (t Type) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText reads a type's name.
func (t *Type) UnmarshalText(text []byte) error {
	i := slices.Index(typeNames, string(text))
	if i < 0 {
		return fmt.Errorf("%.40q is not a type: use one of %s", text, strings.Join(typeNames[1:], ", "))
	}
	*t = Type(i)
	return nil
}

// Numeric reports whether t is Integer, Number or Float.
func (t Type) Numeric() bool { return t == Integer || t == Number || t == Float }

// Cell is a stored value: text, or the compact JSON of anything but a string.
type Cell struct {
	Text string
	JSON bool
}

// Null returns the cell of a JSON null, which also stands for a missing field.
func Null() Cell { return Cell{"null", true} }

// IsNull reports whether c is [Null].
func (c Cell) IsNull() bool { return c.JSON && c.Text == "null" }

// Value is a cell or a constant that has been read as a type. [Format] makes values.
type Value struct {
	Type  Type
	Int   int64   // an Integer, a Boolean as 0 or 1, or a Time
	Float float64 // a Float, which may be infinite
	// Text is the value of the types Untyped, Text and JSON. For an Integer or a Number it is a
	// decimal such as -1300.25 or 1e3.
	Text string

	number  decimal // Text, if numeric is set
	numeric bool
}

// TimeValue returns t as a value.
func TimeValue(t span.Time) Value { return Value{Type: Time, Int: int64(t)} }

// Compare orders two values of one type. Integers and numbers may be mixed.
func (v *Value) Compare(o *Value) int {
	switch {
	case v.numeric && o.numeric:
		return v.number.compare(o.number)
	case v.Type == Float:
		return cmp.Compare(v.Float, o.Float)
	case v.Type == Boolean || v.Type == Time:
		return cmp.Compare(v.Int, o.Int)
	}
	return strings.Compare(v.Text, o.Text)
}

// IsDecimal reports whether v compares as an exact decimal number.
func (v *Value) IsDecimal() bool { return v.numeric }

// String returns v in a form that [Format.Constant] reads.
func (v Value) String() string {
	switch v.Type {
	case Float:
		return strconv.FormatFloat(v.Float, 'g', -1, 64)
	case Boolean:
		return strconv.FormatBool(v.Int != 0)
	case Time:
		return span.Time(v.Int).String()
	}
	return v.Text
}
