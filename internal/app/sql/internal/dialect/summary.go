//go:build gms_pure_go

package dialect

import (
	"math"
	"math/big"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/timesplice/timesplice/shardstore/agg"
)

// formula computes an aggregate of numbers from a state that has values. The state may be that of
// rows, or come from the shards.
type formula struct {
	op     agg.Op
	scale  uint8 // of the state of rows
	result func(ctx *gms.Context, s *agg.State) any
}

func summarized(t gms.Type, op agg.Op, result func(*gms.Context, *agg.State) any) func() accumulator {
	const maxFixedScale = 18
	f := &formula{op, uint8(min(scaleOf(t), maxFixedScale)), result}
	return func() accumulator { return &summary{f, agg.NewState(f.op, f.scale)} }
}

// summary is the accumulator of a formula.
type summary struct {
	formula *formula
	state   agg.State
}

func (s *summary) add(_ *gms.Context, v values, times int64) error {
	s.state.Add(s.formula.valueOf(v[0]), times)
	return nil
}

func (s *summary) result(ctx *gms.Context) any { return s.formula.of(ctx, &s.state) }

func (f *formula) of(ctx *gms.Context, s *agg.State) any {
	if s.Count == 0 {
		return nil
	}
	return f.result(ctx, s)
}

func (f *formula) valueOf(v any) agg.Value {
	switch v := v.(type) {
	case int64:
		return agg.Value{Kind: agg.Fixed, Int: v}
	case float64:
		return agg.FloatValue(v)
	}
	d := v.(*apd.Decimal)
	// A sum keeps the digits of its terms. A multiset needs one form for each value.
	if units := d.Coeff.Int64(); d.Coeff.IsInt64() && units < 1e18 && (d.Exponent == -int32(f.scale) || f.op != agg.Values && d.Exponent < 0 && d.Exponent >= -2*maxScale) {
		return agg.Value{Kind: agg.Fixed, Scale: uint8(-d.Exponent), Int: units * int64(d.Sign())}
	} else if f.op == agg.Values {
		return agg.NumberValue(d.Text('f'), f.scale)
	}
	return agg.Value{Kind: agg.Decimal, Text: d.Text('f')}
}

func finite(f float64) any {
	if math.IsInf(f, 0) {
		return errInfinite
	}
	return f
}

// summed describes sum, or avg.
func summed(mean bool) func(*gms.Context, []gms.Expression) (gms.Type, func() accumulator) {
	return func(ctx *gms.Context, args []gms.Expression) (gms.Type, func() accumulator) {
		t := args[0].Type(ctx)
		if kindOf(t) == float {
			return types.Float64, summarized(t, agg.Sum, func(_ *gms.Context, s *agg.State) any {
				if mean {
					return finite(s.Quotient(s.Count))
				}
				return finite(s.Quotient(1))
			})
		}
		scale := scaleOf(t)
		if !mean {
			return decimalType(scale), summarized(t, agg.Sum, func(_ *gms.Context, s *agg.State) any { return s.Sum() })
		}
		return decimalType(scale + quotientScale), summarized(t, agg.Sum, func(_ *gms.Context, s *agg.State) any {
			sum := s.Sum()
			return quotient(rescale(sum, max(scale, int(-sum.Exponent)), apd.RoundDown), apd.New(s.Count, 0))
		})
	}
}

// spread describes a variance, or its root. That of a sample loses one degree of freedom.
func spread(lost int64, root bool) aggregate {
	return aggregate{"n", func(ctx *gms.Context, args []gms.Expression) (gms.Type, func() accumulator) {
		return types.Float64, summarized(args[0].Type(ctx), agg.Moments, func(_ *gms.Context, s *agg.State) any {
			switch {
			case s.Count <= lost:
				return nil
			case root:
				return finite(math.Sqrt(s.Variance(lost)))
			}
			return finite(s.Variance(lost))
		})
	}}
}

func quantileOf(ctx *gms.Context, args []gms.Expression) (gms.Type, func() accumulator) {
	p := apd.New(5, -1)
	if len(args) > 1 && kindOf(args[1].Type(ctx)) != null {
		var ok bool
		if p, ok = convert(ctx, constantOf(ctx, args[1]), decimal).(*apd.Decimal); !ok || p.Sign() < 0 || p.Cmp(apd.New(1, 0)) > 0 {
			Refuse("the second argument of quantile must be a constant from 0 to 1")
		}
	} else if len(args) > 1 && !isVariable(args[1]) {
		Refuse("the second argument of quantile is NULL: it must be from 0 to 1")
	}
	t := args[0].Type(ctx)
	return max(kindOf(t), decimal).typ(scaleOf(t) + max(int(-p.Exponent), 0)),
		summarized(t, agg.Values, func(ctx *gms.Context, s *agg.State) any { return quantile(ctx, s, p) })
}

// quantile interpolates between the two values nearest to the position p * (n-1).
func quantile(ctx *gms.Context, s *agg.State, p *apd.Decimal) any {
	var position, whole, fraction, a, b, r apd.Decimal
	exact := apd.MakeErrDecimal(&apd.BaseContext)
	exact.Mul(&position, p, apd.New(s.Count-1, 0)).Modf(&whole, &fraction)
	low, high := s.Ranked(exact.Int64(&whole))
	if low.Kind == agg.Float {
		return interpolate(low.Float(), high.Float(), toFloat(ctx, &fraction).(float64))
	}
	exact.Add(&r, low.Decimal(&a), exact.Mul(&r, &fraction, exact.Sub(&r, high.Decimal(&b), &a)))
	return result(&r, exact.Err())
}

// interpolate returns the double that is nearest to low + share * (high - low).
func interpolate(low, high, share float64) any {
	const exactBits = 4400 // no step is rounded at this precision
	if math.IsInf(low, 0) || math.IsInf(high, 0) {
		return errInfinite
	}
	x := new(big.Float).SetPrec(exactBits).Sub(big.NewFloat(high), big.NewFloat(low))
	f, _ := x.Add(x.Mul(x, big.NewFloat(share)), big.NewFloat(low)).Float64()
	return f + 0
}
