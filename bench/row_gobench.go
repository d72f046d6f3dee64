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
type goBenchmark struct {
	row, pkg, pattern, benchtime string
	flags                        []string
	claims                       []claim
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
			{"/blocks/", "on local blocks", 1},
			{"/within/count", "passed through to one server", 1.3},
			{"/within/[^c]", "within one server that can't be passed the query", 1.3},
			{"/seam/", "across a seam of two servers", 1.5},
		} {
			text := fmt.Sprintf("PromQL on %s series %s, HTTP: latency over Prometheus's", series, layout.text)
			claims = append(claims, claim{text, layout.cases, "ratio", atMost(layout.most)})
		}
		return claims
	}
	const promapi = "./api/internal/promapi"
	return []goBenchmark{
		{"catalog", "./catalog", "Search", "100ms", nil, []claim{
			{"Catalog search, regular and random shards: times faster than bisection", "/(regular|random)/", "times-faster", atLeast(2)},
			{"Catalog search, regular and random shards: probes", "/(regular|random)/", "probes/op", atMost(4)},
			{"Catalog search, growing gaps and an outlier: times faster than bisection", "/(growing|exponential|outlier)/", "times-faster", atLeast(1)},
			{"Catalog search: allocations in 65,536 point stabs", "", "stab-allocs", atMost(0)},
		}},
		{"plan", "./splitplan", "Even", "3x", nil, []claim{
			{"A plan for 2.5 million unsorted intervals: time over that of `slices.Sort`", "/(intervals|outlier|points|skewed|ties)", "of-slices.Sort", atMost(0.5)},
			{"The same for intervals in order of start", "/sorted", "of-slices.Sort", atMost(0.5)},
		}},
		{"replan", "./splitplan", "Tree", "200x", nil, []claim{
			{"A new plan after 1,000 writes to 5 million trips: times faster than from scratch", "", "times-faster", atLeast(100)},
		}},
		{"plan-on-disk", "./splitplan", "BeyondMemory", "1x", []string{"-extents", "200000000", "-memory", "268435456"}, []claim{
			{"A plan for 200 million intervals: peak MB resident", "", "MB-peak-RSS", atMost(1000)},
		}},
		{"plan-ahead", "./splitplan/forecast", "YearAhead", "1x", nil, []claim{
			{"A year planned ahead, the worst of ten tables: the largest of 12 partitions over an even share", "", "of-even", atMost(1.15)},
			{"The same, the mean of the ten", "", "mean-of-even", atMost(1.15)},
			{"The same for calendar months, the worst of the ten", "", "months-of-even", atLeast(1.15)},
		}},
		{"plan-postgres", "./internal/format/pgtable", "Plan", "7x", nil, []claim{
			{"A plan for a PostgreSQL table of 10 million rows, with and without an index: time over a `count(*)`", "", "ratio", atMost(2)},
		}},
		{"hint", "./shardstore/hint", "Strategies/./by_words", "3x", nil, []claim{
			{"10,000 ranges for ids in the index alone: partition-based time over serial", "", "partition/serial", atMost(0.5)},
		}},
		{"join", "./router/internal/semijoin", "SelfJoin", "5x", nil, []claim{
			{"Count semi-join of 100,000 loans: times faster than simple counting", "", "x-simple", atLeast(10)},
		}},
		{"sqlite-files", "./cmd/timesplice", "OneOf120SQLiteFiles", "4000x", nil, []claim{
			{"A count in one of 120 SQLite files: time over that in the file alone", "", "x-alone", atMost(1.2)},
		}},
		{"hop", "./shardstore/peer", "Hop", "1000x", nil, []claim{
			{"A hop to a peer, HTTP: latency over a local request's", "", "ratio", atMost(2.5)},
		}},
		{"promql", promapi, "Latency/^series=100$", "500ms", nil, latency("100")},
		{"promql-wide", promapi, "Latency/^series=10000$", "3s", nil, latency("10,000")},
		{"regions", promapi, "Regions", "500ms", nil, []claim{
			{"PromQL on one region of ten, by matcher, HTTP: latency over that region alone", "", "ratio", atMost(1.2)},
		}},
		{"hung-replica", promapi, "HungReplica", "3s", nil, []claim{
			{"PromQL with one replica hung, HTTP: median latency over the healthy pair's", "", "ratio", atMost(2)},
			{"The same for the mean, while discovery keeps trying that replica", "", "ratio-of-means", atMost(2)},
		}},
		{"promql-bucket", promapi, "BlocksInMinIO", "1s", nil, []claim{
			{"PromQL on blocks in MinIO, warm, HTTP: latency over Prometheus's", "", "ratio", atMost(1.2)},
		}},
		{"dashboard", promapi, "Dashboard", "150x", nil, []claim{
			{"A refreshed dashboard with the cache on, HTTP: latency over Prometheus's", "", "ratio", atMost(0.3)},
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
