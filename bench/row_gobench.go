package main

import (
	"context"
	"fmt"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// goBenchmark is a benchmark of the main module that also measures a baseline, and reports the ratio.
// The comment on the benchmark describes its cases. A claim is judged by its worst case.
type goBenchmark struct {
	topic, row, pkg, pattern, benchtime string
	flags                               []string
	claims                              []claim
}

// claim is a target for every sub-benchmark whose name matches cases.
type claim struct {
	text, cases, metric string // cases is a regular expression
	bound               bound
}

func goBenchmarks() []goBenchmark {
	latency := func(series string) (claims []claim) {
		for _, layout := range []struct {
			cases, text string
			most        float64
		}{
			{"/blocks/", series + " series, local blocks", 1},
			{"/within/count", "… passed to one server", 1.3},
			{"/within/[^c]", "… read from one server", 1.3},
			{"/seam/", "… across two servers", 1.5},
		} {
			claims = append(claims, claim{layout.text, layout.cases, "ratio", atMost(layout.most)})
		}
		return claims
	}
	const promapi = "./api/internal/promapi"
	return []goBenchmark{
		// The allocations are those of 65,536 point stabs.
		{onSearching, "catalog", "./catalog", "Search", "100ms", nil, []claim{
			{"Catalog, regular and random shards: times faster than bisection", "/(regular|random)/", "times-faster", atLeast(2)},
			{"… probes", "/(regular|random)/", "probes/op", atMost(4)},
			{"Growing gaps, an outlier: times faster than bisection", "/(growing|exponential|outlier)/", "times-faster", atLeast(1)},
			{"Allocations in stabs", "", "stab-allocs", atMost(0)},
		}},
		{onPlanning, "plan", "./splitplan", "Even", "3x", nil, []claim{
			{"2.5 million intervals, over `slices.Sort`", "/(intervals|outlier|points|skewed|ties)", "of-slices.Sort", atMost(0.5)},
			{"… sorted", "/sorted", "of-slices.Sort", atMost(0.5)},
		}},
		// The plan is for 5 million trips.
		{onPlanning, "replan", "./splitplan", "Tree", "200x", nil, []claim{
			{"After 1,000 writes: times faster than from scratch", "", "times-faster", atLeast(100)},
		}},
		{onPlanning, "plan-on-disk", "./splitplan", "BeyondMemory", "1x", []string{"-extents", "200000000", "-memory", "268435456"}, []claim{
			{"200 million intervals: peak MB", "", "MB-peak-RSS", atMost(1000)},
		}},
		// Each case has ten synthetic tables that grow by half each year and have a season, cut into 12 partitions.
		{onPlanning, "plan-ahead", "./splitplan/forecast", "YearAhead", "1x", nil, []claim{
			{"A year ahead, worst table: largest partition over even", "", "of-even", atMost(1.15)},
			{"… mean of ten", "", "mean-of-even", atMost(1.15)},
			{"… calendar months", "", "months-of-even", atLeast(1.15)},
		}},
		// On a local PostgreSQL, with and without an index.
		{onPlanning, "plan-postgres", "./internal/format/pgtable", "Plan", "7x", nil, []claim{
			{"10 million PostgreSQL rows, over `count(*)`", "", "ratio", atMost(2)},
		}},
		// The index alone finds the ids.
		{onSearching, "hint", "./shardstore/hint", "Strategies/./by_words", "3x", nil, []claim{
			{"10,000 ranges, partition-based over serial", "", "partition/serial", atMost(0.5)},
		}},
		// 100,000 loans are joined with themselves.
		{onSearching, "join", "./router/internal/semijoin", "SelfJoin", "5x", nil, []claim{
			{"Count semi-join: times faster than simple counting", "", "x-simple", atLeast(10)},
		}},
		{onStores, "sqlite-files", "./cmd/timesplice", "OneOf120SQLiteFiles", "4000x", nil, []claim{
			{"Count among 120 SQLite files, over one", "", "x-alone", atMost(1.2)},
		}},
		{onStores, "hop", "./shardstore/peer", "Hop", "1000x", nil, []claim{
			{"Request through a peer, over local", "", "ratio", atMost(2.5)},
		}},
		// All PromQL goes over HTTP, against one Prometheus that holds everything. A query that a server
		// can't be passed is evaluated on the samples that are read from that server.
		{onPromQL, "promql", promapi, "Latency/^series=100$", "500ms", nil, latency("100")},
		{onPromQL, "promql-wide", promapi, "Latency/^series=10000$", "3s", nil, latency("10,000")},
		// A matcher selects the region.
		{onPromQL, "regions", promapi, "Regions", "500ms", nil, []claim{
			{"One region of ten, over that alone", "", "ratio", atMost(1.2)},
		}},
		// The baseline is the healthy pair. Discovery keeps trying the hung replica, which the mean would show.
		{onPromQL, "hung-replica", promapi, "HungReplica", "3s", nil, []claim{
			{"A hung replica, over healthy: median", "", "ratio", atMost(2)},
			{"… mean", "", "ratio-of-means", atMost(2)},
		}},
		// The Prometheus has the same blocks on its disk.
		{onPromQL, "promql-bucket", promapi, "BlocksInMinIO", "1s", nil, []claim{
			{"Blocks in MinIO, warm", "", "ratio", atMost(1.2)},
		}},
		{onPromQL, "dashboard", promapi, "Dashboard", "150x", nil, []claim{
			{"Refreshed dashboard, cached", "", "ratio", atMost(0.3)},
		}},
	}
}

func (b goBenchmark) figureName(claim int) string { return fmt.Sprint(b.row, "-", claim+1) }

func (b goBenchmark) measure(ctx context.Context, j job) ([]figure, error) {
	cmd := exec.CommandContext(ctx, "go", append([]string{"test", b.pkg, "-vet=off", "-run", "^$", "-timeout", "30m",
		"-bench", "^Benchmark" + b.pattern, "-benchtime", b.benchtime}, b.flags...)...)
	cmd.Dir = j.Source
	cmd.Env = append(cmd.Environ(), "CI=true") // so that a missing Prometheus fails instead of skipping
	out, err := cmd.CombinedOutput()
	if err != nil {
		return nil, fmt.Errorf("%s: %w\n%s", cmd, err, out)
	}
	return b.read(string(out))
}

// read parses the output of `go test`, and returns the worst case of each claim.
func (b goBenchmark) read(output string) (figures []figure, err error) {
	cores := regexp.MustCompile(`-\d+$`)
	for n, c := range b.claims {
		var names []string
		var values []float64
		cases := regexp.MustCompile("^Benchmark.*" + c.cases)
		for line := range strings.Lines(output) {
			words := strings.Fields(line)
			if at := slices.Index(words, c.metric); at > 0 && cases.MatchString(words[0]) {
				value, err := strconv.ParseFloat(words[at-1], 64)
				if err != nil {
					return nil, err
				}
				_, name, _ := strings.Cut(cores.ReplaceAllString(words[0], ""), "/")
				names, values = append(names, name), append(values, value)
			}
		}
		if values == nil {
			return nil, fmt.Errorf("no sub-benchmark matching %q reports the metric %s:\n%s", c.cases, c.metric, output)
		}
		worst, best := slices.Max(values), slices.Min(values)
		if c.bound.least {
			worst, best = best, worst
		}
		f := summarize(b.figureName(n), plain, worst)
		if len(values) > 1 {
			f.Note = fmt.Sprintf("worst of %d cases, `%s`; best %s", len(values), names[slices.Index(values, worst)], digits(best))
		}
		figures = append(figures, f)
	}
	return figures, nil
}
