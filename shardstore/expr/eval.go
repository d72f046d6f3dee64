package expr

import (
	"math"
	"sort"
	"strings"
	"unicode/utf8"

	"github.com/timesplice/timesplice/catalog/span"
)

// Eval reports whether e holds, given a function that decides its leaves.
func (e *Expr) Eval(leaf func(*Expr) bool) bool {
	if e.IsLeaf() {
		return leaf(e)
	}
	for _, arg := range e.Args() {
		if holds := arg.Eval(leaf); holds == (e.Op == OpOr) {
			return holds
		}
	}
	return e.Op == OpAnd
}

// Accepts reports whether a leaf holds for a field or an id. A missing field is [Null].
func (e *Expr) Accepts(c Cell) bool {
	if e.Format.Type <= Text && !e.Value.numeric && !e.Format.Padded && e.Op.Compares() { // spares reading c as a number
		return !c.IsNull() && e.Op.holds(strings.Compare(c.Text, e.Value.Text))
	}
	var v Value
	return e.accepts(&v, e.Format.Read(c, &v))
}

// AcceptsTime reports whether a leaf holds for a start or an end. An open end is [span.Max].
func (e *Expr) AcceptsTime(t span.Time) bool {
	v, fit := TimeValue(t), Fits
	if t == span.Max {
		fit = Missing
	}
	return e.accepts(&v, fit)
}

func (e *Expr) accepts(v *Value, fit Fit) bool {
	if fit != Fits {
		return e.Op == IsNull || e.Op == Misfit && fit == Misfits
	}
	switch e.Op {
	case IsNull, NotNull, Misfit:
		return e.Op == NotNull
	case In, NotIn:
		values := e.Values()
		_, found := sort.Find(len(values), func(i int) int { return -values[i].Compare(v) })
		return found == (e.Op == In)
	case Like, NotLike:
		return like(v.Text, e.Value.Text) == (e.Op == Like)
	}
	return e.Op.holds(v.Compare(&e.Value))
}

// holds applies a comparison to the order of its two sides.
func (op Op) holds(order int) bool {
	switch op {
	case Eq, Ne:
		return (order == 0) == (op == Eq)
	case Lt, Ge:
		return (order < 0) == (op == Lt)
	}
	return (order > 0) == (op == Gt)
}

// AcceptsScaled turns a leaf into a range test on fixed-point numbers. For n of at most 18 digits,
// the leaf accepts n/10^scale, written with that many decimals, exactly when
// (lo <= n && n <= hi) == inside. If there is no such range, ok is false.
func (e *Expr) AcceptsScaled(scale int) (lo, hi int64, inside, ok bool) {
	f := &e.Format
	ok = f.Type == Untyped || f.Type == Number && (scale == 0 || f.Notation != Comma) || f.Type == Integer && scale == 0
	if e.Op >= IsNull {
		return math.MinInt64, math.MaxInt64, e.Op == NotNull, ok || f.Type == Text
	}
	ok = ok && e.Op.Compares() && e.Value.numeric
	lo, hi, inside = e.Op.rangeAround(e.Value.number.round(scale))
	return lo, hi, inside, ok
}

// AcceptsTimes is [Expr.AcceptsScaled] for values that the leaf reads as times.
func (e *Expr) AcceptsTimes() (lo, hi int64, inside, ok bool) {
	if e.Op >= IsNull {
		return math.MinInt64, math.MaxInt64, e.Op == NotNull, true
	}
	lo, hi, inside = e.Op.rangeAround(e.Value.Int, e.Value.Int)
	return lo, hi, inside, e.Op.Compares()
}

// rangeAround returns the range test for a comparison with a constant that rounds to floor and ceiling.
func (op Op) rangeAround(floor, ceiling int64) (lo, hi int64, inside bool) {
	switch op {
	case Eq, Ne:
		return ceiling, floor, op == Eq
	case Lt, Ge:
		return ceiling, math.MaxInt64, op == Ge
	}
	return math.MinInt64, floor, op == Le
}

// like matches text with a pattern in O(len(text) × len(pattern)): after a mismatch, only the last
// % takes one more character.
func like(text, pattern string) bool {
	var retryText, retryPattern string
	canRetry := false
	for text != "" {
		_, size := utf8.DecodeRuneInString(text)
		literal := pattern
		if len(pattern) > 1 && pattern[0] == '\\' {
			literal = pattern[1:]
		}
		switch {
		case strings.HasPrefix(pattern, "%"):
			pattern = pattern[1:]
			retryText, retryPattern, canRetry = text, pattern, true
		case strings.HasPrefix(pattern, "_"):
			text, pattern = text[size:], pattern[1:]
		case strings.HasPrefix(literal, text[:size]):
			text, pattern = text[size:], literal[size:]
		case !canRetry:
			return false
		default:
			_, size = utf8.DecodeRuneInString(retryText)
			retryText = retryText[size:]
			text, pattern = retryText, retryPattern
		}
	}
	return strings.Trim(pattern, "%") == ""
}
