package splitplan

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
)

func TestEvenAgainstDynamicProgram(t *testing.T) {
	forRandomModels(t, func(m model, x *Index) {
		best := m.optimum()
		for k := 1; k < len(best); k++ {
			p := x.Even(k)
			m.verify(t, p)
			if want := fewest(best, best[k]); p.Largest() != best[k] || len(p.Sizes) != want {
				t.Errorf("Even(%d) = %d, want %d buckets of at most %d", k, p, want, best[k])
			}
		}
	})
}

func TestFillAgainstDynamicProgram(t *testing.T) {
	forRandomModels(t, func(m model, x *Index) {
		best := m.optimum()
		for limit := -1; limit <= len(m.extents)+1; limit++ {
			p, ok := x.Fill(limit)
			if want := fewest(best, limit); ok != (want > 0) || len(p.Sizes) != want {
				t.Errorf("Fill(%d) = %d, %t, want %d buckets", limit, p, ok, want)
			}
			if !ok {
				continue
			}
			m.verify(t, p)
			left := m.from
			for _, right := range p.Splitters {
				if m.size(left, right+1) <= limit {
					t.Errorf("Fill(%d) = %d: %d could be later", limit, p, right)
				}
				left = right
			}
			if p.Largest() > limit {
				t.Errorf("Fill(%d) = %d", limit, p)
			}
		}
	})
}

func TestFloor(t *testing.T) {
	forRandomModels(t, func(m model, x *Index) {
		best := m.optimum()
		if limit, at := x.Floor(); limit != best[len(best)-1] || m.size(at, at+1) != limit || at < m.from {
			t.Errorf("Floor() = %d at %d, want %d", limit, at, best[len(best)-1])
		}
	})
}

func TestFitRaisesNoMoreThanItMust(t *testing.T) {
	causes := map[bool]int{}
	forRandomModels(t, func(m model, x *Index) {
		best, n := m.optimum(), len(m.extents)
		for limit := range n + 2 {
			least := limit
			for fewest(best, least) == 0 || x.Even(fewest(best, least)).Stored() > 2*n {
				least++
			}
			p, raise := x.Fit(limit)
			m.verify(t, p)
			if k := fewest(best, least); len(p.Sizes) != k || p.Largest() != best[k] || p.Stored() > 2*n {
				t.Errorf("Fit(%d) = %d, want %d buckets of at most %d", limit, p, k, best[k])
			}
			var want Raise
			if least > limit {
				peak, at := x.Floor()
				want = Raise{From: limit, To: least, Copies: least > peak, Peak: peak, At: at}
				causes[want.Copies]++
			}
			if raise != want || raise.Raised() != (least > limit) || (raise.String() != "") != raise.Raised() {
				t.Errorf("Fit(%d) raised %#v, want %#v", limit, raise, want)
			}
		}
	})
	if len(causes) != 2 {
		t.Errorf("the inputs didn't show both causes: %v", causes)
	}
}

func TestFitLeavesNoTinyLastBucket(t *testing.T) {
	for name, extents := range map[string][]span.Range{
		"one too many":            points(101, 0, 1),
		"more buckets than limit": points(10_001, 0, 1),
		"after a full burst":      slices.Concat(points(100, 0, 0), points(101, 1, 1)),
	} {
		if p, raise := New(extents).Fit(100); slices.Min(p.Sizes) < 50 || raise.Raised() {
			t.Errorf("%s: sizes %d, notice %q", name, p.Sizes, raise)
		}
	}
}

func TestFitMillionWithOneStart(t *testing.T) {
	p, raise := New(points(1_000_000, 86_400_000_000, 0)).Fit(1000)
	if !slices.Equal(p.Sizes, []int{1_000_000}) || !strings.Contains(raise.String(), "overlap at 1970-01-02T00:00:00Z") {
		t.Errorf("sizes %d, notice %q", p.Sizes, raise)
	}
}

func TestFitBoundsCopiesOfLongExtents(t *testing.T) {
	extents := points(100_000, 0, 1)
	for i := range extents {
		extents[i].End += 999
	}
	p, raise := New(extents).Fit(1100)
	// A bucket carries 999 copies, so it needs about as many fresh extents.
	if p.Stored() > 200_000 || raise.To < 1900 || raise.To > 2000 || !strings.Contains(raise.String(), "double") {
		t.Errorf("stored %d, notice %q", p.Stored(), raise)
	}
}

func TestExtremeArguments(t *testing.T) {
	m := model{from: span.Min, extents: []span.Range{span.At(span.Max - 1), span.All(), span.At(0), span.At(span.Min)}}
	x := New(m.extents)
	for _, arg := range []int{math.MinInt, 0, math.MaxInt} {
		fit, _ := x.Fit(arg)
		for _, p := range []Plan{fit, x.Even(arg), x.Roll(arg, span.Max), x.Roll(arg, span.Min)} {
			m.verify(t, p)
		}
	}
	if p := x.From(span.Max).Even(4); !slices.Equal(p.Sizes, []int{4}) {
		t.Errorf("with no splitter allowed: %d", p)
	}
}
