package agg

import (
	"math"
	"math/big"

	"github.com/cockroachdb/apd/v3"
)

// total is a sum that is never rounded. Its owner knows the scale of units.
type total struct {
	units int64
	more  *surplus // nil while everything fits in units
}

// surplus is the part of a total that is no fixed-point number of 64 bits.
type surplus struct {
	decimal apd.Decimal
	// floats add up to the sum of the doubles. They don't overlap and ascend in magnitude, so they are
	// few (Shewchuk, "Adaptive Precision Floating-Point Arithmetic", 1997).
	floats   []float64
	infinite bool // some value was
}

func (t *total) surplus() *surplus {
	if t.more == nil {
		t.more = new(surplus)
	}
	return t.more
}

func (t *total) addUnits(units int64, scale uint8) {
	if sum := t.units + units; (sum > t.units) == (units > 0) {
		t.units = sum
		return
	}
	var d apd.Decimal
	t.addDecimal(d.SetFinite(t.units, -int32(scale)))
	t.units = units
}

func (t *total) addDecimal(d *apd.Decimal) {
	sum := &t.surplus().decimal
	_, _ = apd.BaseContext.Add(sum, sum, d) // it has no precision to exceed, and values have small exponents
}

func (t *total) add(v Value, times int64, scale uint8) {
	if v.Kind == Float {
		t.addFloats(v.Float(), 1, times)
	} else {
		t.addProduct(v, Value{Kind: Fixed, Int: 1}, times, scale)
	}
}

// addProduct adds a × b × times. The product of two values that fit in units has that scale.
func (t *total) addProduct(a, b Value, times int64, scale uint8) {
	const small = 1 << 20
	switch {
	case a.Kind == Float:
		t.addFloats(a.Float(), b.Float(), times)
	case a.Kind == Fixed && a.Scale+b.Scale == scale && (b.Int == 1 && times == 1 ||
		uint64(a.Int+small)|uint64(b.Int+small)|uint64(times+small) < 2*small):
		t.addUnits(a.Int*b.Int*times, scale)
	default:
		var x, y apd.Decimal
		t.addDecimal(multiply(multiply(a.Decimal(&x), b.Decimal(&y)), y.SetInt64(times)))
	}
}

// multiply sets a to a × b, and returns it.
func multiply(a, b *apd.Decimal) *apd.Decimal {
	a.Coeff.Mul(&a.Coeff, &b.Coeff)
	a.Exponent, a.Negative = a.Exponent+b.Exponent, a.Negative != b.Negative
	return a
}

// moderate reports whether products of doubles of that size neither overflow nor underflow.
func moderate(size float64) bool { return 0x1p-300 <= size && size <= 0x1p300 }

// addFloats adds a × b × times. A fused multiply-add gives the error of a product exactly.
func (t *total) addFloats(a, b float64, times int64) {
	switch {
	case a == 0:
	case math.IsInf(a, 0):
		t.surplus().infinite = true
	case !moderate(math.Abs(a)) || times > 1<<53:
		t.addDecimal(multiply(multiply(exactly(a), exactly(b)), apd.New(times, 0)))
	default:
		high, n := float64(a*b), float64(times)
		for _, x := range [...]float64{high, math.FMA(a, b, -high)} {
			product := float64(x * n)
			t.addFloat(product)
			t.addFloat(math.FMA(x, n, -product))
		}
	}
}

func (t *total) addFloat(x float64) {
	if x == 0 {
		return
	}
	m := t.surplus()
	parts := m.floats
	m.floats = m.floats[:0]
	for _, y := range parts {
		sum := x + y
		fromY := sum - x
		if lost := (x - (sum - fromY)) + (y - fromY); lost != 0 {
			m.floats = append(m.floats, lost)
		}
		x = sum
	}
	m.floats = append(m.floats, x)
}

// exactly returns a finite double as a decimal: m × 2^-n is m × 5^n × 10^-n.
func exactly(f float64) *apd.Decimal {
	r := new(big.Rat).SetFloat64(f)
	n := int64(r.Denom().BitLen() - 1)
	units := new(big.Int).Exp(big.NewInt(5), big.NewInt(n), nil)
	return apd.NewWithBigInt(new(apd.BigInt).SetMathBigInt(units.Mul(units, r.Num())), int32(-n))
}

func (t *total) merge(o *total, scale uint8) {
	if t.addUnits(o.units, scale); o.more == nil {
		return
	}
	t.surplus().infinite = t.surplus().infinite || o.more.infinite
	if !o.more.decimal.IsZero() {
		t.addDecimal(&o.more.decimal)
	}
	for _, x := range o.more.floats {
		t.addFloat(x)
	}
}

// value returns the total, or nil if a value was infinite.
func (t *total) value(scale uint8) *apd.Decimal {
	d := apd.New(t.units, -int32(scale))
	if t.more == nil {
		return d
	} else if t.more.infinite {
		return nil
	}
	_, _ = apd.BaseContext.Add(d, d, &t.more.decimal) // as in addDecimal
	for _, x := range t.more.floats {
		_, _ = apd.BaseContext.Add(d, d, exactly(x))
	}
	d.Negative = d.Negative && !d.IsZero()
	return d
}

// nearest returns the double that is nearest to a / b.
func nearest(a *apd.Decimal, b *big.Int) float64 {
	power := new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(max(a.Exponent, -a.Exponent))), nil)
	units := a.Coeff.MathBigInt()
	if a.Exponent < 0 {
		b = power.Mul(power, b)
	} else {
		units.Mul(units, power)
	}
	if a.Negative {
		units.Neg(units)
	}
	f, _ := new(big.Rat).SetFrac(units, b).Float64()
	return f + 0
}
