package render

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/parquet-go/parquet-go"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/sql"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

func encodeAll[T any](enc Encoding[T], items ...T) (out []byte, err error) {
	out = slices.Clone(enc.Header)
	for i := 0; i < len(items) && err == nil; i++ {
		out, err = enc.Append(out, items[i])
	}
	if err != nil || enc.End == nil {
		return out, err
	}
	return enc.End(out)
}

func encodeRows(ctx context.Context, mediaType string, columns []sql.Column, rows ...[]expr.Value) ([]byte, error) {
	enc, err := RowEncoding(ctx, mediaType, columns, false)
	if err != nil {
		return nil, err
	}
	return encodeAll(enc, rows...)
}

func textValue(s string) expr.Value   { return expr.Value{Type: expr.Text, Text: s} }
func numberValue(s string) expr.Value { return expr.Value{Type: expr.Number, Text: s} }

// readParquet returns each column's name and type, and each row's values. A decimal is unscaled.
func readParquet(t *testing.T, data []byte) (columns, rows []string, groups int) {
	t.Helper()
	file, err := parquet.OpenFile(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		t.Fatal(err)
	}
	for _, f := range file.Schema().Fields() {
		columns = append(columns, f.Name()+" "+f.Type().String())
	}
	reader, row := parquet.NewReader(file), make([]parquet.Row, 1)
	for range file.NumRows() {
		if n, err := reader.ReadRows(row); n != 1 {
			t.Fatal(err)
		}
		var cells []string
		for _, v := range row[0] {
			if cells = append(cells, v.String()); v.Kind() == parquet.FixedLenByteArray {
				n := new(big.Int).SetBytes(v.ByteArray())
				cells[len(cells)-1] = n.Sub(n, new(big.Int).Lsh(big.NewInt(int64(n.Bit(127))), 128)).String()
			}
		}
		rows = append(rows, strings.Join(cells, "|"))
	}
	return columns, rows, len(file.RowGroups())
}

func TestRowsInEachFormat(t *testing.T) {
	columns := []sql.Column{
		{Name: "t", Type: expr.Text}, {Name: "T", Type: expr.Integer}, {Name: "t_2", Type: expr.Number, Width: expr.Width{Whole: 63, Scale: 2}},
		{Name: "=f", Type: expr.Float}, {Name: "b", Type: expr.Boolean}, {Name: "at", Type: expr.Time}, {Name: "day", Type: expr.Time, Date: true}, {Name: "j", Type: expr.JSON},
	}
	rows := [][]expr.Value{{
		textValue("=1,\"2\""), {Type: expr.Integer, Int: math.MinInt64}, numberValue("-12345678901234567890.10"), {Type: expr.Float, Float: math.Inf(-1)},
		{Type: expr.Boolean, Int: 1}, expr.TimeValue(1_500_000), expr.TimeValue(-day), {Type: expr.JSON, Text: "[1,\n2]"},
	}, make([]expr.Value, len(columns))}
	for mediaType, want := range map[string]string{
		wire.JSON: `{"columns":[{"name":"t","type":"text"},{"name":"T","type":"integer"},{"name":"t_2","type":"number"},{"name":"=f","type":"float"},` +
			`{"name":"b","type":"boolean"},{"name":"at","type":"time"},{"name":"day","type":"date"},{"name":"j","type":"json"}],"rows":[` +
			`["=1,\"2\"",-9223372036854775808,-12345678901234567890.10,"-Infinity",true,"1970-01-01T00:00:01.5Z","1969-12-31",[1, 2]],[null,null,null,null,null,null,null,null]]`,
		wire.JSONLines: `{"t":"=1,\"2\"","T_3":-9223372036854775808,"t_2":-12345678901234567890.10,"=f":"-Infinity","b":true,"at":"1970-01-01T00:00:01.5Z","day":"1969-12-31","j":[1, 2]}` + "\n" +
			`{"t":null,"T_3":null,"t_2":null,"=f":null,"b":null,"at":null,"day":null,"j":null}` + "\n",
		wire.CSV: "t,T,t_2,'=f,b,at,day,j\n" + `"'=1,""2""",-9223372036854775808,-12345678901234567890.10,-Infinity,true,1970-01-01T00:00:01.5Z,1969-12-31,"[1,` + "\n2]\"\n,,,,,,,\n",
	} {
		if got, err := encodeRows(t.Context(), mediaType, columns, rows...); err != nil || string(got) != want {
			t.Errorf("%s, %v:\ngot  %s\nwant %s", mediaType, err, got, want)
		}
	}

	data, err := encodeRows(t.Context(), wire.Parquet, columns, rows...)
	if err != nil {
		t.Fatal(err)
	}
	types, values, _ := readParquet(t, data)
	if want := "t STRING; T_3 INT(64,true); t_2 DECIMAL(38,2); =f DOUBLE; b BOOLEAN; at TIMESTAMP(isAdjustedToUTC=true,unit=MICROS); day DATE; j JSON"; strings.Join(types, "; ") != want {
		t.Errorf("got the columns %q", types)
	}
	if want := []string{"=1,\"2\"|-9223372036854775808|-1234567890123456789010|-Inf|true|1500000|-1|[1,\n2]", strings.Repeat("|<null>", 8)[1:]}; !slices.Equal(values, want) {
		t.Errorf("got the rows %q", values)
	}
}

func TestNoRowOfCSVIsABlankLine(t *testing.T) {
	got, err := encodeRows(t.Context(), wire.CSV, []sql.Column{{Type: expr.Text}}, []expr.Value{{}}, []expr.Value{textValue(" ")}, []expr.Value{textValue("a")})
	if want := "\"\"\n\"\"\n\" \"\na\n"; err != nil || string(got) != want {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestValuesThatAFormatCantHold(t *testing.T) {
	decimal := sql.Column{Type: expr.Number, Width: expr.Width{Whole: 3, Scale: 1}}
	for _, c := range []struct {
		mediaType string
		column    sql.Column
		value     expr.Value
		mention   string
	}{
		{wire.JSON, sql.Column{Type: expr.Text}, textValue("\xff"), "hex()"},
		{wire.Parquet, sql.Column{Type: expr.Text}, textValue("\xff"), "hex()"},
		{wire.Parquet, decimal, numberValue("0.25"), "DECIMAL(18, 1)"},
		{wire.Parquet, decimal, numberValue("1e17"), "DECIMAL(18, 1)"},
	} {
		if _, err := encodeRows(t.Context(), c.mediaType, []sql.Column{c.column}, []expr.Value{c.value}); err == nil || !strings.Contains(err.Error(), c.mention) {
			t.Errorf("%q in %s: %v", c.value.Text, c.mediaType, err)
		}
	}
}

func TestParquetIsExactInBoundedMemory(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var rows [][]expr.Value
	var want []string
	for range 20_000 {
		number := []string{"", "-", "+"}[random.IntN(3)] + fmt.Sprint(random.Uint64()>>random.IntN(65), ".", random.IntN(1000), "0e", random.IntN(12))
		exact, _ := new(big.Rat).SetString(number)
		rows, want = append(rows, []expr.Value{numberValue(number)}), append(want, exact.Mul(exact, big.NewRat(1000, 1)).RatString())
	}
	columns := []sql.Column{{Name: "n", Type: expr.Number, Width: expr.Width{Whole: 35, Scale: 3}}}
	data, err := encodeRows(quota.With(t.Context(), quota.NewFixed(1<<20, "full")), wire.Parquet, columns, rows...)
	if err != nil {
		t.Fatal(err)
	}
	if _, got, groups := readParquet(t, data); groups < 2 || !slices.Equal(got, want) {
		t.Errorf("%d groups, and the rows begin with %q, want %q", groups, got[:5], want[:5])
	}
	if _, err := encodeRows(quota.With(t.Context(), quota.NewFixed(100<<10, "full")), wire.Parquet, columns, rows...); !errors.Is(err, quota.ErrRefused) {
		t.Errorf("beyond the quota: %v", err)
	}
}

func TestFirstRowsSetTheWidthOfADecimal(t *testing.T) {
	for _, c := range []struct {
		numbers []string
		want    string
	}{
		{nil, "n DECIMAL(38,0)"},
		{[]string{"1", "0.250"}, "n DECIMAL(38,3) 250"},
		{[]string{"1e30", "0.000000001"}, "n STRING 0.000000001"},
		{append(slices.Repeat([]string{"10"}, 2000), "0.5"), "n DECIMAL(38,18) 500000000000000000"},
	} {
		var rows [][]expr.Value
		for _, number := range c.numbers {
			rows = append(rows, []expr.Value{numberValue(number)})
		}
		data, err := encodeRows(quota.With(t.Context(), quota.NewFixed(1<<20, "full")), wire.Parquet, []sql.Column{{Name: "n", Type: expr.Number, Unbounded: true}}, rows...)
		if err != nil {
			t.Fatal(err)
		}
		if columns, got, _ := readParquet(t, data); len(got) != len(rows) || strings.Join(append(columns, got[max(len(got)-1, 0):]...), " ") != c.want {
			t.Errorf("got %q and %d rows, want %s", columns, len(got), c.want)
		}
	}
}

func TestParquetRecordsLoseNoValue(t *testing.T) {
	names := []string{"good", "misfit", "doubt", "count", "wide", "old"}
	var records []*shardstore.Record
	var profiler shardstore.Profiler
	for i, cells := range []string{"1.300,25|1|1,300|7|1|x", "NA|oops|2|8|" + strings.Repeat("9", 50)} {
		rec := &shardstore.Record{ID: fmt.Sprint(i), Start: 1, End: []span.Time{2, span.Max}[i]}
		for j, cell := range strings.Split(cells, "|") {
			rec.Fields = append(rec.Fields, shardstore.Field{Name: names[j], Value: cell})
		}
		profiler.Add(rec.Fields)
		records = append(records, rec)
	}
	table := expr.Resolve(&profiler.Schema, expr.Declarations{"misfit": {Type: expr.Integer}, "wide": {Type: expr.Number}, "new": {Aliases: []string{"old"}}})
	count := int64(5)
	encode := func(examined, encoded []*shardstore.Record) ([]byte, []string, error) {
		typed := NewTypedRecords(table, names)
		for _, rec := range examined {
			typed.Examine(rec)
		}
		enc, err := typed.Parquet(t.Context(), &count)
		if err != nil || !typed.Unsure() {
			t.Fatal(err)
		}
		data, err := encodeAll(enc, encoded...)
		return data, enc.Notices(), err
	}
	for n, want := range map[int]string{
		1: "count INT(64,true); good DECIMAL(18,2); misfit INT(64,true); doubt STRING; fields.count INT(64,true); wide DECIMAL(18,0); new STRING; 0|1|2|5|130025|1|1,300|7|1|x",
		2: "count INT(64,true); good DECIMAL(18,2); misfit STRING; doubt STRING; fields.count INT(64,true); wide STRING; new STRING; 1|1|<null>|5|<null>|oops|2|8|" + strings.Repeat("9", 50) + "|<null>",
	} {
		data, notices, err := encode(records[:n], records[:n])
		if err != nil {
			t.Fatal(err)
		}
		columns, rows, _ := readParquet(t, data)
		if got := strings.Join(append(columns[3:], rows[n-1]), "; "); got != want || len(notices) != strings.Count(want, "STRING")-1 {
			t.Errorf("got  %s\nwant %s\nnotices %q", got, want, notices)
		}
	}
	if _, _, err := encode(records[:1], records); err == nil {
		t.Error("a value that came after the columns were chosen was dropped")
	}
}
