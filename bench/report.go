package main

import (
	"fmt"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// The generated part of docs/benchmarks.md lies between these lines.
const (
	beginMarker = "<!-- results: written by `go run . -write` -->\n"
	endMarker   = "<!-- end of results -->\n"
)

// comparison is one figure of one workload, for each system. A system that wasn't measured has no samples.
type comparison struct {
	title, shape string
	figures      []figure
}

func (r *results) comparisons() (all []comparison) {
	for _, work := range [][2]string{
		{"import", "Import"}, {"size", "Size on disk"},
		{"count", "One count"}, {"count-cold", "One count, cold"},
		{"page", "A page of 100"}, {"page-cold", "A page of 100, cold"},
		{"where", "A count with where"}, {"where-cold", "A count with where, cold"}, {"where-month", "A month's count with where"},
		{"export", "A month as CSV"}, {"export-cold", "A month as CSV, cold"},
		{"batch", "10,000 counts (SQL: a join)"}, {"batch-ranks", "10,000 counts (SQL: ranks)"},
		{"writes", "All writes"}, {"write", "One write of 1,000"}, {"slowest-write", "The slowest write"},
	} {
		for _, shape := range []string{"loans", "trips", "pings"} {
			c, measured := comparison{title: work[1], shape: shape}, false
			for _, s := range systems("") {
				f, ok := r.find(work[0], shape, s.name)
				c.figures, measured = append(c.figures, f), measured || ok
			}
			if measured {
				all = append(all, c)
			}
		}
	}
	return all
}

// report returns the tables as Markdown.
func (r *results) report() string {
	var b strings.Builder
	line := func(cells ...string) { fmt.Fprintf(&b, "| %s |\n", strings.Join(cells, " | ")) }
	size := settings{Size: r.Size}
	fmt.Fprintf(&b, "Measured on %s, with seed %d: %s `loans` and %s `trips`, where a row names no other size.\n", r.Machine, r.Seed,
		thousands(size.recipe("loans", 1).Records), thousands(size.recipe("trips", 1).Records))
	others := map[string]bool{}
	for _, f := range r.Figures {
		others[f.Machine] = true
	}
	if delete(others, ""); len(others) > 0 {
		fmt.Fprintf(&b, "A figure with † is from %s. A ratio of figures from two machines isn't judged.\n", strings.Join(slices.Sorted(maps.Keys(others)), ", or from "))
	}

	if verdicts := r.judge(); verdicts != nil {
		held, judged := 0, len(verdicts)
		b.WriteString("\n| Target | Workload | timesplice | Against | Ratio | Bound | Verdict |\n|---|---|--:|--:|--:|---|---|\n")
		for _, v := range verdicts {
			outcome := "**missed**"
			if v.other.Samples > 0 && v.other.Machine != v.ours.Machine {
				outcome, judged = "two machines", judged-1
			} else if v.bound.allows(v.value) {
				outcome, held = "held", held+1
			}
			line(append(v.cells(), outcome)...)
		}
		fmt.Fprintf(&b, "\n%d of %d held.\n", held, judged)
	}

	if comparisons := r.comparisons(); comparisons != nil {
		header := []string{"Work", "Workload"}
		for _, s := range systems("") {
			header = append(header, r.title(s))
		}
		b.WriteString("\nEach cell has the median, the 10th and 90th percentiles if there were several runs, and the peak of resident memory.\n")
		b.WriteString("The best of a row is bold.\n\n")
		line(header...)
		b.WriteString("|---|---|" + strings.Repeat("--:|", len(header)-2) + "\n")
		for _, c := range comparisons {
			line(append([]string{c.title, c.shape}, c.cells()...)...)
		}
	}

	header := "\n| Row | Query | Work | timesplice, over HTTP | DuckDB, in-process | Times faster |\n|---|---|---|--:|--:|--:|\n"
	for _, row := range []string{"queries", "other-queries", "parquet-queries", "parquet-uncached"} {
		list, prefix := statements(0)[row], ""
		if list == nil {
			list, prefix = statements(0)["queries"], row+"-"
		}
		for _, s := range list {
			if ours, ok := r.find(prefix+s.name, "trips", served); ok {
				theirs, _ := r.find(prefix+s.name+"-"+duck, "trips", served)
				b.WriteString(header)
				header = ""
				line("`"+row+"`", "`"+s.name+"`", s.title, ours.String(), theirs.String(), digits(theirs.Median/ours.Median))
			}
		}
	}
	return b.String()
}

func (r *results) title(s system) string {
	if i := slices.IndexFunc(r.Figures, func(f figure) bool { return f.System == s.name && f.Version != "" }); i >= 0 {
		return fmt.Sprintf("%s %s, %s", s.title, r.Figures[i].Version, s.access)
	}
	return s.title + ", " + s.access
}

func (v verdict) cells() []string {
	about := strings.TrimPrefix(strings.TrimSuffix(v.ours.Shape+", "+v.ours.Note, ", "), ", ")
	ours, other, ratio, limit := v.ours.String(), "", "", digits(v.bound.limit)
	switch {
	case v.other.Samples > 0:
		other, ratio = v.other.String(), digits(v.value)
	case v.ours.Unit == plain:
		ours, ratio = "", ours
	default:
		limit = summarize("", v.ours.Unit, v.bound.limit).String()
	}
	for _, s := range systems("") {
		if v.baselines != nil && s.name == v.other.System {
			other = s.title + " " + other
		}
	}
	if v.bound.least {
		return []string{v.text, about, ours, other, ratio, "≥ " + limit}
	}
	return []string{v.text, about, ours, other, ratio, "≤ " + limit}
}

func (c comparison) cells() []string {
	best := math.Inf(1)
	for _, f := range c.figures {
		if f.Samples > 0 {
			best = min(best, f.Median)
		}
	}
	cells := make([]string, len(c.figures))
	for i, f := range c.figures {
		if f.Samples == 0 {
			continue
		}
		cells[i] = f.String()
		if f.Median == best {
			cells[i] = "**" + cells[i] + "**"
		}
		if f.Peak > 0 {
			cells[i] += ", " + summarize("", inBytes, f.Peak).String()
		}
	}
	return cells
}

func (f figure) String() string {
	scale, symbol := 1.0, string(f.Unit)
	switch {
	case f.Unit == inBytes && f.Median < 1e6:
		scale, symbol = 1e-3, " kB"
	case f.Unit == inBytes:
		scale, symbol = 1e-6, " MB"
	case f.Unit == seconds && f.Median < 1e-3:
		scale, symbol = 1e6, " µs"
	case f.Unit == seconds && f.Median < 1:
		scale, symbol = 1e3, " ms"
	case f.Unit == seconds:
		symbol = " s"
	}
	if f.Machine != "" {
		symbol += "†"
	}
	if f.Samples == 1 {
		return digits(f.Median*scale) + symbol
	}
	return fmt.Sprintf("%s%s (%s–%s)", digits(f.Median*scale), symbol, digits(f.Low*scale), digits(f.High*scale))
}

// digits formats x with three significant digits, or as an integer from 100 on.
func digits(x float64) string {
	if x >= 100 {
		return thousands(int64(math.Round(x)))
	}
	return strconv.FormatFloat(x, 'g', 3, 64)
}

func thousands[N int | int64](n N) string {
	if n < 1000 {
		return fmt.Sprint(n)
	}
	return fmt.Sprintf("%s,%03d", thousands(n/1000), n%1000)
}

// publish writes the tables into docs/benchmarks.md, and the chart beside that file.
func (r *results) publish(docs string) error {
	path := filepath.Join(docs, "benchmarks.md")
	text, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	before, rest, _ := strings.Cut(string(text), beginMarker)
	_, after, ok := strings.Cut(rest, endMarker)
	if !ok {
		return fmt.Errorf("%s lacks the lines %q and %q", path, beginMarker, endMarker)
	}
	if err := os.WriteFile(filepath.Join(docs, "benchmarks.svg"), []byte(r.chart()), 0o644); err != nil {
		return err
	}
	generated := "\n## Results\n\n![The times of the second table, on a logarithmic scale](benchmarks.svg)\n\n" + r.report() + "\n"
	return os.WriteFile(path, []byte(before+beginMarker+generated+endMarker+after), 0o644)
}
