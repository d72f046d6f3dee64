package main

import (
	"fmt"
	"runtime"
	"strconv"
	"strings"
	"time"
)

// report returns the rows as Markdown.
func report(rows []row) string {
	var b strings.Builder
	b.WriteString("| Workload | Work | timesplice | Peer | Its time | Ratio | Target | Sum of the answers |\n")
	b.WriteString("|---|---|--:|---|--:|--:|---|--:|\n")
	for _, r := range rows {
		ratio := float64(r.peer.quantile(0.5)) / float64(r.ours.quantile(0.5))
		var sum int64
		for _, n := range r.ours.answers {
			sum += n
		}
		fmt.Fprintf(&b, "| %s | %s | %s | %s | %s | %s | %s | %s |\n", r.workload, r.name,
			r.ours.timing(), r.peer.system, r.peer.timing(), figure(ratio), verdict(ratio, r.target), thousands(sum))
	}
	fmt.Fprintf(&b, "\nMedians, with the 10th and 90th percentiles. The ratio is the peer's median over ours. %d cores, %s/%s, %s.\n",
		runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, runtime.Version())
	return b.String()
}

func (r result) quantile(q float64) time.Duration { return r.times[int(q*float64(len(r.times)))] }

func (r result) timing() string {
	unit, symbol := time.Millisecond, "ms"
	if r.quantile(0.5) >= time.Second {
		unit, symbol = time.Second, "s"
	}
	at := func(q float64) string { return figure(float64(r.quantile(q)) / float64(unit)) }
	if len(r.times) == 1 {
		return fmt.Sprintf("%s %s (one run)", at(0.5), symbol)
	}
	return fmt.Sprintf("%s %s (%s to %s)", at(0.5), symbol, at(0.1), at(0.9))
}

func verdict(ratio, target float64) string {
	switch {
	case target == 0:
		return "none"
	case ratio >= target:
		return figure(target) + ": met"
	}
	return figure(target) + ": **missed**"
}

// figure keeps three digits, or all that are before the point.
func figure(x float64) string {
	if x >= 100 {
		return thousands(int64(x))
	}
	return strconv.FormatFloat(x, 'g', 3, 64)
}

func thousands(n int64) string {
	if n < 1000 {
		return strconv.FormatInt(n, 10)
	}
	return fmt.Sprintf("%s,%03d", thousands(n/1000), n%1000)
}
