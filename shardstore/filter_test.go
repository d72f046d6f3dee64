package shardstore

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"
)

func condition(t *testing.T, text string) *Condition {
	t.Helper()
	c, err := ParseCondition(text)
	if err != nil {
		t.Fatal(err)
	}
	return &c
}

func TestParseCondition(t *testing.T) {
	for text, want := range map[string]string{
		"a=1": "a = 1", " a b != c d ": "a b != c d", "a<=1": "a <= 1", "a>=-1": "a >= -1", "a<1": "a < 1", "a>": "a > ",
		"url=/?x=1": "url = /?x=1", "a = =": "a = =", "a! = 1": "a! = 1", "a < >": "a < >",
	} {
		c := condition(t, text)
		if c.String() != want || *condition(t, want) != *c {
			t.Errorf("%q reads as %q, want %q and the same again", text, c, want)
		}
	}
	for text, cause := range map[string]string{
		"": "no operator", "a": "no operator", "a==1": "unknown operator ==", "a<>1": "unknown operator <>",
		"=1": "no field", "!= 1": "no field",
	} {
		if _, err := ParseCondition(text); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%q gives %v, want %q", text, err, cause)
		}
	}
}

func TestFilter(t *testing.T) {
	r := &Record{ID: "7", Fields: []Field{
		{"n", "10", Text}, {"big", "9007199254740993", JSON}, {"none", "null", JSON}, {"word", "null", Text}, {"empty", "", Text},
	}}
	for text, want := range map[string]bool{
		"n > 9": true, "n = 1e1": true, "n = 010.0": true, "n < 9a": true, "n != 10": false,
		"big > 9007199254740992": true, "none = null": false, "none != 1": false, "word = null": true,
		"absent != 1": false, "empty =": true, "empty = 0": false, "id = 7": true, "id > 10": false,
	} {
		if got := (Filter{*condition(t, text)}).Matches(r); got != want {
			t.Errorf("%s is %t", text, got)
		}
	}
	if (Filter{*condition(t, "n = 10"), *condition(t, "n = 11")}).Matches(r) {
		t.Error("one of two conditions was enough")
	}
	r.Fields = []Field{{"id", "8", Text}}
	if !(Filter{*condition(t, "id = 8")}).Matches(r) {
		t.Error("a field named id doesn't come before the id")
	}
}

// randomNumber uses few digits, so that equal numbers are written in many ways.
func randomNumber(rng *rand.Rand) string {
	pick := func(from ...string) string { return from[rng.IntN(len(from))] }
	return pick("", "", "-", "+") + pick("0", "1", "01", "10", "15", "999999999999999999", "1000000000000000000") +
		pick("", "", ".", ".0", ".5", ".50", ".05", ".999") + pick("", "", "", "e1", "E-1", "e-2", "e+17", "e-30", "e30")
}

func TestNumbersCompareExactly(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 0))
	for range 20000 {
		a, b := randomNumber(rng), randomNumber(rng)
		x, _ := new(big.Rat).SetString(a)
		y, _ := new(big.Rat).SetString(b)
		value := condition(t, "v = "+a).Expr().Value
		if got := value.Compare(&condition(t, "v = "+b).Expr().Value); got != x.Cmp(y) {
			t.Fatalf("%s against %s is %d, want %d", a, b, got, x.Cmp(y))
		}
	}
}

func TestAcceptsScaledAgreesWithAccepts(t *testing.T) {
	rng := rand.New(rand.NewPCG(2, 0))
	for range 5000 {
		c := condition(t, "v"+[]string{"=", "!=", "<", "<=", ">", ">="}[rng.IntN(6)]+randomNumber(rng))
		scale := []int{0, 1, 2, 17}[rng.IntN(4)]
		lo, hi, inside, ok := c.AcceptsScaled(scale)
		for _, n := range []int64{0, 1e18 - 1, 1 - 1e18, lo - 1, lo, hi, hi + 1} {
			if n <= -1e18 || n >= 1e18 {
				continue
			}
			if want := c.Accepts(fmt.Sprintf("%de-%d", n, scale), Text); !ok || (lo <= n && n <= hi) == inside != want {
				t.Fatalf("%s at scale %d gives [%d, %d], %t, %t, but for %d it is %t", c, scale, lo, hi, inside, ok, n, want)
			}
		}
	}
	if _, _, _, ok := condition(t, "v < 1x").AcceptsScaled(0); ok {
		t.Error("1x passed for a number")
	}
}
