package splitplan

import (
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
)

// roll follows the doc comment of [Index.Roll] word for word.
func (m model) roll(limit int, horizon span.Time) (splitters []span.Time) {
	for left := m.from; m.size(left, span.Max) > limit; left = splitters[len(splitters)-1] {
		var worthwhile []span.Time
		for _, right := range m.startsAfter(left) {
			if fresh := m.fresh(left, right); fresh > 0 && 2*fresh >= m.size(left, right) {
				worthwhile = append(worthwhile, right)
			}
		}
		if len(worthwhile) == 0 || worthwhile[0] > horizon {
			break
		}
		cut, heldBack := worthwhile[0], false
		for _, right := range worthwhile[1:] {
			if m.size(left, right) > limit {
				break
			}
			if heldBack = right > horizon; !heldBack {
				cut = right
			}
		}
		if heldBack && m.size(left, cut) < limit/2 {
			break
		}
		splitters = append(splitters, cut)
	}
	return splitters
}

func TestRollAgainstModel(t *testing.T) {
	forRandomModels(t, func(m model, x *Index) {
		for limit := range len(m.extents) + 1 {
			for _, horizon := range []span.Time{-3, 4, 12, span.Max} {
				p := x.Roll(limit, horizon)
				m.verify(t, p)
				if want := m.roll(limit, horizon); !slices.Equal(p.Splitters, want) {
					t.Errorf("Roll(%d, %d) = %d, want splitters %d", limit, horizon, p, want)
				}
			}
		}
	})
}

// rollEachWrite feeds extents one by one to an active shard, and returns the
// sizes of what is sealed. The clock shows the start of the latest write.
func rollEachWrite(active, writes []span.Range, limit int) (sealed []int) {
	from := span.Min
	for _, e := range writes {
		active = append(active, e)
		p := New(active).From(from).Roll(limit, e.Start)
		if n := len(p.Splitters); n > 0 {
			sealed, from = append(sealed, p.Sizes[:n]...), p.Splitters[n-1]
			active = slices.DeleteFunc(active, func(e span.Range) bool { return e.End <= from })
		}
	}
	return sealed
}

func TestRollMakesNoRunOfTinyBuckets(t *testing.T) {
	const future = 1 << 50
	for _, c := range []struct {
		name           string
		active, writes []span.Range
		want           []int
	}{
		{"steady", nil, points(35, 0, 1), []int{10, 10, 10}},
		{"all open-ended", nil, openEnded(points(100, 0, 1)), []int{10, 20, 40, 80}},
		{"a burst alone", nil, points(50, 0, 0), nil},
		{"a burst among others", nil, slices.Concat(points(3, 0, 1), points(50, 5, 0), points(15, 6, 1)), []int{3, 50, 10}},
		{"one in the future", points(1, future, 1), points(30, 0, 1), []int{9, 9, 9}},
		{"many in the future", points(20, future, 1), points(22, 0, 1), []int{5, 5, 5, 5}},
	} {
		if got := rollEachWrite(c.active, c.writes, 10); !slices.Equal(got, c.want) {
			t.Errorf("%s: sealed %d, want %d", c.name, got, c.want)
		}
	}
}
