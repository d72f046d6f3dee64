package ritree

import (
	"cmp"
	"iter"
	"math/bits"
	"strings"

	"github.com/tidwall/btree"
)

// Index is the same tree over strings, with its two indexes in memory. It holds
// half-open ranges [lo, hi) of bytewise ordered strings. The zero value is empty;
// it isn't safe for concurrent use.
//
// A string is read as nine bits per byte: a 1 that marks the byte as present, then its bits.
// A range forks at the first bit in which its bounds differ, and its node is the
// least string that agrees with hi up to there, so lo < node <= hi. Strings have
// no maximum length, but a search visits only the levels in use.
type Index[T any] struct {
	byLo, byHi *btree.BTreeG[*Filed[T]]
	levels     map[int]int // how many ranges fork at each bit
	serial     uint64
}

// Filed is a range that is stored in an [Index], with its value.
type Filed[T any] struct {
	Value        T
	lo, hi, node string
	level        int
	serial       uint64 // tells equal ranges apart
}

// forkLevel returns the first bit in which lo and the greater hi differ.
func forkLevel(lo, hi string) int {
	i := 0
	for ; i < len(lo); i++ {
		if lo[i] != hi[i] {
			return 9*i + 1 + bits.LeadingZeros8(lo[i]^hi[i])
		}
	}
	return 9 * i
}

// nodeOver returns the node on that level whose subtree holds s, if there is one.
func nodeOver(s string, level int) (string, bool) {
	i, bit := level/9, level%9
	switch {
	case bit == 0 && i <= len(s):
		return s[:i] + "\x00", true
	case i < len(s):
		return s[:i] + string([]byte{(s[i]>>(8-bit) | 1) << (8 - bit)}), true
	}
	return "", false
}

// Insert stores value under [lo, hi), which must not be empty.
func (x *Index[T]) Insert(lo, hi string, value T) *Filed[T] {
	if x.levels == nil {
		ordered := func(bound func(*Filed[T]) string) *btree.BTreeG[*Filed[T]] {
			return btree.NewBTreeGOptions(func(a, b *Filed[T]) bool {
				return cmp.Or(strings.Compare(a.node, b.node), strings.Compare(bound(a), bound(b)), cmp.Compare(a.serial, b.serial)) < 0
			}, btree.Options{NoLocks: true})
		}
		x.byLo = ordered(func(f *Filed[T]) string { return f.lo })
		x.byHi = ordered(func(f *Filed[T]) string { return f.hi })
		x.levels = map[int]int{}
	}
	x.serial++
	f := &Filed[T]{Value: value, lo: lo, hi: hi, level: forkLevel(lo, hi), serial: x.serial}
	f.node, _ = nodeOver(hi, f.level)
	x.byLo.Set(f)
	x.byHi.Set(f)
	x.levels[f.level]++
	return f
}

// Delete removes what Insert returned.
func (x *Index[T]) Delete(f *Filed[T]) {
	x.byLo.Delete(f)
	x.byHi.Delete(f)
	if x.levels[f.level]--; x.levels[f.level] == 0 {
		delete(x.levels, f.level)
	}
}

// Overlapping yields the value of each range that overlaps [lo, hi), once. The
// index must not change meanwhile.
func (x *Index[T]) Overlapping(lo, hi string) iter.Seq[T] {
	return func(yield func(T) bool) {
		if len(x.levels) == 0 || hi <= lo {
			return
		}
		more := true
		x.stab(lo, func(f *Filed[T]) bool {
			more = more && yield(f.Value)
			return more
		})
		// The remaining ranges begin inside (lo, hi), and either fork inside it or reach past hi.
		inside := func(f *Filed[T]) bool {
			more = more && (f.lo <= lo || f.lo >= hi || yield(f.Value))
			return more
		}
		x.byLo.Ascend(&Filed[T]{node: lo}, func(f *Filed[T]) bool { return f.node <= hi && inside(f) })
		if hi != lo+"\x00" { // otherwise no string lies strictly between lo and hi
			x.stab(hi, func(f *Filed[T]) bool { return f.node <= hi || inside(f) })
		}
	}
}

// stab visits the ranges that contain s. Every entry that it reads is a hit.
func (x *Index[T]) stab(s string, visit func(*Filed[T]) bool) {
	for level := range x.levels {
		node, ok := nodeOver(s, level)
		switch {
		case !ok:
		case s < node:
			x.byLo.Ascend(&Filed[T]{node: node}, func(f *Filed[T]) bool { return f.node == node && f.lo <= s && visit(f) })
		default:
			x.byHi.Ascend(&Filed[T]{node: node, hi: s + "\x00"}, func(f *Filed[T]) bool { return f.node == node && visit(f) })
		}
	}
}
