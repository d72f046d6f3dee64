package ritree

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestIndexAgainstBruteForce(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	word := func() string {
		b := make([]byte, rng.IntN(4))
		for i := range b {
			b[i] = "\x00\x01ab\x80\xff"[rng.IntN(6)]
		}
		return string(b)
	}
	var x Index[int]
	var filed []*Filed[int]
	for n := range 5000 {
		lo, hi := word(), word()
		if rng.IntN(3) == 0 {
			hi = lo + "\x00"
		}
		var want []int
		for _, f := range filed {
			if lo < hi && f.lo < hi && f.hi > lo {
				want = append(want, f.Value)
			}
		}
		if got := slices.Sorted(x.Overlapping(lo, hi)); !slices.Equal(got, want) {
			t.Fatalf("[%q, %q): got %v, want %v", lo, hi, got, want)
		}
		for range x.Overlapping(lo, hi) {
			break // and it must not go on
		}
		if lo < hi {
			filed = append(filed, x.Insert(lo, hi, n))
		}
		if len(filed) > 100 {
			i := rng.IntN(len(filed))
			x.Delete(filed[i])
			filed = slices.Delete(filed, i, i+1)
		}
	}
}
