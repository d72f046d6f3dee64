package filestore

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/shardtest"
)

// asLine returns a record as timesplice's own JSON Lines.
func asLine(r *shardstore.Record) string {
	quote := func(text string) string {
		quoted, _ := json.Marshal(text)
		return string(quoted)
	}
	end, fields := "null", make([]string, len(r.Fields))
	if r.End != span.Max {
		end = quote(r.End.String())
	}
	for i, f := range r.Fields {
		if f.Type == shardstore.Text {
			f.Value = quote(f.Value)
		}
		fields[i] = quote(f.Name) + ":" + f.Value
	}
	return fmt.Sprintf(`{"id":%s,"start":%q,"end":%s,"fields":{%s}}`+"\n", quote(r.ID), r.Start.String(), end, strings.Join(fields, ","))
}

// The larger sets are appended in interleaved portions, and so have several parts.
func TestConformance(t *testing.T) {
	shardtest.Run(t, func(t *testing.T, records []shardstore.Record) shardstore.Reader {
		r := newRig(t, "records.jsonl", "")
		var portions [3]strings.Builder
		for i := range records {
			portion := 0
			if i%16 > 10 {
				portion = 1 + i%16/15
			}
			portions[portion].WriteString(asLine(&records[i]))
		}
		for i := range portions {
			r.add(portions[i].String())
			r.mustOpen()
		}
		if n := len(r.shard.data.parts); len(records) >= 5000 && n != 3 {
			t.Fatalf("%d records are in %d parts, want 3", len(records), n)
		}
		return r.shard
	})
}

func gzipped(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return packed.String()
}

func TestAnswersAsImport(t *testing.T) {
	encoder, err := zstd.NewWriter(nil)
	check(t, err)
	for name, content := range map[string]string{
		"plain.csv":       log(0, 3000),
		"packed.csv.gz":   gzipped(log(0, 50)),
		"packed.tsv.zst":  string(encoder.EncodeAll([]byte(strings.ReplaceAll(log(0, 50), ",", "\t")), nil)),
		"rotated.csv.1":   log(0, 5),
		"no-line-end.CSV": strings.TrimSpace(log(0, 5)),
		"title.csv":       "Report\n\nstart;end;n\n13.01.2024 10:00;13.01.2024 11:00;1,5\n13.01.2024 10:00;;2\n",
		"twins.csv":       "time,n\n" + strings.Repeat("2024-03-01,1\n", 12),
		"blank-id.csv":    "id,time\n,2024-03-01\na,2024-03-01\na,2024-03-01\n",
		"western.csv":     "time,place\n2024-03-01,Troms\xf8 by\n",
		"utf16.txt":       "\xff\xfe" + strings.Join(strings.Split("time,n\n2024-03-01,1\n", ""), "\x00") + "\x00",
		"array.json":      `[{"ts":1709251200000,"a":{"b":1}},{"ts":1709251201000}]`,
		"reply.json":      `{"count":1,"data":[{"created_at":"2024-03-01"}]}`,
		"one.json":        "{\n \"time\": \"2024-03-01\"\n}",
		"app.log":         `{"time":"2024-03-01T00:00:00.123456789Z","msg":"hi"}` + "\n",
		"000000_0":        "2024-03-01 10:00,a\n2024-03-02 10:00,b\n",
		"zones.csv":       "time,timezone\n2024-03-01 10:00,Europe/Oslo\n",
		"empty.csv":       "",
		"header.csv":      "time,n\n",
		"empty.json":      "[]",
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, name, content)
			r.mustOpen()
			r.expect(content)
		})
	}
}

func TestAnswersAsImportOnSavedFiles(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(testenv.Data(t, "as-saved"), "*"))
	check(t, err)
	for _, path := range paths {
		name := filepath.Base(path)
		t.Run(name, func(t *testing.T) {
			content, err := os.ReadFile(path)
			check(t, err)
			r := newRig(t, name, string(content))
			r.settings.SkipBad = name == "outages.csv" || name == "wildfires.csv"
			if r.mustOpen().Records == 0 {
				t.Fatal("there are no records")
			}
			r.expectFile()
		})
	}
}

func TestWhichFilesCount(t *testing.T) {
	const stray, unread, empty = "stray", "unread", "empty"
	for _, c := range []struct{ name, content, want string }{
		{"README", "Trips\n\nExported on 2024-03-01, by the fleet team.\nAsk us, if in doubt.\n", stray},
		{"README.md", log(0, 3), stray},
		{"notes.txt", "", stray},
		{"LICENSE", "\x00\x01\x02", stray},
		{"server.log", "started\nstopped\n", stray},
		{"trips.csv.bak", log(0, 3), stray},
		{"~$trips.xlsx", "\x05owner", stray},
		{"package.json", `{"name":"x","date":"2024-03-01"}`, stray},
		{"config.json", `{"name":"x","authors":[{"name":"y"}]}`, stray},
		{"tsconfig.json", "{\n // a comment\n \"strict\": true\n}\n", stray},
		{"zones.json", `[{"zone":1}]`, unread},
		{"reply.json", `{"data":[{"zone":1}]}`, unread},
		{"lines.json", "{\"a\":1}\n{\"a\":2}\n", unread},
		{"zones.csv", "zone,name\n1,a\n", unread},
		{"days.txt", "date,n\n01/02/2024,1\n", unread},
		{"days.dat", log(0, 3) + "oops\n", unread},
		{"nested.log", `{"event":{"time":"2024-03-01"}}` + "\n", "served"},
		{"part-0.c000", log(0, 3), "served"},
		{"app.jsonl.2024-03-01T10", log(0, 3), "served"},
		{"trips.jsonlines", log(0, 3), "served"},
		{"trips.csv.br", "\x1b\x00\x00\x00", unread},
		{"app.log.2.gz", gzipped(log(0, 9))[:60], unread},
		{"trips.csv.xz", "\xfd7zXZ\x00\x00\x00", unread},
		{"trips.xls", "\xd0\xcf\x11\xe0\x00\x00\x00\x00", unread},
		{"trips.avro", "Obj\x01\x04\x00", unread},
		{"header.csv", "zone,name\n", empty},
	} {
		r, got := newRig(t, c.name, c.content), unread
		switch err := r.open(); {
		case errors.Is(err, shardstore.ErrOtherKind):
			got = stray
			if _, err := os.Stat(r.derived); err == nil {
				t.Errorf("%s has derived files", c.name)
			}
		case err == nil:
			if got = "served"; r.shard.Info().Range.Empty() {
				got = empty
			}
		case !errors.Is(err, shardstore.ErrDamaged) || strings.Contains(err.Error(), " --"):
			t.Errorf("%s: %v", c.name, err)
		}
		if got != c.want {
			t.Errorf("%s is %s, want %s", c.name, got, c.want)
		}
	}
}

func at(t *testing.T, text string) span.Time {
	parsed, err := span.Parse(text, span.Time(0).Time())
	check(t, err)
	return parsed
}

func TestBadRows(t *testing.T) {
	const good = "start,end\n2024-03-02,2024-03-03\n"
	for content, want := range map[string]struct {
		message string
		fails   span.Range
	}{
		good + "soon,2024-03-03\n": {`line 3, column "start": "soon" is not a time; sql.skip_bad`, span.All()},
		good + "2024-03-01\n":      {"line 3: the header has 2 cells", span.All()},
		good + "2024-03-01,soon\n": {`line 3, column "end"`, span.Range{Start: at(t, "2024-03-01"), End: span.Max}},
	} {
		r := newRig(t, "a.csv", content)
		failure, _ := errors.AsType[*shardstore.OpenError](r.open())
		if failure == nil || !strings.HasPrefix(failure.Error(), want.message) || failure.Info.Range != want.fails {
			t.Fatalf("%q: got %+v, want %+v", content, failure, want)
		}
		r.settings.SkipBad = true
		if notices := r.mustOpen().Notices; len(notices) != 1 || !strings.HasPrefix(notices[0].Text, "bad rows left out: 1; the first is line 3") || r.read.Load() > 0 {
			t.Fatalf("after reading %d bytes, the notices are %v", r.read.Load(), notices)
		}
		r.expectFile()
	}
	for content, want := range map[string]string{
		"time,n\nsoon,1\n": "every row is bad",
		"id,time,n\na,2024-03-01,1\na,2024-03-01,2\n": "line 2 and line 3 differ, but both have the id \"a\" and the start 2024-03-01T00:00:00Z: name a column that tells rows apart with sql.id",
	} {
		r := newRig(t, "a.csv", content)
		r.settings.SkipBad = true
		if err := r.open(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestCutShortIsIncomplete(t *testing.T) {
	packed := gzipped(log(0, 100))
	for name, content := range map[string]string{
		"a.csv.gz": packed[:len(packed)/2], "a.json": `[{"time":"2024-03-01"},{"ti`, "a.xlsx": "PK\x03\x04\x14\x00\x00\x00", "a.parquet": "PAR1\x15" + strings.Repeat("\x00", 99),
	} {
		r := newRig(t, name, content)
		r.age = 0
		if err := r.open(); !errors.Is(err, shardstore.ErrIncomplete) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func sure(value string) shardstore.Chosen {
	return shardstore.Chosen{Value: value, By: shardstore.ByData}
}

func TestChoices(t *testing.T) {
	expect := func(r *rig, choice, first string) {
		t.Helper()
		if info := r.mustOpen(); info.Choice.String() != choice || info.Range.Start != at(t, first) {
			t.Fatalf("got %q from %s, want %q from %s", info.Choice, info.Range.Start, choice, first)
		}
	}
	refused := func(r *rig, want string) {
		t.Helper()
		if err := r.open(); err == nil || !strings.Contains(err.Error(), want) {
			t.Fatalf("got %v, want %q", err, want)
		}
	}
	const points = "start: date, end: none, id: none"

	r := newRig(t, "a.csv", "date,n\n"+strings.Repeat("01/01/2024,1\n", 1500)+"01/02/2023,1\n")
	refused(r, "give sql.date_order dmy or sql.date_order mdy")
	r.memory.siblings = []shardstore.Choice{{DateOrder: sure("dmy")}, {DateOrder: sure("mdy")}}
	refused(r, "sql.date_order")
	r.memory.siblings = r.memory.siblings[:1]
	expect(r, points+", date_order: dmy (by siblings)", "2023-02-01")
	r.memory.siblings = nil
	r.write("date,n\n03/04/2024,1\n")
	expect(r, points+", date_order: dmy (by siblings)", "2024-04-03")
	r.add("04/13/2024,1\n")
	refused(r, "line 3")
	r.settings.DateOrder = "mdy"
	expect(r, points+", date_order: mdy (by setting)", "2024-03-04")

	r = newRig(t, "a.csv", "date,n\n"+strings.Repeat("01.02.2024,1\n", 1500))
	expect(r, points+", date_order: dmy (by guess)", "2024-02-01")
	r.add("01.13.2024,1\n")
	expect(r, points+", date_order: mdy", "2024-01-02")

	r = newRig(t, "a.jsonl", `{"time":"2024-03-01"}`+"\n")
	expect(r, "start: time, end: none", "2024-03-01")
	r.add(`{"time":"2024-03-02","started_at":"2020-01-01"}` + "\n")
	if expect(r, "start: time, end: none", "2024-03-01"); !strings.Contains(fmt.Sprint(r.shard.Info().Notes), `the start stays "time"`) {
		t.Fatalf("the notes are %q", r.shard.Info().Notes)
	}
	r.write(`{"ts":1709251200000}` + "\n")
	expect(r, "start: ts, end: none, time_unit: ms", "2024-03-01")
	r.write(`{"ts":86400000}` + "\n")
	expect(r, "start: ts, end: none, time_unit: ms", "1970-01-02")

	r = newRig(t, "a.csv", "sent,seen\n2024-03-01,2024-03-02\n")
	refused(r, "name one with sql.start")
	r.memory.siblings = []shardstore.Choice{{Start: sure("seen")}}
	expect(r, "start: seen (by siblings), end: none, id: none", "2024-03-02")

	r = newRig(t, "a.csv", "2024-03-01,1\n")
	r.memory.siblings = []shardstore.Choice{{Start: sure("column_1")}}
	expect(r, "start: column_1, end: none, id: none", "2024-03-01")
	r.memory.siblings = []shardstore.Choice{{Start: sure("date")}}
	expect(r, "start: column_1 (by guess), end: none, id: none", "2024-03-01")

	r = newRig(t, "a.csv", "time,n\n60,1\n")
	expect(r, "start: time, end: none, id: none, time_unit: s (by guess)", "1970-01-01T00:01:00Z")
}
