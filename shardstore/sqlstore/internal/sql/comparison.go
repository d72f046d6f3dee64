package sql

import (
	"math"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/shardstore"
)

// Comparison is a filter's condition, with the methods that translate it to SQL.
type Comparison struct{ *shardstore.Condition }

// IsNumeric reports whether the constant is a number.
func (c Comparison) IsNumeric() bool {
	_, _, _, numeric := c.AcceptsScaled(0)
	return numeric
}

// IsPlainText reports whether the constant is text that no database would read as a number or a
// blob, or reject as invalid.
func (c Comparison) IsPlainText() bool {
	text := c.Value()
	digits := text != "" && strings.Trim(text, "0123456789+-.eE") == "" && strings.Count(strings.ToLower(text), "e") == 1
	return !c.IsNumeric() && !digits && !strings.HasPrefix(text, `\x`) && !strings.ContainsAny(text, "\x00\uFFFD")
}

// ForFloats returns the clause that holds for the floats and integers that c accepts. The
// constant is rounded to a float. Rounding keeps order, so only a value equal to that float is
// in doubt, and c itself decides that case. Bind makes the parameter.
func (c Comparison) ForFloats(column string, bind func(float64) Clause) (_ Clause, ok bool) {
	rounded, err := strconv.ParseFloat(c.Value(), 64)
	if !c.IsNumeric() || err != nil || math.Abs(rounded) >= 1<<53 {
		return Clause{}, false
	}
	op, equal := c.Operator()[:1], c.Accepts(Render(rounded))
	switch {
	case op == "=" && !equal:
		return Concat(Never), true
	case op == "!" && equal:
		return Concat(column, " IS NOT NULL"), true
	case op == "!" || op != "=" && equal:
		op += "="
	}
	return Concat(column, " ", op, " ", bind(rounded)), true
}
