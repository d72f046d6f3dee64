package ritree_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/ritree"
)

func Example() {
	// A real store keeps these in two ordered indexes.
	filed := map[ritree.Node][]span.Range{}
	var used ritree.Levels
	for _, r := range []span.Range{{Start: 10, End: 14}, {Start: 9, End: 11}, {Start: 3, End: span.Max}} {
		node := ritree.Fork(r)
		filed[node], used = append(filed[node], r), used.With(node)
	}

	const t = 9
	for node := range ritree.Path(t, used) {
		for _, r := range filed[node] {
			if node.Time() <= t && r.End > t || node.Time() > t && r.Start <= t {
				fmt.Println("the range from", int64(r.Start))
			}
		}
	}
	// Output:
	// the range from 3
	// the range from 9
}

func TestFork(t *testing.T) {
	for _, c := range []struct{ start, end, want span.Time }{
		{10, 14, 12}, {9, 11, 10}, {9, 10, 9}, {8, 16, 8}, {9, 16, 12}, {9, 17, 16},
		{-1, 0, -1}, {-1, 1, 0}, {-7, -2, -4},
		{1, span.Max, 1 << 62}, {span.Min, span.Max, 0}, {span.Max - 1, span.Max, span.Max - 1},
		{span.Min + 1, span.Min + 2, span.Min + 1}, {span.Min, span.Min + 3, span.Min + 2},
		{span.Min, span.Min + 1, span.Min + 1},
	} {
		if got := ritree.Fork(span.Range{Start: c.start, End: c.end}).Time(); got != c.want {
			t.Errorf("[%d, %d) forks at %d, want %d", c.start, c.end, got, c.want)
		}
	}
}

// Nodes and levels are written to disk.
func TestStoredValues(t *testing.T) {
	node := ritree.Fork(span.Range{Start: 10, End: 14})
	if levels := ritree.Levels(0).With(node); node != 0x8000_0000_0000_000c || levels != 4 {
		t.Errorf("got node %#x and levels %#x", node, levels)
	}
}

func TestPath(t *testing.T) {
	for _, c := range []struct {
		at   span.Time
		used ritree.Levels
		want []span.Time
	}{
		{9, 0b1111, []span.Time{8, 12, 10, 9}},
		{9, 0b0101, []span.Time{12, 9}},
		{12, 0b1111, []span.Time{8, 12}},
		{0, ^ritree.Levels(0), []span.Time{0}},
		{9, 0, nil},
		{span.Min, ^ritree.Levels(0), nil},
	} {
		var got []span.Time
		for node := range ritree.Path(c.at, c.used) {
			got = append(got, node.Time())
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("Path(%d, %b) = %d, want %d", c.at, c.used, got, c.want)
		}
	}
}

func TestAgainstBruteForce(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	instant := func() span.Time {
		near := []span.Time{span.Min + 21, 0, 1 << 50, 1_700_000_000_000_000, span.Max - 21}
		if rng.IntN(5) == 0 {
			return span.Time(rng.Uint64()) >> rng.IntN(64)
		}
		return near[rng.IntN(len(near))] + span.Time(rng.IntN(41)-20)
	}
	for range 300 {
		var (
			ranges []span.Range
			used   ritree.Levels
			filed  = map[ritree.Node][]int{}
		)
		for i := range rng.IntN(100) {
			a, b := instant(), instant()
			r := span.Range{Start: min(a, b), End: max(a, b) + 1}
			switch rng.IntN(5) {
			case 0:
				r = span.At(a)
			case 1:
				r.End = span.Max
			}
			node := ritree.Fork(r)
			if !r.Contains(node.Time()) {
				t.Fatalf("%d doesn't contain its fork %d", r, node.Time())
			}
			ranges, filed[node], used = append(ranges, r), append(filed[node], i), used.With(node)
		}
		for range 100 {
			at := instant()
			var got, want []int
			for node := range ritree.Path(at, used) {
				for _, i := range filed[node] {
					if node.Time() <= at && ranges[i].End > at || node.Time() > at && ranges[i].Start <= at {
						got = append(got, i)
					}
				}
			}
			for i, r := range ranges {
				if r.Contains(at) {
					want = append(want, i)
				}
			}
			if slices.Sort(got); !slices.Equal(got, want) {
				t.Fatalf("at %d in %d: got %v, want %v", at, ranges, got, want)
			}
		}
	}
}
