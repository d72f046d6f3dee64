package agg

import (
	"cmp"
	"math"
	"strings"

	"github.com/cockroachdb/apd/v3"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Kind is the form of a [Value]. The numbers are sent between nodes.
type Kind uint8

// The kinds.
const (
	Null    Kind = iota
	Fixed        // Int / 10^Scale: an integer, a boolean, a time, or a number that fits its term's scale
	Float        // Int has the bits, arranged so that floats sort as those integers do
	Decimal      // Text has any other number, without an exponent or needless zeros
	Text         // text or JSON
)

// maxDigits is the most decimal digits that always fit an int64.
const maxDigits = 18

// Value is the value of a term in a record. Two values that one term has made are equal exactly if
// they are ==. The zero Value is null.
type Value struct {
	Kind  Kind
	Scale uint8
	Int   int64
	Text  string
}

// FloatValue returns f, which must not be NaN, as a value. Both zeros are one value.
func FloatValue(f float64) Value {
	if f == 0 {
		f = 0
	}
	return Value{Kind: Float, Int: flipNegative(int64(math.Float64bits(f)))}
}

func flipNegative(bits int64) int64 { return bits ^ int64(uint64(bits>>63)>>1) }

// Float returns a value of the kind Float.
func (v Value) Float() float64 { return math.Float64frombits(uint64(flipNegative(v.Int))) }

// Decimal sets d to a value of the kind Fixed or Decimal, and returns d.
func (v Value) Decimal(d *apd.Decimal) *apd.Decimal {
	if v.Kind == Fixed {
		return d.SetFinite(v.Int, -int32(v.Scale))
	}
	_, fraction, _ := strings.Cut(v.Text, ".")
	if units, ok := scaled(v.Text, len(fraction)); ok {
		return d.SetFinite(units, -int32(len(fraction)))
	}
	_, _, _ = d.SetString(v.Text) // a Decimal's text is a number
	return d
}

// Compare orders two values of one term. Null is the least.
func (v Value) Compare(o Value) int {
	switch {
	case v.Kind == Null || o.Kind == Null:
		return cmp.Compare(v.Kind, o.Kind)
	case v.Kind == Text:
		return strings.Compare(v.Text, o.Text)
	case v.Kind != Decimal && o.Kind != Decimal && v.Scale == o.Scale:
		return cmp.Compare(v.Int, o.Int)
	}
	var a, b apd.Decimal
	return v.Decimal(&a).Cmp(o.Decimal(&b))
}

// Scale returns the scale of the term's values of the kind Fixed.
func (t *Term) Scale() uint8 {
	if t.Column.Type != expr.Number {
		return 0
	}
	return min(t.Column.Scale, maxDigits)
}

// Word returns the term's value whose Int is n, and whose kind is Fixed or Float.
func (t *Term) Word(n int64) Value {
	if t.Column.Type == expr.Float {
		return Value{Kind: Float, Int: n}
	}
	return Value{Kind: Fixed, Scale: t.Scale(), Int: n}
}

// Value returns the term's value, given the outcome of reading its column. A misfit is null, but it
// is an error if the column can have none, since no notice would count it. The result may share v's text.
func (t *Term) Value(v *expr.Value, fit expr.Fit) (Value, error) {
	value, err := t.ColumnValue(v, fit)
	if value.Kind == Fixed && !t.Bucket.IsZero() {
		key, _ := t.Bucket.Of(span.Time(value.Int))
		value.Int = int64(key)
	}
	return value, err
}

// ColumnValue is [Term.Value] without the bucket, as a [Vector] holds it.
func (t *Term) ColumnValue(v *expr.Value, fit expr.Fit) (Value, error) {
	switch c := t.Column; {
	case fit == expr.Misfits && !c.MayMisfit:
		return Value{}, classed.Errorf(classed.ErrUnavailable, "a value of the field %q is no %s, so its store has changed since the types were found: "+
			"try again after the next rescan", c.Name, c.Type)
	case fit != expr.Fits:
		return Value{}, nil
	case c.Type == expr.Number:
		return NumberValue(v.Text, t.Scale()), nil
	case c.Type == expr.Float:
		return FloatValue(v.Float), nil
	case c.Type == expr.Text || c.Type == expr.JSON:
		return Value{Kind: Text, Text: v.Text}, nil
	}
	return Value{Kind: Fixed, Int: v.Int}, nil
}

// NumberValue returns a decimal number such as -12.50 or 1e3, as a term with that scale has it.
func NumberValue(text string, scale uint8) Value {
	if digits := strings.TrimPrefix(text, "-"); strings.ContainsAny(digits, "+eE") || digits[0] == '.' || len(digits) > 1 && digits[0] == '0' && digits[1] != '.' {
		var d apd.Decimal
		if _, _, err := d.SetString(text); err != nil || d.IsZero() { // only a zero's exponent can be too large
			return Value{Kind: Fixed, Scale: scale}
		}
		text = d.Text('f')
	}
	if strings.Contains(text, ".") {
		text = strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
	}
	if units, ok := scaled(text, int(scale)); ok {
		return Value{Kind: Fixed, Scale: scale, Int: units}
	}
	return Value{Kind: Decimal, Text: text}
}

// Rescale returns units × 10^more, if that has at most 18 digits, as a number of the kind Fixed does.
func Rescale(units int64, more int) (_ int64, ok bool) {
	for ; more > 0 && -1e17 < units && units < 1e17; more-- {
		units *= 10
	}
	return units, more == 0 && -1e18 < units && units < 1e18
}

// scaled returns a number such as -12.5 times 10^scale, if that is an integer of at most 18 digits.
func scaled(text string, scale int) (units int64, ok bool) {
	digits, negative := strings.CutPrefix(text, "-")
	whole, fraction, _ := strings.Cut(digits, ".")
	for _, part := range [...]string{whole, fraction} {
		for i := range len(part) {
			if units >= 1e17 {
				return 0, false
			}
			units = units*10 + int64(part[i]-'0')
		}
	}
	if negative {
		units = -units
	}
	return Rescale(units, scale-len(fraction))
}
