package expr

import (
	"fmt"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

// Use is a read's use of a column's values, which may call for notices.
type Use struct {
	Column *Column
	// As is the type that the values are read as. Misfits selects the records whose value doesn't
	// fit it, and is nil if there can be none.
	As      Type
	Misfits *Expr
}

// Use returns the use of c's values as c's own type.
func (c *Column) Use() Use {
	if !c.MayMisfit {
		return Use{Column: c, As: c.Type}
	}
	return Use{c, c.Type, c.Test(Misfit)}
}

// Bind gives an untyped comparison, which is a condition of "where", the names and the type of its
// field. If the comparison needs neither, it is returned as it is. Use.Column is nil if the result
// compares only the stored text.
//
// The stored text decides = and != with a constant that doesn't fit the type, so "amount=NA" finds
// the cells that say so.
func (t *Table) Bind(leaf *Expr, now time.Time) (*Expr, Use, error) {
	c := t.Field(leaf.Field)
	if part := t.Column(leaf.Field); c == nil && part != nil && part.Part != Field && part.Name != fold(leaf.Field) {
		tree, err := part.bindSourceName(leaf, now)
		return tree, Use{}, err
	}
	if c == nil || leaf.Part != Field {
		return leaf, Use{}, nil
	}
	op, text := leaf.Op, leaf.Value.Text
	ordering := op != Eq && op != Ne
	untyped, stored := *c, leaf
	if untyped.Format = (Format{Padded: c.Padded}); c.Padded || len(c.Stored) > 1 || c.Stored[0] != leaf.Field {
		stored = untyped.Test(op, leaf.Value)
	}
	if c.Type == Text && ordering && leaf.Value.numeric {
		numbers := *c
		if numbers.Format = (Format{Type: Number}); c.Padded {
			numbers.Notation = Point
		}
		if v, ok := numbers.Constant(text); ok {
			return numbers.Test(op, v), Use{c, Number, And(untyped.Test(NotNull), numbers.Test(IsNull))}, nil
		}
	}
	if c.Type == Text || c.Type == JSON {
		return stored, Use{}, nil
	}
	switch v, ok := c.whereConstant(text, now); {
	case ok:
		return c.Test(op, v), c.Use(), c.Doubt
	case op == Ne:
		return And(stored, Or(c.Test(NotNull), c.Test(Misfit))), Use{}, nil
	case op == Eq || text == "":
		return stored, Use{}, nil
	}
	return nil, Use{}, fmt.Errorf("the field %.200q has the type %s, and %.200q is no value of that type", c.Name, c.Type, text)
}

// bindSourceName binds a comparison that uses a source's name for the id, the start or the end.
func (c *Column) bindSourceName(leaf *Expr, now time.Time) (*Expr, error) {
	if c.Part == ID { // untyped, as under the name id
		return &Expr{Op: leaf.Op, Part: ID, Value: leaf.Value}, nil
	}
	v, ok := c.whereConstant(leaf.Value.Text, now)
	if !ok {
		return nil, fmt.Errorf("%.200q is the %s, and %.200q is no time", leaf.Field, c.Name, leaf.Value.Text)
	}
	return c.Test(leaf.Op, v), nil
}

// whereConstant is [Format.Constant] with the additions of "where": true and false for 1 and 0,
// and for a time a year, or the forms of a query's bounds, such as now-2h.
func (c *Column) whereConstant(text string, now time.Time) (Value, bool) {
	switch year, rest := cutDigits(text); {
	case c.Type.Numeric() && strings.EqualFold(text, "true"):
		text = "1"
	case c.Type.Numeric() && strings.EqualFold(text, "false"):
		text = "0"
	case c.Type == Time && len(year) == 4 && rest == "":
		text += "-01"
	}
	v, ok := c.Constant(text)
	if !ok && c.Type == Time {
		t, err := span.Parse(text, now)
		return TimeValue(t), err == nil
	}
	return v, ok
}
