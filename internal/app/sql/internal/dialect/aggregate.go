//go:build gms_pure_go

package dialect

import (
	"errors"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
)

// multiRowCall is what the expressions of aggregates and of window functions share.
type multiRowCall struct {
	name string
	args []operand
	typ  gms.Type
	id   gms.ColumnId
}

func (m *multiRowCall) FunctionName() string       { return m.name }
func (m *multiRowCall) Description() string        { return m.name }
func (m *multiRowCall) Type(*gms.Context) gms.Type { return m.typ }
func (m *multiRowCall) Children() []gms.Expression { return expressionsOf(m.args) }
func (m *multiRowCall) Id() gms.ColumnId           { return m.id } //nolint:revive // the engine's name
func (*multiRowCall) Resolved() bool               { return true }
func (*multiRowCall) IsNullable(*gms.Context) bool { return true }

func (m *multiRowCall) Eval(*gms.Context, gms.Row) (any, error) {
	return nil, invalid("%s can't be used here: compute it in a subquery", m.name)
}

// finish returns an accumulator's result as the engine takes it. A mean keeps all its digits, which
// the call that package rewrite puts around it rounds.
func (m *multiRowCall) finish(v any) (any, error) {
	if err, ok := v.(rangeError); ok {
		return nil, err.in(m.name + "(" + m.args[0].String() + ")")
	} else if m.name == "avg" && !failed(v) {
		return v, nil
	}
	return forEngine(canonical(v), scaleOf(m.typ))
}

// evaluate fills v with the values of args in a row.
func evaluate(ctx *gms.Context, v values, args []operand, row gms.Row, unrounded bool) error {
	for i, arg := range args {
		if unrounded {
			v[i] = arg.unrounded(ctx, row)
		} else {
			v[i] = arg.value(ctx, row)
		}
		if err, ok := v[i].(error); ok {
			return err
		}
	}
	return nil
}

// adds reports whether the function adds up its values. It then takes a quotient unrounded.
func (m *multiRowCall) adds() bool {
	return m.name == "sum" || m.name == "avg" || strings.HasPrefix(m.name, "var") || strings.HasPrefix(m.name, "std")
}

// aggregation is the expression of an aggregate over a group.
type aggregation struct {
	multiRowCall
	distinct int // how many of the first arguments together count only once
	label    string
	grows    bool // with each row
	start    func() accumulator
	empty    accumulator // a result of start that gets no rows
}

func newAggregation(ctx *gms.Context, name string, args []gms.Expression) *aggregation {
	base, distinct := strings.CutSuffix(strings.TrimRight(name, DepthMark), DistinctSuffix)
	args = arguments(ctx, base, aggregates[base].params, args)
	a := &aggregation{multiRowCall: multiRowCall{name: base}, label: name}
	a.typ, a.start = aggregates[base].build(ctx, args)
	a.args = operandsOf(ctx, args...)
	switch a.empty = a.start(); a.empty.(type) {
	case *peak, *concatenation, *array:
		a.grows = true
	}
	switch {
	case distinct && base == "count":
		a.distinct = len(args)
	case distinct:
		a.distinct = 1
	case base == "count" && len(args) > 1:
		Refuse("count takes several arguments only with DISTINCT")
	}
	return a
}

func (a *aggregation) String() string { return a.label + "(" + listOf(a.args) + ")" }

func (a *aggregation) WithChildren(_ *gms.Context, children ...gms.Expression) (gms.Expression, error) {
	changed := *a
	changed.args = withExpressions(a.args, children)
	return &changed, nil
}

func (a *aggregation) WithId(id gms.ColumnId) gms.IdExpression { //nolint:revive // the engine's name
	changed := *a
	changed.id = id
	return &changed
}

// The engine wants these three of every aggregate. With OVER, the expression is a [window] instead.

func (*aggregation) Window() *gms.WindowDefinition { return nil }

func (a *aggregation) WithWindow(*gms.Context, *gms.WindowDefinition) gms.WindowAdaptableExpression {
	return a
}

func (*aggregation) NewWindowFunction(*gms.Context) (gms.WindowFunction, error) {
	return nil, errors.ErrUnsupported
}

func (a *aggregation) NewBuffer(*gms.Context) (gms.AggregationBuffer, error) {
	return a.NewWeightedBuffer(nil), nil
}

// buffer computes an aggregate for one group.
type buffer struct {
	aggregation *aggregation
	accumulator accumulator
	row         values
	seen        set
	kept        int
	times       *int64 // that a row counts; nil for once
}

// Kept returns how many of its rows the buffer holds values of, beyond its fixed size.
func (b *buffer) Kept() int {
	if s, ok := b.accumulator.(*summary); ok {
		return b.kept + s.state.Distinct()
	}
	return b.kept
}

func (b *buffer) Update(ctx *gms.Context, row gms.Row) error {
	a := b.aggregation
	if err := evaluate(ctx, b.row, a.args, row, a.adds() && a.distinct == 0); err != nil || b.row[0] == nil {
		return err
	}
	if a.distinct > 0 {
		key := keyOf(ctx, b.row[0])
		for _, v := range b.row[1:a.distinct] {
			key = [2]any{key, keyOf(ctx, v)}
		}
		if _, again := b.seen[key]; again {
			return nil
		} else if b.seen == nil {
			b.seen = set{}
		}
		b.seen[key] = struct{}{}
	}
	if a.distinct > 0 || a.grows {
		b.kept++
	} else if b.times != nil {
		return b.accumulator.add(ctx, b.row, *b.times)
	}
	return b.accumulator.add(ctx, b.row, 1)
}

func (b *buffer) Eval(ctx *gms.Context) (any, error) {
	return b.aggregation.finish(b.accumulator.result(ctx))
}

func (*buffer) Dispose(*gms.Context) {}
