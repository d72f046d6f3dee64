package promproxy

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestMergeSortIsStable(t *testing.T) {
	type item struct{ key, place int }
	random := rand.New(rand.NewPCG(1, 0))
	for n := range 200 {
		items := make([]item, n)
		for i := range items {
			items[i] = item{random.IntN(20), i}
		}
		want := slices.SortedStableFunc(slices.Values(items), func(a, b item) int { return a.key - b.key })
		mergeSort(items, nil, func(a, b *item) bool { return a.key < b.key })
		if !slices.Equal(items, want) {
			t.Fatalf("got %v, want %v", items, want)
		}
	}
}
