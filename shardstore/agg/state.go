package agg

import (
	"cmp"
	"iter"
	"math"
	"math/big"
	"slices"
	"strings"

	"github.com/cockroachdb/apd/v3"
)

// State is what a [Func] keeps of the values of one group. It must not be copied once it has values.
type State struct {
	Count int64 // of the values, none of which is null

	op      Op
	word    Kind // of the values that are words: Fixed or Float
	text    Kind // of the others: Decimal or Text
	scale   uint8
	sum     total
	squares *total
	best    *Value
	values  *tally
}

// NewState returns the state of no values. Those of the kind Fixed are fastest if they have that
// scale, and Values takes no others.
func NewState(op Op, scale uint8) State { return State{op: op, scale: scale} }

// Add takes v into account that many times, unless it is null. For Count, Sum and Moments, a
// negative number takes v back.
func (s *State) Add(v Value, times int64) {
	if v.Kind == Null || times == 0 {
		return
	}
	switch s.Count += times; s.op {
	case Moments:
		s.squareSum().addProduct(v, v, times, 2*s.scale)
		fallthrough
	case Sum:
		s.sum.add(v, times, s.scale)
	case Min, Max:
		s.offer(v)
	case Values:
		if v.Kind <= Float {
			s.tally(v.Kind).addWord(v.Int, times)
		} else {
			s.tally(v.Kind).addText(v.Text, times)
		}
	}
}

// AddTotals takes n values into account, given their exact sum, and for Moments that of their
// squares. For Count, it ignores both.
func (s *State) AddTotals(n int64, sum, squares Value) {
	if s.Count += n; s.op != Count && n != 0 {
		s.sum.add(sum, 1, s.scale)
	}
	if s.op == Moments && n != 0 {
		s.squareSum().add(squares, 1, 2*s.scale)
	}
}

func (s *State) squareSum() *total {
	if s.squares == nil {
		s.squares = new(total)
	}
	return s.squares
}

func (s *State) offer(v Value) {
	if s.best == nil {
		s.best = new(Value)
	} else if order := v.Compare(*s.best); order == 0 || order < 0 != (s.op == Min) {
		return
	}
	v.Text = strings.Clone(v.Text)
	*s.best = v
}

// tally returns the state's tally, which is about to get a value of that kind.
func (s *State) tally(kind Kind) *tally {
	if s.values == nil {
		s.values = new(tally)
	}
	if kind <= Float {
		s.word = kind
	} else {
		s.text = kind
	}
	return s.values
}

// Merge adds the values of o, a state of the same function. It doesn't change o or keep any of it.
// The zero State takes on o's function.
func (s *State) Merge(o *State) {
	s.op, s.scale, s.Count = o.op, o.scale, s.Count+o.Count
	s.sum.merge(&o.sum, s.scale)
	switch {
	case o.squares != nil:
		s.squareSum().merge(o.squares, 2*s.scale)
	case o.best != nil:
		s.offer(*o.best)
	case o.values != nil:
		s.tally(max(s.word, o.word)).merge(o.values)
		s.text = max(s.text, o.text)
	}
}

// Size returns about how many bytes s occupies.
func (s *State) Size() int64 {
	const stateBytes, surplusBytes = 56, 128
	size := int64(stateBytes)
	switch {
	case s.best != nil:
		size += 32 + int64(len(s.best.Text))
	case s.values != nil:
		size += 112 + slotBytes*int64(len(s.values.slots)) + s.values.texts.bytes
	case s.squares != nil:
		size += 2 * surplusBytes
	case s.sum.more != nil:
		size += surplusBytes
	}
	return size
}

// Sum returns the exact result of Sum or Moments. It is nil if a value was infinite.
func (s *State) Sum() *apd.Decimal { return s.sum.value(s.scale) }

// Quotient returns the double that is nearest to the sum divided by n, which must be positive. It is
// infinite if a value was.
func (s *State) Quotient(n int64) float64 {
	sum := s.Sum()
	if sum == nil {
		return math.Inf(1)
	}
	return nearest(sum, big.NewInt(n))
}

// Variance returns the double that is nearest to the variance of Moments, or an infinity if a value
// was infinite. Lost is 1 for a sample and 0 for a population, and must be less than the count.
// Integers and decimals are never turned into doubles, so the result is rounded only once.
func (s *State) Variance(lost int64) float64 {
	sum := s.Sum()
	if sum == nil {
		return math.Inf(1)
	}
	excess, n := multiply(s.squares.value(2*s.scale), apd.New(s.Count, 0)), big.NewInt(s.Count)
	_, _ = apd.BaseContext.Sub(excess, excess, multiply(sum, sum)) // as in addDecimal
	return nearest(excess, n.Mul(n, big.NewInt(s.Count-lost)))
}

// Best returns the result of Min or Max, which is null if there was no value.
func (s *State) Best() Value {
	if s.best == nil {
		return Value{}
	}
	return *s.best
}

// Distinct returns the number of different values of Values.
func (s *State) Distinct() int {
	if s.values == nil {
		return 0
	}
	return s.values.used + len(s.values.times)
}

// All yields each different value of Values and how often it occurs, in no particular order.
func (s *State) All() iter.Seq2[Value, int64] {
	return func(yield func(Value, int64) bool) {
		if s.values == nil {
			return
		}
		for _, slot := range s.values.slots {
			if slot.times != 0 && !yield(s.wordValue(slot.word), slot.times) {
				return
			}
		}
		for i, text := range s.values.texts.list {
			if !yield(Value{Kind: s.text, Text: text}, s.values.times[i]) {
				return
			}
		}
	}
}

func (s *State) wordValue(word int64) Value { return Value{Kind: s.word, Scale: s.scale, Int: word} }

// Ranked returns the value of Values that has rank others before it in ascending order, and the
// next, or the same again if it is the last. Rank must be less than the count.
func (s *State) Ranked(rank int64) (at, next Value) {
	entries, value := make([]tallied, 0, s.Distinct()), s.wordValue
	compare := func(a, b tallied) int { return cmp.Compare(a.word, b.word) }
	var list []Value
	for v, times := range s.All() {
		if s.text != Null { // sort places in a list, since some values are no words
			list = append(list, v)
			v.Int = int64(len(entries))
		}
		entries = append(entries, tallied{v.Int, times})
	}
	if list != nil {
		value = func(i int64) Value { return list[i] }
		compare = func(a, b tallied) int { return list[a.word].Compare(list[b.word]) }
	}
	slices.SortFunc(entries, compare)
	for rank >= entries[0].times {
		rank, entries = rank-entries[0].times, entries[1:]
	}
	if at = value(entries[0].word); rank+1 < entries[0].times || len(entries) == 1 {
		return at, at
	}
	return at, value(entries[1].word)
}
