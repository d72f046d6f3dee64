package tsdb

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

func selectFor(t *testing.T, b *Block, function string) []promtest.Series {
	t.Helper()
	q, err := b.Querier(math.MinInt64, math.MaxInt64)
	must(t, err)
	defer q.Close()
	all, err := promtest.Read(q.Select(t.Context(), true, &storage.SelectHints{Func: function, Range: 1}, labels.MustNewMatcher(labels.MatchNotEqual, "__name__", "")))
	must(t, err)
	return all
}

// increaseUntil adds up a counter's increases as PromQL does.
func increaseUntil(samples []promtest.Sample, t int64) (total float64) {
	for i := 1; i < len(samples) && samples[i].T <= t; i++ {
		if total += samples[i].F; samples[i].F >= samples[i-1].F {
			total -= samples[i-1].F
		}
	}
	return total
}

func TestDownsampledCountersIncreaseAsTheRawOnes(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var raw []promtest.Series
	for i := range 200 {
		s := promtest.Series{Labels: labels.FromStrings("__name__", "c", "n", string(rune('A'+i)))}
		unit, resetEvery, idle := []float64{1, 0.1}[i%2], []int{3, 30, 300}[i%3], []int{0, 5, 9}[i/6%3]
		value := unit * float64(rng.IntN(3)*1e6)
		for at := int64(rng.IntN(600_000)); at < 25*3_600_000; at += 60_000 {
			if rng.IntN(resetEvery) == 0 {
				value = 0
			}
			if rng.IntN(10) >= idle {
				value += unit * float64(rng.IntN(50))
			}
			if rng.IntN(300) == 0 {
				at += int64(rng.IntN(7_200_000))
			}
			s.Samples = append(s.Samples, promtest.Sample{T: at, F: value})
		}
		raw = append(raw, s)
	}
	raw = promtest.Sorted(raw)
	for _, resolution := range []time.Duration{5 * time.Minute, time.Hour} {
		b := open(t, NewKind(0), promtest.WriteThanosBlock(t, t.TempDir(), raw, resolution, nil))
		must(t, b.Verify(t.Context()))
		windows := selectFor(t, b, "max_over_time")
		for i, s := range selectFor(t, b, "rate") {
			got, want := s.Samples, raw[i].Samples
			if got[0] != want[0] || got[len(got)-1] != want[len(want)-1] {
				t.Fatalf("%s at %s goes from %v to %v, want %v to %v", s.Labels, resolution, got[0], got[len(got)-1], want[0], want[len(want)-1])
			}
			for _, end := range windows[i].Samples {
				if g, w := increaseUntil(got, end.T), increaseUntil(want, end.T); math.Abs(g-w) > 1e-4 {
					t.Fatalf("%s at %s has increased by %v at %d, want %v", s.Labels, resolution, g, end.T, w)
				}
			}
		}
	}
}

func TestPublicDownsampledBlock(t *testing.T) {
	b := open(t, NewKind(0), testenv.Data(t, "tsdb/01KKS78PKKR6BQ0SQ5BARRTAKC"))
	must(t, b.Verify(t.Context()))
	for function, want := range map[string]float64{"": 70, "rate": 90, "sum_over_time": 350, "min_over_time": 50, "max_over_time": 90} {
		if all := selectFor(t, b, function); len(all) != 4 || len(all[0].Samples) != 24 || all[0].Samples[1].F != want {
			t.Errorf("for %q, got %.300s, want 4 series of 24 samples, and %v second", function, promtest.Text(all), want)
		}
	}
}
