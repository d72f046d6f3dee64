package promapi_test

import (
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/test/promtest"
)

// The synthetic world lasts six hours, with seams after two and four.
const (
	seam1, seam2, worldEnd = epoch + 2*hour, epoch + 4*hour, epoch + 6*hour
	scrape                 = 30 * second
)

// floats returns series whose samples lie on the edges of round windows. Some come
// and go, and some do what is hardest on a seam. Every kind of store can hold them.
func floats() []promtest.Series {
	all := promtest.Synthetic(1, 12, epoch, worldEnd, scrape)
	rng := rand.New(rand.NewPCG(5, 6))
	for i := range 4 {
		s := &all[3*i]
		for range 6 {
			from := rng.IntN(len(s.Samples) - 40)
			if i%2 == 0 {
				s.Samples[from] = promtest.Stale(s.Samples[from].T)
			}
			s.Samples = slices.Delete(s.Samples, from+1, from+1+rng.IntN(30))
		}
	}
	ends := promtest.Floats(metric("ends_on_seam"), seam1-3*minute, minute, 1, 2, 3)
	ends.Samples = append(ends.Samples, promtest.Stale(seam1))
	return append(all, ends,
		promtest.Floats(metric("resets_on_seam_total"), seam1-5*minute, minute, 100, 160, 220, 280, 340, 40, 100, 160, 220, 280, 340),
		promtest.Floats(metric("temperature", "instance", "two\nlines", "job", "job-0"), epoch, 20*minute, slices.Repeat([]float64{3, 7}, 9)...))
}

// histograms returns native histograms, of which one resets and one turns into floats.
func histograms() []promtest.Series {
	n := int((worldEnd - epoch) / scrape)
	steady := promtest.Histograms(metric("latency", "job", "job-0"), epoch, scrape, n)
	resets := promtest.Histograms(metric("latency", "job", "job-1"), epoch, scrape, n/3)
	resets.Samples = append(resets.Samples, promtest.Histograms(resets.Labels, seam1, scrape, n/2).Samples...)
	turns := promtest.Histograms(metric("latency", "job", "job-2"), epoch, scrape, n/2)
	turns.Samples = append(turns.Samples, promtest.Floats(turns.Labels, epoch+3*hour, 10*minute, 1, 2, 3, 4, 5, 6, 7, 8, 9).Samples...)
	return []promtest.Series{steady, resets, turns}
}

// grammar gives the alternatives of each <SYMBOL>.
type grammar map[string][]string

func promQL() grammar {
	return grammar{
		"V": {
			"<S><MOD>", "<S><MOD>", "<OVER>(<S>[<D>]<MOD>)", "<OVER>(<S>[<D>]<MOD>)", "<OVER>(<S>[<D>]<MOD>)", "<AGG>(<V>)", "<AGG>(<V>)",
			"(<V>) <OP> (<V>)", "(<V>) * 0.1", "<OVER>((<V>)[<D>:<STEP>]<MOD>)", "<FUNC>(<V>)", "histogram_quantile(0.5, <V>)",
		},
		"S": {
			"requests_total", "temperature", "latency", `requests_total{job="job-1"}`, `temperature{instance=~"two.lines|host-[12]"}`,
			`temperature{instance!~"t.+"}`, `{__name__=~".+_on_seam.*"}`, `{job="job-0",instance=""}`,
		},
		"MOD":  {"", "", "", "", "", " offset 5m", " offset 2h", " offset -1h", " @ end()", " @ start()", " @ 1709258400"},
		"D":    {"30s", "1m", "5m", "5m", "10m", "1h"},
		"STEP": {"", "1m", "7m"},
		"OVER": {
			"rate", "rate", "increase", "irate", "delta", "resets", "changes", "deriv", "avg_over_time", "max_over_time",
			"sum_over_time", "count_over_time", "last_over_time", "present_over_time", "absent_over_time",
		},
		"AGG":  {"sum", "sum by (job) ", "avg without (instance) ", "max", "count by (job) ", "group", "stddev"},
		"OP":   {"-", "/", ">", "and", "or", "unless"},
		"FUNC": {"abs", "timestamp", "absent", "histogram_count"},
	}
}

// portable is what any release can be passed.
func portable() grammar {
	g := promQL()
	g["V"] = []string{
		"count_over_time(<S>[<D>]<MOD>)", "count_over_time(<S>[<D>]<MOD>)", "present_over_time(<S>[<D>]<MOD>)",
		"count by (job) (<V>)", "group without (job) (<V>)", "sum by (job) (<V>)", "max(<V>)", "min((<V>))",
	}
	g["MOD"] = []string{"", "", " offset 5m", " offset -1m"}
	return g
}

func (g grammar) expand(rng *rand.Rand, text string) string {
	symbol := regexp.MustCompile("<[A-Z]+>")
	for {
		expr := text
		for depth := 0; depth < 7; depth++ {
			expr = symbol.ReplaceAllStringFunc(expr, func(name string) string {
				choices := g[strings.Trim(name, "<>")]
				return choices[rng.IntN(len(choices))]
			})
		}
		if !symbol.MatchString(expr) {
			return expr
		}
	}
}

// calls returns n seeded queries. Most have their steps on the scrapes.
func (g grammar) calls(seed uint64, n int) []call {
	rng := rand.New(rand.NewPCG(seed, 0))
	calls := make([]call, n)
	for i := range calls {
		at := epoch + rng.Int64N((worldEnd-epoch)/scrape)*scrape
		if rng.IntN(2) == 0 {
			at = []int64{seam1, seam2}[rng.IntN(2)] + (rng.Int64N(40)-20)*scrape
		}
		at += []int64{0, 0, 0, 1, -1, 12_345}[rng.IntN(6)]
		switch step := []int64{scrape, minute, 5 * minute, 47 * second}[rng.IntN(4)]; rng.IntN(8) {
		case 0:
			calls[i] = instant(g.expand(rng, "<S>[<D>]<MOD>"), at)
		case 1, 2:
			calls[i] = instant(g.expand(rng, "<V>"), at)
		default:
			calls[i] = steps(g.expand(rng, "<V>"), at, at+rng.Int64N(40)*step, step)
		}
	}
	return calls
}
