//go:build gms_pure_go

package dialect

import (
	"math"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// quotientScale is how many more digits a quotient has than its dividend.
const quotientScale = 4

// codeDivision is MySQL's number for the warning about a division by zero.
const codeDivision = 1365

func numberFunctions() map[string]function {
	of := func(f func(float64) float64) function {
		return function{"f", gives(types.Float64, func(v values) any { return f(v.float(0)) })}
	}
	return map[string]function{
		"abs":          {"n", signed(true)},
		"sign":         {"f", gives(types.Int64, func(v values) any { return order(nil, v[0], 0.0) })},
		"mod":          {"nn", remainder.build},
		"round":        {"n|i", rounded(apd.RoundHalfUp, math.RoundToEven)},
		"truncate":     {"ni", rounded(apd.RoundDown, math.Trunc)},
		"floor":        {"n", rounded(apd.RoundFloor, math.Floor)},
		"ceil ceiling": {"n", rounded(apd.RoundCeiling, math.Ceil)},
		"pow power":    {"ff", gives(types.Float64, func(v values) any { return math.Pow(v.float(0), v.float(1)) })},
		"atan2":        {"ff", gives(types.Float64, func(v values) any { return math.Atan2(v.float(0), v.float(1)) })},
		"pi":           {"", literal(func(*gms.Context, values) (any, gms.Type) { return math.Pi, types.Float64 })},
		"log": {"f|f", gives(types.Float64, func(v values) any {
			if len(v) == 1 {
				return logarithm(math.Log)(v.float(0))
			} else if v.float(0) == 1 {
				return nil
			}
			return logarithm(math.Log)(v.float(1)) / logarithm(math.Log)(v.float(0))
		})},
		"ln": of(logarithm(math.Log)), "log2": of(logarithm(math.Log2)), "log10": of(logarithm(log10)),
		"sqrt": of(math.Sqrt), "exp": of(math.Exp),
		"sin": of(math.Sin), "cos": of(math.Cos), "tan": of(math.Tan), "asin": of(math.Asin), "acos": of(math.Acos), "atan": of(math.Atan),
		"degrees": of(func(x float64) float64 { return x * (180 / math.Pi) }),
		"radians": of(func(x float64) float64 { return x * (math.Pi / 180) }),
	}
}

// logarithm makes f give NaN, which is NULL, for zero too.
func logarithm(f func(float64) float64) func(float64) float64 {
	return func(x float64) float64 {
		if x == 0 {
			return math.NaN()
		}
		return f(x)
	}
}

// log10 is exact for powers of ten, so that floor(log10(1000)) is 3.
func log10(x float64) float64 {
	if power := math.Round(math.Log10(x)); math.Pow10(int(power)) == x {
		return power
	}
	return math.Log10(x)
}

// arithmetic is an operator, with its way of computing for each kind of number.
type arithmetic struct {
	integers func(a, b int64) (_ int64, ok bool) // nil if integers are taken as decimals
	decimals func(r, a, b *apd.Decimal) (apd.Condition, error)
	floats   func(a, b float64) float64
	scale    func(a, b int) int
	divides  bool
}

func larger(a, b int) int { return max(a, b) }

var (
	addition = arithmetic{
		integers: func(a, b int64) (int64, bool) { return a + b, a+b > a == (b > 0) },
		decimals: apd.BaseContext.Add, floats: func(a, b float64) float64 { return a + b }, scale: larger,
	}
	subtraction = arithmetic{
		integers: func(a, b int64) (int64, bool) { return a - b, a-b < a == (b > 0) },
		decimals: apd.BaseContext.Sub, floats: func(a, b float64) float64 { return a - b }, scale: larger,
	}
	multiplication = arithmetic{
		integers: func(a, b int64) (int64, bool) { return a * b, a == 0 || a*b/a == b && (a != -1 || b != math.MinInt64) },
		decimals: apd.BaseContext.Mul, floats: func(a, b float64) float64 { return a * b }, scale: func(a, b int) int { return a + b },
	}
	division = arithmetic{
		decimals: func(r, a, b *apd.Decimal) (apd.Condition, error) { r.Set(quotient(a, b)); return 0, nil },
		floats:   func(a, b float64) float64 { return a / b }, scale: func(a, _ int) int { return a + quotientScale }, divides: true,
	}
	remainder = arithmetic{
		integers: func(a, b int64) (int64, bool) { return a % b, true },
		decimals: wide.Rem, floats: math.Mod, scale: larger, divides: true,
	}
	// wide has room for the whole part of any quotient.
	wide = apd.BaseContext.WithPrecision(4 * maxDigits)
)

func (op arithmetic) build(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	a, b := args[0].Type(ctx), args[1].Type(ctx)
	k := max(kindOf(a), kindOf(b), integer)
	if k == integer && op.integers == nil {
		k = decimal
	}
	t := k.typ(op.scale(scaleOf(a), scaleOf(b)))
	return newCall(ctx, name, t, strict(func(ctx *gms.Context, v values) any {
		if op.divides && isZero(v[1]) {
			return byZero(ctx)
		}
		switch k {
		case integer:
			if n, ok := op.integers(v.int(0), v.int(1)); ok {
				return n
			}
			return errOverflow
		case decimal:
			r := new(apd.Decimal)
			_, err := op.decimals(r, v.decimal(0), v.decimal(1))
			return result(r, err)
		}
		return op.floats(v.float(0), v.float(1))
	}), allAs(ctx, t, args)...)
}

func isZero(v any) bool {
	d, ok := v.(*apd.Decimal)
	return ok && d.IsZero() || v == int64(0) || v == 0.0
}

func byZero(ctx *gms.Context) any {
	ctx.Warn(codeDivision, "a division by 0 gives NULL")
	return nil
}

// quotient divides with as many digits as MySQL keeps inside an expression: it works in groups of nine.
func quotient(a, b *apd.Decimal) *apd.Decimal {
	groups := func(digits int) int { return (digits + 8) / 9 * 9 }
	aScale, bScale := max(int(-a.Exponent), 0), max(int(-b.Exponent), 0)
	scale := max(groups(aScale)+groups(bScale), groups(aScale+bScale+quotientScale))
	r := &apd.Decimal{Exponent: int32(-scale), Negative: a.Negative != b.Negative}
	r.Coeff.Quo(&rescale(a, scale-int(b.Exponent), apd.RoundDown).Coeff, &b.Coeff)
	return r
}

func integerDivision(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	if kindOf(commonType(typesOf(ctx, args)...)) != integer {
		args = allAs(ctx, decimalType(maxScale), args)
	}
	return newCall(ctx, name, types.Int64, strict(func(ctx *gms.Context, v values) any {
		if isZero(v[1]) {
			return byZero(ctx)
		} else if a, ok := v[0].(int64); ok && a == math.MinInt64 && v.int(1) == -1 {
			return errOverflow
		} else if ok {
			return a / v.int(1)
		}
		r := new(apd.Decimal)
		_, err := wide.QuoInteger(r, v.decimal(0), v.decimal(1))
		return result(r, err)
	}), args...)
}

// bitwise builds an operator on the 64 bits of integers, whose result has no sign.
func bitwise(f func(a, b uint64) uint64) function {
	return function{"ii", gives(decimalType(0), func(v values) any { return f(uint64(v.int(0)), uint64(v.int(1))) })}
}

// signed builds abs if onlyNegative is set, and else the unary minus.
func signed(onlyNegative bool) builder {
	return func(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
		t := args[0].Type(ctx)
		return newCall(ctx, name, kindOf(t).typ(scaleOf(t)), strict(func(_ *gms.Context, v values) any {
			switch x := v[0].(type) {
			case int64:
				if x == math.MinInt64 {
					return errOverflow
				} else if x < 0 || !onlyNegative {
					return -x
				}
			case float64:
				if x < 0 || !onlyNegative {
					return 0 - x
				}
			case *apd.Decimal:
				if x.Negative || !onlyNegative {
					return new(apd.Decimal).Neg(x)
				}
			}
			return v[0]
		}), args...)
	}
}

// rounded builds a function that keeps as many digits after the point as its second argument says, or none.
func rounded(decimals apd.Rounder, floats func(float64) float64) builder {
	return func(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
		t, scale := args[0].Type(ctx), int64(0)
		if len(args) > 1 {
			var isConstant bool
			if scale, isConstant = constantOf(ctx, args[1]).(int64); !isConstant {
				scale = int64(scaleOf(t))
			}
		}
		return newCall(ctx, name, kindOf(t).typ(int(scale)), strict(func(ctx *gms.Context, v values) any {
			digits := int(min(max(v.intOr(1, 0), -400), 400))
			x, isFloat := v[0].(float64)
			switch unit := math.Pow10(max(digits, -digits)); {
			case !isFloat:
				return rescale(toDecimal(ctx, v[0]).(*apd.Decimal), min(digits, maxScale), decimals)
			case digits < 0 && math.IsInf(unit, 0):
				return 0.0
			case digits < 0:
				return floats(x/unit)*unit + 0
			case math.IsInf(unit, 0) || math.IsInf(x*unit, 0):
				return x
			default:
				return floats(x*unit)/unit + 0
			}
		}), args...)
	}
}
