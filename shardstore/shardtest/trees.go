package shardtest

import (
	"math/rand/v2"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// oddConstants are those that stores tend to round, convert or refuse.
var oddConstants = strings.Split("0|1|-0|0.1|0.10000000000000000001|1e1|1e-400|9007199254740993|9223372036854775808|1e300|inf|-inf|true|false|"+
	"|a|B|é|NaN|\\x61|a\x00|' OR 1=1 --|2024-02-29 13:00|2024-02-29T13:00:00.000001Z|0001-01-01", "|")

// randomTree returns a condition with at most that many levels of AND and OR.
func randomTree(rng *rand.Rand, records []shardstore.Record, depth int) *expr.Expr {
	if depth == 0 {
		return randomLeaf(rng, records)
	}
	args := make([]*expr.Expr, pick(rng, 0, 2, 2, 2, 2, 2, 3, 4))
	for i := range args {
		args[i] = randomTree(rng, records, rng.IntN(depth))
	}
	return expr.Join(pick(rng, expr.OpAnd, expr.OpOr), args...)
}

func randomField(rng *rand.Rand, records []shardstore.Record) shardstore.Field {
	r := pick(rng, records...)
	if len(r.Fields) == 0 || rng.IntN(20) == 0 {
		return text("absent", "1")
	}
	return pick(rng, r.Fields...)
}

// randomFormat prefers the formats that c fits.
func randomFormat(rng *rand.Rand, c expr.Cell) (f expr.Format) {
	for range 4 {
		switch f = (expr.Format{Type: expr.Type(rng.IntN(int(expr.JSON) + 1))}); f.Type {
		case expr.Untyped, expr.Text:
			f.Padded = rng.IntN(4) == 0
		case expr.Integer, expr.Number, expr.Float:
			f.Notation = pick(rng, expr.Plain, expr.Plain, expr.Point, expr.Comma)
			f.Money = f.Notation != expr.Plain && rng.IntN(3) == 0
		case expr.Time:
			f.Order = pick(rng, expr.DayFirst, expr.MonthFirst)
			_ = f.Zone.UnmarshalText([]byte(pick(rng, "", "", "+09:00", "-05:00"))) // each is valid
		}
		if anything := f.Type <= expr.Text || f.Type == expr.JSON; f.Read(c, new(expr.Value)) == expr.Fits && (!anything || rng.IntN(2) == 0) {
			break
		}
	}
	return f
}

// randomLeaf returns a test of a field, the id, the start or the end. Most of its constants come
// from the records.
func randomLeaf(rng *rand.Rand, records []shardstore.Record) *expr.Expr {
	f := randomField(rng, records)
	c := expr.Column{Stored: []string{f.Name}, Format: randomFormat(rng, f.Cell())}
	stored := func(r shardstore.Record) string {
		own, _ := r.Field(f.Name)
		return pick(rng, own.Value, f.Value)
	}
	switch rng.IntN(12) {
	case 0:
		c.Part, c.Format = expr.ID, expr.Format{Type: expr.Text}
		stored = func(r shardstore.Record) string { return r.ID }
	case 1, 2:
		c.Part, c.Format = pick(rng, expr.Start, expr.End), expr.Format{Type: expr.Time}
		stored = func(r shardstore.Record) string {
			return (min(pick(rng, r.Start, r.End), date(10000, 1, 1)-1) + pick[span.Time](rng, -1, 0, 0, 1)).String()
		}
	case 3:
		c.Stored = append(c.Stored, randomField(rng, records).Name)
	}
	op := expr.Eq + expr.Op(rng.IntN(int(expr.Misfit-expr.Eq)+1))
	if op == expr.Like || op == expr.NotLike {
		if c.Type == expr.Text {
			return c.Test(op, expr.Value{Type: expr.Text, Text: randomPattern(rng, stored(pick(rng, records...)))})
		}
		op = pick(rng, expr.Eq, expr.Gt)
	}
	wanted := 1
	if op == expr.In || op == expr.NotIn {
		wanted = 1 + rng.IntN(4)
	}
	var constants []expr.Value
	for len(constants) < wanted {
		value := stored(pick(rng, records...))
		value = pick(rng, value, value, value, value, value+"1", value+".5", pick(rng, oddConstants...), pick(rng, oddConstants...))
		// Untyped numbers and untyped text have no common order, so no list mixes them.
		if v, ok := c.Constant(value); ok && (constants == nil || v.IsDecimal() == constants[0].IsDecimal()) {
			constants = append(constants, v)
		}
	}
	if op >= expr.IsNull {
		constants = nil
	}
	return c.Test(op, constants...)
}

// randomPattern returns a pattern for LIKE that often matches value.
func randomPattern(rng *rand.Rand, value string) string {
	var pattern strings.Builder
	for i, r := range value {
		if i > 8 {
			return pattern.String() + "%"
		}
		s := string(r)
		pattern.WriteString(pick(rng, s, s, s, s, s, s, s, s, `\`+s, "_", "%", "%", strings.ToUpper(s)))
	}
	return pattern.String() + pick(rng, "", "", "", "%", "%", "_", `\`, "*")
}
