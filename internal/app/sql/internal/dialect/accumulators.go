//go:build gms_pure_go

package dialect

import (
	"math"
	"math/big"
	"slices"
	"strings"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// accumulator computes an aggregate. It is given only rows whose first value isn't NULL, and must
// not keep the slice. More rows may follow a call of result.
type accumulator interface {
	add(ctx *gms.Context, v values) error
	result(ctx *gms.Context) any
}

// remover is an accumulator that can take a row back without any error of rounding.
type remover interface{ remove(v values) }

// aggregate describes a function of many rows.
type aggregate struct {
	params string // as those of a [function]
	build  func(ctx *gms.Context, args []gms.Expression) (gms.Type, func() accumulator)
}

var aggregates = map[string]aggregate{
	"count":         {"a*", typed(types.Int64, func() accumulator { return new(count) })},
	"sum":           {"n", summed(false)},
	"avg":           {"n", summed(true)},
	"min":           {"a", picked(-1)},
	"max":           {"a", picked(1)},
	"any_value":     {"a", picked(-1)},
	"median":        {"n", quantileOf},
	"quantile":      {"nn", quantileOf},
	"peak":          {"tt", typed(types.Int64, func() accumulator { return new(peak) })},
	"group_concat":  {"ss|a*", typed(types.LongText, func() accumulator { return new(concatenation) })},
	"json_arrayagg": {"aa", typed(types.JSON, func() accumulator { return new(array) })},
	"variance":      spread(0, false), "var_pop": spread(0, false), "var_samp": spread(1, false),
	"std": spread(0, true), "stddev": spread(0, true), "stddev_pop": spread(0, true), "stddev_samp": spread(1, true),
}

func typed(t gms.Type, start func() accumulator) func(*gms.Context, []gms.Expression) (gms.Type, func() accumulator) {
	return func(*gms.Context, []gms.Expression) (gms.Type, func() accumulator) { return t, start }
}

type count struct{ n int64 }

func (c *count) add(_ *gms.Context, v values) error {
	if !slices.Contains(v, nil) {
		c.n++
	}
	return nil
}

func (c *count) remove(values)           { c.n-- } // a window counts one column
func (c *count) result(*gms.Context) any { return c.n }

func summed(mean bool) func(*gms.Context, []gms.Expression) (gms.Type, func() accumulator) {
	return func(ctx *gms.Context, args []gms.Expression) (gms.Type, func() accumulator) {
		t := args[0].Type(ctx)
		if kindOf(t) == float {
			return types.Float64, func() accumulator { return &floatSum{mean: mean} }
		}
		scale := scaleOf(t)
		if mean {
			scale += quotientScale
		}
		return decimalType(scale), func() accumulator { return &exactSum{mean: mean} }
	}
}

// exactSum adds integers and decimals.
type exactSum struct {
	mean     bool
	n, small int64 // small has the integers, as long as they fit
	large    apd.Decimal
}

func (s *exactSum) add(_ *gms.Context, v values) error { return s.apply(addition, 1, v[0]) }
func (s *exactSum) remove(v values)                    { _ = s.apply(subtraction, -1, v[0]) } // it could be added

func (s *exactSum) apply(op arithmetic, rows int64, v any) error {
	s.n += rows
	if n, ok := v.(int64); ok {
		if total, ok := op.integers(s.small, n); ok {
			s.small = total
			return nil
		}
		v = apd.New(n, 0)
	}
	_, err := op.decimals(&s.large, &s.large, v.(*apd.Decimal))
	return err
}

func (s *exactSum) result(*gms.Context) any {
	total := apd.New(s.small, 0)
	if _, err := addition.decimals(total, total, &s.large); err != nil || s.n == 0 {
		return result[any](nil, err)
	} else if s.mean {
		return quotient(total, apd.New(s.n, 0))
	}
	return total
}

// exactBits is a precision at which no sum of doubles, or of their squares, is rounded.
const exactBits = 4400

func exactFloat() *big.Float { return new(big.Float).SetPrec(exactBits) }

// floatTotal is a sum of doubles that is never rounded, and so doesn't depend on their order.
type floatTotal struct{ total, spare big.Float }

func (t *floatTotal) add(x *big.Float) {
	t.spare.SetPrec(exactBits).Add(&t.total, x) // a sum in place would allocate
	t.total.SetPrec(exactBits).Set(&t.spare)
}

type floatSum struct {
	mean bool
	n    int64
	sum  floatTotal
	x    big.Float
}

func (s *floatSum) add(_ *gms.Context, v values) error {
	s.n++
	s.sum.add(s.x.SetFloat64(v.float(0)))
	return nil
}

func (s *floatSum) remove(v values) {
	s.n--
	s.sum.add(s.x.SetFloat64(-v.float(0)))
}

func (s *floatSum) result(*gms.Context) any {
	if s.n == 0 {
		return nil
	} else if s.mean {
		return ratio(&s.sum.total, new(big.Float).SetInt64(s.n))
	}
	return ratio(&s.sum.total, big.NewFloat(1))
}

// ratio returns the double that is nearest to a / b.
func ratio(a, b *big.Float) any {
	f, _ := new(big.Float).SetPrec(53).Quo(a, b).Float64()
	if math.IsInf(f, 0) {
		return errInfinite
	}
	return f + 0
}

// spread describes a variance, or its root. That of a sample loses one degree of freedom.
func spread(lost int64, root bool) aggregate {
	return aggregate{"f", typed(types.Float64, func() accumulator { return &variance{lost: lost, root: root} })}
}

// variance can use the sum of squares, since its sums are exact.
type variance struct {
	floatSum
	squares floatTotal
	square  big.Float
	lost    int64
	root    bool
}

func (s *variance) add(ctx *gms.Context, v values) error {
	err := s.floatSum.add(ctx, v)
	s.squares.add(s.square.SetPrec(exactBits).Mul(&s.x, &s.x))
	return err
}

func (s *variance) remove(v values) {
	s.floatSum.remove(v)
	s.squares.add(s.square.Neg(s.square.Mul(&s.x, &s.x)))
}

func (s *variance) result(*gms.Context) any {
	if s.n <= s.lost {
		return nil
	}
	n := exactFloat().SetInt64(s.n)
	excess := exactFloat().Sub(exactFloat().Mul(n, &s.squares.total), exactFloat().Mul(&s.sum.total, &s.sum.total))
	v := ratio(excess, n.Mul(n, exactFloat().SetInt64(s.n-s.lost)))
	if f, ok := v.(float64); ok && s.root {
		return math.Sqrt(f)
	}
	return v
}

// picked describes max for the sign 1, and min for -1.
func picked(sign int) func(*gms.Context, []gms.Expression) (gms.Type, func() accumulator) {
	return func(ctx *gms.Context, args []gms.Expression) (gms.Type, func() accumulator) {
		t := plainType(args[0].Type(ctx))
		args[0] = as(ctx, t, args[0])
		return t, func() accumulator { return &best{sign: sign} }
	}
}

type best struct {
	sign  int
	value any
}

func (b *best) add(ctx *gms.Context, v values) error {
	if b.value == nil || order(ctx, v[0], b.value)*b.sign > 0 {
		b.value = v[0]
	}
	return nil
}

func (b *best) result(*gms.Context) any { return b.value }

func quantileOf(ctx *gms.Context, args []gms.Expression) (gms.Type, func() accumulator) {
	p := apd.New(5, -1)
	if len(args) > 1 && kindOf(args[1].Type(ctx)) != null {
		var ok bool
		if p, ok = convert(ctx, constantOf(ctx, args[1]), decimal).(*apd.Decimal); !ok || p.Sign() < 0 || p.Cmp(apd.New(1, 0)) > 0 {
			refuse("the second argument of quantile must be a constant from 0 to 1")
		}
	} else if len(args) > 1 && !isVariable(args[1]) {
		refuse("the second argument of quantile is NULL: it must be from 0 to 1")
	}
	t := args[0].Type(ctx)
	return max(kindOf(t), decimal).typ(scaleOf(t) + max(int(-p.Exponent), 0)), func() accumulator { return &quantile{p: p} }
}

// quantile interpolates between the two values nearest to the position p * (n-1).
type quantile struct {
	p    *apd.Decimal
	list []any
}

func (q *quantile) add(_ *gms.Context, v values) error {
	q.list = append(q.list, v[0])
	return nil
}

func (q *quantile) result(ctx *gms.Context) any {
	if len(q.list) == 0 {
		return nil
	}
	slices.SortFunc(q.list, func(a, b any) int { return order(ctx, a, b) })
	var position, whole, fraction, r apd.Decimal
	exact := apd.MakeErrDecimal(&apd.BaseContext)
	exact.Mul(&position, q.p, apd.New(int64(len(q.list)-1), 0)).Modf(&whole, &fraction)
	i := int(exact.Int64(&whole))
	low, high := q.list[i], q.list[min(i+1, len(q.list)-1)]
	if low, ok := low.(float64); ok {
		share := big.NewFloat(toFloat(ctx, &fraction).(float64))
		step := exactFloat().Sub(big.NewFloat(high.(float64)), big.NewFloat(low))
		return ratio(step.Add(step.Mul(step, share), big.NewFloat(low)), big.NewFloat(1))
	}
	a, b := toDecimal(ctx, low).(*apd.Decimal), toDecimal(ctx, high).(*apd.Decimal)
	exact.Add(&r, a, exact.Mul(&r, &fraction, exact.Sub(&r, b, a)))
	return result(&r, exact.Err())
}

// concatenation takes a text, the separator, and then pairs of a key to sort by and its sign.
type concatenation struct{ rows []values }

func (c *concatenation) add(_ *gms.Context, v values) error {
	c.rows = append(c.rows, slices.Clone(v))
	return nil
}

func (c *concatenation) result(ctx *gms.Context) any {
	if len(c.rows) == 0 {
		return nil
	}
	slices.SortStableFunc(c.rows, func(a, b values) int {
		for i := 2; i+1 < len(a); i += 2 {
			if c := order(ctx, a[i], b[i]); c != 0 {
				return c * int(a.int(i+1))
			}
		}
		return 0
	})
	texts := make([]string, len(c.rows))
	for i, v := range c.rows {
		texts[i] = v.text(0)
	}
	return strings.Join(texts, c.rows[0].text(1))
}

// array takes a constant, so that it is given every row, and then the element.
type array struct{ elements []any }

func (a *array) add(ctx *gms.Context, v values) (err error) {
	var element any
	if v[1] != nil {
		element, err = toDocument(ctx, v[1]).(gms.JSONWrapper).ToInterface(ctx)
	}
	a.elements = append(a.elements, element)
	return err
}

func (a *array) result(*gms.Context) any {
	if len(a.elements) == 0 {
		return nil
	}
	return types.JSONDocument{Val: slices.Clip(a.elements)}
}
