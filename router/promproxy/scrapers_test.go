package promproxy_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router/promproxy"
)

// anonymous lets blocks of different scrapers hold the same series, without replica_labels.
const anonymous = "external_labels: drop"

// scraped returns two hours of a counter that rises by one a second from base.
func scraped(rng *rand.Rand, name string, interval, phase, jitter int64, base float64) promtest.Series {
	s := promtest.Series{Labels: metric(name)}
	for at := phase; at < 2*hour; at += interval {
		at := at + rng.Int64N(jitter+1)
		s.Samples = append(s.Samples, promtest.Sample{T: at, F: base + float64(at)/1000})
	}
	return s
}

// fail removes n scrapes from the time at. With a marker, the first of them has failed; without, the replica was down.
func fail(s *promtest.Series, at int64, n int, marker bool) {
	i := slices.IndexFunc(s.Samples, func(p promtest.Sample) bool { return p.T >= at })
	if marker {
		s.Samples[i], i, n = promtest.Stale(s.Samples[i].T), i+1, n-1
	}
	s.Samples = slices.Delete(s.Samples, i, i+n)
}

// expectRange checks that every series of expr has a value from least to most at every step.
func expectRange(t *testing.T, r *promproxy.Request, expr string, series int, least, most float64) {
	t.Helper()
	const start, end, step = 10 * minute, 110 * minute, 3300
	result, err := r.Query(promproxy.Query{Expr: expr, Start: time.UnixMilli(start), End: time.UnixMilli(end), Step: step * time.Millisecond})
	must(t, err)
	defer result.Close()
	all := result.Value.(promql.Matrix)
	for _, s := range all {
		for i, p := range s.Floats {
			if p.T != start+int64(i)*step || p.F < least || p.F > most {
				t.Fatalf("%s of %s is %v at %d, which is step %d; want %v to %v", expr, s.Metric, p.F, p.T, i, least, most)
			}
		}
	}
	if got, want := all.TotalSamples(), series*int((end-start)/step+1); got != want {
		t.Errorf("%s has %d values, want %d", expr, got, want)
	}
}

// Each series has its own phases, levels and failures. Two of its three replicas may fail together.
func TestMissedScrapesLeaveNoDent(t *testing.T) {
	t.Parallel()
	const interval, n = 30 * second, 60
	for _, jitter := range []int64{0, 200} {
		rng := rand.New(rand.NewPCG(7, uint64(jitter)))
		var scrapers [3][]promtest.Series
		for i := range int64(n) {
			phases := [3]int64{0, rng.Int64N(interval), rng.Int64N(interval)}
			if i%3 == 0 {
				phases[1] = []int64{0, 1, interval / 2, interval - 1}[i/3%4]
			}
			var s [3]promtest.Series
			for k := range s {
				s[k] = scraped(rng, "", interval, phases[k], jitter, []float64{5000, 5000, 100, 1e6}[i%2*rng.Int64N(4)])
				s[k].Labels = metric("x", "n", fmt.Sprint(i))
			}
			for at := 15 * minute; at < 100*minute; at += 28 * minute {
				scrapes := []int{1, 1, 2, 5, 12, 14, 30}[rng.IntN(7)]
				if fail(&s[0], at, scrapes, rng.IntN(2) == 0); rng.IntN(3) == 0 {
					fail(&s[1], at-minute, scrapes+4, rng.IntN(2) == 0)
				}
			}
			for k := range s {
				scrapers[k] = append(scrapers[k], s[k])
			}
		}
		r := begin(t, anonymous, block("a", scrapers[0]...), block("b", scrapers[1]...), block("c", scrapers[2]...))
		window := "1m"
		if jitter > 0 { // then one server's window of two intervals may hold one sample, too
			window = "65s"
		}
		expectRange(t, r, "irate(x["+window+"])", n, 1-1e-6, 1+1e-6)
		if jitter == 0 {
			expectRange(t, r, "rate(x[1m])", n, 1-1e-6, 1+1e-6)
		}
		expectRange(t, r, "rate(x[5m])", n, 1-float64(jitter)/4000-1e-6, 1+1e-6)
		expectRange(t, r, "resets(x[5m])", n, 0, 0)
		expectRange(t, r, "time() - timestamp(x)", n, 0, 45.5)
		expectRange(t, r, "count_over_time(x[10m])", n, 19, 21+float64(min(jitter, 1)))
	}
}

// The preferred replica's exporter restarts with it, and the other's doesn't.
func TestAReplicaRestarts(t *testing.T) {
	t.Parallel()
	rng := rand.New(rand.NewPCG(1, 1))
	a, b := scraped(rng, "x", scrape, 0, 0, 1e6), scraped(rng, "x", scrape, 4000, 0, 500)
	fail(&a, hour, 6, false)
	for i, p := range a.Samples {
		if p.T > hour {
			a.Samples[i].F = float64(p.T-hour-minute) / 1000
		}
	}
	expectRange(t, begin(t, anonymous, block("a", a), block("b", b)), "rate(x[1m])", 1, 1-1e-6, 1+1e-6)
}

// Wherever the target restarts, near a gap or in it, that is one reset, and loses at most two intervals' increase.
func TestAResetNearAGapCountsOnce(t *testing.T) {
	t.Parallel()
	rng := rand.New(rand.NewPCG(2, 2))
	var scrapers [2][]promtest.Series
	const n = 200
	for i := range n {
		scrapes := []int{1, 3, 40}[i%3]
		reset := hour + int64(i%2*scrapes)*scrape + rng.Int64N(4*scrape) - 2*scrape
		for k := range scrapers {
			s := scraped(rng, "", scrape, int64(k)*rng.Int64N(scrape), 0, 5000)
			s.Labels = metric("x", "n", fmt.Sprint(i))
			for j, p := range s.Samples {
				if p.T >= reset {
					s.Samples[j].F = float64(p.T-reset) / 1000
				}
			}
			if k == 0 {
				fail(&s, hour, scrapes, i%4 < 2)
			}
			scrapers[k] = append(scrapers[k], s)
		}
	}
	r := begin(t, anonymous, block("a", scrapers[0]...), block("b", scrapers[1]...))
	for _, expr := range []string{"resets(x[1h]) == 1", "3570 <= increase(x[1h]) <= 3600.001"} {
		if got := instant(t, r, "count("+expr+")", 90*minute); !strings.HasPrefix(got, fmt.Sprint("{} => ", n)) {
			t.Errorf("count(%s) is %s, want %d", expr, got, n)
		}
	}
}

// irregular returns a counter with resets and stale markers, at times that follow no interval.
func irregular(rng *rand.Rand) promtest.Series {
	s := promtest.Series{Labels: metric("x")}
	for at, v := int64(0), 0.0; at < 8*hour; at += 1 + rng.Int64N([]int64{10, scrape, 10 * minute}[rng.IntN(3)]) {
		if v += float64(rng.IntN(50)); rng.IntN(15) == 0 {
			v = 0
		}
		if s.Samples = append(s.Samples, promtest.Sample{T: at, F: v}); rng.IntN(15) == 0 {
			at++
			s.Samples = append(s.Samples, promtest.Stale(at))
		}
	}
	return s
}

func TestWhatOnePrometheusUnitesStaysUnited(t *testing.T) {
	t.Parallel()
	rng := rand.New(rand.NewPCG(5, 5))
	whole := irregular(rng)
	cut := func(mint, maxt int64) promtest.Series { return promtest.Cut([]promtest.Series{whole}, mint, maxt)[0] }
	some, rest := promtest.Series{Labels: whole.Labels}, promtest.Series{Labels: whole.Labels}
	for _, p := range whole.Samples {
		into := []*promtest.Series{&some, &rest}[rng.IntN(2)]
		into.Samples = append(into.Samples, p)
	}
	for name, blocks := range map[string][][]promtest.Series{
		"backfill":                {{some}, {rest}},
		"backfill with labels":    {block("a", some), block("a", rest)},
		"a copy":                  {block("a", whole), block("b", whole)},
		"a subset":                {block("a", whole), block("b", some)},
		"a preferred subset":      {block("a", some), block("b", whole)},
		"copies of parts":         {block("b", cut(0, 3*hour)), block("a", cut(2*hour, 6*hour)), block("c", cut(5*hour, 8*hour))},
		"a seam beside a copy":    {block("a", cut(0, 3*hour)), block("b", cut(3*hour+1, 8*hour)), block("c", cut(3*hour+5*minute, 8*hour))},
		"backfill beside a copy":  {block("a", some), block("a", rest), block("b", cut(hour, 5*hour))},
		"backfill that is filled": {block("a", cut(hour, 5*hour)), block("b", some), block("b", rest)},
	} {
		r := begin(t, anonymous, blocks...)
		for i := range 40 {
			hints := storage.SelectHints{Start: rng.Int64N(8*hour) * int64(min(i/2, 1)), Func: []string{"", "rate"}[i%2]}
			hints.End = hints.Start + 8*hour/int64(1+i/2)
			if got, want := promtest.Text(read(t, r, hints)), promtest.Text(promtest.Cut([]promtest.Series{whole}, hints.Start, hints.End)); got != want {
				t.Fatalf("%s, %+v\ngot  %s\nwant %s", name, hints, got, want)
			}
		}
	}
}

func TestAHealthyPairAnswersAsItsPreferredReplica(t *testing.T) {
	t.Parallel()
	rng := rand.New(rand.NewPCG(6, 6))
	for phase := int64(0); phase < scrape; phase += 2500 {
		a, b := scraped(rng, "x", scrape, 5000, 100, 0), scraped(rng, "x", scrape, phase, 100, 1e6)
		fail(&a, hour+1000, 200, true) // the series ends
		fail(&b, hour+1000, 200, true)
		all := []promtest.Series{a, b}
		r := begin(t, anonymous, block("b", b), block("a", promtest.Cut(all, 0, 30*minute)[0]), block("a", promtest.Cut(all, 30*minute+1, 2*hour)[0]))
		hints := storage.SelectHints{Start: 10 * minute, End: 100 * minute, Func: "rate"}
		want := promtest.Text(promtest.Cut(all[:1], hints.Start, hints.End))
		if got := promtest.Text(read(t, r, hints)); got != want {
			t.Errorf("at phase %d\ngot  %s\nwant %s", phase, got, want)
		}
	}
}

func TestShardsNearAQueryAreAskedOnlyIfTheyCanChangeIt(t *testing.T) {
	t.Parallel()
	rng := rand.New(rand.NewPCG(1, 1))
	old := promtest.Cut([]promtest.Series{scraped(rng, "x", scrape, 0, 0, 0)}, 0, hour)[0]
	young := promtest.Cut([]promtest.Series{scraped(rng, "x", scrape, 2000, 0, 0)}, 30*minute, 2*hour)[0]
	d := dataset(t, anonymous, block("old", old), block("young", young))
	for expr, want := range map[string][]string{"x[5m] @ 3901": {"a", "b"}, "x[5m] @ 3960": {"b"}, "y[5m] @ 3901": {"b"}, "x[5m] @ 1700": {"a"}} {
		r := beginOn(t, d)
		if got := instant(t, r, expr, 0); !slices.Equal(r.Asked(), want) || strings.Contains(got, "@[3602000]") {
			t.Errorf("%s asked %v, want %v: %s", expr, r.Asked(), want, got)
		}
	}
}

func TestCachedStepsOfReplicasEqualFreshOnes(t *testing.T) {
	t.Parallel()
	rng := rand.New(rand.NewPCG(8, 8))
	var scrapers [2][]promtest.Series
	for name, base := range map[string]float64{"same_total": 0.1, "apart_total": 1e6 / 3} {
		a, b := scraped(rng, name, scrape, 0, 0, 0.1), scraped(rng, name, scrape, 6000, 0, base)
		fail(&a, 20*minute, 1, true)
		fail(&a, 50*minute, 160, false)
		scrapers[0], scrapers[1] = append(scrapers[0], a), append(scrapers[1], b)
	}
	d := dataset(t, "replica_labels: [scraper]", block("a", scrapers[0]...), block("b", scrapers[1]...))
	engine, err := promproxy.New(promproxy.Options{})
	must(t, err)
	for expr, least := range map[string]int{"apart_total": 10, "rate(same_total[1m])": 10, "rate(apart_total[1m])": 0} {
		hits, rng := 0, rand.New(rand.NewPCG(1, 1))
		for range 100 {
			start := rng.Int64N(240) * 30 * second
			q := window(expr, start, start+rng.Int64N(40*minute), 30*second)
			got, evaluated := answer(t.Context(), t, engine, d, q)
			if !evaluated {
				hits++
			}
			q.Stats = true
			if want, _ := answer(t.Context(), t, engine, d, q); got != want {
				t.Fatalf("%+v gives\n%.1000s\nwant\n%.1000s", q, got, want)
			}
		}
		if hits < least {
			t.Errorf("only %d queries of %s came from the cache", hits, expr)
		}
	}
}

// BenchmarkHealthyPair compares two replicas that miss nothing with one of them alone.
func BenchmarkHealthyPair(b *testing.B) {
	engine, err := promproxy.New(promproxy.Options{})
	must(b, err)
	one, other := block("a", promtest.Synthetic(1, 400, 0, 2*hour, scrape)...), block("b", promtest.Synthetic(1, 400, 7000, 2*hour, scrape)...)
	for name, blocks := range map[string][][]promtest.Series{"one": {one}, "pair": {one, other}} {
		d := dataset(b, anonymous, blocks...)
		for kind, q := range map[string]promproxy.Query{
			"instant": {Expr: "temperature", Start: time.UnixMilli(2 * hour)},
			"rate":    {Expr: "sum(rate(requests_total[5m]))", Start: time.UnixMilli(hour), End: time.UnixMilli(2 * hour), Step: time.Minute},
		} {
			b.Run(kind+"/"+name, func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					r, err := engine.Begin(b.Context(), d, promproxy.RequestOptions{})
					must(b, err)
					result, err := r.Query(q)
					must(b, err)
					result.Close()
					r.Close()
				}
			})
		}
	}
}
