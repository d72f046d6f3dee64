package sqlstore

import (
	"encoding/hex"
	"math"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/shardstore"
)

// A value from a database is nil, an int64, a float64, a string, a []byte or a literal.

// literal is compact JSON other than a string.
type literal string

// render returns a value as a field holds it.
func render(value any) (string, shardstore.Type) {
	switch v := value.(type) {
	case string:
		return v, shardstore.Text
	case []byte:
		return `\x` + hex.EncodeToString(v), shardstore.Text
	case int64:
		return strconv.FormatInt(v, 10), shardstore.JSON
	case float64:
		return renderFloat(v), shardstore.JSON
	case literal:
		return string(v), shardstore.JSON
	}
	return "null", shardstore.JSON
}

// renderFloat returns the shortest digits that stand for v, and not for an integer.
func renderFloat(v float64) string {
	switch size := math.Abs(v); {
	case math.IsInf(v, 1):
		return "9e999" // as SQLite spells it in JSON
	case math.IsInf(v, -1):
		return "-9e999"
	case size != 0 && (size < 1e-6 || size >= 1e21):
		return strconv.FormatFloat(v, 'e', -1, 64)
	case v == math.Trunc(v):
		return strconv.FormatFloat(v, 'f', -1, 64) + ".0"
	}
	return strconv.FormatFloat(v, 'f', -1, 64)
}

// cell returns a value as text, and "" for NULL.
func cell(value any) string {
	if value == nil {
		return ""
	}
	text, _ := render(value)
	return text
}

func validText(text string) string { return strings.ToValidUTF8(text, "\uFFFD") }

// comparison is a condition taken apart.
type comparison struct {
	*shardstore.Condition
	op, value string
	numeric   bool
}

func comparisonOf(c *shardstore.Condition) comparison {
	op, value, _ := strings.Cut(c.String()[len(c.Field())+1:], " ")
	_, _, _, numeric := c.AcceptsScaled(0)
	return comparison{c, op, value, numeric}
}

// plainText reports whether the constant is text that no database takes for a
// number, a blob or an error.
func (c comparison) plainText() bool {
	digits := c.value != "" && strings.Trim(c.value, "0123456789+-.eE") == "" && strings.Count(strings.ToLower(c.value), "e") == 1
	return !c.numeric && !digits && !strings.HasPrefix(c.value, `\x`) && !strings.ContainsAny(c.value, "\x00\uFFFD")
}

// withFloat returns the clause that holds for the floats and integers that c
// accepts. The constant is rounded to a float, and since rounding keeps order, only
// a value equal to that float can be on either side: c is asked about that one.
func (c comparison) withFloat(column string, bind func(float64) clause) (_ clause, ok bool) {
	rounded, err := strconv.ParseFloat(c.value, 64)
	if !c.numeric || err != nil || math.Abs(rounded) >= 1<<53 {
		return clause{}, false
	}
	op, equal := c.op[:1], c.Accepts(render(rounded))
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
