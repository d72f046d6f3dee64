package parquet

import (
	"bytes"
	"flag"
	"os"
	"path/filepath"
	"testing"

	"github.com/timesplice/timesplice/internal/format/ingest/tabular"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

var files = flag.String("files", "../../../../shardstore/filestore/parquet/testdata/*.parquet", "the files that TestColumnsAgreeWithRows reads")

func TestColumnsAgreeWithRows(t *testing.T) {
	paths, _ := filepath.Glob(*files)
	if len(paths) == 0 {
		t.Fatalf("nothing matches %s", *files)
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			data, _ := os.ReadFile(path)
			file, limits := bytes.NewReader(data), Limits{Pages: 256 << 20, Row: 16 << 20}
			var rows [][]shardstore.Field
			r, err := Open(t.Context(), file, file.Size(), limits)
			for err == nil {
				var line []byte
				if line, err = r.AppendRow(nil); len(line) == 0 {
					break
				}
				rows = append(rows, tabular.Members(nil, shardstore.Field{Value: string(line)}))
			}
			if err != nil {
				t.Skipf("its rows can't be read: %v", err)
			}
			f, err := ReadFooter(t.Context(), file, file.Size(), limits)
			if err == nil {
				err = f.Split(t.Context(), file, 0)
			}
			if err != nil || f.Rows != int64(len(rows)) {
				t.Fatalf("the footer doesn't show %d rows: %v", len(rows), err)
			}
			for _, p := range f.Parts {
				for i := range f.Fields {
					c, err := f.Read(t.Context(), file, i, p)
					if err != nil {
						t.Fatalf("%s: %v", f.Fields[i].Name, err)
					}
					checkColumn(t, c, f.Bounds(i, p), rows[p.Row:][:p.Rows()], i)
				}
			}
		})
	}
}

func checkColumn(t *testing.T, c *Column, b Bounds, rows [][]shardstore.Field, field int) {
	var a Arena
	var nulls int64
	format := expr.Format{Type: c.Type}
	for row, cells := range rows {
		got := c.Cell(c.Word(row), &a)
		if got != cells[field].Cell() {
			t.Fatalf("row %d of %s is %+v, want %+v", row, c.Name, got, cells[field])
		} else if got.IsNull() {
			nulls++
		}
		var v, least, greatest expr.Value
		if b.Values != nil && format.Read(got, &v) == expr.Fits && format.Read(b.Values.Cell(b.Values.Words[0], &a), &least) == expr.Fits &&
			format.Read(b.Values.Cell(b.Values.Words[1], &a), &greatest) == expr.Fits && (v.Compare(&least) < 0 || v.Compare(&greatest) > 0) {
			t.Fatalf("%s of %s lies outside %s to %s", v, c.Name, least, greatest)
		}
	}
	if b.Nulls >= 0 && b.Nulls != nulls && c.Type != expr.JSON {
		t.Fatalf("%s has %d nulls, and not %d", c.Name, nulls, b.Nulls)
	}
}
