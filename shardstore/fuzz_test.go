package shardstore

import (
	"math/big"
	"regexp"
	"strings"
	"testing"
)

func FuzzConditionReadsBack(f *testing.F) {
	for _, seed := range []string{"a=1", " a b != x=y ", "a!<=-1e3", "a< =", "a==1", "=1", "a! =1"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		c, err := ParseCondition(text)
		if err != nil {
			return
		}
		if again, err := ParseCondition(c.String()); err != nil || again != c {
			t.Errorf("%q is %+v, which reads back as %+v, %v", text, c, again, err)
		}
	})
}

func FuzzComparisonIsExact(f *testing.F) {
	f.Add("9007199254740993", "9007199254740992.0", int64(5), uint8(0))
	f.Add("-.050", "-5e-2", int64(-5), uint8(2))
	f.Add("0x10", "1.", int64(10), uint8(1))
	number := regexp.MustCompile(`^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$`)
	vast := regexp.MustCompile(`[eE][+-]?\d{4}`) // too much for a big.Rat
	f.Fuzz(func(t *testing.T, value, constant string, n int64, scale uint8) {
		if constant = strings.TrimSpace(constant); vast.MatchString(value) || vast.MatchString(constant) {
			return
		}
		order := strings.Compare(value, constant)
		if number.MatchString(value) && number.MatchString(constant) {
			a, _ := new(big.Rat).SetString(value)
			b, _ := new(big.Rat).SetString(constant)
			order = a.Cmp(b)
		}
		n, scale = n%1e18, scale%19
		scaled := new(big.Rat).SetFrac(big.NewInt(n), new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(scale)), nil)).FloatString(int(scale))
		for op, want := range map[string]bool{"=": order == 0, "!=": order != 0, "<": order < 0, "<=": order <= 0, ">": order > 0, ">=": order >= 0} {
			c, err := ParseCondition("a " + op + " " + constant)
			if err != nil || c.Accepts(value, Text) != want {
				t.Fatalf("%q %s %q should be %v; error %v", value, op, constant, want, err)
			}
			if lo, hi, inside, ok := c.AcceptsScaled(int(scale)); ok && ((lo <= n && n <= hi) == inside) != c.Accepts(scaled, Text) {
				t.Errorf("%s %s %q differs when it is scaled", scaled, op, constant)
			}
		}
	})
}
