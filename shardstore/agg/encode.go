package agg

import (
	"encoding/binary"
	"math"

	"github.com/timesplice/timesplice/shardstore/expr"
)

// The encodings, in which numbers are varints and a text is its length and its bytes:
//
//	spec    count term... count (op term)...
//	top     n count (descending column)...
//	term    column zone months width origin cycle
//	column  name scale mayMisfit test count storedName...     test: a leaf with the part and the format
//	groups  count (value... records state...)...              a value for each key, a state for each function
//	state   count, and if that isn't 0: total for Sum, two for Moments, value for Min and Max,
//	        and count (value times)... for Values
//	total   units more, and if more is 1: infinite decimal count floatBits...
//	value   kind, and then the Int or the Text
//
// Equal specs have equal encodings.

func appendInts[T ~int | ~int64 | ~uint8](dst []byte, numbers ...T) []byte {
	for _, n := range numbers {
		dst = binary.AppendVarint(dst, int64(n))
	}
	return dst
}

func appendText(dst []byte, text string) []byte { return append(appendInts(dst, len(text)), text...) }

func appendBool(dst []byte, b bool) []byte {
	if b {
		return appendInts(dst, 1)
	}
	return appendInts(dst, 0)
}

func appendColumn(dst []byte, c *expr.Column) []byte {
	test := expr.Expr{Op: expr.NotNull, Part: c.Part, Format: c.Format}
	dst = appendBool(appendInts(appendText(dst, c.Name), c.Scale), c.MayMisfit)
	dst = appendInts(appendText(dst, string(test.Append(nil))), len(c.Stored))
	for _, name := range c.Stored {
		dst = appendText(dst, name)
	}
	return dst
}

func appendTerm(dst []byte, t *Term) []byte {
	b := &t.Bucket
	return appendInts(appendText(appendColumn(dst, t.Column), b.Zone.String()), b.Months, int64(b.Width), int64(b.Origin), b.Cycle)
}

// Append appends s in the form that [DecodeSpec] reads.
func (s *Spec) Append(dst []byte) []byte {
	dst = appendInts(dst, len(s.Keys))
	for i := range s.Keys {
		dst = appendTerm(dst, &s.Keys[i])
	}
	dst = appendInts(dst, len(s.Funcs))
	for i := range s.Funcs {
		dst = appendTerm(appendInts(dst, s.Funcs[i].Op), &s.Funcs[i].Term)
	}
	return dst
}

// Append appends t in the form that [DecodeTop] reads.
func (t *Top) Append(dst []byte) []byte {
	dst = appendInts(dst, t.N, len(t.By))
	for _, by := range t.By {
		dst = appendColumn(appendBool(dst, by.Descending), by.Column)
	}
	return dst
}

// Append appends g, which may be nil, in the form that [DecodeGroups] reads.
func (g *Groups) Append(dst []byte) []byte {
	dst = appendInts(dst, g.Len())
	for group := range g.Len() {
		for i := range g.spec.Keys {
			dst = appendValue(dst, g.Key(group, i))
		}
		dst = appendInts(dst, g.counts[group])
		for i := range g.spec.Funcs {
			dst = appendState(dst, g.State(group, i))
		}
	}
	return dst
}

func appendValue(dst []byte, v Value) []byte {
	switch dst = appendInts(dst, v.Kind); v.Kind {
	case Null:
		return dst
	case Fixed, Float:
		return appendInts(dst, v.Int)
	}
	return appendText(dst, v.Text)
}

func appendState(dst []byte, s *State) []byte {
	switch dst = appendInts(dst, s.Count); {
	case s.Count == 0 || s.op == Count:
	case s.op == Sum:
		dst = appendTotal(dst, &s.sum)
	case s.op == Moments:
		dst = appendTotal(appendTotal(dst, &s.sum), s.squares)
	case s.op == Values:
		dst = appendInts(dst, s.Distinct())
		for v, times := range s.All() {
			dst = appendInts(appendValue(dst, v), times)
		}
	default:
		dst = appendValue(dst, s.Best())
	}
	return dst
}

func appendTotal(dst []byte, t *total) []byte {
	if dst = appendBool(appendInts(dst, t.units), t.more != nil); t.more == nil {
		return dst
	}
	dst = appendInts(appendText(appendBool(dst, t.more.infinite), t.more.decimal.Text('f')), len(t.more.floats))
	for _, x := range t.more.floats {
		dst = appendInts(dst, int64(math.Float64bits(x)))
	}
	return dst
}
