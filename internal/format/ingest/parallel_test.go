package ingest

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/format/ingest/extsort"
	"github.com/timesplice/timesplice/shardstore"
)

// result is all that reading one input tells, with its records in key order.
type result struct {
	records []string
	notices string
	summary string
}

// readInOrder and readInParallel must give the same result.
func readInOrder(t *testing.T, text string, opts Options) (got result) {
	t.Helper()
	opts.Notice = func(text string) { got.notices += text + "\n" }
	summary, err := Read(t.Context(), "f", strings.NewReader(text), opts, func(rec *shardstore.Record, line int) error {
		got.records = append(got.records, fmt.Sprint(line, " ", show(rec)))
		return nil
	})
	slices.Sort(got.records)
	got.summary = fmt.Sprint(summary, err)
	return got
}

func readInParallel(t *testing.T, text string, opts Options, memory int64) (got result, accepted int) {
	t.Helper()
	opts.Notice = func(text string) { got.notices += text + "\n" }
	var packer extsort.Packer
	var rec shardstore.Record
	add := func(_ context.Context, packed []byte, _ int) error {
		for rows := extsort.Row(packed); rows != ""; rows = rows[rows.Size():] {
			if packer.Unpack(rows[:rows.Size()], &rec); rows.Source().ContentID {
				rec.ID = ""
			}
			got.records = append(got.records, fmt.Sprint(rows.Source().Line, " ", show(&rec)))
		}
		return nil
	}
	parallel := newParallelReader(&packer, 0, memory, add)
	summary, err := readInput(t.Context(), "f", strings.NewReader(text), opts, func(rec *shardstore.Record, line int) error {
		return add(t.Context(), packer.Pack(nil, rec, 0, line), 1)
	}, parallel)
	got.summary = fmt.Sprint(summary, err)
	slices.Sort(got.records)
	return got, parallel.accepted
}

// Each input is mostly ordinary rows, among which lie a few of some other kind.
func TestParallelReadEqualsSequentialRead(t *testing.T) {
	const rows = 3000
	plain := func(i int) string { return fmt.Sprintf("%d,%d,%d,v%d\n", i, 1700000000+i*7%1000, 1700001000+i, i) }
	object := func(i int) string {
		return fmt.Sprintf(`{"id":"%d","start":"2024-01-01T00:00:%02dZ","end":null,"v":%d}`+"\n", i, i%60, i)
	}
	oslo, err := time.LoadLocation("Europe/Oslo")
	if err != nil {
		t.Fatal(err)
	}
	// The clocks go back in the 2,500th hour.
	hour := func(i int) string {
		return time.Date(2024, 10, 27, i-2500, 0, 0, 0, time.UTC).In(oslo).Format(time.DateTime)
	}
	turning := func(i int) int {
		if i < sampleRows {
			return -i / 5
		}
		return i
	}
	const header = "id,start,end,v\n"
	for _, c := range []struct {
		name, header string
		row          func(i int) string
		odd          []string
		opts         Options
	}{
		{"plain", header, plain, []string{"\n", " , \n", header, "total,1700000000,,\n"}, Options{}},
		{"comments", header, plain, []string{"# a, \"b\n", "# a,b,c,d\n", "#1,1700000000,1700000001,a\n", "Total,,,5\n", "Note: none\n"}, Options{SkipBad: true}},
		{"odd cells", header, plain, []string{
			",1700000000,,a\n", "null,1700000000,1700000001,\n", " x , 1700000000,1700000001 , a \n", "x,1700000000,inf,v\n", "é,1700000000,NULL,é!\n",
			"x,1700000000,1700000001,a,\n", "x,1700000000,1700000001,a,b\n", "x,1700000000,1700000001\n", "x,2024-01-01,2024-01-02T00:00+01:00,a\n",
			"x,17000000,1700000001,a\n", "x,1700000:00,1700000001,a\n", "x,1700000000,1700000001,\xac\x8a\xa2\n", "x,1700000000,1700000001,¬Ċ¢\n",
			strings.Repeat("x", shardstore.MaxIDBytes+1) + ",1700000000,1700000001,a\n",
		}, Options{SkipBad: true}},
		{"no ids", "a;start;b\n", func(i int) string { return fmt.Sprintf("%d;%d;x,y\r\n", i, 1700000000+i) }, []string{";1700000000;\r\n", "a;start;b\r\n"}, Options{}},
		{"the start is the id", header, plain, []string{"\n"}, Options{Start: "start", ID: "start"}},
		{"bad rows", header, plain, []string{"x,never,,\n", "1,2\n", "x,1700000009,1700000001,\n", "x,1700000000,,\xff\n"}, Options{}},
		{"skipped rows", header, plain, []string{"x,never,,\n", "1,2\n", `x,1700000000,,"a"b` + "\n"}, Options{SkipBad: true}},
		{"quotes", header, plain, []string{`q,1700000000,,"` + strings.Repeat(plain(1), 60) + "\"\n", "r,1700000000,,5\" pipe\n"}, Options{}},
		{"line ends", header, plain, []string{"q,1700000000,,a\r", "q,1700000001,,a\r\n", "\r\r\n"}, Options{}},
		{"tabs", strings.ReplaceAll(header, ",", "\t"), func(i int) string { return strings.ReplaceAll(plain(i), ",", "\t") },
			[]string{"q\t1700000000\t\t\"" + strings.Repeat("r\t1700000000\t\ta\n", 90) + "\"\n"}, Options{}},
		{"cut digits", header, plain, []string{"q,1700000000.1234567,,\n"}, Options{}},
		{"a late unit", "start,end\n", func(int) string { return "2024-01-01,\n" },
			[]string{"2024-01-01,1710000000\n", "2024-01-01,1710000000000\n"}, Options{End: "end", SkipBad: true}},
		{"a late order", "start\n", func(int) string { return "2024-01-01\n" },
			[]string{"13/01/2024\n", "02/03/2024\n", "01/13/2024\n"}, Options{SkipBad: true}},
		{"clocks go back", "start,end\n", func(i int) string { return hour(i) + "," + hour(i+1) + "\n" }, []string{"\n"}, Options{TZ: "Europe/Oslo"}},
		{"clocks go back, falling", "start\n", func(i int) string { return hour(5000-i) + "\n" }, []string{"\n"}, Options{TZ: "Europe/Oslo"}},
		{"clocks go back, after the order has turned", "start\n", func(i int) string { return hour(turning(i)) + "\n" }, []string{"\n"}, Options{TZ: "Europe/Oslo"}},
		{"zones", "start,tz\n", func(i int) string { return hour(i) + ",UTC\n" }, []string{hour(1) + ",Asia/Tokyo\n"}, Options{TZ: "tz"}},
		{"objects", "", object, []string{`{"start":"2024-01-01","new":1}` + "\n", "[" + object(1) + "," + object(2) + "]\n", "{\n\"start\":\n\"2024-01-02\"\n} \n"}, Options{}},
		{"posted", "", object, []string{`{"start":"2024-01-01T00:00:00.1234567Z"}` + "\n", "7\n"}, Options{Posted: true, SkipBad: true}},
	} {
		t.Run(c.name, func(t *testing.T) {
			accepted := 0
			for seed := range uint64(6) {
				random := rand.New(rand.NewPCG(seed, 0))
				var text strings.Builder
				text.WriteString(c.header)
				for i := range rows {
					if text.WriteString(c.row(i)); i > sampleRows && random.IntN(300) == 0 {
						text.WriteString(c.odd[random.IntN(len(c.odd))])
					}
				}
				want := readInOrder(t, text.String(), c.opts)
				got, n := readInParallel(t, text.String(), c.opts, 100_000<<random.IntN(4))
				if accepted += n; got.summary != want.summary || got.notices != want.notices {
					t.Fatalf("seed %d:\n got %s %s\nwant %s %s", seed, got.summary, got.notices, want.summary, want.notices)
				}
				if !slices.Equal(got.records, want.records) {
					t.Fatalf("seed %d: %d records, want %d, or they differ", seed, len(got.records), len(want.records))
				}
			}
			if accepted == 0 {
				t.Error("no chunk was read in parallel")
			}
		})
	}
}
