package render

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

func awkwardText(rng *rand.Rand) string {
	alphabet := []rune("ab \"\\/,;\n\t\x00\x1b\x7f=-é\u2028語🚲")
	text := make([]rune, rng.IntN(8))
	for i := range text {
		text[i] = alphabet[rng.IntN(len(alphabet))]
	}
	return string(text)
}

func TestTextSurvivesTheStandardDecoders(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		id, name, value := awkwardText(rng), awkwardText(rng), awkwardText(rng)
		r := &shardstore.Record{ID: id, Fields: []shardstore.Field{{Name: name, Value: value}}}

		var got struct {
			ID     string
			Fields map[string]string
		}
		if err := json.Unmarshal(AppendJSON(nil, r), &got); err != nil || got.ID != id || got.Fields[name] != value {
			t.Fatalf("JSON of %+v reads back as %+v, %v", r, got, err)
		}

		enc := NewCSV([]string{name}, true)
		text, err := enc.AppendRecord(enc.AppendHeader(nil), r)
		if err != nil {
			t.Fatal(err)
		}
		rows, err := csv.NewReader(bytes.NewReader(text)).ReadAll()
		if err != nil || rows[0][3] != name || rows[1][0] != id || rows[1][3] != value {
			t.Fatalf("CSV of %+v reads back as %q, %v", r, rows, err)
		}
	}
}

func TestShapes(t *testing.T) {
	r := &shardstore.Record{ID: "a", Start: -1, End: span.Max, Fields: []shardstore.Field{
		{Name: "n", Value: "1.50", Type: shardstore.JSON},
		{Name: "id", Value: "null"},
		{Name: "void", Value: "null", Type: shardstore.JSON},
	}}
	want := `{"id":"a","start":"1969-12-31T23:59:59.999999Z","end":null,"fields":{"n":1.50,"id":"null","void":null}}`
	if got := string(AppendJSON(nil, r)); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}

	enc := NewCSV([]string{"id", "fields.id", "void", "n", "=x"}, false)
	got, err := enc.AppendRecord(enc.AppendHeader(nil), r)
	want = "id,start,end,fields.fields.id,fields.id,void,n,'=x\na,1969-12-31T23:59:59.999999Z,,null,,,1.50,\n"
	if err != nil || string(got) != want {
		t.Errorf("got %q, %v\nwant %q", got, err, want)
	}

	if _, err := NewCSV([]string{"n"}, false).AppendRecord(nil, r); err == nil {
		t.Error("a field without a column was dropped in silence")
	}
}

func TestCellsStartNoFormula(t *testing.T) {
	for text, want := range map[string]string{
		"=1+1": "'=1+1", "+A1": "'+A1", "-2+3": "'-2+3", "@x": "'@x", "\n =1": "\"'\n =1\"", "-inf": "'-inf",
		"\t1": "\"'\t1\"", `=A("b")`: `"'=A(""b"")"`, "a;=1": `"a;=1"`,
		"-1.5": "-1.5", "+47": "+47", "-1e-3": "-1e-3", "a=b": "a=b", "": "",
	} {
		if got := string(NewCSV(nil, false).appendCell(nil, text)); got != want {
			t.Errorf("%q became %q, want %q", text, got, want)
		}
	}
}

func TestTable(t *testing.T) {
	var out strings.Builder
	table := NewTable(&out)
	for _, row := range [][]string{{"id", "end", "note"}, {"語語", "", "\x1b[2J\n\u202e\u009b\xff"}, {"é", "x", ""}} {
		if err := table.Row(row...); err != nil {
			t.Fatal(err)
		}
	}
	want := "id    end  note\n語語       \\x1b[2J\\n\\u202e\\u009b\ufffd\né     x\n"
	if err := table.Flush(); err != nil || out.String() != want {
		t.Errorf("got %q, %v\nwant %q", out.String(), err, want)
	}
}

func TestLongTableStreams(t *testing.T) {
	var out strings.Builder
	table := NewTable(&out)
	const rows = 20 * sampleRows
	for range rows {
		if err := table.Row("some", "cells"); err != nil {
			t.Fatal(err)
		}
	}
	if out.Len() == 0 {
		t.Error("every row was held back")
	}
	if err := table.Flush(); err != nil || out.String() != strings.Repeat("some  cells\n", rows) {
		t.Errorf("got %d bytes, %v", out.Len(), err)
	}
}

func sample() (*shardstore.Record, []string) {
	r := &shardstore.Record{ID: "0123456789abcdef", Start: 1_700_000_000_123_000, End: 1_700_000_900_456_000}
	names := []string{"station", "description", "latitude", "longitude", "duration"}
	for i, value := range []string{"Nordre gate", "by the bridge, east side", "59.9184", "-10.7522", "900"} {
		r.Fields = append(r.Fields, shardstore.Field{Name: names[i], Value: value})
	}
	return r, names
}

func TestEncodersDoNotAllocate(t *testing.T) {
	r, names := sample()
	enc, buf := NewCSV(names, false), make([]byte, 0, 1024)
	if n := testing.AllocsPerRun(100, func() { _, _ = enc.AppendRecord(AppendJSON(buf, r), r) }); n != 0 {
		t.Errorf("%v allocations per record", n)
	}
}

func BenchmarkEncode(b *testing.B) {
	r, names := sample()
	var buf []byte
	b.Run("json", func(b *testing.B) {
		for b.Loop() {
			buf = AppendJSON(buf[:0], r)
		}
	})
	b.Run("csv", func(b *testing.B) {
		enc := NewCSV(names, false)
		for b.Loop() {
			buf, _ = enc.AppendRecord(buf[:0], r)
		}
	})
	b.Run("encoding-json", func(b *testing.B) {
		fields := map[string]string{}
		for _, f := range r.Fields {
			fields[f.Name] = f.Value
		}
		peer := struct {
			ID         string
			Start, End span.Time
			Fields     map[string]string
		}{r.ID, r.Start, r.End, fields}
		for b.Loop() {
			buf, _ = json.Marshal(&peer)
		}
	})
}

func TestShortCellsAreGuardedLikeLongOnes(t *testing.T) {
	c := NewCSV(nil, false)
	for pair := range 1 << 16 {
		for _, rest := range []string{"", "1", "=1"} {
			text := string([]byte{byte(pair), byte(pair >> 8)}) + rest
			if got, want := string(c.appendCell([]byte("a,"), text)), string(c.appendEscaped([]byte("a,"), text)); got != want {
				t.Fatalf("%q gives %q, want %q", text, got, want)
			}
		}
	}
}
