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

// report returns the tables as Markdown. They hold medians; the file of results has the rest.
func (r *results) report() string {
	var tables markdown
	held, judged := 0, 0
	for _, topic := range topics() {
		var rows [][]verdict
		for _, t := range targets() {
			if verdicts := r.judge(t); t.topic == topic && verdicts != nil {
				rows = append(rows, verdicts)
			}
		}
		for _, v := range slices.Concat(rows...) {
			if v.judged() {
				if judged++; v.bound.allows(v.value) {
					held++
				}
			}
		}
		r.writeTargets(&tables, topic, rows)
	}
	r.writeComparisons(&tables)
	r.writeQueries(&tables)

	size := settings{Size: r.Size}
	text := fmt.Sprintf("Measured on %s, with seed %d: %s `loans` and %s `trips`. **%d of %d targets held.**\n", r.Machine, r.Seed,
		thousands(size.recipe("loans", 1).Records), thousands(size.recipe("trips", 1).Records), held, judged)
	text += "A result is timesplice's median, over HTTP unless in-process, and its ratio; of several cases, the worst.\n" +
		"A row with … varies the one above. `bench/results.json` has spreads and cases.\n"
	others := map[string]bool{}
	for _, f := range r.Figures {
		others[f.Machine] = true
	}
	if delete(others, ""); len(others) > 0 {
		text += fmt.Sprintf("A figure with † is from %s. A ratio of figures from two machines isn't judged.\n", strings.Join(slices.Sorted(maps.Keys(others)), ", or from "))
	}
	return text + tables.String()
}

type markdown struct{ strings.Builder }

// table writes a table under a heading, unless it has no rows. All columns but the first are figures.
func (m *markdown) table(heading, legend string, header []string, rows [][]string) {
	if len(rows) == 0 {
		return
	}
	fmt.Fprintf(m, "\n### %s\n\n", heading)
	if legend != "" {
		fmt.Fprintf(m, "%s\n\n", legend)
	}
	fmt.Fprintf(m, "| %s |\n|---|%s\n", strings.Join(header, " | "), strings.Repeat("--:|", len(header)-1))
	for _, row := range rows {
		fmt.Fprintf(m, "| %s |\n", strings.Join(row, " | "))
	}
}

// writeTargets writes a row for each target. A topic that is measured on loans has a column for each workload.
func (r *results) writeTargets(m *markdown, topic string, targets [][]verdict) {
	columns := []string{"Result"}
	if slices.ContainsFunc(slices.Concat(targets...), func(v verdict) bool { return v.ours.Shape == "loans" }) {
		columns = []string{"loans", "trips"}
	}
	var rows [][]string
	var previousNote string
	for _, verdicts := range targets {
		first := verdicts[0]
		row := make([]string, len(columns)+2)
		row[0], row[len(row)-1] = first.text, first.limit()
		againstBest := len(first.baselines) > 1
		if len(first.baselines) == 1 && !strings.HasPrefix(first.text, "…") {
			row[0] += ", against " + first.peer()
		}
		for _, v := range verdicts {
			row[1+max(slices.Index(columns, v.ours.Shape), 0)] = v.cell(againstBest)
		}
		if note := r.note(verdicts); note != "" && !strings.Contains(previousNote, note) {
			row[0], previousNote = row[0]+" ("+note+")", note
		}
		rows = append(rows, row)
	}
	m.table(topic, "", slices.Concat([]string{"Target"}, columns, []string{"Bound"}), rows)
}

// note returns the size that all the verdicts note, unless it is that of the whole workload.
func (r *results) note(verdicts []verdict) string {
	f := verdicts[0].ours
	if f.Shape == "" && f.Unit == plain || slices.ContainsFunc(verdicts, func(v verdict) bool { return v.ours.Note != f.Note }) {
		return ""
	}
	note, _, _ := strings.Cut(f.Note, ", ")
	if f.Shape != "" {
		note = strings.TrimPrefix(note, thousands(settings{Size: r.Size}.recipe(f.Shape, 1).Records)+" records")
	}
	return strings.TrimPrefix(note, " in ")
}

// peer returns the name of the baseline that the verdict compares with, if any.
func (v verdict) peer() string {
	for _, s := range systems("") {
		if v.baselines != nil && s.name == v.other.System {
			return s.title
		}
	}
	return ""
}

func (v verdict) limit() string {
	limit := digits(v.bound.limit)
	if v.other.Samples == 0 {
		limit = summarize("", v.ours.Unit, v.bound.limit).String()
	}
	if v.bound.least {
		return "≥ " + limit
	}
	return "≤ " + limit
}

func (v verdict) cell(withPeer bool) string {
	text := v.ours.String()
	if v.other.Samples > 0 {
		text += ", " + digits(v.value) + "×"
	}
	if withPeer {
		text += " " + v.peer()
	}
	switch {
	case !v.judged():
		return text + " (two machines)"
	case !v.bound.allows(v.value):
		return "**" + text + ", missed**"
	}
	return text
}

func (f figure) String() string {
	factor, symbol := f.scale(f.Median)
	return digits(f.Median*factor) + symbol + f.mark()
}

// mark returns a dagger for a figure from another machine.
func (f figure) mark() string {
	if f.Machine != "" {
		return "†"
	}
	return ""
}

// scale returns the factor and the symbol of the unit that suits a value.
func (f figure) scale(suited float64) (float64, string) {
	switch {
	case f.Unit == inBytes && suited < 1e6:
		return 1e-3, " kB"
	case f.Unit == inBytes:
		return 1e-6, " MB"
	case f.Unit == seconds && suited < 1e-3:
		return 1e6, " µs"
	case f.Unit == seconds && suited < 1:
		return 1e3, " ms"
	case f.Unit == seconds:
		return 1, " s"
	}
	return 1, string(f.Unit)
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
	generated := "\n## Results\n\n![Each system's times](benchmarks.svg)\n\n" + r.report() + "\n"
	return os.WriteFile(path, []byte(before+beginMarker+generated+endMarker+after), 0o644)
}
