package httpstore_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/httpstore"
	"github.com/timesplice/timesplice/shardstore/shardtest"
)

func describe(section string) (shardstore.Kind, error) {
	return httpstore.Kind{}.With(func(into any) error { return yaml.Unmarshal([]byte(section), into) })
}

func open(t *testing.T, section string, service http.HandlerFunc) shardstore.Reader {
	t.Helper()
	server := httptest.NewServer(service)
	t.Cleanup(server.Close)
	path := filepath.Join(t.TempDir(), "a.shard.yaml")
	if err := os.WriteFile(path, []byte("kind: http\nurl: "+server.URL), 0o600); err != nil {
		t.Fatal(err)
	}
	kind, err := describe(section)
	if err != nil {
		t.Fatal(err)
	}
	shard, err := kind.Open(t.Context(), path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = shard.Close() })
	return shard.(shardstore.Reader)
}

func quote(text string) string {
	quoted, _ := json.Marshal(text)
	return string(quoted)
}

// The service answers newest first, to the millisecond, with an inclusive end.
func TestConformance(t *testing.T) {
	shardtest.RunPoints(t, func(t *testing.T, records []shardstore.Record) shardstore.Reader {
		rows := make([]string, len(records))
		for i, r := range records {
			var fields []string
			for _, f := range r.Fields {
				if f.Type == shardstore.Text {
					f.Value = quote(f.Value)
				}
				fields = append(fields, quote(f.Name)+": "+f.Value)
			}
			rows[i] = fmt.Sprintf(`[%d, %s, {%s}]`, r.Start, quote(r.ID), strings.Join(fields, ", "))
		}
		const section = `{from: a, to: b, format: unix_ms, end_inclusive: true, time: 0, time_format: unix_us, id: 1, fields: 2, path: /rows}`
		return open(t, section, func(w http.ResponseWriter, r *http.Request) {
			from, noFrom := strconv.ParseInt(r.FormValue("a"), 10, 64)
			to, noTo := strconv.ParseInt(r.FormValue("b"), 10, 64)
			var found []string
			for i, row := range slices.Backward(rows) {
				if at := int64(records[i].Start); (noFrom != nil || at >= from*1000) && (noTo != nil || at <= to*1000) {
					found = append(found, row)
				}
			}
			fmt.Fprintf(w, "[%s]", strings.Join(found, ",\n"))
		})
	})
}

func TestIDs(t *testing.T) {
	twins := func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `[{"t":1,"k":"x"},{"t":2,"k":"x"},{"t":2,"k":"x"}]`)
	}
	const section = "from: a\nto: b\nformat: unix\ntime: t\npath: /\n"
	reader := open(t, section, twins)
	ids := func(from span.Time) (ids []string) {
		it := reader.Scan(t.Context(), shardstore.Overlapping(span.Range{Start: from, End: span.Max}))
		defer it.Close()
		for r := it.Next(); r != nil; r = it.Next() {
			ids = append(ids, r.ID)
		}
		return ids
	}
	if all, late := ids(0), ids(2e6); len(all) != 3 || all[1] == all[2] || !slices.Equal(all[1:], late) {
		t.Errorf("twins have the ids %q, and in a shorter range %q", all, late)
	}
	for id, want := range map[string]string{"k": "have the same k", "absent": "the id is empty"} {
		_, err := open(t, section+"id: "+id, twins).Count(t.Context(), shardstore.Overlapping(span.All()))
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("with the id %s: got %v, want %q", id, err, want)
		}
	}
}

func TestBadSections(t *testing.T) {
	for keys, want := range map[string]string{
		"":                                 "time must name",
		"time: t, format: iso":             "format is one of rfc3339,",
		"time: t, time_format: x":          "time_format is one of",
		"time: t, lines: true, rows: r":    "each line is a row",
		"time: t, next: n":                 "rows must say",
		"time: t, cursor: c":               "cursor needs next",
		"time: t, order: desc":             "newest_first",
		"time: t, max_bytes: lots":         "max_bytes: a size such as",
		"time: t, path: '//127.0.0.1/x'":   "is appended to each descriptor's url",
		"time: t, path: /../x":             `".."`,
		"time: t, path: '/x?limit=5'":      "would leave records out",
		"time: t, path: '/x?a=2024-01-01'": "may not have a time range",
	} {
		if _, err := describe("{from: a, to: b, " + keys + "}"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", keys, err, want)
		}
	}
}
