package sqlstore

import (
	"math"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/shardstore"
)

// comparison is a filter's condition, with the methods that translate it to SQL.
type comparison struct{ *shardstore.Condition }

// numeric reports whether the constant is a number.
func (c comparison) numeric() bool {
	_, _, _, numeric := c.AcceptsScaled(0)
	return numeric
}

// plainText reports whether the constant is text that no database takes for a
// number, a blob or an error.
func (c comparison) plainText() bool {
	text := c.Value()
	digits := text != "" && strings.Trim(text, "0123456789+-.eE") == "" && strings.Count(strings.ToLower(text), "e") == 1
	return !c.numeric() && !digits && !strings.HasPrefix(text, `\x`) && !strings.ContainsAny(text, "\x00\uFFFD")
}

// withFloat returns the clause that holds for the floats and integers that c
// accepts. The constant is rounded to a float, and since rounding keeps order, only
// a value equal to that float can be on either side: c is asked about that one.
func (c comparison) withFloat(column string, bind func(float64) clause) (_ clause, ok bool) {
	rounded, err := strconv.ParseFloat(c.Value(), 64)
	if !c.numeric() || err != nil || math.Abs(rounded) >= 1<<53 {
		return clause{}, false
	}
	op, equal := c.Operator()[:1], c.Accepts(render(rounded))
	switch {
	case op == "=" && !equal:
		return sql(never), true
	case op == "!" && equal:
		return sql(column, " IS NOT NULL"), true
	case op == "!" || op != "=" && equal:
		op += "="
	}
	return sql(column, " ", op, " ", bind(rounded)), true
}
