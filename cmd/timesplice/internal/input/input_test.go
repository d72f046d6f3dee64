package input

import (
	"archive/zip"
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/shardstore"
)

type files = map[string]string

// zipped stores the members as they are, after edit has changed their entries.
func zipped(members files, edit func(*zip.FileHeader)) string {
	var plain, edited bytes.Buffer
	w := zip.NewWriter(&plain)
	for _, name := range slices.Sorted(maps.Keys(members)) {
		member, _ := w.Create(name)
		_, _ = io.WriteString(member, members[name])
	}
	if _ = w.Close(); edit == nil {
		return plain.String()
	}
	r, _ := zip.NewReader(bytes.NewReader(plain.Bytes()), int64(plain.Len()))
	w = zip.NewWriter(&edited)
	for _, f := range r.File {
		raw, _ := f.OpenRaw()
		edit(&f.FileHeader)
		member, _ := w.CreateRaw(&f.FileHeader)
		_, _ = io.Copy(member, raw)
	}
	_ = w.Close()
	return edited.String()
}

// read returns the sorted records, and the messages with the error. The file "-" is standard input.
func read(t *testing.T, tree files, f Files) (records, said string) {
	t.Chdir(t.TempDir())
	dir := fstest.MapFS{}
	for name, text := range tree {
		dir[name] = &fstest.MapFile{Data: []byte(text)}
	}
	if err := os.CopyFS(".", dir); err != nil {
		t.Fatal(err)
	}
	var messages strings.Builder
	var rows []string
	c := &console.Console{In: strings.NewReader(tree[Stdin]), Err: &messages}
	_, err := f.Read(t.Context(), c, func(ctx context.Context, name string, r io.Reader, opts ingest.Options) (ingest.Summary, error) {
		return ingest.Read(ctx, name, r, opts, func(rec *shardstore.Record, _ int) error {
			row := rec.Start.String()
			if rec.End != rec.Start {
				row += " " + rec.End.String()
			}
			for _, field := range rec.Fields {
				row += " " + field.Name + "=" + field.Value
			}
			rows = append(rows, strings.ReplaceAll(row, "T00:00:00Z", ""))
			return nil
		})
	})
	if slices.Sort(rows); err != nil {
		return "refused", fmt.Sprint(&messages, err)
	}
	return strings.Join(rows, " | "), messages.String()
}

func TestFilesSettleEachOthersDoubts(t *testing.T) {
	const open, dayFirst, monthFirst = "date\n03/04/2024\n", "date\n13/04/2024\n", "date\n04/14/2024\n"
	for name, c := range map[string]struct {
		texts      []string
		want, said string
	}{
		"day first":         {[]string{open, dayFirst}, "2024-04-03 | 2024-04-13", "as in the other files"},
		"month first":       {[]string{open, monthFirst}, "2024-03-04 | 2024-04-14", "as in the other files"},
		"sure files differ": {[]string{dayFirst, monthFirst}, "2024-04-13 | 2024-04-14", ""},
		"no agreement":      {[]string{open, dayFirst, monthFirst}, "refused", "give --date-order"},
		"another column":    {[]string{open, "created\n13/04/2024\n"}, "refused", "give --date-order"},
		"dots and slashes":  {[]string{"date\n03.04.2024\n", monthFirst}, "2024-04-03 | 2024-04-14", "as dates with dots are"},
		"dots, month first": {[]string{"date\n03.04.2024\n", "date\n04.14.2024\n"}, "2024-03-04 | 2024-04-14", "as in the other files"},
		"small numbers":     {[]string{"time\n86400000\n", "time\n1709251200000\n"}, "1970-01-02 | 2024-03-01", "is ms, as in the other"},
		"large numbers":     {[]string{"time\n94694400000\n", "time\n1709251200000\n"}, "1973-01-01 | 2024-03-01", "is ms, as in the other"},
		"an empty end":      {[]string{"created,resolved\n2024-03-01,\n", "created,resolved\n2024-03-02,2024-03-03\n"}, "2024-03-01 +inf | 2024-03-02 2024-03-03", ""},
		"a tie":             {[]string{"a,b\n2024-03-01,2024-03-09\n", "a,b\n2024-03-02,x\n"}, "2024-03-01 b=2024-03-09 | 2024-03-02 b=x", `the start is "a"`},
		"a constant start": {[]string{"_start,_stop,_time\n2024-03-01,2024-03-09,2024-03-02\n", "_start,_stop,_time\n2024-03-01,2024-03-09,2024-03-03\n2024-03-01,2024-03-09,2024-03-04\n"},
			"2024-03-02 _start=2024-03-01 _stop=2024-03-09 | 2024-03-03 _start=2024-03-01 _stop=2024-03-09 | 2024-03-04 _start=2024-03-01 _stop=2024-03-09", `the start is "_time"`},
		"an unnamed end":     {[]string{"a,b\n2024-03-01 00:00,\n", "a,b\n2024-03-02 00:00,2024-03-03 00:00\n2024-03-04 00:00,2024-03-05 00:00\n"}, "2024-03-01 +inf | 2024-03-02 2024-03-03 | 2024-03-04 2024-03-05", `the end is "b"`},
		"an empty start":     {[]string{"start,created\n2024-03-01,2024-01-01\n", "start,created\n,2024-01-02\n,2024-01-03\n"}, "2024-01-02 start= | 2024-01-03 start= | 2024-03-01 created=2024-01-01", ""},
		"no header":          {[]string{"01/03/2024,02/03/2024,7\n", "from,to,n\n13/03/2024,14/03/2024,8\n"}, "2024-03-01 2024-03-02 n=7 | 2024-03-13 2024-03-14 n=8", "take their names"},
		"no header, but day": {[]string{"13/03/2024,7\n", "date,n\n01/03/2024,8\n"}, "2024-03-01 n=8 | 2024-03-13 n=7", ""},
		"another table":      {[]string{"2024-03-01,7\n", "date,place\n2024-03-02,Oslo\n"}, "2024-03-01 column_2=7 | 2024-03-02 place=Oslo", ""},
	} {
		t.Run(name, func(t *testing.T) {
			for range 2 {
				slices.Reverse(c.texts)
				tree, members := files{}, files{}
				var names []string
				for i, text := range c.texts {
					names = append(names, fmt.Sprintf("dir/%d.csv", i))
					tree[names[i]], members[names[i]] = text, text
				}
				tree["a.zip"], tree[Stdin] = zipped(members, nil), zipped(members, nil)
				for _, names := range [][]string{names, {"dir"}, {"a.zip"}, {Stdin}} {
					if got, said := read(t, tree, Files{Names: names}); got != c.want || !strings.Contains(said, c.said) {
						t.Fatalf("%s: got %s, want %s and %q\n%s", names, got, c.want, c.said, said)
					}
				}
			}
		})
	}
}

func TestArchives(t *testing.T) {
	const rows = "time,n\n2024-03-01,1\n"
	one := files{"a.csv": rows}
	for name, c := range map[string]struct{ archive, want, said string }{
		"other files": {zipped(files{
			"m/a.txt": rows, "__MACOSX/m/._a.txt": "\x00\x05", "README.txt": "2024-01-01, first version\n", "LICENSE": "Free.", "notes.txt": "Hello.", "m/": "", "a.pdf": "%PDF",
		}, nil), "2024-03-01 n=1", "LICENSE, README.txt, __MACOSX/m/._a.txt, a.pdf, notes.txt"},
		"a path is a label": {zipped(files{"../k=v/a.csv": rows}, nil), "2024-03-01 n=1 k=v", ""},
		"a bad row":         {zipped(files{"m/a.csv": rows + "soon,2\n"}, nil), "refused", `x.zip: m/a.csv: line 3, column "time"`},
		"empty":             {zipped(nil, nil), "refused", "x.zip holds no file of records"},
		"cut short":         {zipped(one, nil)[:60], "refused", "cut short or damaged"},
		"nested":            {zipped(files{"b.zip": zipped(one, nil)}, nil), "refused", "x.zip: b.zip: an archive or a compressed file within"},
		"nested, renamed":   {zipped(files{"b.csv": zipped(one, nil)}, nil), "refused", "x.zip: b.csv: this zip archive is not"},
		"gzip, renamed":     {zipped(files{"b.txt": "\x1f\x8b\x08\x00"}, nil), "refused", "x.zip: b.txt: an archive or a compressed file within"},
		"encrypted":         {zipped(one, func(h *zip.FileHeader) { h.Flags |= 1 }), "refused", "x.zip: a.csv: the file is encrypted"},
		"Deflate64":         {zipped(one, func(h *zip.FileHeader) { h.Method = 9 }), "refused", "method 9"},
		"a wrong checksum":  {zipped(files{"a.txt": rows}, func(h *zip.FileHeader) { h.CRC32++ }), "refused", "a.txt: the archive is cut short or damaged"},
		"longer than said":  {zipped(one, func(h *zip.FileHeader) { h.UncompressedSize64 = 9 }), "refused", "cut short or damaged"},
		"the ratio":         {zipped(one, func(h *zip.FileHeader) { h.UncompressedSize64 = 65 << 20 }), "refused", "and the limit is 200"},
		"the size":          {zipped(one, func(h *zip.FileHeader) { h.UncompressedSize64 = 1 << 63 }), "refused", "limit of 64 GiB"},
		"a table":           {zipped(files{"t/_delta_log/0.json": "{}", "t/a.csv": rows}, nil), "refused", "Delta Lake"},
	} {
		t.Run(name, func(t *testing.T) {
			if got, said := read(t, files{"x.zip": c.archive}, Files{Names: []string{"x.zip"}}); got != c.want || !strings.Contains(said, c.said) {
				t.Errorf("got %s, want %s and %q\n%s", got, c.want, c.said, said)
			}
		})
	}
}

func TestFolderFields(t *testing.T) {
	const row, at = "time\n2024-03-01\n", "2024-03-01"
	tree := files{
		"run=1/h/site=n/a.csv": row, "run=1/h/site=s/a.csv": row, "run=1/h/_SUCCESS": "", "run=1/h/_temporary/a.csv": row, "a.csv": row,
		"own/site=n/a.csv": "time,site\n2024-03-01,north\n", "y/month=3/a.csv": row, "y/month=4/a.csv": row, "t/_delta_log/0.json": "{}",
	}
	for _, c := range []struct{ names, flag, want, said string }{
		{"run=1/h", "", at + " site=n | " + at + " site=s", "_temporary"},
		{"run=1/h/site=n", "", at + " site=n", ""},
		{"run=1/h/site=n/a.csv run=1/h/site=s/a.csv", "", at + " site=n | " + at + " site=s", "--folder-fields none"},
		{"run=1/h", "none", at + " | " + at, ""},
		{"run=1/h/site=n/a.csv", "", at, "--folder-fields all"},
		{"run=1/h/site=n/a.csv", "all", at + " site=n", ""},
		{"a.csv run=1/h/site=n/a.csv", "", at + " | " + at, "--folder-fields all"},
		{"y/month=3/a.csv y/month=4/a.csv", "", at + " | " + at, "--folder-fields all"},
		{"own", "", at + " site=north", "has a column of that name"},
		{"t", "", "refused", "Delta Lake"},
	} {
		if got, said := read(t, tree, Files{Names: strings.Fields(c.names), FolderFields: c.flag}); got != c.want || !strings.Contains(said, c.said) {
			t.Errorf("%+v: got %s\n%s", c, got, said)
		}
	}
}

func TestArchiveOfUnlikeFiles(t *testing.T) {
	const notice, readings = "its files have different starts", "time,v\n2024-03-01,1\n"
	for other, want := range map[string]bool{"from,to,place\n1990-01-01,1995-01-01,Oslo\n": true, "Time,v\n2024-03-02,2\n": false} {
		tree := files{"a.zip": zipped(files{"other.csv": other, "readings.csv": readings}, nil)}
		if _, said := read(t, tree, Files{Names: []string{"a.zip"}}); strings.Contains(said, notice) != want {
			t.Errorf("beside %q: %s", other, said)
		}
	}
}
