package promapi_test

import (
	"encoding/json"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router/promproxy"
)

// expectSameByBothPaths checks that the dataset "server" answers as "whole" does,
// and returns the share of the queries that were passed to it.
func expectSameByBothPaths(t *testing.T, p *proxy, calls []call) float64 {
	t.Helper()
	passed := 0
	for _, c := range calls {
		got := c.to(t, p.at("server"))
		if expectSame(t, c, got, c.to(t, p.at("whole"))); got.passed() {
			passed++
		}
	}
	return float64(passed) / float64(len(calls))
}

// release returns the version of a server.
func release(t *testing.T, server string) string {
	var build struct{ Version string }
	must(t, json.Unmarshal(route("status/buildinfo").to(t, server).Data, &build))
	return build.Version
}

func TestPassingToTheInstalledRelease(t *testing.T) {
	t.Parallel()
	all := append(floats(), histograms()...)
	server := promtest.Prometheus(t, promtest.Options{Series: all, Flags: []string{"--query.lookback-delta=1m"}})
	p := start(t, promproxy.Options{})
	p.block("whole/all", all)
	p.describe("server/old", server.Descriptor())

	calls := portable().calls(2, 300)
	if share := expectSameByBothPaths(t, p, calls); share < 0.5 {
		t.Errorf("only %.2f of the portable queries were passed", share)
	}
	expectSameByBothPaths(t, p, promQL().calls(3, 100))

	if !strings.HasPrefix(release(t, server.URL), "2.") {
		return
	}
	// The test would prove little if such a server agreed anyway.
	differ := 0
	for _, c := range calls[:100] {
		if c.to(t, server.URL).answer() != c.to(t, p.at("whole")).answer() {
			differ++
		}
	}
	if differ < 10 {
		t.Errorf("only %d queries get another answer from the server itself", differ)
	}
}

// Another timesplice stands in for a server of the engine's own release.
func TestPassingToTheSameRelease(t *testing.T) {
	t.Parallel()
	all := append(floats(), histograms()...)
	server := start(t, promproxy.Options{Lookback: time.Minute})
	server.block("metrics/all", all)
	descriptor := "kind: prometheus\nurl: " + server.URL + "\n"
	p := start(t, promproxy.Options{})
	p.block("whole/all", all)
	p.describe("server/same", descriptor)
	if share := expectSameByBothPaths(t, p, promQL().calls(4, 200)); share < 0.5 {
		t.Errorf("only %.2f of the queries were passed", share)
	}

	other := start(t, promproxy.Options{Features: []string{"promql-delayed-name-removal"}})
	other.block("metrics/all", all)
	p.describe("features/other", "kind: prometheus\nurl: "+other.URL)
	p.describe("clipped/same", descriptor+"start: "+stamp(seam1))
	p.describe("replicas/same", descriptor)
	p.write("replicas/dataset.yaml", "replica_labels: [replica]")
	rate := instant("rate(requests_total[5m])", seam1+5*minute-1)
	for _, c := range []struct {
		dataset string
		call
		passed bool
	}{
		{"server", rate, true},
		{"server", rate.with("limit", "1"), false},
		{"server", rate.with("stats", "all"), false},
		{"server", instant("topk(1, temperature)", seam1), false},
		{"clipped", rate, true},
		{"clipped", instant("rate(requests_total[5m])", seam1+5*minute-2), false},
		{"features", rate, false},
		{"replicas", rate, false},
	} {
		if got := c.to(t, p.at(c.dataset)); got.passed() != c.passed || !got.hasValues() {
			t.Errorf("%s in %s: passed %v, %.200s", c.call, c.dataset, got.passed(), got.body)
		}
	}
}

// withRegions lets g select, group and match by the labels cluster and zone.
func withRegions(g grammar, more ...string) grammar {
	g["S"] = []string{
		`requests_total{<M>}`, `temperature{<M>}`, `latency{<M>}`, `{<M>,job="job-1",__name__=~"t.*"}`, `{<M>,instance="",job=""}`, `{<M>,job="job-0",instance=""}`,
	}
	g["M"] = []string{`cluster="eu"`, `cluster="eu"`, `cluster=~"e.",zone!=""`, `cluster!="us",gone=""`, `cluster="eu",zone="z"`, `cluster="eu"`, `cluster="none"`}
	g["BY"] = []string{"()", "(job)", "(cluster)", "(job, zone)", "(instance, cluster)", "(job, instance)"}
	g["V"] = append(g["V"], "count by <BY> (<V>)", "count without <BY> (<V>)")
	g["V"] = append(g["V"], more...)
	return g
}

func TestPassingToOneRegion(t *testing.T) {
	t.Parallel()
	all := append(floats(), histograms()...)
	all = append(all, promtest.Floats(metric("temperature", "job", "job-1"), epoch, 10*minute, slices.Repeat([]float64{1, 2}, 18)...))
	labeled := func(cluster string) (in []promtest.Series) {
		for _, s := range all {
			s.Labels = labels.NewBuilder(s.Labels).Set("cluster", cluster).Set("zone", "z").Labels()
			in = append(in, s)
		}
		return in
	}
	older := promtest.Prometheus(t, promtest.Options{Series: all, ExternalLabels: map[string]string{"cluster": "eu"}})
	same := start(t, promproxy.Options{})
	same.block("metrics/all", all)
	same.block("stored/all", append(labeled("old"), promtest.Floats(metric("other"), epoch, minute, 1)))

	for name, c := range map[string]struct {
		descriptor string
		grammar
	}{
		"older": {older.Descriptor("labels: {zone: z}"), withRegions(portable())},
		"same": {"kind: prometheus\nurl: " + same.URL + "\nlabels: {cluster: eu, zone: z}\n", withRegions(promQL(),
			"(<V>) <OP> on <BY> (<V>)", "(<V>) <OP> ignoring <BY> (<V>)", "(<V>) / on (job) group_left (zone) (max by (job, cluster, zone) (<V>))",
			"(<V>) or vector(1)", "scalar(count(<V>)) + (<V>)", `count_values("zone", <V>)`, `count_values("v", <V>)`,
			`label_replace(<V>, "a", "$1", "cluster", "(.*)")`, `label_replace(<V>, "a", "$1", "job", "(.*)")`, `label_join(<V>, "zone", "-", "job")`)},
	} {
		t.Run(name, func(t *testing.T) {
			p := start(t, promproxy.Options{})
			p.block("whole/all", append(labeled("eu"), labeled("us")...))
			p.describe("server/eu", c.descriptor+"\ndrop_labels: [gone]")
			p.describe("server/us", older.Descriptor("labels: {cluster: us, zone: z}"))
			if share := expectSameByBothPaths(t, p, c.calls(6, 300)); share < 0.3 {
				t.Errorf("only %.2f of the queries were passed", share)
			}
		})
	}

	p := start(t, promproxy.Options{})
	p.block("whole/all", labeled("eu"))
	for name, bound := range map[string]string{"a": "end: ", "b": "start: "} {
		p.describe("cut/"+name, older.Descriptor("labels: {cluster: eu, zone: z}", bound+stamp(seam1)))
	}
	p.describe("stored/a", "kind: prometheus\nurl: "+same.at("stored")+"\nlabels: {cluster: eu}")
	c := steps(`sum by (job, zone) (count_over_time(temperature{cluster="eu"}[5m]))`, seam1-hour, seam1+hour, minute)
	for dataset, passed := range map[string]string{"cut": "steps", "stored": ""} {
		got := c.to(t, p.at(dataset))
		if expectSame(t, c, got, c.to(t, p.at("whole"))); got.header.Get("X-Timesplice-Passed") != passed {
			t.Errorf("%s: passed %q, want %q", dataset, got.header.Get("X-Timesplice-Passed"), passed)
		}
	}
}

func TestStepsGoToTheServersThatHoldThem(t *testing.T) {
	t.Parallel()
	all := append(floats(), histograms()...)
	p := start(t, promproxy.Options{})
	p.block("whole/all", all)
	// Two servers overlap, a block lies inside the second, and the third begins where that one ends.
	for name, part := range map[string][2]int64{"a": {epoch, seam1 + 10*minute}, "b": {seam1, seam2}, "c": {seam2, worldEnd + 1}} {
		series, bounds := promtest.Cut(all, part[0], part[1]-1), []string{"start: " + stamp(part[0]), "end: " + stamp(part[1])}
		p.describe("older/"+name, promtest.Prometheus(t, promtest.Options{Series: series}).Descriptor(bounds...))
		same := start(t, promproxy.Options{})
		same.block("metrics/part", series)
		p.describe("same/"+name, "kind: prometheus\nurl: "+same.URL+"\n"+bounds[0]+"\n"+bounds[1])
	}
	for dataset, g := range map[string]grammar{"older": portable(), "same": promQL()} {
		p.block(dataset+"/inner", promtest.Cut(all, seam2-20*minute, seam2-15*minute))
		const n = 120
		rng, split := rand.New(rand.NewPCG(5, 0)), 0
		for range n {
			step := []int64{scrape, minute, 47 * second, 7 * minute}[rng.IntN(4)]
			from := []int64{seam1, seam2}[rng.IntN(2)] - rng.Int64N(2*hour/step)*step + rng.Int64N(3) - 1
			c := steps(g.expand(rng, []string{"sum by (job) (<V>)", "max(<V>)", "count without (job) (<V>)"}[rng.IntN(3)]), from, from+2*hour+rng.Int64N(20)*step, step)
			got := c.to(t, p.at(dataset))
			if expectSame(t, c, got, c.to(t, p.at("whole"))); got.header.Get("X-Timesplice-Passed") == "steps" && got.hasValues() {
				split++
			}
		}
		if split < n/5 {
			t.Errorf("only %d of %d queries to %s were split", split, n, dataset)
		}
	}

	across := func(expr string) call { return steps(expr, seam1-hour, seam1+hour, minute) }
	for _, c := range []struct {
		call
		passed string
	}{
		{across("sum(count_over_time(temperature[5m]))"), "steps"},
		{across("sum(count_over_time(temperature[5m]))").with("partial", "true"), ""},
		{steps("sum(count_over_time(temperature[5m]))", seam1-hour, seam1+hour-1, minute), ""},
		{across("count_over_time(temperature[5m])"), ""},
		{across("sum(topk(2, requests_total))"), ""},
	} {
		if got := c.to(t, p.at("older")); got.header.Get("X-Timesplice-Passed") != c.passed || !got.hasValues() {
			t.Errorf("%s: passed %q, want %q: %.200s", c.call, got.header.Get("X-Timesplice-Passed"), c.passed, got.body)
		}
	}
}
