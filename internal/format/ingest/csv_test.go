package ingest

import (
	"bytes"
	"context"
	"encoding/csv"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/timesplice/timesplice/shardstore"
)

const (
	mar1 = "2024-03-01T00:00:00Z"
	mar2 = "2024-03-02T00:00:00Z"
)

func gzipped(text string) string {
	var b bytes.Buffer
	z := gzip.NewWriter(&b)
	_, _ = io.WriteString(z, text)
	_ = z.Close()
	return b.String()
}

func TestOneTableSavedManyWays(t *testing.T) {
	const plain = "start,end,place,n\n2024-03-01,2024-03-02,Tromsø,1.50\n2024-03-02,,Århus,007\n"
	const want = mar1 + " " + mar2 + " place=Tromsø n=1.50 | " + mar2 + " +inf place=Århus n=007"
	in := func(e encoding.Encoding) string {
		text, _ := e.NewEncoder().String(plain)
		return text
	}
	with := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(plain) }
	z, _ := zstd.NewWriter(nil)
	examples := []example{
		{name: "plain", text: plain},
		{name: "BOM", text: "\ufeff" + plain},
		{name: "UTF-16 LE", text: in(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM))},
		{name: "UTF-16 BE", text: in(unicode.UTF16(unicode.BigEndian, unicode.UseBOM))},
		{name: "UTF-16 unmarked", text: in(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM))},
		{name: "Windows-1252", text: in(charmap.Windows1252), notice: "Windows-1252"},
		{name: "gzip", text: gzipped(plain)},
		{name: "gzip in two members", text: gzipped(plain[:30]) + gzipped(plain[30:])},
		{name: "zstd", text: string(z.EncodeAll([]byte(plain), nil))},
		{name: "semicolons", text: with(",", ";")},
		{name: "a space after each separator", text: with(",", ", ")},
		{name: "tabs", text: with(",", "\t")},
		{name: "bars", text: with(",", "|")},
		{name: "declared separator", text: "sep=:\r\n" + with(",", ":")},
		{name: "CR LF", text: with("\n", "\r\n")},
		{name: "CR", text: with("\n", "\r")},
		{name: "no last line end", text: strings.TrimSpace(plain)},
		{name: "empty rows", text: "\n" + with("\n", "\n\n,,,\n")},
		{name: "last separators", text: with("\n", ",\n")},
		{name: "all quoted", text: `"` + strings.TrimSuffix(with(",", `","`, "\n", "\"\n\""), `"`)},
		{name: "titles", text: "Trips by date, 2024\nExported,2024-05-01\n\n" + plain, notice: "header is on line 4"},
		{name: "padded title", text: "Start and end,,,\n" + plain},
		{name: "comments", text: "# made by a logger; v2\n# time zone: UTC\n" + plain},
		{name: "units", text: with(",n\n", ",n\nUTC,UTC,,kg\n"), notice: "line 2 gives the columns' units"},
		{name: "header case", text: with("start,end", " Start , END ")},
		{name: "header again", text: with("1.50\n", "1.50\nstart,end,place,n\n"), notice: "repeat the header"},
		{name: "NA", text: with(",,", ",NA,")},
	}
	for i := range examples {
		examples[i].want = want
	}
	check(t, examples)
}

func TestTables(t *testing.T) {
	whole := gzipped("start\n" + strings.Repeat("2024-03-01\n", 100))
	check(t, []example{
		{name: "empty"},
		{name: "header alone", text: "id,start,end\n"},
		{name: "one line of prose", text: "hello there", err: "no rows"},
		{name: "cells as written", text: "t,a,b,c\n2024-03-01, x ,\"1\r\n\"\"2\"\"\",5\" nail\n", want: mar1 + " a= x  b=1\r\n\"2\" c=5\" nail"},
		{name: "quotes in TSV", text: "t\ta\n2024-03-01\t\"A\" side\n", want: mar1 + ` a="A" side`},
		{name: "padded", text: "t, a\n2024-03-01, \"x, y\"\n", want: mar1 + " a=x, y"},
		{name: "decimal commas", text: "t;a;b\n2024-03-01;1,5;2,5\n2024-03-02;1,5;2,5\n", want: mar1 + " a=1,5 b=2,5 | " + mar2 + " a=1,5 b=2,5"},
		{name: "one column", text: "date\n\"March 1, 2024\"\n2024-03-02\n", want: mar1 + " | " + mar2},
		{name: "repeated and empty names", text: "t,a,a,a_2,,\n2024-03-01,1,2,3,4,\n", want: mar1 + " a=1 a_3=2 a_2=3 column_5=4"},
		{name: "no header", text: "a,2024-03-01\nb,2024-03-02\n", want: mar1 + " column_1=a | " + mar2 + " column_1=b", notice: "no header"},
		{name: "our own fields", text: "id,start,end,fields.start,created\na," + mar1 + ",,x," + mar2, want: "a " + mar1 + " +inf start=x created=" + mar2},
		{name: "short row", text: "start,end,a\n2024-03-01\n", err: "f: line 2: the header has 3 cells, but the row has 1"},
		{name: "long row", text: "t,a\n2024-03-01,1,2\n", err: "line 2: the header has 2 cells, but the row has 3"},
		{name: "open quote", text: "t,a\n2024-03-01,\"x\n2024-03-02,y\n", err: "line 2: a quote is opened"},
		{name: "bad first row is no units row", text: "id,start,n\na,soon,m\nb,2024-03-01,x\n", err: `line 2, column "start": "soon" is not a time`},
		{name: "totals", text: "n,start\n1,1700000000\nTotal,1700000000\n", want: "2023-11-14T22:13:20Z n=1", notice: "the table ends above line 3"},
		{name: "cut gzip", text: whole[:len(whole)-4], opts: Options{SkipBad: true}, err: "gzip data is cut short"},
		{name: "posted gzip", text: whole, opts: Options{Posted: true}, err: "compressed"},
		{name: "xls", text: "\xd0\xcf\x11\xe0....", err: "save it as plain .xlsx"},
		{name: "a header like Parquet's mark", text: "PAR1,t\n5,2024-03-01", want: mar1 + " PAR1=5"},
		{name: "Cyrillic code page", text: "t,a\n2024-03-01,\xcc\xee\xf1\xea\xe2\xe0\n", err: "--encoding"},
		{name: "code page given", text: "t,a\n2024-03-01,\xcc\xee\n", opts: Options{Encoding: "cp1251"}, want: "2024-03-01T00:00:00Z a=Мо"},
		{name: "bad byte in UTF-8", text: "t,a\n2024-03-01,øå\n2024-03-01,\xff\n", err: "line 3: the row is not UTF-8"},
	})
}

func TestSkipBad(t *testing.T) {
	o := read(t, "start,end,a\r\n2024-03-01,,\"two\r\nlines\"\r\nnever,,x\r\n\r\n2024-03-02,2024-03-01,x\r\n2024-03-01,,\"a\"b\r\n2024-03-02,,y",
		Options{SkipBad: true})
	var lines []int
	var columns []string
	for _, bad := range o.summary.Causes {
		lines, columns = append(lines, bad.Line), append(columns, bad.Column)
	}
	if o.err != nil || o.summary.Rows != 2 || o.summary.Skipped != 3 || !slices.Equal(o.lines, []int{2, 8}) ||
		!slices.Equal(lines, []int{4, 6, 7}) || !slices.Equal(columns, []string{"start", "end", ""}) {
		t.Errorf("got %+v with bad lines %v in %q", o, lines, columns)
	}
}

func TestReadStops(t *testing.T) {
	text := "t\n" + strings.Repeat("2024-03-01\n", 100_000)
	full := errors.New("full")
	_, err := Read(t.Context(), "f", strings.NewReader(text), Options{SkipBad: true}, func(*shardstore.Record, int) error { return full })
	if !errors.Is(err, full) {
		t.Errorf("an error of emit became %v", err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	_, err = Read(ctx, "f", strings.NewReader(text), Options{}, func(*shardstore.Record, int) error {
		cancel()
		return nil
	})
	if cancel(); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelling gave %v", err)
	}
}

// The table is long enough for rows to straddle the ends of the window.
func TestReadsWhatEncodingCSVWrites(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, separator := range ",;\t" {
		var text strings.Builder
		w := csv.NewWriter(&text)
		w.Comma = separator
		_ = w.Write([]string{"time", "a", "b"})
		var want []string
		for range 20_000 {
			row := []string{mar1, "", ""}
			for range random.IntN(12) {
				row[1+random.IntN(2)] += []string{",", ";", "\t", `"`, "\n", "\r\n", " ", "é", "x", "1"}[random.IntN(10)]
			}
			_ = w.Write(row)
			want = append(want, mar1+" a="+row[1]+" b="+row[2])
		}
		w.Flush()
		if o := read(t, text.String(), Options{}); o.err != nil || !slices.Equal(o.records, want) {
			t.Errorf("with %q: %d of %d rows, or others than were written; error %v", separator, len(o.records), len(want), o.err)
		}
	}
}

func FuzzRead(f *testing.F) {
	for _, seed := range []string{
		"id,start,end,a\n1,2024-03-01,,\"x\"\n", "Title\n\nDate;Time;tz\n01.02.24;5:00 PM;CET\n", "t\n1.5e9\n",
		`{"id":1,"start":0,"end":null,"fields":{"a":[1, {"b":"\n"}]}}`, `[{"e":{"time":1700000000123}}]`,
		`{"features":[{"type":"Feature","properties":{"date":"Mar 1 2024"}}],"n":1}`,
	} {
		f.Add(seed, false)
		f.Add(seed, true)
	}
	f.Fuzz(func(t *testing.T, text string, posted bool) {
		if o := readFrom(t, strings.NewReader(text), Options{Posted: posted, SkipBad: true}); len(o.records) != o.summary.Rows {
			t.Errorf("%d records, but the summary has %d", len(o.records), o.summary.Rows)
		}
	})
}
