package wire_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/wire"
)

func readBatch(body string) (wire.Batch, error) {
	return wire.ReadBatch(strings.NewReader(body), 10_000, time.Unix(7200, 0))
}

func TestBatchTakesEveryFormOfTime(t *testing.T) {
	b, err := readBatch(` {"partial": true, "where": ["a=1", "", "b<2"], "result": "ids", "ranges": [
		[null, ""], [-1.5, 1709283600.000001], ["1", 1.7092836E9], ["now-2h", "1970-01-02"],
		["1970-01-01T01:00:00\u002b01:00", 0]]}` + "\n")
	want := []span.Range{span.All(), {Start: -1.5e6, End: 1709283600000001}, {Start: 1e6, End: 1709283600e6}, {End: 86400e6}, {}}
	if err != nil || !slices.Equal(b.Ranges, want) || !b.Partial || len(b.Where) != 2 || b.Result != wire.ResultIDs {
		t.Errorf("got %+v, %v", b, err)
	}
	b, err = readBatch(`{"ranges": [], "where": "a=1", "partial": false}`)
	if err != nil || b.Partial || len(b.Where) != 1 || b.Result != wire.ResultCount {
		t.Errorf("got %+v, %v", b, err)
	}
}

func TestBadBatches(t *testing.T) {
	for body, mention := range map[string]string{
		``:                                    "a batch looks like",
		`[[1, 2]]`:                            "a batch looks like",
		`{}`:                                  "ranges is missing",
		`{"ranges": null}`:                    "a list of pairs",
		`{"ranges": [1, 2]}`:                  "ranges[0]: a range is",
		`{"ranges": [[1, 2], [1]]}`:           "ranges[1]: a range is",
		`{"ranges": [[1, 2, 3]]}`:             "ranges[0]: a range is",
		`{"ranges": [[true, 2]]}`:             "ranges[0]: a range is",
		`{"ranges": [[1, 2], [4, 3]]}`:        "ranges[1]: the range ends",
		`{"ranges": [["soon", 2]]}`:           `ranges[0]: "soon" is not a time`,
		`{"ranges": [[0, 1709283600000000]]}`: "counts seconds",
		`{"ranges": [[0, 1e999]]}`:            "not a time",
		`{"ranges": [[1, 2]`:                  "bad JSON",
		`{"ranges": [[1, 2]]`:                 "bad JSON",
		`{"ranges": [[1, 2],]}`:               "bad JSON",
		`{"ranges": [], "ranges": []}`:        "duplicate",
		`{"ranges": []} {}`:                   "goes on",
		`{"ranges": [], "results": "ids"}`:    `unknown key "results"`,
		`{"ranges": [], "result": "sum"}`:     `not "sum"`,
		`{"ranges": [], "result": ["ids"]}`:   "count, ids or records",
		`{"ranges": [], "result":`:            "bad JSON",
		`{"ranges": [], "partial": "yes"}`:    "true or false",
		`{"ranges": [], "where": [1]}`:        "a list of them",
		`{"ranges": [], "where": "a"}`:        "no operator",
	} {
		if _, err := readBatch(body); err == nil || !strings.Contains(err.Error(), mention) {
			t.Errorf("%s: got %v, want %q", body, err, mention)
		}
	}
	if _, err := readBatch(`{"ranges": [` + strings.Repeat("[1,2],", 10_000) + "[never read"); !errors.Is(err, wire.ErrManyRanges) {
		t.Errorf("too many ranges gave %v", err)
	}
}

func BenchmarkReadBatch(b *testing.B) {
	for name, pair := range map[string]string{
		"seconds": `[1677039715,1677071222]`,
		"RFC3339": `["2023-02-22T04:21:55Z","2023-02-22T13:07:02Z"]`,
		"dates":   `["2023-02-22","2023-02-23"]`,
	} {
		body := fmt.Sprintf(`{"ranges":[%s%s]}`, strings.Repeat(pair+",", 9999), pair)
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, err := readBatch(body); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
