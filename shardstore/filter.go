package shardstore

import (
	"fmt"
	"math"
	"strings"
)

const (
	// MaxConditions is the most conditions in the filter of a request.
	MaxConditions     = 10_000
	maxConditionBytes = 1 << 20 // the field and the value together
)

// ErrManyConditions reports a filter with more than [MaxConditions] conditions.
var ErrManyConditions = fmt.Errorf("the conditions are over the limit of %d: send fewer", MaxConditions)

// Filter is a list of conditions that must all hold.
type Filter []Condition

// Condition compares one field with a constant. [ParseCondition] makes one.
//
// If both sides read as decimal numbers they compare as such, exactly, whether
// the field is text or JSON. Otherwise they compare bytewise. A missing or null
// field never matches. The name "id" means the record's id unless the record
// has a field of that name.
type Condition struct {
	field, op, value string
	number           decimal
	numeric          bool
}

// ParseCondition reads "FIELD OP VALUE", where OP is =, !=, <, <=, > or >=.
// Spaces around the field and the value don't count.
func ParseCondition(text string) (Condition, error) {
	at := strings.IndexAny(text, "=<>")
	if at < 0 {
		return Condition{}, fmt.Errorf("%.200q has no operator: write FIELD OP VALUE with =, !=, <, <=, > or >=", text)
	}
	end := at + 1
	switch {
	case text[at] == '=' && at > 0 && text[at-1] == '!':
		at--
	case strings.HasPrefix(text[at:], "==") || strings.HasPrefix(text[at:], "<>"):
		return Condition{}, fmt.Errorf("%.200q has the unknown operator %s: use = or !=", text, text[at:at+2])
	case strings.HasPrefix(text[end:], "="):
		end++
	}
	c := Condition{field: strings.TrimSpace(text[:at]), op: text[at:end], value: strings.TrimSpace(text[end:])}
	if c.field == "" {
		return Condition{}, fmt.Errorf("%.200q names no field: write FIELD OP VALUE", text)
	}
	if len(c.field)+len(c.value) > maxConditionBytes {
		return Condition{}, fmt.Errorf("%.40q is longer than the limit of %d MiB for a condition", text, maxConditionBytes>>20)
	}
	c.number, c.numeric = parseDecimal(c.value)
	return c, nil
}

// Field returns the name of the field that c tests.
func (c *Condition) Field() string { return c.field }

// FallsBackToID reports whether a condition on the named field tests the record's
// id in records that lack the field.
func FallsBackToID(field string) bool { return field == "id" }

// Operator returns one of =, !=, <, <=, > and >=.
func (c *Condition) Operator() string { return c.op }

// Value returns the constant that c compares with.
func (c *Condition) Value() string { return c.value }

// String returns c in the form that [ParseCondition] reads.
func (c *Condition) String() string { return c.field + " " + c.op + " " + c.value }

// Accepts reports whether c holds for a field that is present with this value.
func (c *Condition) Accepts(value string, typ Type) bool {
	if typ == JSON && value == "null" {
		return false
	}
	switch order := c.compare(value); c.op {
	case "=":
		return order == 0
	case "!=":
		return order != 0
	case "<":
		return order < 0
	case "<=":
		return order <= 0
	case ">":
		return order > 0
	default:
		return order >= 0
	}
}

// AcceptsScaled turns c into a range test on fixed-point numbers. For n of at most
// 18 digits, c accepts n/10^scale exactly when (lo <= n && n <= hi) == inside.
// If c's constant is not a number, ok is false.
func (c *Condition) AcceptsScaled(scale int) (lo, hi int64, inside, ok bool) {
	floor, ceiling := c.number.round(scale)
	switch c.op {
	case "=", "!=":
		return ceiling, floor, c.op == "=", c.numeric
	case "<", ">=":
		return ceiling, math.MaxInt64, c.op == ">=", c.numeric
	default:
		return math.MinInt64, floor, c.op == "<=", c.numeric
	}
}

func (c *Condition) compare(value string) int {
	if c.numeric {
		if number, ok := parseDecimal(value); ok {
			return number.compare(c.number)
		}
	}
	return strings.Compare(value, c.value)
}

// Matches reports whether every condition holds for r.
func (f Filter) Matches(r *Record) bool {
	for i := range f {
		c := &f[i]
		field, ok := r.Field(c.field)
		if !ok && FallsBackToID(c.field) {
			field, ok = Field{Value: r.ID}, true
		}
		if !ok || !c.Accepts(field.Value, field.Type) {
			return false
		}
	}
	return true
}
