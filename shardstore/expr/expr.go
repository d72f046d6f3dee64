package expr

import (
	"iter"
	"slices"
	"strconv"
	"strings"
)

// Op is the operator of a node. The numbers are sent between nodes.
type Op uint8

// The operators. Each even one and the next are opposites.
const (
	OpAnd Op = iota
	OpOr
	Eq
	Ne
	Lt
	Ge
	Gt
	Le
	In
	NotIn
	Like // % matches any text, _ one character, and \ quotes the next
	NotLike
	IsNull
	NotNull
	Misfit // the cell is no value of the type, and no word for null; it has no opposite
)

var opNames = [...]string{"AND", "OR", "=", "!=", "<", ">=", ">", "<=", "IN", "NOT IN", "LIKE", "NOT LIKE", "IS NULL", "IS NOT NULL", "MISFITS"}

func (op Op) String() string { return opNames[op] }

// Opposite returns the operator of the negated condition.
func (op Op) Opposite() Op { return op ^ 1 }

// Compares reports whether op is one of =, !=, <, <=, > and >=.
func (op Op) Compares() bool { return Eq <= op && op <= Le }

// Expr is a node of a condition: AND or OR of its [Expr.Args], or a leaf that tests one stored
// value. The zero Expr is the empty AND, which is true.
type Expr struct {
	Op Op

	Part   Part
	Field  string // the stored name
	Format Format
	Value  Value // the constant of a comparison, or the pattern

	list *list // a pointer keeps Expr comparable
}

type list struct {
	args   []*Expr
	values []Value // sorted
}

// IsLeaf reports whether e is neither AND nor OR.
func (e *Expr) IsLeaf() bool { return e.Op > OpOr }

// Args returns the operands of AND or OR.
func (e *Expr) Args() []*Expr {
	if e.list == nil {
		return nil
	}
	return e.list.args
}

// Values returns the constants of IN or NOT IN, in ascending order.
func (e *Expr) Values() []Value {
	if e.list == nil {
		return nil
	}
	return e.list.values
}

// And returns the conjunction of the conditions, which is true if there are none.
func And(args ...*Expr) *Expr { return Join(OpAnd, args...) }

// Or returns the disjunction of the conditions, which is false if there are none.
func Or(args ...*Expr) *Expr { return Join(OpOr, args...) }

// Join is [And] or [Or]. It flattens nested nodes, and drops constant ones.
func Join(op Op, args ...*Expr) *Expr {
	var flat []*Expr
	for _, arg := range args {
		switch {
		case arg.Op == op:
			flat = append(flat, arg.Args()...)
		case !arg.IsLeaf() && len(arg.Args()) == 0:
			return arg
		default:
			flat = append(flat, arg)
		}
	}
	if len(flat) == 1 {
		return flat[0]
	}
	return &Expr{Op: op, list: &list{args: flat}}
}

// Conjuncts returns the conditions that must all hold for e.
func (e *Expr) Conjuncts() []*Expr {
	if e.Op == OpAnd {
		return e.Args()
	}
	return []*Expr{e}
}

// Leaves yields the leaves of e.
func (e *Expr) Leaves() iter.Seq[*Expr] { return func(yield func(*Expr) bool) { e.walk(yield) } }

func (e *Expr) walk(yield func(*Expr) bool) bool {
	if e.IsLeaf() {
		return yield(e)
	}
	return !slices.ContainsFunc(e.Args(), func(arg *Expr) bool { return !arg.walk(yield) })
}

// Test returns the condition that op holds for the column and the constants, which come from
// [Format.Constant]. A comparison and LIKE take one constant, and IN any number.
func (c *Column) Test(op Op, constants ...Value) *Expr {
	leaf := Expr{Op: op, Part: c.Part, Format: c.Format}
	if op == In || op == NotIn {
		values := slices.Clone(constants)
		slices.SortFunc(values, func(a, b Value) int { return a.Compare(&b) })
		leaf.list = &list{values: values}
	} else if len(constants) > 0 {
		leaf.Value = constants[0]
	}
	if c.Part != Field {
		return &leaf
	}
	if len(c.Stored) == 1 {
		leaf.Field = c.Stored[0]
		return &leaf
	}
	// A stored name counts if all before it are null.
	tree := Or()
	if op == IsNull {
		tree = And()
	}
	for _, name := range slices.Backward(c.Stored) {
		own := leaf
		own.Field = name
		null := &Expr{Op: IsNull, Field: name, Format: c.Format}
		switch op {
		case IsNull:
			tree = And(null, tree)
		case NotNull:
			tree = Or(&own, tree)
		default:
			tree = Or(&own, And(null, tree))
		}
	}
	return tree
}

// String returns e as text for people, in the manner of SQL.
func (e *Expr) String() string {
	var texts []string
	if !e.IsLeaf() {
		for _, arg := range e.Args() {
			if text := arg.String(); arg.IsLeaf() {
				texts = append(texts, text)
			} else {
				texts = append(texts, "("+text+")")
			}
		}
		if texts == nil {
			return strings.ToUpper(strconv.FormatBool(e.Op == OpAnd))
		}
		return strings.Join(texts, " "+e.Op.String()+" ")
	}
	text := [...]string{e.Field, "id", "start", "end", e.Field}[e.Part] + " " + e.Op.String()
	switch e.Op {
	case IsNull, NotNull, Misfit:
		return text
	case In, NotIn:
		for _, v := range e.Values() {
			texts = append(texts, v.literal())
		}
		return text + " (" + strings.Join(texts, ", ") + ")"
	}
	return text + " " + e.Value.literal()
}

func (v *Value) literal() string {
	if v.numeric || v.Type == Float || v.Type == Boolean {
		return v.String()
	}
	return "'" + strings.ReplaceAll(v.String(), "'", "''") + "'"
}
