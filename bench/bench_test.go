package main

import (
	"context"
	"encoding/xml"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestTheModelAgreesWithAScan(t *testing.T) {
	for shape := range shapes() {
		r := recipe{shape, 3000, 7}
		records, m := r.records(), newModel(r.records())
		ranges := r.ranges(50, day)
		for _, edge := range records[:20] {
			ranges = append(ranges, interval{edge.end, edge.end + 1}, interval{edge.start - 1, edge.start})
		}
		for _, i := range ranges {
			want := slices.DeleteFunc(slices.Clone(records), func(r record) bool { return r.start >= i[1] || r.end <= i[0] })
			slices.SortFunc(want, byKey)
			if m.count(i) != int64(len(want)) || !slices.Equal(m.page(i, 5), want[:min(5, len(want))]) {
				t.Fatalf("%s, %v: counted %d, want %d; page %v", shape, i, m.count(i), len(want), m.page(i, 5))
			}
		}
	}
}

func TestAWrongAnswerGivesNoFigures(t *testing.T) {
	a, b := record{1, 10, 20, 3, 450}, record{2, 10, 30, 3, 450}
	want, _ := page{a, b}.digest()
	for _, c := range []struct {
		page
		ok bool
	}{{page{a, b}, true}, {page{b, a}, false}, {page{a}, false}, {page{a, {2, 10, 30, 3, 451}}, false}} {
		s := step{ask: func(context.Context) (reply, error) { return c.page, nil }, want: want}
		if times, err := measure(t.Context(), 0, []step{s}); (err == nil) != c.ok || c.ok && len(times[0]) != 1 {
			t.Errorf("%v gave %v, %v", c.page, times, err)
		}
	}
}

func TestAnExportIsJudgedByItsRecords(t *testing.T) {
	want := record{1, 60, 120, 3, 450}.digest() + record{2, 0, 60, 4, 1000}.digest()
	for rows, ok := range map[string]bool{
		"1,1970-01-01T00:01:00Z,1970-01-01T00:02:00Z,z3,4.5\n2,1970-01-01T00:00:00Z,1970-01-01T00:01:00Z,z4,10\n": true,
		"2,1970-01-01 00:00:00,1970-01-01 00:01:00,z4,10.00\n1,1970-01-01 00:01:00,1970-01-01 00:02:00,z3,4.50\n": true,
		"1,1970-01-01T00:01:00Z,1970-01-01T00:02:00Z,z3,4.5\n":                                                    false,
	} {
		path := filepath.Join(t.TempDir(), "export.csv")
		must(t, os.WriteFile(path, []byte("id,start,end,zone,amount\n"+rows), 0o644))
		if got, err := csvFile(path).digest(); err != nil || (got == want) != ok {
			t.Errorf("%q gave %d, %v", rows, got, err)
		}
	}
}

func TestATableIsJudgedByItsCells(t *testing.T) {
	want := table{{"z1", int64(3), 46.4999996, time.Unix(day, 0)}, {"z2", nil, "232500000.01", time.Unix(60, 0)}}
	for _, c := range []struct {
		got table
		ok  bool
	}{
		{table{{"z1", 3.0, 46.5, "1970-01-02"}, {"z2", nil, 232500000.01, "1970-01-01T00:01:00Z"}}, true},
		{table{{"z1", 3.0, 46.5, "1970-01-02"}, {"z2", nil, 232500000.02, "1970-01-01T00:01:00Z"}}, false},
		{table{{"z1", 3.0, 46.5, "1970-01-02"}, {"z2", 0.0, 232500000.01, "1970-01-01T00:01:00Z"}}, false},
		{table{{"z3", 3.0, 46.5, "1970-01-02"}, want[1]}, false},
		{table{{"z1", 3.0, 46.5, "1970-01-03"}, want[1]}, false},
		{table{want[1], want[0]}, false},
		{want[:1], false},
	} {
		if _, err := (tableReply{"", c.got, want}).digest(); (err == nil) != c.ok {
			t.Errorf("%v gave %v", c.got, err)
		}
	}
}

func counts(bySystem map[string]float64) *results {
	r := &results{conditions: conditions{1, 1, "a machine"}}
	for system, took := range bySystem {
		r.replace(job{Row: "count", Shape: "trips", System: system}, []figure{summarize("count", seconds, took)})
	}
	return r
}

func TestTargetsShowLosses(t *testing.T) {
	report := counts(map[string]float64{served: 100e-6, duck: 2e-3, sqlite: 50e-6}).report()
	for _, want := range []string{
		"| Count, against the best peer | **100 µs, 0.5× SQLite, missed** | ≥ 1 |",
		"| Count, against DuckDB | 100 µs, 20× | ≥ 10 |",
		"| Count | –/100 µs |  | –/2 ms | –/**50** µs |  |",
		"1 of 2 targets held.",
	} {
		if !strings.Contains(report, want) {
			t.Errorf("no %q in\n%s", want, report)
		}
	}
}

func TestTheSavedResultsJudgeEveryTarget(t *testing.T) {
	r, err := readResults("results.json", conditions{Size: defaultSize, Seed: 1})
	must(t, err)
	for _, target := range targets() {
		if r.judge(target) == nil || !slices.Contains(topics(), target.topic) {
			t.Errorf("the report lacks %+v", target)
		}
	}
}

func TestAPartialRunKeepsTheOtherFigures(t *testing.T) {
	path, before := filepath.Join(t.TempDir(), "results.json"), counts(map[string]float64{served: 1, duck: 2})
	must(t, writeJSON(path, before))
	r, err := readResults(path, before.conditions)
	must(t, err)
	r.replace(job{Row: "count", Shape: "trips", System: served}, []figure{summarize("count", seconds, 3)})
	ours, _ := r.find("count", "trips", served)
	peer, _ := r.find("count", "trips", duck)
	if len(r.Figures) != 2 || ours.Median != 3 || peer.Median != 2 {
		t.Errorf("got %+v", r.Figures)
	}
	if _, err := readResults(path, conditions{0.5, 1, before.Machine}); err == nil {
		t.Error("figures of two sizes were mixed")
	}
}

func TestFiguresOfTwoMachinesAreMarkedAndNotJudged(t *testing.T) {
	path := filepath.Join(t.TempDir(), "results.json")
	must(t, writeJSON(path, counts(map[string]float64{served: 1, duck: 20})))
	r, err := readResults(path, conditions{1, 1, "another"})
	must(t, err)
	for _, c := range [][2]string{{served, "| 2 s†, 10× (two machines) | ≥ 10 |"}, {duck, "| **2 s†, 1×, missed** | ≥ 10 |"}} {
		r.replace(job{Row: "count", Shape: "trips", System: c[0]}, []figure{summarize("count", seconds, 2)})
		if report := r.report(); !strings.Contains(report, c[1]) || !strings.Contains(report, "† is from another") {
			t.Errorf("no %q in\n%s", c[1], report)
		}
	}
}

func TestPublishingChangesOnlyTheResults(t *testing.T) {
	manual, err := os.ReadFile("../docs/benchmarks.md")
	must(t, err)
	before, _, _ := strings.Cut(string(manual), beginMarker)
	_, after, _ := strings.Cut(string(manual), endMarker)
	docs := t.TempDir()
	must(t, os.WriteFile(filepath.Join(docs, "benchmarks.md"), manual, 0o644))
	must(t, counts(map[string]float64{served: 12.3}).publish(docs))
	must(t, counts(map[string]float64{served: 45.6, duck: 1e-5}).publish(docs))

	written, err := os.ReadFile(filepath.Join(docs, "benchmarks.md"))
	must(t, err)
	if text := string(written); !strings.HasPrefix(text, before) || !strings.HasSuffix(text, after) ||
		strings.Contains(text, "12.3 s") || !strings.Contains(text, "45.6 s") {
		t.Errorf("got\n%s", text)
	}
	chart, err := os.ReadFile(filepath.Join(docs, "benchmarks.svg"))
	must(t, err)
	var svg struct {
		Circles []struct{} `xml:"circle"`
	}
	if must(t, xml.Unmarshal(chart, &svg)); len(svg.Circles) != len(systems(""))+2 {
		t.Errorf("want a dot for each system and figure, got\n%s", chart)
	}
}

func TestAGoBenchmarkIsJudgedByItsWorstCase(t *testing.T) {
	b := goBenchmark{row: "r", claims: []claim{{"", "/a/", "ratio", atMost(1)}, {"", "", "x", atLeast(1)}}}
	figures, err := b.read("goos: linux\nBenchmarkB/a/1-2 \t 3\t 0.5 ratio 4 x\nBenchmarkB/a/2-2 3 0.75 ratio 3 x\nBenchmarkB/b/1-2 3 9 ratio 5 x\nPASS\n")
	if must(t, err); figures[0].Median != 0.75 || !strings.Contains(figures[0].Note, "`a/2`") || figures[1].Median != 3 {
		t.Errorf("got %+v", figures)
	}
	if _, err := b.read("PASS\n"); err == nil {
		t.Error("a benchmark that didn't run gave figures")
	}
}

// The Go benchmarks take too long to run in a test, so this only checks their names and metrics.
func TestTheGoBenchmarksExist(t *testing.T) {
	for _, b := range goBenchmarks() {
		var source []byte
		files, _ := filepath.Glob(filepath.Join("..", b.pkg, "*_test.go"))
		for _, file := range files {
			text, err := os.ReadFile(file)
			must(t, err)
			source = append(source, text...)
		}
		name, _, _ := strings.Cut(b.pattern, "/")
		wanted := []string{"func Benchmark" + name + "("}
		for _, c := range b.claims {
			wanted = append(wanted, `"`+c.metric+`"`)
		}
		for _, want := range wanted {
			if !strings.Contains(string(source), want) {
				t.Errorf("row %s: %s has no %s", b.row, b.pkg, want)
			}
		}
	}
}
