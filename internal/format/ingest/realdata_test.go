package ingest

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/branchless"
	"github.com/timesplice/timesplice/internal/test/testenv"
)

func readData(t *testing.T, name string, opts Options) (b *Batch, sum Summary) {
	t.Helper()
	paths := []string{testenv.Data(t, name)}
	if inside, _ := filepath.Glob(filepath.Join(paths[0], "*")); inside != nil {
		paths = inside
	}
	b = NewBatch(1<<20, t.TempDir())
	t.Cleanup(b.Close)
	for _, path := range paths {
		f, err := os.Open(path)
		if err != nil {
			t.Fatal(err)
		}
		defer f.Close()
		if sum, err = b.ReadFile(t.Context(), path, f, opts); err != nil {
			t.Fatal(err)
		}
	}
	if err := b.Sort(t.Context()); err != nil {
		t.Fatal(err)
	}
	return b, sum
}

func TestRightAnswers(t *testing.T) {
	for _, c := range []struct {
		name, earliest, latest string
		rows                   int
		overlaps               map[string]int
	}{
		{"oslo-bikes", "2019-12-01T05:43:07.294Z", "2024-02-29T23:56:43.477Z", 129507, map[string]int{"2022-01-01 2022-02-01": 15379, "2023-01-10T07:00 2023-01-10T08:00": 121}},
		{"noaa-storms-2022.csv.gz", "2021-12-31T14:00:00Z", "2022-04-01T03:24:00Z", 15594, map[string]int{"2022-02-01 2022-03-01": 5272, "2022-01-15T12:00 2022-01-15T18:00": 612}},
		{"usgs-earthquakes.csv.gz", "2020-01-27T21:06:44.69Z", "2020-02-26T20:58:51.057Z", 11413, map[string]int{"2020-02-01 2020-02-08": 2933, "2020-02-14T12:00 2020-02-14T18:00": 88}},
		{"volcano-eruptions.csv", "0046-12-31T00:00:00Z", "2022-02-17T00:00:00Z", 5156, map[string]int{"1883-01-01 1884-01-01": 735, "1969-12-01 1970-02-01": 1428}},
	} {
		t.Run(c.name, func(t *testing.T) {
			b, _ := readData(t, c.name, Options{})
			earliest, latest := span.Max, span.Min
			for rec := range recordsOf(t, b) {
				earliest, latest = min(earliest, rec.Start), rec.Start
			}
			if b.Len() != c.rows || earliest.String() != c.earliest || latest.String() != c.latest {
				t.Errorf("%d rows from %s to %s", b.Len(), earliest, latest)
			}
			for bounds, want := range c.overlaps {
				from, _ := span.Parse(strings.Fields(bounds)[0], time.Time{})
				to, _ := span.Parse(strings.Fields(bounds)[1], time.Time{})
				got := 0
				for rec := range recordsOf(t, b) {
					got += branchless.OneIf(rec.Start < to && rec.Extent().End > from)
				}
				if got != want {
					t.Errorf("%d rows overlap %s, want %d", got, bounds, want)
				}
			}
		})
	}
}

func TestFilesAsSaved(t *testing.T) {
	for _, c := range []struct {
		name, duration  string
		rows, bad, open int
		known           string // the times of one row
	}{
		{"redispatch.csv", "", 300, 0, 0, "2025-03-03T23:00:00Z 2025-03-04T23:00:00Z"},
		{"outages.csv", "", 299, 1, 8, "2011-07-01T17:00:00Z 2011-07-03T20:00:00Z"},
		{"chicago-taxi.csv", "trip_seconds", 300, 0, 0, "2013-03-07T19:15:00Z 2013-03-07T19:20:00Z"},
		{"earthquakes.geojson", "", 200, 0, 0, "2018-02-07T01:26:13.84Z 2018-02-07T01:26:13.84Z"},
		{"flights.json", "", 300, 0, 0, "2001-01-01T06:55:00Z 2001-01-01T06:55:00Z"},
		{"wildfires.csv", "", 1928, 46, 156, "2017-10-31T11:22:00Z 2018-01-09T13:46:00Z"},
		{"github-incidents.jsonl", "", 100, 0, 0, "2022-03-26T01:43:00Z 2022-03-26T03:35:00Z"},
	} {
		t.Run(c.name, func(t *testing.T) {
			b, sum := readData(t, "as-saved/"+c.name, Options{Duration: c.duration, SkipBad: true})
			open, found := 0, false
			for rec := range recordsOf(t, b) {
				open += branchless.OneIf(rec.End == span.Max)
				found = found || rec.Start.String()+" "+rec.End.String() == c.known
			}
			if b.Len() != c.rows || sum.Skipped != c.bad || open != c.open || !found {
				t.Errorf("%d rows, %d bad, %d open; %s found: %v; %s", b.Len(), sum.Skipped, open, c.known, found, sum.Columns)
			}
		})
	}
}
