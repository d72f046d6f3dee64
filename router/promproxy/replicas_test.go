package promproxy_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router/promproxy"
)

const (
	replicated = "replica_labels: [replica]"
	scrape     = 15 * second
)

// replica scrapes, for four hours, a counter that rises by one a second from base.
// It misses the scrapes in each pair of outages.
func replica(name string, phase int64, base float64, outages ...int64) promtest.Series {
	s := promtest.Series{Labels: metric("x", "replica", name)}
	for at := phase; at < 4*hour; at += scrape {
		if i, _ := slices.BinarySearch(outages, at+1); i%2 == 0 {
			s.Samples = append(s.Samples, promtest.Sample{T: at, F: base + float64(at)/1000})
		}
	}
	return s
}

// expectFlat checks that expr is one series with the value want at every step.
func expectFlat(t *testing.T, r *promproxy.Request, expr string, want, slack float64) {
	t.Helper()
	result, err := r.Query(promproxy.Query{Expr: expr, Start: time.UnixMilli(20 * minute), End: time.UnixMilli(230 * minute), Step: 10 * time.Second})
	must(t, err)
	defer result.Close()
	all := result.Value.(promql.Matrix)
	if len(all) != 1 || all[0].Metric.Has("replica") || len(all[0].Floats) != 210*6+1 {
		t.Fatalf("%s isn't one whole series: %.300s", expr, all)
	}
	for _, p := range all[0].Floats {
		if math.Abs(p.F-want) > slack {
			t.Fatalf("%s is %v at %d, want %v", expr, p.F, p.T, want)
		}
	}
}

func TestReplicasFillEachOthersGaps(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		phase int64
		base  float64 // of the second replica; the first counts from 5000
	}{{0, 5000}, {1, 5000}, {7500, 5000}, {14_999, 5000}, {4000, 100}, {11_000, 90_000}} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			a := replica("a", 0, 5000, 30*minute, 30*minute+scrape, hour, 100*minute, 150*minute, 152*minute)
			b := replica("b", c.phase, c.base, 2*hour, 140*minute)
			all := []promtest.Series{a, b}
			r := begin(t, replicated, promtest.Cut(all, 0, 80*minute), promtest.Cut(all, 80*minute+1, 4*hour))
			expectFlat(t, r, "rate(x[10m])", 1, 1e-9)
			expectFlat(t, r, "rate(x[30s])", 1, 1e-9)
			expectFlat(t, r, "irate(x[1m])", 1, 1e-9)
			expectFlat(t, r, "resets(x[10m])", 0, 0)
			expectFlat(t, r, "count_over_time(x[10m])", 40, 1)
		})
	}
}

// The blocks of an HA pair don't say whose they are.
func TestOverlappingShardsAreReplicas(t *testing.T) {
	t.Parallel()
	a, b := replica("", 0, 5000, hour, 2*hour), replica("", 6000, 5000)
	a.Labels, b.Labels = metric("x"), metric("x")
	expectFlat(t, begin(t, replicated, []promtest.Series{a}, []promtest.Series{b}), "count_over_time(x[10m])", 40, 1)
}

func TestReplicasKeepTrueResetsAndEnds(t *testing.T) {
	t.Parallel()
	a, b := replica("a", 0, 5000, hour, 2*hour), replica("b", 9000, 5000)
	for _, s := range []*promtest.Series{&a, &b} {
		for i, p := range s.Samples {
			if p.T >= 90*minute { // the target restarts while a is away
				s.Samples[i].F = float64(p.T-90*minute) / 1000
			}
		}
		s.Samples[len(s.Samples)-1] = promtest.Stale(s.Samples[len(s.Samples)-1].T)
	}
	a.Samples[40] = promtest.Stale(a.Samples[40].T) // a scrape that failed for a alone
	r := begin(t, replicated, []promtest.Series{a, b})
	for _, c := range []struct {
		expr string
		at   int64
		want string
	}{
		{"resets(x[3h]) == 1", 3 * hour, "{} => 1 @[10800000]"},
		{"count(x)", 10 * minute, "{} => 1 @[600000]"},
		{"x", 4 * hour, ""},
		{`x{replica="a"}`, hour, ""},
		{`count(x{replica!="a"})`, 30 * minute, "{} => 1 @[1800000]"},
	} {
		if got := instant(t, r, c.expr, c.at); got != c.want {
			t.Errorf("%s is %q, want %q", c.expr, got, c.want)
		}
	}
	all := promproxy.Match{Start: 0, End: 4 * hour}
	names, err := r.LabelNames(all)
	must(t, err)
	values, err := r.LabelValues("replica", all)
	must(t, err)
	if !slices.Equal(names, []string{"__name__"}) || len(values) > 0 {
		t.Errorf("the labels are %v, and the replicas %v", names, values)
	}
}

func TestReplicaSamplesDontDependOnTheRange(t *testing.T) {
	t.Parallel()
	rng := rand.New(rand.NewPCG(3, 4))
	var all []promtest.Series
	for _, name := range []string{"a", "b", "c"} {
		outages := make([]int64, 24)
		for i := range outages {
			outages[i] = rng.Int64N(4 * hour)
		}
		slices.Sort(outages)
		s := replica(name, rng.Int64N(scrape), 0, outages...)
		for i := range s.Samples {
			s.Samples[i].T += rng.Int64N(second)
			if s.Samples[i].F = float64(s.Samples[i].T % (50 * minute)); rng.IntN(30) == 0 {
				s.Samples[i] = promtest.Stale(s.Samples[i].T)
			}
		}
		all = append(all, s)
	}
	r := begin(t, replicated, promtest.Cut(all, 0, 2*hour), promtest.Cut(all, 2*hour+1, 5*hour))
	for _, function := range []string{"", "rate"} {
		whole := read(t, r, storage.SelectHints{Start: -hour, End: 5 * hour, Func: function})
		for range 300 {
			start := rng.Int64N(4 * hour)
			end := start + rng.Int64N(20*minute)
			got, want := promtest.Text(read(t, r, storage.SelectHints{Start: start, End: end, Func: function})), promtest.Text(promtest.Cut(whole, start, end))
			if got != want {
				t.Fatalf("for %q from %d to %d\ngot  %s\nwant %s", function, start, end, got, want)
			}
		}
	}
}

func TestReplicasOfHistograms(t *testing.T) {
	t.Parallel()
	for _, base := range []float64{5000, 10, 90_000} {
		all := []promtest.Series{replica("a", 0, 5000, 30*minute, 30*minute+scrape, hour, 2*hour), replica("b", 7000, base)}
		for _, s := range all {
			for i, p := range s.Samples {
				s.Samples[i].FH = &histogram.FloatHistogram{
					Count: p.F + 3, Sum: 2 * p.F, PositiveSpans: []histogram.Span{{Length: 2}}, PositiveBuckets: []float64{p.F, 3},
				}
			}
		}
		r := begin(t, replicated, all)
		expectFlat(t, r, "histogram_count(rate(x[30s]))", 1, 1e-9)
		expectFlat(t, r, "histogram_sum(rate(x[10m]))", 2, 1e-9)
		expectFlat(t, r, "resets(x[10m])", 0, 0)
	}
}

func TestFailedScrapeOfOneReplicaAtThePresent(t *testing.T) {
	t.Parallel()
	a, b := replica("a", 0, 0), replica("b", scrape/2, 0)
	a.Samples, b.Samples = a.Samples[:10], b.Samples[:10]
	b.Samples[9] = promtest.Stale(b.Samples[9].T)
	if got := instant(t, begin(t, replicated, []promtest.Series{a, b}), "count(x)", b.Samples[9].T+second); got == "" {
		t.Error("the series has ended")
	}
}
