package expr

import (
	"bytes"
	"math/big"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"
)

func randomLeaf(random *rand.Rand) (c *Column, op Op, constants []Value) {
	c = &Column{Stored: []string{"a", "b"}, Format: Format{Type: Type(random.IntN(7)), Notation: Notation(random.IntN(3)), Order: DayFirst}}
	op = Eq + Op(random.IntN(int(Misfit-Eq)))
	if op == Like || op == NotLike {
		c.Type = Text
	}
	for len(constants) < 3 {
		if v, ok := c.Constant(samples[random.IntN(len(samples))]); ok {
			constants = append(constants, v)
		}
	}
	return c, op, constants
}

func TestOppositesAndAliases(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	for range 20_000 {
		c, op, constants := randomLeaf(random)
		row := map[string]Cell{"a": cellOf(samples[random.IntN(len(samples))]), "b": cellOf(samples[random.IntN(len(samples))])}
		holds := func(e *Expr) bool { return e.Eval(func(leaf *Expr) bool { return leaf.Accepts(row[leaf.Field]) }) }
		value := row["a"]
		if c.Read(value, new(Value)) != Fits {
			value = row["b"]
		}
		single := *c
		single.Stored = c.Stored[:1]
		e := c.Test(op, constants...)
		if holds(e) != single.Test(op, constants...).Accepts(value) {
			t.Fatalf("%s on %v doesn't test the first value", e, row)
		}
		decided := op >= IsNull || c.Read(value, new(Value)) == Fits
		if opposite := holds(c.Test(op.Opposite(), constants...)); opposite != (decided && !holds(e)) {
			t.Fatalf("the opposite of %s on %v is %t", e, row, opposite)
		}
		data := e.Append(nil)
		if decoded, err := Decode(data, 100); err != nil || holds(decoded) != holds(e) || !bytes.Equal(decoded.Append(nil), data) {
			t.Fatalf("%s decodes as %v, %v", e, decoded, err)
		}
		size, ok := e.Size()
		_, atSize := Decode(data, size)
		if _, below := Decode(data, size-1); !ok || atSize != nil || below == nil && size > 0 {
			t.Fatalf("%s has the size %d, %t, but decodes with %v, and below that with %v", e, size, ok, atSize, below)
		}
		if _, err := Decode(data[:random.IntN(len(data))], 100); err == nil {
			t.Fatalf("a part of %s decodes", e)
		}
	}
}

func TestScaledAgreesWithAccepts(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 0))
	for range 20_000 {
		c, op, constants := randomLeaf(random)
		c.Stored = c.Stored[:1]
		leaf, scale := c.Test(op+Op(random.IntN(2)), constants...), random.IntN(4)
		n := []int64{0, 1, -3, 250, 1300, 1000, 7000}[random.IntN(7)]
		text := big.NewRat(n, []int64{1, 10, 100, 1000}[scale]).FloatString(scale)
		if lo, hi, inside, ok := leaf.AcceptsScaled(scale); ok && (lo <= n && n <= hi) == inside != leaf.Accepts(Cell{text, random.IntN(2) == 0}) {
			t.Fatalf("%s in %+v differs for %s when it is scaled", leaf, leaf.Format, text)
		}
	}
}

func TestLike(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 0))
	for range 20_000 {
		var text, pattern, expression string
		for range random.IntN(6) {
			text += []string{"a", "é", "%", "\n"}[random.IntN(4)]
		}
		for range random.IntN(5) {
			i := random.IntN(6)
			pattern += []string{"a", "é", "%", "_", `\%`, "A"}[i]
			expression += []string{"a", "é", ".*", ".", "%", "A"}[i]
		}
		if got := like(text, pattern); got != regexp.MustCompile("(?s)^"+expression+"$").MatchString(text) {
			t.Fatalf("%q LIKE %q is %t", text, pattern, got)
		}
	}
	if like(strings.Repeat("a", 1000), strings.Repeat("%a", 100)+"b") {
		t.Error("a pattern with b matched")
	}
}

func FuzzDecode(f *testing.F) {
	c, op, constants := randomLeaf(rand.New(rand.NewPCG(4, 0)))
	f.Add(c.Test(op, constants...).Append(nil), "1.5")
	f.Fuzz(func(t *testing.T, data []byte, text string) {
		e, err := Decode(data, 100)
		if err != nil {
			return
		}
		again, err := Decode(e.Append(nil), 100)
		accepts := func(leaf *Expr) bool { return leaf.Accepts(Cell{Text: text}) }
		if err != nil || again.Eval(accepts) != e.Eval(accepts) {
			t.Errorf("%s reads back as %v, %v", e, again, err)
		}
	})
}
