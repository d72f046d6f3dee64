package expr

import (
	"sort"
	"strings"
	"unicode/utf8"
)

// Verdict says for which of some records a condition holds.
type Verdict uint8

// The verdicts. That of AND is the least of its operands', and that of OR the greatest.
const (
	None Verdict = iota
	Maybe
	All
)

// maxProbes is the most constants of IN that are looked for in an equality filter. With more, one
// is likely to be found by mistake.
const maxProbes = 128

// Decide tells from statistics for which records e holds. All pruning of shards and blocks is done here.
//
// Stats returns the statistics of the id, the start, the end or a stored field, or nil if there are
// none. They must stay valid until the next call. MayHold, which may be nil, returns false if an
// equality filter shows that no cell of the id or the field has that [Key].
func (e *Expr) Decide(stats func(part Part, field string) *Stats, mayHold func(part Part, field string, key uint64) bool) Verdict {
	if !e.IsLeaf() {
		verdict, final := All, None
		if e.Op == OpOr {
			verdict, final = None, All
		}
		for _, arg := range e.Args() {
			if v := arg.Decide(stats, mayHold); v == final {
				return v
			} else if v == Maybe {
				verdict = v
			}
		}
		return verdict
	}
	part := e.Part
	if part == FieldOrID {
		switch field := stats(Field, e.Field); {
		case field == nil || field.absent > 0 && !field.Absent():
			return Maybe
		case field.Absent():
			part = ID
		default:
			part = Field
		}
	}
	s := stats(part, e.Field)
	if s == nil {
		return Maybe
	}
	return s.decide(e, func(key uint64) bool { return mayHold == nil || mayHold(part, e.Field, key) })
}

// verdictOf returns the verdict on a condition that holds for n of the records.
func (s *Stats) verdictOf(n int64) Verdict {
	switch n {
	case 0:
		return None
	case s.rows:
		return All
	}
	return Maybe
}

func (s *Stats) decide(leaf *Expr, mayHold func(key uint64) bool) Verdict {
	if kind := s.flags & (anyText | anyJSON); (kind == anyText || kind == anyJSON) && s.first == s.last && len(s.last) <= maxBound {
		var n int64 // all cells but nulls are equal, which decides any leaf
		if leaf.Accepts(Cell{s.first, kind == anyJSON}) {
			n = s.rows - s.absent - s.nulls
		}
		if leaf.Op == IsNull {
			n += s.absent + s.nulls
		}
		return s.verdictOf(n)
	}
	f := &leaf.Format
	if leaf.Part == Start || leaf.Part == End {
		f = &Format{Type: Time}
	}
	values, known := s.Count(f)
	switch {
	case !known:
		return Maybe
	case leaf.Op == IsNull:
		return s.verdictOf(s.rows - values)
	case leaf.Op == NotNull:
		return s.verdictOf(values)
	case leaf.Op == Misfit || values == 0:
		return None
	case s.trims(f):
		return Maybe
	}
	v := s.decideValues(leaf, f, values, mayHold)
	if leaf.Op%2 == 1 {
		v = All - v
	}
	return min(v, s.verdictOf(values))
}

// decideValues decides the even one of leaf's operator and its opposite, for the records with a value.
func (s *Stats) decideValues(leaf *Expr, f *Format, values int64, mayHold func(key uint64) bool) Verdict {
	op, constant, as := leaf.Op&^1, &leaf.Value, f
	if op == In {
		if len(leaf.Values()) == 0 {
			return None
		}
		constant = &leaf.Values()[0]
	}
	switch {
	case f.Type == Text && (op != In || constant.Type == Text):
	case op == Like || f.Type == Untyped && op == In: // untyped values have no total order
		return Maybe
	case f.Type == Untyped && (!constant.numeric || s.numbers == 0):
		as = &Format{Type: Text}
	case f.Type == Untyped && s.numbers == values:
		as = &Format{Type: Number}
	case f.Type == Untyped:
	case constant.Type != f.Type && (f.Type != Integer || constant.Type != Number):
		return Maybe
	}
	var least, greatest Value
	if known, _ := s.bounds(as, &least, &greatest); !known {
		if op == Eq && !s.mayEqual(f, constant, mayHold) {
			return None
		}
		return Maybe
	}
	switch op {
	case Like:
		return decideLike(constant.Text, least.Text, greatest.Text)
	case In:
		return s.decideIn(f, leaf.Values(), &least, &greatest, mayHold)
	}
	low, high := least.Compare(constant), greatest.Compare(constant)
	switch {
	case op == Eq && low <= 0 && high >= 0 && low != high:
		if s.mayEqual(f, constant, mayHold) {
			return Maybe
		}
	case op.holds(low) != op.holds(high):
		return Maybe
	case op.holds(low):
		return All
	}
	return None
}

func (s *Stats) decideIn(f *Format, constants []Value, least, greatest *Value, mayHold func(key uint64) bool) Verdict {
	constants = constants[sort.Search(len(constants), func(i int) bool { return least.Compare(&constants[i]) <= 0 }):]
	constants = constants[:sort.Search(len(constants), func(i int) bool { return greatest.Compare(&constants[i]) < 0 })]
	if len(constants) > 0 && least.Compare(greatest) == 0 {
		return All
	}
	for i := range constants {
		if len(constants) > maxProbes || s.mayEqual(f, &constants[i], mayHold) {
			return Maybe
		}
	}
	return None
}

// mayEqual reports whether a cell may equal the constant. [Stats.Count] must be known for f.
func (s *Stats) mayEqual(f *Format, constant *Value, mayHold func(key uint64) bool) bool {
	if f.Type > Number { // equal floats, times and booleans have many spellings
		return true
	}
	number, ok := parseDecimal(constant.Text)
	if !ok {
		return mayHold(Key(constant.Text))
	}
	// Even as text, a number equals only a number. So ids that ascend are found by their bounds.
	inside := s.flags&anyBounded != 0 && number.compare(s.least.decimal) >= 0 && number.compare(s.greatest.decimal) <= 0
	return (inside || s.flags&anyExtreme != 0) && mayHold(number.key())
}

// decideLike decides by the literal text that the pattern begins with.
func decideLike(pattern, least, greatest string) Verdict {
	prefix := pattern
	if i := strings.IndexAny(pattern, `%_\`); i >= 0 {
		prefix = pattern[:i]
	}
	switch low, high := strings.HasPrefix(least, prefix), strings.HasPrefix(greatest, prefix); {
	case greatest < prefix || least > prefix && !low:
		return None
	case low && high && pattern[len(prefix):] == "%" && utf8.ValidString(prefix):
		return All
	}
	return Maybe
}
