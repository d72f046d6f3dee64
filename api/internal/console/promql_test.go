package console_test

import (
	"fmt"
	"math"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/internal/test/promtest"
)

func TestPromQL(t *testing.T) {
	inChromium(t, scenarios{
		"PromQL":                                promQL,
		"a live rate ends now":                  liveRateEndsNow,
		"a slow back end under a moving window": slowBackEnd,
		"a long step is named":                  longStepIsNamed,
		"values that aren't finite":             valuesNotFinite,
		"who answered":                          whoAnswered,
		"many series and names":                 manySeriesAndNames,
	})
}

// serveMetrics serves the dataset m, with a block of the series if there are any.
func serveMetrics(t *testing.T, series ...promtest.Series) *site {
	s := serve(t)
	must(t, os.Mkdir(filepath.Join(s.dir, "m"), 0o755))
	if len(series) > 0 {
		s.drop(promtest.WriteBlock(t, t.TempDir(), series), "m", "block")
	}
	return s
}

// steady returns a series that has the same value each minute. Its labels are given as names and values by turns.
func steady(value float64, start time.Time, minutes int, name string, pairs ...string) promtest.Series {
	return promtest.Floats(labels.FromStrings(append(pairs, "__name__", name)...), start.UnixMilli(), 60_000, slices.Repeat([]float64{value}, minutes)...)
}

// livePrometheus starts a Prometheus that scrapes, each second, a counter that rises by 1 a second.
// It has done so for the last half hour.
func livePrometheus(t *testing.T) (descriptor string) {
	start := time.Now().Add(-30 * time.Minute).Truncate(time.Second)
	target := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		now := time.Now().Unix()
		fmt.Fprintf(w, "ticks_total %d %d\n", now, now*1000)
	}))
	t.Cleanup(target.Close)
	address := target.Listener.Addr().String()
	var values []float64
	for at := start.Unix(); at < time.Now().Unix(); at++ {
		values = append(values, float64(at))
	}
	server := promtest.Prometheus(t, promtest.Options{
		Series: []promtest.Series{promtest.Floats(labels.FromStrings("__name__", "ticks_total", "instance", address, "job", "clock"), start.UnixMilli(), 1000, values...)},
		Config: fmt.Sprintf("scrape_configs: [{job_name: clock, scrape_interval: 1s, static_configs: [{targets: [%q]}]}]", address),
	})
	return server.Descriptor("start: " + start.UTC().Format(time.RFC3339))
}

func asking(query string) string { return "tab=promql&query=" + url.QueryEscape(query) }

func promQL(t *testing.T, browser opener) {
	s := serveMetrics(t)
	series := []promtest.Series{steady(7, hour(-24), 3*24*60, "up", "job", markup)}
	for i, cut := range [][2]float64{{-24, 6}, {6, 24}, {24, 48}} {
		s.drop(promtest.WriteBlock(t, t.TempDir(), promtest.Cut(series, hour(cut[0]).UnixMilli(), hour(cut[1]).UnixMilli()-1)), "m", fmt.Sprint("block, ", i))
	}

	p := s.open(browser, twelveHours)
	p.shows("#summary", "samples stored 4,320")
	p.press("PromQL")
	p.press("up")
	p.shows("#result", "1 series from 2 of 3 shards", `up{job="`+markup+`"} 7 7 7`, "/prometheus/m/api/v1/query_range?query=up")
	p.shows("#shards", "Shards that answered 2", "block, 0", "block, 1")
	const lane = 294
	p.painted(spot{9, lane}, "accent")

	p.enter("#expression", "sum(up offset 12h) * 2")
	p.shows("#result", "1 series from 1 of 3 shards", "{} 14 14 14")
	p.inURL("query", "sum(up offset 12h) * 2")
	p.painted(spot{9, lane}, "shard")
	p.until(`chart.getContext("2d").getImageData(400, 40, 1, 200).data.some((red, i, all) => i % 4 === 0 && all[i + 2] - red > 100)`) // the curve
	p.hover(spot{3, 100})
	p.shows("#tip", "2024-03-01 03:00:00", "14")

	p.expectStatus("400")
	p.enter("#expression", "sum(")
	p.shows("#result [role=alert]", "parse error")
}

func liveRateEndsNow(t *testing.T, browser opener) {
	s := serveMetrics(t)
	s.write("m/live.shard.yaml", livePrometheus(t))
	for _, window := range []string{"", "&left=now-15m&right=now%2B90s"} {
		p := s.open(browser, asking("sum(rate(ticks_total[2m]))")+window)
		p.until(`result.querySelector("td:nth-child(4)")?.textContent === "1"`)
		p.enter("#expression", "time()")
		p.shows("#result", "query=time")
		p.until(`(behind => behind > -1 && behind < 30)(Date.now() / 1000 - result.querySelector("td:nth-child(4)").textContent.replaceAll(",", ""))`)
	}
	s.open(browser, asking("ticks_total")+"&left=now%2B1m&right=now%2B2m").shows("#result", "lies in the future")

	// The server's clock decides, though the browser's is ahead.
	p := s.open(browser, "tab=promql&left=now-15m&right=now")
	p.until(`(real => Date.now = () => real() + 90_000)(Date.now)`)
	s.write("m/stray", "")
	p.shows("#problems", "stray") // so the page has polled since
	p.enter("#expression", "sum(rate(ticks_total[2m]))")
	p.until(`result.querySelector("td:nth-child(4)")?.textContent === "1"`)
	p.enter("#expression", "time()")
	p.shows("#result", "query=time")
	p.until(`Date.now() / 1000 - result.querySelector("td:nth-child(4)").textContent.replaceAll(",", "") > 88`)
}

// The answer is held back until the page has polled twice more, and so has moved its window by several steps.
func slowBackEnd(t *testing.T, browser opener) {
	s := serveMetrics(t, steady(1, time.Now().Add(-time.Hour), 60, "up"))
	target, err := url.Parse(s.url)
	must(t, err)
	forward, release := httputil.NewSingleHostReverseProxy(target), make(chan struct{})
	var queries, polls atomic.Int64
	slow := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case r.URL.Path == "/v1/datasets" && queries.Load() > 0 && polls.Add(1) == 3:
			close(release)
		case strings.HasSuffix(r.URL.Path, "/query_range"):
			wait := release
			if queries.Add(1) > 1 {
				wait = nil // only the first query is ever answered
			}
			select {
			case <-wait:
			case <-t.Context().Done():
				return
			}
		}
		forward.ServeHTTP(w, r)
	}))
	t.Cleanup(slow.Close)
	s.url = slow.URL
	s.open(browser, asking("count(up)")+"&left=now-2m&right=now").shows("#result", "1 series from 1 of 1 shard", "{} 1 1 1")
}

func longStepIsNamed(t *testing.T, browser opener) {
	// The samples lie between two round times, whatever the step.
	s := serveMetrics(t, steady(3, hour(1), 30, "old"))
	s.write("m/live.shard.yaml", livePrometheus(t))

	p := s.open(browser, asking("old")+"&left=2020-01-01&right=2026-01-01")
	p.shows("#result", "0 series", "Step 7 days")
	p.shows("#result .warn", "The step is 7 days", "only the 5 minutes before each step")
	p.press("last_over_time(old[7d])")
	p.shows("#result", "1 series", "old 3 3 3")
	p.until(`!result.querySelector(".hint")`)

	p.enter("#expression", `count(rate(ticks_total{job!="[9y]"}[1m30s]))`)
	p.shows("#result", "only the 1.5 minutes before each step")
	p.press("Fit") // which reaches the present, so the last step reads the live server
	p.shows("#result", "1 series", "{} 1 1 1", "The step is")
	p.press("Show the last hour")
	p.shows("#result", "Step 10 seconds", "{} 1 1 1")
}

func valuesNotFinite(t *testing.T, browser opener) {
	mixed := steady(5, hour(0), 12*60+1, "v", "kind", "mixed")
	mixed.Samples[60].F, mixed.Samples[120].F, mixed.Samples[180].F, mixed.Samples[240].F = math.NaN(), math.Inf(1), math.Inf(-1), 9
	s := serveMetrics(t, mixed, steady(math.NaN(), hour(0), 12*60+1, "v", "kind", "none"))
	p := s.open(browser, asking("v")+"&"+twelveHours)
	p.shows("#result", `{kind="mixed"} 5 9 5 1 × NaN, 1 × ∞, 1 × -∞`, `{kind="none"} – – NaN 361 × NaN`)
	p.hover(spot{2, 100})
	p.shows("#tip", "02:00:00", `∞ {kind="mixed"}`)

	p.enter("#expression", `histogram_quantile(2, rate(v[5m]))`)
	p.shows("#result .note.warn", "PromQL warning", "between 0 and 1")
	p.enter("#expression", `rate(v[5m])`)
	p.shows("#result .note:not(.warn)", "PromQL info", "might not be a counter")
}

func whoAnswered(t *testing.T, browser opener) {
	s := serveMetrics(t, steady(1, hour(0), 12*60, "up", "site", "us"))
	server := promtest.Prometheus(t, promtest.Options{Series: []promtest.Series{steady(1, hour(0), 12*60, "up", "site", "eu")}})
	s.write("m/eu.shard.yaml", server.Descriptor("start: 2024-03-01"))
	p := s.open(browser, asking("up")+"&"+twelveHours)
	p.shows("#result", "2 series from 2 of 2 shards")

	server.Stop()
	p.expectStatus("503")
	p.enter("#expression", "count(up)")
	p.press("Answer from the shards that work")
	p.shows("#result", "1 series from 1 of 2 shards partial", "partial answer: shard eu.shard.yaml", "{} 1 1 1")
	p.shows("#shards", "Shards that answered 1", "block")
}

func manySeriesAndNames(t *testing.T, browser opener) {
	var series []promtest.Series
	for i := range 60 {
		series = append(series,
			steady(float64(i), hour(0), 60, "node_load", "cluster", strings.Repeat("long-", 30), "pod", fmt.Sprintf("web-%02d", i)),
			steady(1, hour(0), 60, fmt.Sprint("go_stat_", i)))
	}
	p := serveMetrics(t, series...).open(browser, "tab=promql&"+twelveHours)
	p.shows("#metric-names", "go_stat_0", "node_load", "61 metrics in this time, 12 shown")
	p.enter("#metric-search", "LOAD no")
	p.shows("#result", "60 series", "1–50 of 60 series are drawn", `All have node_load{cluster="long-`, `Last {pod="web-00"} 0 0 0`)
	p.until(`document.activeElement === expression`)

	eval[any](p, `[...result.querySelectorAll("button")].find(b => b.textContent === "Next").focus()`)
	p.keys(kb.Enter)
	p.shows("#result", "51–60 of 60 series are drawn", `Last {pod="web-50"} 50 50 50`)
	p.until(`document.activeElement.textContent === "Next"`)
	p.hover(spot{0.5, 50})
	p.shows("#tip", `59 {pod="web-59"}`, "and 2 more")

	// A name goes into an expression that is being written.
	eval[any](p, `expression.focus(), expression.select()`)
	p.keys("sum()" + kb.ArrowLeft)
	p.enter("#metric-search", "stat_59")
	p.until(`expression.value === "sum(go_stat_59)"`)
}
