package shardstore

import (
	"fmt"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/shardstore/expr"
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

// Condition is a plain condition, which [ParseCondition] makes, or any [expr.Expr], which
// [NewFilter] wraps. A kind receives only plain conditions unless it has [FeatureExpr].
//
// A plain condition compares one field with a constant. If both sides read as decimal numbers
// they compare as such, exactly, whether the field is text or JSON. Otherwise they compare
// bytewise. A missing or null field never matches. The name "id" means the record's id unless
// the record has a field of that name. The router compares by the field's type instead, by
// binding the condition first: see [expr.Table.Bind].
type Condition struct{ tree expr.Expr }

// NewFilter returns the filter for e, with a condition for each conjunct.
func NewFilter(e *expr.Expr) (f Filter) {
	for _, conjunct := range e.Conjuncts() {
		f = append(f, Condition{*conjunct})
	}
	return f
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
	field, value := strings.TrimSpace(text[:at]), strings.TrimSpace(text[end:])
	if field == "" {
		return Condition{}, fmt.Errorf("%.200q names no field: write FIELD OP VALUE", text)
	}
	if len(field)+len(value) > maxConditionBytes {
		return Condition{}, fmt.Errorf("%.40q is longer than the limit of %d MiB for a condition", text, maxConditionBytes>>20)
	}
	c := Condition{expr.Expr{Op: expr.Eq, Field: field}}
	for c.Operator() != text[at:end] {
		c.tree.Op++
	}
	if FallsBackToID(field) {
		c.tree.Part = expr.FieldOrID
	}
	c.tree.Value, _ = c.tree.Format.Constant(value) // any text is an untyped value
	return c, nil
}

// Expr returns c as a tree, which must not be changed.
func (c *Condition) Expr() *expr.Expr { return &c.tree }

// IsPlain reports whether c is a plain condition. Field, Operator and Value describe only those.
func (c *Condition) IsPlain() bool {
	e := &c.tree
	return e.Op.Compares() && e.Format == expr.Format{} && (e.Part == expr.FieldOrID || e.Part == expr.Field && !FallsBackToID(e.Field)) &&
		e.Field != "" && e.Field == strings.TrimSpace(e.Field) && !strings.ContainsAny(e.Field, "=<>") && e.Value.Text == strings.TrimSpace(e.Value.Text)
}

// Field returns the name of the field that c tests.
func (c *Condition) Field() string { return c.tree.Field }

// FallsBackToID reports whether a plain condition on the named field tests the record's
// id in records that lack the field.
func FallsBackToID(field string) bool { return field == "id" }

// Operator returns one of =, !=, <, <=, > and >=.
func (c *Condition) Operator() string { return c.tree.Op.String() }

// Value returns the constant that c compares with.
func (c *Condition) Value() string { return c.tree.Value.String() }

// String returns a plain condition in the form that [ParseCondition] reads.
func (c *Condition) String() string {
	if !c.IsPlain() {
		return c.tree.String()
	}
	return c.Field() + " " + c.Operator() + " " + c.Value()
}

// Accepts reports whether c holds for a field that is present with this value.
func (c *Condition) Accepts(value string, typ Type) bool {
	return c.tree.Accepts(expr.Cell{Text: value, JSON: typ == JSON})
}

// AcceptsScaled turns c into a range test on fixed-point numbers. For n of at most
// 18 digits, c accepts n/10^scale exactly when (lo <= n && n <= hi) == inside.
// If c's constant is not a number, ok is false.
func (c *Condition) AcceptsScaled(scale int) (lo, hi int64, inside, ok bool) {
	return c.tree.AcceptsScaled(scale)
}

// Matches reports whether every condition holds for r.
func (f Filter) Matches(r *Record) bool {
	for i := range f {
		if !f[i].tree.Eval(r.passes) {
			return false
		}
	}
	return true
}

func (r *Record) passes(leaf *expr.Expr) bool {
	switch leaf.Part {
	case expr.Start:
		return leaf.AcceptsTime(r.Start)
	case expr.End:
		return leaf.AcceptsTime(r.End)
	}
	if f, ok := r.Field(leaf.Field); ok && leaf.Part != expr.ID {
		return leaf.Accepts(f.Cell())
	} else if leaf.Part == expr.Field {
		return leaf.Accepts(expr.Null())
	}
	return leaf.Accepts(expr.Cell{Text: r.ID})
}

// Expr returns the conjunction of the conditions.
func (f Filter) Expr() *expr.Expr {
	trees := make([]*expr.Expr, len(f))
	for i := range f {
		trees[i] = &f[i].tree
	}
	return expr.And(trees...)
}

// IsPlain reports whether all conditions are plain.
func (f Filter) IsPlain() bool {
	for i := range f {
		if !f[i].IsPlain() {
			return false
		}
	}
	return true
}

// Needs returns the parts of a record that f reads, and the names of the fields among them.
func (f Filter) Needs() (need Need, fields []string) {
	need = NeedTimes
	for leaf := range f.Expr().Leaves() {
		switch leaf.Part {
		case expr.ID:
			need = min(need, NeedKeys)
		case expr.Field, expr.FieldOrID:
			need, fields = NeedAll, append(fields, leaf.Field)
		}
	}
	slices.Sort(fields)
	return need, slices.Compact(fields)
}

// Loosen returns plain conditions that hold for every record that f matches. They are within the
// limits on a request.
func (f Filter) Loosen() (plain Filter) {
	room := maxConditionBytes
	for _, c := range f {
		e := &c.tree
		if t := e.Format.Type; t != expr.Untyped && e.Op.Compares() && !e.Format.Padded {
			v, _ := expr.Format{}.Constant(e.Value.Text)
			asText := t == expr.Text && (e.Op == expr.Eq || !v.IsDecimal())
			if asNumber := (t == expr.Integer || t == expr.Number) && e.Format.Notation == expr.Plain; asText || asNumber {
				e.Format, e.Value = expr.Format{}, v
			}
		}
		if size := len(e.Field) + len(e.Value.Text); c.IsPlain() && size <= room && len(plain) < MaxConditions {
			plain, room = append(plain, c), room-size
		}
	}
	return plain
}
