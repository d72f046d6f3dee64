package agg

import (
	"context"
	"math/bits"
	"slices"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Groups holds the states of a [Spec] for each key. Groups are numbered from 0 in the order in which
// they were added. Several goroutines may read it at once, or one may change it.
type Groups struct {
	spec *Spec
	// A key is stored as a word for each term, and one word more with two flags for each term.
	words  []int64
	texts  dictionary // numbers the values that are no words
	slots  []int32    // an open-addressed table of group+1; its size is a power of two
	counts []int64
	states []State // by group, then by function
	key    []int64 // the key that is being looked up

	bytes int64 // of the states
	meter quota.Meter
}

// The flags of a term in a stored key.
const (
	isNull = 1 << iota
	isText
)

// NewGroups returns an empty table for a valid spec, whose memory is charged to the account of ctx.
func NewGroups(ctx context.Context, spec *Spec) *Groups {
	return &Groups{spec: spec, key: make([]int64, len(spec.Keys)+1), meter: quota.NewMeter(ctx)}
}

// Spec returns what g computes.
func (g *Groups) Spec() *Spec { return g.spec }

// Len returns the number of groups. A nil Groups has none.
func (g *Groups) Len() int {
	if g == nil {
		return 0
	}
	return len(g.counts)
}

// Size returns about how many bytes g occupies.
func (g *Groups) Size() int64 {
	return 200 + 8*int64(cap(g.words)+cap(g.counts)) + 4*int64(len(g.slots)) + g.texts.bytes + g.bytes
}

// Charge charges what g has grown by, and returns the account's refusal. Call it after adding values.
func (g *Groups) Charge() error { return g.meter.Reach(g.Size()) }

// Release lets other tables use g's charge, if its account is a [quota.Pool]. g may be nil.
func (g *Groups) Release() {
	if g != nil {
		g.meter.Release()
	}
}

// Partial returns g with the number of its records.
func (g *Groups) Partial() Partial {
	p := Partial{Groups: g}
	for _, n := range g.counts {
		p.Count += n
	}
	return p
}

// Count returns the number of records in a group.
func (g *Groups) Count(group int) int64 { return g.counts[group] }

// State returns the state of the i-th function in a group. It is valid until a group is added.
// Change it only through the methods of g, which count its memory.
func (g *Groups) State(group, i int) *State { return &g.states[group*len(g.spec.Funcs)+i] }

// Key returns the value of the i-th key of a group.
func (g *Groups) Key(group, i int) Value {
	key, term := g.stored(group), &g.spec.Keys[i]
	switch flags := key[len(key)-1] >> (2 * i); {
	case flags&isNull != 0:
		return Value{}
	case flags&isText == 0:
		return term.Word(key[i])
	case term.Column.Type == expr.Number:
		return Value{Kind: Decimal, Text: g.texts.list[key[i]]}
	}
	return Value{Kind: Text, Text: g.texts.list[key[i]]}
}

func (g *Groups) stored(group int) []int64 { return g.words[group*len(g.key):][:len(g.key)] }

// Sorted returns the groups in ascending order of their keys.
func (g *Groups) Sorted() []int {
	order := make([]int, g.Len())
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) (c int) {
		for i, x, y := 0, g.stored(a), g.stored(b); c == 0 && i < len(x)-1; i++ {
			if x[i] != y[i] || x[len(x)-1] != y[len(y)-1] {
				c = g.Key(a, i).Compare(g.Key(b, i))
			}
		}
		return c
	})
	return order
}

// AddRecords adds n records to the group with that key, and returns the group. The caller then
// gives each function their values.
func (g *Groups) AddRecords(key []Value, n int64) (group int) {
	clear(g.key)
	for i, v := range key {
		word, flags := g.wordOf(v)
		g.setKey(i, word, flags)
	}
	return g.addToKey(n)
}

// Add is [State.Add] for the i-th function of a group.
func (g *Groups) Add(group, i int, v Value, times int64) {
	s := g.State(group, i)
	before := s.Size()
	s.Add(v, times)
	g.bytes += s.Size() - before
}

// AddTotals is [State.AddTotals] for the i-th function of a group.
func (g *Groups) AddTotals(group, i int, n int64, sum, squares Value) {
	s := g.State(group, i)
	before := s.Size()
	s.AddTotals(n, sum, squares)
	g.bytes += s.Size() - before
}

// AddState is [State.Merge] for the i-th function of a group.
func (g *Groups) AddState(group, i int, o *State) {
	s := g.State(group, i)
	before := s.Size()
	s.Merge(o)
	g.bytes += s.Size() - before
}

// Merge adds the records of o, which has an equal spec or is nil. It doesn't change o or keep any of it.
func (g *Groups) Merge(o *Groups) error {
	if o.Len() == 0 {
		return nil
	}
	numbers := make([]int64, len(o.texts.list))
	for i, text := range o.texts.list {
		numbers[i] = g.texts.number(text)
	}
	for from, n := range o.counts {
		copy(g.key, o.stored(from))
		for i := range g.spec.Keys {
			if g.key[len(g.key)-1]>>(2*i)&isText != 0 {
				g.key[i] = numbers[g.key[i]]
			}
		}
		group := g.addToKey(n)
		for i := range g.spec.Funcs {
			g.AddState(group, i, o.State(from, i))
		}
		if err := g.Charge(); err != nil {
			return err
		}
	}
	return nil
}

func (g *Groups) wordOf(v Value) (word, flags int64) {
	switch v.Kind {
	case Null:
		return 0, isNull
	case Fixed, Float:
		return v.Int, 0
	}
	return g.texts.number(v.Text), isText
}

// setKey sets a term of g.key, whose flags must have been cleared.
func (g *Groups) setKey(i int, word, flags int64) {
	g.key[i] = word
	g.key[len(g.key)-1] |= flags << (2 * i)
}

// addToKey adds n records to the group of g.key, and returns the group.
func (g *Groups) addToKey(n int64) int {
	if 2*len(g.counts) >= len(g.slots) {
		g.slots = make([]int32, max(4*len(g.counts), 16))
		for group := range g.counts {
			*g.slot(g.stored(group)) = int32(group + 1)
		}
	}
	slot := g.slot(g.key)
	if *slot == 0 {
		g.words, g.counts = append(g.words, g.key...), append(g.counts, 0)
		for i := range g.spec.Funcs {
			f := &g.spec.Funcs[i]
			g.states = append(g.states, NewState(f.Op, f.Scale()))
			g.bytes += g.states[len(g.states)-1].Size()
		}
		*slot = int32(len(g.counts))
	}
	g.counts[*slot-1] += n
	return int(*slot - 1)
}

// slot returns the slot that holds the key's group, or else the empty one where that belongs.
func (g *Groups) slot(key []int64) *int32 {
	var hash uint64
	for _, word := range key {
		high, low := bits.Mul64(hash^uint64(word), golden)
		hash = high ^ low
	}
	for mask := uint64(len(g.slots) - 1); ; hash++ {
		if slot := &g.slots[hash&mask]; *slot == 0 || slices.Equal(g.stored(int(*slot-1)), key) {
			return slot
		}
	}
}
