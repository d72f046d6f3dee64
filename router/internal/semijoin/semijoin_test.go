package semijoin_test

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/semijoin"
)

func top(k int, left, right []span.Range) []semijoin.Counted[int] {
	best, _ := semijoin.Top(context.Background(), k, slices.All(left), func() (r span.Range) {
		if len(right) > 0 {
			r, right = right[0], right[1:]
		}
		return r
	}) // there is no quota to refuse it
	return best
}

func byStart(a, b span.Range) int { return cmp.Compare(a.Start, b.Start) }

func Example() {
	shifts := []span.Range{{Start: 0, End: 8}, {Start: 8, End: 16}}
	alarms := []span.Range{span.At(3), {Start: 7, End: 9}, span.At(8), span.At(15)}
	best := top(1, shifts, alarms)[0]
	fmt.Println("shift", best.Item, "saw", best.Count)
	// Output: shift 1 saw 3
}

func TestAgainstBruteForce(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	ranges := func() []span.Range {
		set := make([]span.Range, rng.IntN(300))
		for i := range set {
			start := span.Time(rng.IntN(60) - 30)
			set[i] = span.Range{Start: start, End: []span.Time{start + 1, start + 2, start + 1 + span.Time(rng.IntN(20)), span.Max}[rng.IntN(31)/10]}
		}
		slices.SortFunc(set, byStart)
		return set
	}
	for range 300 {
		left, right, k := ranges(), ranges(), rng.IntN(1+rng.IntN(400))
		want := make([][2]int, len(left))
		for i, l := range left {
			want[i][0] = i
			for _, r := range right {
				if l.Overlaps(r) {
					want[i][1]++
				}
			}
		}
		slices.SortStableFunc(want, func(a, b [2]int) int { return b[1] - a[1] })
		got := top(k, left, right)
		if !slices.EqualFunc(got, want[:min(k, len(want))], func(c semijoin.Counted[int], w [2]int) bool { return c.Item == w[0] && c.Count == int64(w[1]) }) {
			t.Fatalf("top %d: got %v, want %v", k, got, want)
		}
	}
}

// simpleCounting is the sweep that adds one to every open range at each start.
func simpleCounting(set []span.Range) (most int64) {
	type counter struct {
		end   span.Time
		count int64
	}
	var open []counter
	for _, r := range set {
		kept := open[:0]
		for _, c := range open {
			if c.end <= r.Start {
				most = max(most, c.count)
			} else {
				kept = append(kept, counter{c.end, c.count + 1})
			}
		}
		kept = append(kept, counter{r.End, int64(len(kept)) + 1})
		open = kept
	}
	for _, c := range open {
		most = max(most, c.count)
	}
	return most
}

var loanRows = flag.Int("loans", 100_000, "rows of the synthetic loans; simple counting is quadratic in them")

// BenchmarkSelfJoin runs on long intervals that are spread over a year.
func BenchmarkSelfJoin(b *testing.B) {
	const year = 31_507_200
	rng := rand.New(rand.NewPCG(1, 1))
	loans := make([]span.Range, *loanRows)
	for i := range loans {
		start := rng.Int64N(year - 1)
		length := 1 + int64((rng.ExpFloat64()+rng.ExpFloat64())*1_165_000)
		loans[i] = span.Range{Start: span.Time(start) * 1e6, End: span.Time(min(start+length, year-1)) * 1e6}
	}
	slices.SortFunc(loans, byStart)
	began := time.Now()
	want := simpleCounting(loans)
	simple := time.Since(began)
	for b.Loop() {
		if got := top(10, loans, loans)[0].Count; got != want {
			b.Fatalf("got %d, want %d", got, want)
		}
	}
	b.ReportMetric(float64(simple)*float64(b.N)/float64(b.Elapsed()), "x-simple")
}
