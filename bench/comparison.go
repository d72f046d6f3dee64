package main

import (
	"math"
	"slices"
	"strings"
)

// comparison is one figure of one workload, for each system. A system that wasn't measured has no samples.
type comparison struct {
	title, shape string
	figures      []figure
}

func (r *results) comparisons() (all []comparison) {
	for _, work := range [][2]string{
		{"import", "Import"}, {"size", "Size on disk"},
		{"count", "Count"}, {"count-cold", "Count, cold"},
		{"page", "Page"}, {"page-cold", "Page, cold"},
		{"where", "Filtered count"}, {"where-cold", "Filtered count, cold"}, {"where-month", "A month's filtered count"},
		{"export", "CSV month"}, {"export-cold", "CSV month, cold"},
		{"batch", "10,000 counts (join)"}, {"batch-ranks", "10,000 counts (ranks)"},
		{"writes", "All writes"}, {"write", "Writing 1,000"}, {"slowest-write", "Slowest write"},
	} {
		for _, shape := range []string{"loans", "trips"} {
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

// peaks returns the comparison of the peak memory during c.
func (c comparison) peaks() comparison {
	c.title, c.figures = c.title+", peak memory", slices.Clone(c.figures)
	for i, f := range c.figures {
		if c.figures[i].Unit, c.figures[i].Median = inBytes, f.Peak; f.Peak == 0 {
			c.figures[i].Samples = 0
		}
	}
	return c
}

// writeComparisons writes a row for each work, with both workloads in each system's cell.
func (r *results) writeComparisons(m *markdown) {
	all := r.comparisons()
	for _, c := range slices.Clone(all) {
		if c.title == "Import" || c.title == "Count" {
			all = append(all, c.peaks())
		}
	}
	var rows [][]string
	for len(all) > 0 {
		var pair [2]comparison // of loans and trips
		title := all[0].title
		for ; len(all) > 0 && all[0].title == title; all = all[1:] {
			pair[slices.Index([]string{"loans", "trips"}, all[0].shape)] = all[0]
		}
		row := []string{title}
		for i := range systems("") {
			row = append(row, pairCell(pair, i))
		}
		rows = append(rows, row)
	}
	header := []string{"Work"}
	for _, s := range systems("") {
		header = append(header, r.title(s))
	}
	m.table("Each system", "Each cell has `loans`/`trips`. The best is bold.", header, rows)
}

// pairCell returns the medians of one system, in the unit that suits the larger one.
func pairCell(pair [2]comparison, system int) string {
	var larger figure
	for _, c := range pair {
		if c.figures != nil && c.figures[system].Samples > 0 && c.figures[system].Median >= larger.Median {
			larger = c.figures[system]
		}
	}
	if larger.Samples == 0 {
		return ""
	}
	factor, symbol := larger.scale(larger.Median)
	parts := []string{"–", "–"}
	for i, c := range pair {
		if c.figures == nil || c.figures[system].Samples == 0 {
			continue
		}
		f := c.figures[system]
		if parts[i] = digits(f.Median*factor) + f.mark(); f.Median == c.best() {
			parts[i] = "**" + parts[i] + "**"
		}
	}
	return strings.Replace(strings.Join(parts, "/"), "**/**", "/", 1) + symbol
}

func (c comparison) best() float64 {
	best := math.Inf(1)
	for _, f := range c.figures {
		if f.Samples > 0 {
			best = min(best, f.Median)
		}
	}
	return best
}

func (r *results) title(s system) string {
	if s.name == embedded {
		return s.title + ", " + s.access
	}
	if i := slices.IndexFunc(r.Figures, func(f figure) bool { return f.System == s.name && f.Version != "" }); i >= 0 {
		return s.title + " " + r.Figures[i].Version
	}
	return s.title
}

// writeQueries writes a row for each SQL statement, with a column for each way to store the trips.
func (r *results) writeQueries(m *markdown) {
	var rows [][]string
	for _, s := range slices.Concat(statements(0)["queries"], statements(0)["other-queries"]) {
		row := []string{s.title}
		for _, prefix := range []string{"", "parquet-queries-", "parquet-uncached-"} {
			cell := ""
			if ours, ok := r.find(prefix+s.name, "trips", served); ok {
				theirs, _ := r.find(prefix+s.name+"-"+duck, "trips", served)
				cell = ours.String() + ", " + digits(theirs.Median/ours.Median) + "×"
			}
			row = append(row, cell)
		}
		if strings.Join(row[1:], "") != "" {
			rows = append(rows, row)
		}
	}
	m.table("Each query: times faster than DuckDB", "", []string{"Query", "Shards", "Parquet", "Parquet, uncached"}, rows)
}
