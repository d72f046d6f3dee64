package ingest

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/internal/format/ingest/unpack"
	"github.com/timesplice/timesplice/shardstore"
)

func fixture(t testing.TB, name string) string {
	t.Helper()
	data, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func zipped(method uint16, parts map[string]string) string {
	var b bytes.Buffer
	z := zip.NewWriter(&b)
	for name, text := range parts {
		w, _ := z.CreateHeader(&zip.FileHeader{Name: name, Method: method})
		_, _ = io.WriteString(w, text)
	}
	_ = z.Close()
	return b.String()
}

// workbook spells out the parts as ECMA-376 has them. The styles are general, a
// date, a time of day, elapsed hours and a number of "days".
func workbook(properties string, sheets ...string) map[string]string {
	link := func(id, kind, target string) string {
		return fmt.Sprintf(`<Relationship Id=%q Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/%s" Target=%q/>`, id, kind, target)
	}
	parts := map[string]string{
		"_rels/.rels": "<Relationships>" + link("a", "officeDocument", "xl/workbook.xml") + "</Relationships>",
		"xl/styles.xml": `<styleSheet><numFmts><numFmt numFmtId="164" formatCode="[Red]0.0 &quot;days&quot;"/></numFmts><cellXfs>` +
			`<xf numFmtId="0"/><xf numFmtId="14"/><xf numFmtId="18"/><xf numFmtId="46"/><xf numFmtId="164"/></cellXfs></styleSheet>`,
		"xl/strings.xml": `<sst><si><t>東京</t><rPh><t>トウキョウ</t></rPh></si></sst>`,
	}
	links, names := link("s", "styles", "styles.xml")+link("t", "sharedStrings", "/xl/strings.xml"), ""
	for i, rows := range sheets {
		name := fmt.Sprint("S", i+1)
		links, names = links+link(name, "worksheet", name+".xml"), names+fmt.Sprintf(`<sheet name=%q r:id=%[1]q/>`, name)
		parts["xl/"+name+".xml"] = "<worksheet><sheetData>" + rows + "</sheetData></worksheet>"
	}
	parts["xl/_rels/workbook.xml.rels"] = "<Relationships>" + links + "</Relationships>"
	parts["xl/workbook.xml"] = "<workbook>" + properties + "<sheets>" + names + "</sheets></workbook>"
	return parts
}

// sheetRow makes inline strings of the cells that aren't XML.
func sheetRow(cells ...string) string {
	for i, c := range cells {
		if !strings.HasPrefix(c, "<") {
			cells[i] = `<c t="inlineStr"><is><t>` + c + "</t></is></c>"
		}
	}
	return "<row>" + strings.Join(cells, "") + "</row>"
}

func styled(style int, number string) string {
	return fmt.Sprintf(`<c s="%d"><v>%s</v></c>`, style, number)
}

func TestWorkbooksOfAnotherProgram(t *testing.T) {
	const want = "2024-03-01T13:05:00.25Z " + mar2 + " place=Tromsø n=1.1 ok=TRUE zip=0150 | " +
		mar2 + " +inf place=a \"b\",\nc n=2.2 ok= zip= | " + mar2 + " +inf place= n=0.0000001 ok=FALSE zip="
	book := fixture(t, "exceljs.xlsx")
	check(t, []example{
		{name: "1900", text: book, want: want, notice: `only "Trips" is read`},
		{name: "1904", text: fixture(t, "exceljs-1904.xlsx"), want: want, notice: "header is on line 3"},
		{name: "gzipped", text: gzipped(book), want: want},
		{name: "posted", text: book, opts: Options{Posted: true}, want: want},
		{name: "by name", text: book, opts: Options{Sheet: "trips"}, want: want},
		{name: "no such sheet", text: book, opts: Options{Sheet: "3"}, err: `the sheets are "Notes", "Trips"`},
		{name: "cut", text: book[:len(book)/2], err: "cut short or damaged"},
	})
	if o := read(t, book, Options{}); !slices.Equal(o.lines, []int{4, 5, 6}) {
		t.Errorf("the lines are %v, not the sheet's rows", o.lines)
	}
}

func TestWorkbooks(t *testing.T) {
	book := func(sheets ...string) string { return zipped(zip.Deflate, workbook("", sheets...)) }
	one := func(cell string) string { return sheetRow("date") + sheetRow(cell) }
	day := styled(1, "45352")
	const zero = `<c r="B2"><f>1-1</f><v>0</v></c>`
	toCalculate := func(rows string) string {
		return zipped(zip.Deflate, workbook(`<calcPr fullCalcOnLoad="1"/>`, sheetRow("t", "n")+rows))
	}
	long := workbook("", one(day))
	long["xl/media/image.png"] = strings.Repeat("x", 2*unpack.MaxSpoolBytes)
	check(t, []example{
		{name: "date", text: book(one(day)), want: mar1},
		{name: "time that the format hides", text: book(one(styled(1, "45352.545138888891"))), want: "2024-03-01T13:05:00Z"},
		{name: "serial", text: book(one(styled(0, "45352"))), want: mar1},
		{name: "serial from 1904", text: zipped(zip.Deflate, workbook(`<workbookPr date1904="true"/>`, one(styled(0, "43890")))), want: mar1},
		{name: "early 1900", text: book(one(styled(1, "59")) + sheetRow(styled(1, "61"))), want: "1900-02-28T00:00:00Z | 1900-03-01T00:00:00Z"},
		{name: "the day that never was", text: book(one(styled(1, "60"))), err: "not a date in the calendar"},
		{name: "ISO cell", text: book(one(`<c t="d"><v>2024-03-01T01:00:00</v></c>`)), opts: Options{TZ: "Europe/Oslo"}, want: mar1},
		{
			name: "clock and duration", opts: Options{Duration: "length"}, want: "2024-03-01T12:00:00Z 2024-03-03T00:00:00Z length=36:00:00 n=1.1",
			text: book(sheetRow("Date", "Time", "length", "n") + sheetRow(day, styled(2, "0.5"), styled(3, "1.5"), styled(4, "1.1000000000000001"))),
		},
		{
			name: "strings and gaps", want: mar1 + " a= b=東京 c=x\ry_x000D_",
			text: book(sheetRow("t", "a", "b", "c") + sheetRow(day, `<c r="C2" t="s"><v>0</v></c>`, "x_x000D_y_x005F_x000D_")),
		},
		{name: "formula without a result", text: book(one(`<c r="A2"><f>TODAY()</f></c>`)), err: "no result yet"},
		{name: "0 in place of a result", text: toCalculate(sheetRow(day, zero)), err: `the formula in "B2" has no result yet`},
		{name: "0 among results", text: toCalculate(sheetRow(day, zero) + sheetRow(day, `<c><f>1+1</f><v>2</v></c>`)), want: mar1 + " n=0 | " + mar1 + " n=2"},
		{name: "0 as a result", text: book(sheetRow("t", "n") + sheetRow(day, zero)), want: mar1 + " n=0"},
		{name: "surrogate pair", text: book(sheetRow("t", "a") + sheetRow(day, "_xD83D__xDE00__x0021_")), want: mar1 + " a=😀!"},
		{name: "no such string", text: book(one(`<c t="s"><v>1</v></c>`)), err: "damaged"},
		{name: "empty", text: book("")},
		{name: "two sheets", text: book(one(day), one(day)), err: "name one with --sheet"},
		{name: "by number", text: book(one(day), one(styled(1, "45353"))), opts: Options{Sheet: "2"}, want: mar2},
		{name: "kept on disk", text: zipped(zip.Store, long), opts: Options{TempDir: t.TempDir()}, want: mar1},
		{name: "another archive", text: zipped(zip.Deflate, map[string]string{"a.csv": "t"}), err: "not an .xlsx workbook"},
		{name: "bomb", text: book(strings.Repeat(" ", unpack.MaxPostedBytes)), opts: Options{Posted: true}, err: "limit of 64 MiB"},
	})
}

func TestParquetOfAnotherProgram(t *testing.T) {
	const want = "1 2024-03-01T13:05:00.25Z " + mar2 + " ms=1969-12-31T23:59:59.999 us=2024-03-01T13:05:00.000001 ns=2024-03-01T13:05:00.123456789 " +
		"clock=13:05:00.5 d4:-0.50 d18:1234567890.120 d38:-12345678901234567890.1234567890 u64:18446744073709551615 u32:4294967295 " +
		`f:1.1 nan=NaN ok:true text=Tromsø "x" blob=\xff00 uid=00112233-4455-6677-8899-aabbccddeeff j:{"a":1.50} list:[1,null,3] ` +
		`lists:[[1],[],null,[2,3]] nested:{"seen":"2024-03-02","tags":[{"k":"a"},null]} m:{"1":"x","2":null} | ` +
		"2 " + mar2 + " +inf ms:null us=infinity ns:null clock:null d4:null d18:null d38:null u64:null u32:null f:null nan:null ok:null " +
		"text:null blob:null uid:null j:null list:[] lists:null nested:null m:{}"
	file := fixture(t, "duckdb.parquet")
	check(t, []example{
		{name: "all types", text: file, want: want},
		{name: "posted", text: file, opts: Options{Posted: true}, want: want},
		{name: "dotted path", text: file, opts: Options{Start: "nested.seen", SkipBad: true}, columns: "start: nested.seen"},
		{name: "nanoseconds", text: file, opts: Options{Start: "ns", SkipBad: true}, columns: "start: ns", notice: "finer than a microsecond"},
		{name: "cut", text: file[:len(file)-1], opts: Options{SkipBad: true}, err: "cut short"},
	})
}

// A workbook has checksums, so damage must show or be harmless. Parquet has none.
func TestDamagedContainers(t *testing.T) {
	for name, checked := range map[string]bool{"exceljs.xlsx": true, "duckdb.parquet": false} {
		whole := fixture(t, name)
		want := readFrom(t, strings.NewReader(whole), Options{})
		for at := 11; at < len(whole); at += 23 {
			data := []byte(whole)
			data[at] ^= 1 << (at % 8)
			o := readFrom(t, bytes.NewReader(data), Options{})
			if o.err == nil && (len(o.records) != len(want.records) || checked && !slices.Equal(o.records, want.records)) {
				t.Errorf("%s with byte %d changed gives %q", name, at, o.records)
			}
		}
	}
}

func TestLimits(t *testing.T) {
	check(t, []example{
		{name: "field", text: "t,a\n2024-03-01," + strings.Repeat("x", shardstore.MaxFieldsBytes), err: `line 2, column "a": the fields are larger than the limit of 16 MiB`},
		{name: "row", text: `{"a":"` + strings.Repeat("x", tabular.MaxRowBytes), opts: Options{SkipBad: true}, err: "limit of 64 MiB"},
		{name: "nesting", text: `{"a":` + strings.Repeat("[", 1002), err: "the limit is 1000 levels"},
	})
}

func TestPostedTables(t *testing.T) {
	opts := Options{Posted: true, Now: func() time.Time { return time.Date(2024, 3, 2, 0, 0, 0, 0, time.UTC) }}
	check(t, []example{
		{name: "now", text: "start,end,a\nnow-1d,now,now\n", opts: opts, want: mar1 + " " + mar2 + " a=now"},
		{name: "not in a file", text: "start\nnow\n", err: "not a time"},
	})
	dates := sheetRow("t") + sheetRow("2024-03-01")
	for _, text := range []string{
		"a,b\nx,y", "a_start,b_start\n" + mar1 + "," + mar1, "start,closed,resolved\n" + mar1 + "," + mar2 + "," + mar2,
		"created_at,trial_end\n" + mar1 + "," + mar2, "t,duration\n2024-03-01,5", "t\n01/03/2024", "t\n01.03.2024", "t\n13/03/2024\n03/13/2024",
		"t\n100000000000", "t\n1709251200\n1709251200\n1709251200000", "start\n13:05", "t,tz\n2024-03-01 10:00,CET\n2024-03-01 10:00,",
		"start\n2024-03-01 13:05 IST", "id,t,a\n1,2024-03-01,x\n1,2024-03-01,y",
		fixture(t, "exceljs.xlsx"), zipped(zip.Deflate, workbook("", dates, dates)),
	} {
		for _, posted := range []bool{false, true} {
			said, b := "", NewBatch(1<<20, t.TempDir())
			_, err := b.ReadFile(t.Context(), "f", strings.NewReader(text), Options{Posted: posted, Notice: func(n string) { said += n }})
			if err == nil {
				err = b.Sort(t.Context())
			}
			b.Close()
			if said += fmt.Sprint(err); strings.Contains(said, "--") == posted {
				t.Errorf("%.40q, posted %v: %s", text, posted, said)
			}
		}
	}
}
