package promproxy_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb/chunkenc"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router/promproxy"
)

// instant returns the answer to a query as text.
func instant(tb testing.TB, r *promproxy.Request, expr string, at int64) string {
	tb.Helper()
	result, err := r.Query(promproxy.Query{Expr: expr, Start: time.UnixMilli(at)})
	must(tb, err)
	defer result.Close()
	return result.Value.String()
}

func TestMergeAgreesWithAMap(t *testing.T) {
	t.Parallel()
	rng := rand.New(rand.NewPCG(1, 2))
	blocks := make([][]promtest.Series, 6)
	want := map[int64]float64{} // the first block to have a time wins it
	for i := range blocks {
		s := promtest.Series{Labels: metric("x")}
		for at := rng.Int64N(600) - 300; len(s.Samples) < 60; at += 1 + rng.Int64N(3) {
			s.Samples = append(s.Samples, promtest.Sample{T: at, F: float64(i)})
			if _, taken := want[at]; !taken {
				want[at] = float64(i)
			}
		}
		blocks[i] = []promtest.Series{s}
	}
	r := begin(t, "", blocks...)
	var it chunkenc.Iterator
	for range 500 {
		hints := storage.SelectHints{Start: rng.Int64N(800) - 400}
		hints.End = hints.Start + 1 + rng.Int64N(600)
		found, err := r.Select(hints, anyMetric())
		must(t, err)
		if len(found) == 0 {
			continue
		}
		it = found[0].Iterator(it)
		for at := hints.Start - 1; ; {
			var kind chunkenc.ValueType
			if at++; rng.IntN(4) > 0 {
				kind = it.Next()
			} else {
				at += rng.Int64N(30)
				it.Seek(at)
				kind = it.Seek(at - 5) // which must stay put
			}
			for _, ok := want[at]; !ok && at <= hints.End; _, ok = want[at] {
				at++
			}
			if (kind == chunkenc.ValNone) != (at > hints.End) {
				t.Fatalf("from %d to %d: got %v where the next sample is at %d", hints.Start, hints.End, kind, at)
			}
			if kind == chunkenc.ValNone {
				break
			}
			if got, value := it.At(); got != at || it.AtT() != at || value != want[at] {
				t.Fatalf("got %v at %d, want %v at %d", value, got, want[at], at)
			}
		}
	}
}

// A block that lacks some samples of a series says "no reset" of a histogram that
// follows one which only another block has.
func TestHistogramResetBetweenInterleavedBlocks(t *testing.T) {
	t.Parallel()
	counts := promtest.Histograms(metric("h"), 0, minute, 10).Samples
	pick := func(at []int64, count ...int) []promtest.Series {
		s := promtest.Series{Labels: metric("h")}
		for i, c := range count {
			s.Samples = append(s.Samples, promtest.Sample{T: at[i] * minute, H: counts[c].H})
		}
		return []promtest.Series{s}
	}
	whole := begin(t, "", pick([]int64{1, 2, 3, 4, 5}, 0, 1, 9, 2, 3))
	parts := begin(t, "", pick([]int64{1, 2, 4, 5}, 0, 1, 2, 3), pick([]int64{3}, 9))
	for _, expr := range []string{"resets(h[10m])", "increase(h[10m])", "histogram_count(rate(h[10m]))"} {
		if got, want := instant(t, parts, expr, 5*minute), instant(t, whole, expr, 5*minute); got != want || got == "" {
			t.Errorf("%s is %s, want %s", expr, got, want)
		}
	}
}

func TestSelectorsAskOnlyTheTimeTheyRead(t *testing.T) {
	t.Parallel()
	var blocks [][]promtest.Series
	for i := range int64(4) { // a, b, c and d hold an hour each, to the millisecond
		blocks = append(blocks, []promtest.Series{promtest.Floats(metric("x"), i*hour, hour-1, 1, 2)})
	}
	for _, c := range []struct {
		expr  string
		at    int64
		asked []string
	}{
		{"1 + 1", hour, nil},
		{"x", hour + 5*minute - 2, []string{"a", "b"}},
		{"x", hour + 5*minute - 1, []string{"b"}},
		{"x[1h]", 2*hour - 1, []string{"b"}},
		{"x - x offset 3h", 3*hour + 30*minute, []string{"a", "d"}},
		{"x offset -2h + x @ 1800", 90 * minute, []string{"a", "d"}},
		{"max_over_time(rate(x[20m])[30m:5m] offset 1h)", 3*hour + 40*minute, []string{"b", "c"}},
	} {
		r := begin(t, "", blocks...)
		if instant(t, r, c.expr, c.at); !slices.Equal(r.Asked(), c.asked) {
			t.Errorf("%s at %d asked %v, want %v", c.expr, c.at, r.Asked(), c.asked)
		}
	}
}
