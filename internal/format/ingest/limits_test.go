package ingest

import (
	"archive/zip"
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/shardstore"
)

// numbered repeats a format that takes a number.
func numbered(format string, n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i)
	}
	return b.String()
}

// book is a workbook of one good sheet, with a part replaced or added.
func book(part, text string) string {
	parts := workbook("", sheetRow("t")+sheetRow("2024-03-01"))
	parts[part] = text
	return zipped(zip.Deflate, parts)
}

// readWithin returns the rows that are read under a quota, and the bytes allocated meanwhile.
func readWithin(t *testing.T, limit int64, text string) (rows int, allocated uint64, err error) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	ctx := quota.With(t.Context(), quota.NewFixed(limit, "over the quota"))
	summary, err := Read(ctx, "f", strings.NewReader(text), Options{TempDir: t.TempDir()}, func(*shardstore.Record, int) error { return nil })
	runtime.ReadMemStats(&after)
	return summary.Rows, after.TotalAlloc - before.TotalAlloc, err
}

func TestAtAndPastEachLimit(t *testing.T) {
	const day, object = "2024-03-01", `{"t":"2024-03-01"`
	for _, c := range []struct {
		name  string
		limit int
		input func(n int) string
		err   string
	}{
		{"header", tabular.MaxColumns, func(n int) string {
			return "t" + numbered(",c%d", n-1) + "\n" + day + strings.Repeat(",x", n-1) + "\n"
		}, "line 1: the row has more columns than the limit of 100000"},
		{"cells", tabular.MaxColumns, func(n int) string {
			return "t,a\n" + strings.Repeat(day+",x\n", tabular.TopRows) + day + strings.Repeat(",", n-1) + "\n"
		}, "more columns than the limit of 100000"},
		{"members", tabular.MaxColumns, func(n int) string { return object + numbered(`,"c%d":0`, n-1) + "}" }, "more members than the limit of 100000"},
		{"nested members", tabular.MaxColumns, func(n int) string {
			return object + `,"a":{"b":0` + numbered(`,"c%d":0`, n-1) + "}}"
		}, "more members than the limit of 100000"},
		{"depth", tabular.MaxDepth, func(n int) string {
			return object + `,"a":` + strings.Repeat("[", n) + strings.Repeat("]", n) + "}"
		}, "the limit is 1000 levels"},
		{"depth of XML", 100, func(n int) string {
			return book("xl/strings.xml", strings.Repeat("<a>", n)+strings.Repeat("</a>", n))
		}, "the limit is 100 levels"},
		{"sheets", 10_000, func(n int) string {
			return book("xl/workbook.xml", `<workbook><sheet name="a" id="S1"/>`+numbered(`<sheet name="s%d" id="S1" state="hidden"/>`, n-1)+"</workbook>")
		}, "more sheets than the limit of 10000"},
		{"styles", 1_000_000, func(n int) string {
			return book("xl/styles.xml", "<s><cellXfs>"+strings.Repeat("<xf/>", n)+"</cellXfs></s>")
		}, "more styles than the limit of 1000000"},
	} {
		t.Run(c.name, func(t *testing.T) {
			if rows, _, err := readWithin(t, 128<<20, c.input(c.limit)); rows == 0 || err != nil {
				t.Errorf("at the limit: %d rows, %.200v", rows, err)
			}
			_, allocated, err := readWithin(t, 128<<20, c.input(c.limit+1))
			if !strings.Contains(fmt.Sprint(err), c.err) || allocated > 512<<20 {
				t.Errorf("past the limit: %.200v, after %d MiB", err, allocated>>20)
			}
		})
	}
}

func TestLongListOfPartsIsRefused(t *testing.T) {
	parts := workbook("", sheetRow("t"))
	for i := range 257 {
		parts[fmt.Sprint(i, strings.Repeat("x", 65_500))] = ""
	}
	if _, _, err := readWithin(t, 256<<20, zipped(zip.Store, parts)); !strings.Contains(fmt.Sprint(err), "list of parts is longer than the limit of 16 MiB") {
		t.Errorf("got %.200v", err)
	}
}

func TestCellInTheLastColumnCostsLittle(t *testing.T) {
	far := `<c r="XFD1"><v>1</v></c>`
	text := zipped(zip.Deflate, workbook("", sheetRow("t", far)+strings.Repeat(sheetRow("2024-03-01", far), 1000)))
	// The rows are 16 MB as CSV. The race detector makes garbage of what is otherwise reused.
	build, _ := debug.ReadBuildInfo()
	racing := slices.Contains(build.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	if rows, allocated, err := readWithin(t, 32<<20, text); rows != 1000 || err != nil || allocated > 200<<20 && !racing {
		t.Errorf("%d rows, %v, after %d MiB", rows, err, allocated>>20)
	}
}

func TestReadingKeepsToTheQuota(t *testing.T) {
	const limit = 4 << 20
	long := strings.Repeat("x", 3*limit)
	for name, text := range map[string]string{
		"a long row":     "t,a\n2024-03-01," + long,
		"wide rows":      strings.Repeat("2024-03-01"+strings.Repeat(",", 500)+"\n", 1000),
		"dates in doubt": "t\n" + strings.Repeat("01/02/2024\n", 500_000),
		"ever new names": numbered(`{"t":"2024-03-01","a%d":{"a":0`+numbered(`,"c%d":0`, 99)+"}}\n", 1000),
		"shared strings": book("xl/strings.xml", "<sst>"+strings.Repeat("<si/>", 1_000_000)+"</sst>"),
		"a long string":  book("xl/strings.xml", "<sst><si><t>"+long+"</t></si></sst>"),
		"attributes":     book("xl/strings.xml", "<sst"+strings.Repeat(` a=""`, 2_000_000)+"/>"),
	} {
		if _, allocated, err := readWithin(t, limit, text); !errors.Is(err, quota.ErrRefused) || allocated > 16*limit {
			t.Errorf("%s: %.200v, after %d MiB", name, err, allocated>>20)
		}
	}
}
