package sql

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Leaf is a test of one stored value, with the methods that help to translate it.
type Leaf struct{ *expr.Expr }

// Constants returns the values that the leaf compares with, or its pattern.
func (l Leaf) Constants() []expr.Value {
	if l.Op.Compares() || l.IsLike() {
		return []expr.Value{l.Value}
	}
	return l.Values()
}

// All reports whether every constant passes the test.
func (l Leaf) All(test func(*expr.Value) bool) bool {
	return !slices.ContainsFunc(l.Constants(), func(v expr.Value) bool { return !test(&v) })
}

// IsLike reports whether the operator is LIKE or NOT LIKE.
func (l Leaf) IsLike() bool { return l.Op == expr.Like || l.Op == expr.NotLike }

// IsEquality reports whether the operator is =, IN or the opposite of one.
func (l Leaf) IsEquality() bool {
	return l.Op == expr.Eq || l.Op == expr.Ne || l.Op == expr.In || l.Op == expr.NotIn
}

// ComparesText reports whether the leaf compares every cell as text, with constants that can be sent to
// a database.
func (l Leaf) ComparesText() bool {
	return l.Format.Type <= expr.Text && l.All(func(v *expr.Value) bool {
		return (l.IsLike() || !v.IsDecimal()) && !strings.ContainsAny(v.Text, "\x00\uFFFD") && utf8.ValidString(v.Text)
	})
}

// ComparesDecimals reports whether the leaf compares the cells that are numbers as exact decimals.
func (l Leaf) ComparesDecimals() bool {
	t := l.Format.Type
	return (t == expr.Untyped || t == expr.Integer || t == expr.Number) && !l.IsLike() && l.All((*expr.Value).IsDecimal)
}

// Pattern rewrites the pattern of LIKE with other wildcards. Quote returns the form of a literal character.
func (l Leaf) Pattern(anyText, anyCharacter string, quote func(string) string) string {
	var pattern strings.Builder
	quoted := false
	for i, r := range l.Value.Text {
		switch {
		case !quoted && r == '\\' && i < len(l.Value.Text)-1:
			quoted = true
		case !quoted && r == '%':
			pattern.WriteString(anyText)
		case !quoted && r == '_':
			pattern.WriteString(anyCharacter)
		default:
			quoted = false
			pattern.WriteString(quote(string(r)))
		}
	}
	return pattern.String()
}

// Constant is the database value that is nearest to a leaf's constant: no other database value lies
// between the two.
type Constant struct {
	Clause
	Side int // the sign of the value minus the constant
}

// TextConstant is the constant for an operand of text.
func TextConstant(v *expr.Value) Constant { return Constant{Clause: Param(v.Text)} }

// IntConstant is the constant for an operand that holds booleans as 0 and 1.
func IntConstant(v *expr.Value) Constant { return Constant{Clause: Param(v.Int)} }

// IsSmall reports whether a number's magnitude is below 2^53, where a float holds every integer exactly.
func IsSmall(v *expr.Value) bool {
	rounded, err := strconv.ParseFloat(v.String(), 64)
	return err == nil && math.Abs(rounded) < 1<<53
}

// FloatConstant is the constant for an operand of floats. A decimal, which must be small, is rounded.
// Rounding keeps order, so only a cell that equals the rounded value is in doubt. Side settles that
// case, by comparing the cell's text with the decimal.
func FloatConstant(v *expr.Value) Constant {
	if v.Type == expr.Float {
		return Constant{Clause: Param(v.Float)}
	}
	rounded, _ := strconv.ParseFloat(v.Text, 64) // see IsSmall
	shown, _ := expr.Format{}.Constant(AsText(rounded))
	return Constant{Param(rounded), shown.Compare(v)}
}

// Operand says how SQL reads a column for one leaf. Its conditions are SQL text, and may be empty. A row
// is odd if it passes Odd; Go decides such rows.
type Operand struct {
	// Value is NULL for a null cell. Unless the row is odd, it is the value of a cell that fits.
	Value string
	// Fits holds for each cell that fits the leaf's type, unless the row is odd.
	Fits string
	// Sure and Fits together hold only for cells that fit, in rows that aren't odd.
	Sure string
	// Odd selects the rows for which Value can't be relied on.
	Odd string
	// NoMisfits is set if every cell that doesn't fit the type is a word for null.
	NoMisfits bool

	// Constant translates the other side of a comparison with Value. It is nil if SQL can't compare
	// Value.
	Constant func(*expr.Value) Constant
	// Like holds if Value matches the pattern.
	Like Clause
	// Indexed, if set, is an expression that an index may serve. It equals a constant whenever Value
	// does.
	Indexed string
	// Slack, if positive, bounds how far Value is from the cell's time. Sure must be [Never].
	Slack span.Time
}

// Opaque returns an operand for which SQL decides only NULL cells, and Go decides the rest.
func Opaque(value string) Operand {
	return Operand{Value: value, Sure: Never, Odd: value + " IS NOT NULL"}
}

// SpelledBoolean returns the operand for the text of booleans, such as t and Yes. It leaves other
// text to Go, which also allows spaces.
func SpelledBoolean(text string) Operand {
	value := "(CASE WHEN lower(" + text + ") IN ('1', 'true', 't', 'yes', 'y') THEN 1 WHEN lower(" + text + ") IN ('0', 'false', 'f', 'no', 'n') THEN 0 END)"
	return Operand{Value: value, Odd: "(" + value + " IS NULL AND " + text + " IS NOT NULL)", Constant: IntConstant}
}

// TimeInText returns the operand for the text of times. Text that begins with a date such as 2024-02-29
// sorts roughly by time, whatever its clock and its zone, unless the date is BC. isISO is the condition
// that the text begins with such a date.
func TimeInText(text, isISO string) Operand {
	odd := "(NOT " + isISO + " OR " + text + " LIKE '% BC%')"
	return Operand{Value: text, Sure: Never, Odd: odd, Slack: 3 * 86400e6, Constant: func(v *expr.Value) Constant {
		return Constant{Clause: Param(span.Time(v.Int).Time().Format("2006-01-02"))}
	}}
}

// Test translates the leaf.
func (o Operand) Test(l Leaf) Test {
	present, odd := Exactly(o.Value, " IS NOT NULL"), Exactly(cmp.Or(o.Odd, Never)).Unsure()
	fits := Exactly(cmp.Or(o.Fits, Always)).And(Test{Concat(Always), Concat(cmp.Or(o.Sure, Always))})
	switch {
	case l.Op == expr.Misfit && o.NoMisfits:
		return Exactly(Never)
	case l.Op == expr.Misfit:
		return present.And(fits.Not()).Unsure().Or(odd)
	case l.Op == expr.NotNull:
		return present.And(fits).Or(odd)
	case l.Op == expr.IsNull:
		return Exactly(o.Value, " IS NULL").Or(fits.Not()).And(odd.Not())
	case l.Op == expr.Like && o.Like.Text != "":
		return Exactly(o.Like).And(fits).Or(odd)
	case l.Op == expr.NotLike && o.Like.Text != "":
		return Exactly("NOT ", o.Like).And(fits).Or(odd)
	case o.Constant == nil || l.IsLike():
		return present.Unsure().Or(odd)
	case o.Slack > 0:
		return present.And(o.near(l)).Unsure().Or(odd)
	case l.IsEquality():
		return o.among(l).And(fits).Or(odd)
	}
	c, op := o.Constant(&l.Value), " <"
	if l.Op == expr.Gt || l.Op == expr.Ge {
		op, c.Side = " >", -c.Side
	}
	if c.Side < 0 || c.Side == 0 && (l.Op == expr.Le || l.Op == expr.Ge) {
		op += "="
	}
	return Exactly(o.Value, op, " ", c.Clause).And(fits).Or(odd)
}

// among translates =, IN and their opposites.
func (o Operand) among(l Leaf) Test {
	var list []any
	for _, v := range l.Constants() {
		if c := o.Constant(&v); c.Side == 0 {
			list = append(list, ", ", c.Clause)
		}
	}
	switch inside := l.Op == expr.Eq || l.Op == expr.In; {
	case list == nil && inside:
		return Exactly(Never)
	case list == nil:
		return Exactly(o.Value, " IS NOT NULL")
	case !inside:
		return Exactly(o.Value, " NOT IN (", Concat(list[1:]...), ")")
	}
	in := Concat(" IN (", Concat(list[1:]...), ")")
	if o.Indexed != "" {
		return Exactly(o.Indexed, in).And(Exactly(o.Value, in))
	}
	return Exactly(o.Value, in)
}

// near returns the bounds that the leaf puts on a Value that may be off by up to Slack.
func (o Operand) near(l Leaf) Test {
	bounds, times := Exactly(Always), l.Constants()
	if len(times) == 0 {
		return bounds
	}
	bound := func(op string, t span.Time, ops ...expr.Op) {
		if slices.Contains(ops, l.Op) && t.Valid() {
			bounds = bounds.And(Exactly(o.Value, op, o.Constant(new(expr.TimeValue(t))).Clause))
		}
	}
	bound(" >= ", span.Time(times[0].Int)-o.Slack, expr.Eq, expr.In, expr.Gt, expr.Ge)
	bound(" <= ", span.Time(times[len(times)-1].Int)+o.Slack, expr.Eq, expr.In, expr.Lt, expr.Le)
	return bounds
}
