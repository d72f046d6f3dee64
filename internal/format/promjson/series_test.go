package promjson

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
)

func TestCutTextEqualsTheTextOfCutPoints(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	values := []float64{0, -1, 0.1, 1e-9, 1e30, math.NaN(), math.Inf(-1)}
	histograms := []*histogram.FloatHistogram{
		{},
		{Count: 6, Sum: 2.5, ZeroCount: 1, PositiveSpans: []histogram.Span{{Length: 3}}, PositiveBuckets: []float64{2, 0, 3}},
	}
	text := func(parts ...Series) string { return string(AppendSeries(nil, parts)) }
	for range 2000 {
		whole := promql.Series{Metric: labels.FromStrings("a", floatSeparator+histogramSeparator)}
		for at := int64(-2000); at < 2000; at += 250 {
			switch rng.IntN(4) {
			case 0:
				whole.Floats = append(whole.Floats, promql.FPoint{T: at, F: values[rng.IntN(len(values))]})
			case 1:
				whole.Histograms = append(whole.Histograms, promql.HPoint{T: at, H: histograms[rng.IntN(2)]})
			}
		}
		bounds := make([]int64, 3)
		for i := range bounds {
			bounds[i] = (rng.Int64N(20)-10)*250 + rng.Int64N(3) - 1
		}
		slices.Sort(bounds)
		first, middle, last := bounds[0], bounds[1], bounds[2]
		cut := promql.Series{
			Metric:     whole.Metric,
			Floats:     slices.DeleteFunc(slices.Clone(whole.Floats), func(p promql.FPoint) bool { return p.T < first || p.T > last }),
			Histograms: slices.DeleteFunc(slices.Clone(whole.Histograms), func(p promql.HPoint) bool { return p.T < first || p.T > last }),
		}
		encoded := Encode(promql.Matrix{whole, cut})
		parts := []Series{encoded[0].Within(first, middle), encoded[0].Within(middle+1, last)}
		if want := text(encoded[1]); text(parts...) != want || text(Join(parts)) != want || !json.Valid([]byte(want)) {
			t.Fatalf("cut at %v, got\n%s and\n%s, want\n%s", bounds, text(parts...), text(Join(parts)), want)
		}
	}
}
