package main

import (
	"compress/gzip"
	"encoding/csv"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

// source is public data, and how a plain scan reads it.
type source struct {
	files      []string
	start, end string // columns; no end makes points
	layout     string
	compared   []string // the fields that tell its rows apart
}

// scan reads the files with nothing but the standard library.
func (s source) scan(t *testing.T) (records []record) {
	for _, name := range s.files {
		rows := readCSV(t, name)
		for _, row := range rows[1:] {
			cell := func(column string) string { return row[slices.Index(rows[0], column)] }
			instant := func(column string) time.Time {
				at, err := time.Parse(s.layout, cell(column))
				if err != nil && cell(column) != "" {
					t.Fatal(err)
				}
				return at.UTC()
			}
			r := record{Start: instant(s.start), Fields: map[string]any{}}
			if r.End = r.Start; s.end != "" {
				r.End = instant(s.end)
			}
			for _, column := range s.compared {
				r.Fields[column] = cell(column)
			}
			records = append(records, r)
		}
	}
	return records
}

func readCSV(t *testing.T, name string) [][]string {
	file, err := os.Open(name)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	var text io.Reader = file
	if strings.HasSuffix(name, ".gz") {
		if text, err = gzip.NewReader(file); err != nil {
			t.Fatal(err)
		}
	}
	rows, err := csv.NewReader(text).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	return rows
}

// compare checks that got is in key order and is the records of all that overlap [from, to).
func (s source) compare(t *testing.T, got, all []record, from, to time.Time) {
	t.Helper()
	if !slices.IsSortedFunc(got, func(a, b record) int {
		if a.Start.Equal(b.Start) {
			return strings.Compare(a.ID, b.ID)
		}
		return a.Start.Compare(b.Start)
	}) {
		t.Error("the records are out of order")
	}
	surplus := map[string]int{}
	tally := func(r record, n int) {
		key := fmt.Sprint(r.Start.UnixMicro(), r.End.UnixMicro())
		for _, name := range s.compared {
			key += fmt.Sprint("|", r.Fields[name])
		}
		if surplus[key] += n; surplus[key] == 0 {
			delete(surplus, key)
		}
	}
	for _, r := range got {
		tally(r, +1)
	}
	for _, r := range all {
		if r.Start.Before(to) && (r.End.IsZero() || r.End.After(from) || !r.Start.Before(from)) {
			tally(r, -1)
		}
	}
	for key, n := range surplus {
		t.Fatalf("[%s, %s): %d records differ from a scan, such as %s (%+d)", from, to, len(surplus), key, n)
	}
}

// answer is how many rows are known to overlap a range.
type answer struct {
	from, to string
	count    int
}

// check imports the source and asks it by command, with and without a server, and by HTTP.
func (s source) check(t *testing.T, shards string, answers ...answer) (dir string, p *process) {
	dir = t.TempDir()
	timesplice(t, append([]string{"import", "d", "--data", dir, "--shards", shards}, s.files...)...)
	all := s.scan(t)
	query := func(a answer, more ...string) string {
		return timesplice(t, append([]string{"query", "d", "--data", dir, "--from", a.from, "--to", a.to}, more...)...)
	}
	for _, a := range answers {
		if got := query(a, "--count"); got != fmt.Sprintln(a.count) {
			t.Errorf("%+v: the command counts %s", a, got)
		}
	}

	p = serve(t, serveCmd("--data", dir))
	listed := get[wire.Listing](t, p, "/v1/datasets/d/shards").Shards
	for _, a := range answers {
		from, _ := time.Parse(time.RFC3339, a.from)
		to, _ := time.Parse(time.RFC3339, a.to)
		s.compare(t, decodeLines(t, query(a, "--format", "jsonl")), all, from, to)

		stabbed := 0
		for _, shard := range listed {
			if shard.Start < span.FromTime(to) && shard.End > span.FromTime(from) {
				stabbed++
			}
		}
		got := get[wire.Count](t, p, "/v1/datasets/d/count?from="+a.from+"&to="+a.to)
		if got.Count != int64(a.count) || got.Asked > stabbed {
			t.Errorf("%+v stabs %d shards, and the server answers %+v", a, stabbed, got)
		}
	}
	// The seams, where crossing records must be reported once.
	for _, shard := range listed[1:] {
		at := shard.Start.Time()
		page := get[struct {
			Records []record
			Asked   int
		}](t, p, "/v1/datasets/d/records?limit=100000&at="+url.QueryEscape(shard.Start.String()))
		if s.compare(t, page.Records, all, at, at.Add(time.Microsecond)); page.Asked > 1 {
			t.Errorf("the instant %s asked %d shards", at, page.Asked)
		}
	}
	return dir, p
}

const dawn, dusk = "0001-01-01T00:00:00Z", "9999-12-31T00:00:00Z"

func TestBikeTrips(t *testing.T) {
	t.Parallel()
	files, _ := filepath.Glob(filepath.Join(testenv.Data(t, "oslo-bikes"), "*.csv.gz"))
	trips := source{files, "started_at", "ended_at", "2006-01-02 15:04:05Z07:00", []string{"duration", "start_station_name", "end_station_id"}}
	dir, p := trips.check(t, "12",
		answer{dawn, dusk, 129_507},
		answer{"2022-01-01T00:00:00Z", "2022-02-01T00:00:00Z", 15_379},
		answer{"2023-01-10T07:00:00Z", "2023-01-10T08:00:00Z", 121})
	if got := sealed(t, p); len(got) != 12 {
		t.Errorf("got %+v", got)
	}

	// A shard from another data directory adds its records to the running server.
	other := t.TempDir()
	timesplice(t, "import", "d", files[0], "--data", other, "--shards", "1")
	shard, _ := filepath.Glob(filepath.Join(other, "d", "*", "manifest.json"))
	if len(shard) != 1 {
		t.Fatalf("the other directory has the shards %q", shard)
	}
	if err := os.CopyFS(filepath.Join(dir, "d", "copied"), os.DirFS(filepath.Dir(shard[0]))); err != nil {
		t.Fatal(err)
	}
	copied := time.Now()
	if !eventually(func() bool { return get[wire.Count](t, p, "/v1/datasets/d/count").Count == 129_507+11_100 }) {
		t.Fatal("the copied shard isn't served")
	}
	t.Logf("the copied shard was served after %s", time.Since(copied))
}

func TestEarthquakes(t *testing.T) {
	t.Parallel()
	quakes := source{[]string{testenv.Data(t, "usgs-earthquakes.csv.gz")}, "time", "", time.RFC3339, []string{"mag", "place"}}
	quakes.check(t, "8",
		answer{dawn, dusk, 11_413},
		answer{"2020-02-01T00:00:00Z", "2020-02-08T00:00:00Z", 2_933},
		answer{"2020-02-14T12:00:00Z", "2020-02-14T18:00:00Z", 88})
}

func TestEruptions(t *testing.T) {
	t.Parallel()
	eruptions := source{[]string{testenv.Data(t, "volcano-eruptions.csv")}, "start", "end", time.DateOnly, []string{"volcano", "vei"}}
	eruptions.check(t, "4",
		answer{dawn, dusk, 5_156},
		answer{"1883-01-01T00:00:00Z", "1884-01-01T00:00:00Z", 735},
		answer{"1969-12-01T00:00:00Z", "1970-02-01T00:00:00Z", 1_428})
}
