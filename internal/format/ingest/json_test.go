package ingest

import (
	"slices"
	"strings"
	"testing"
	"time"
)

func TestJSON(t *testing.T) {
	const a, b = `{"time":"2024-03-01","n":1.50}`, `{"n":null,"time":"2024-03-02"}`
	const both = mar1 + " n:1.50 | " + mar2 + " n:null"
	points := strings.Repeat(`{"began":"2024-03-01"}`+"\n", sampleRows+1)
	check(t, []example{
		{name: "lines", text: a + "\r\n\r\n" + b, want: both},
		{name: "array", text: " [\n" + a + ",\n" + b + "]\n", want: both},
		{name: "enclosed", text: `{"time":"2025-01-01","data":[` + a + "," + b + `],"next":null}`, want: both, notice: `elements of "data"`},
		{name: "empty array", text: "[]"},
		{name: "empty page", text: `{"records":[],"next":null}`},
		{name: "a row with an array", text: `{"time":"2024-03-01","items":[{"at":1}]}`, want: mar1 + ` items:[{"at":1}]`},
		{name: "rows with data", text: strings.Repeat(`{"time":"2024-03-01","data":[{}]}`+"\n", 2), want: mar1 + " data:[{}] | " + mar1 + " data:[{}]"},
		{
			name: "types and digits", text: `{"t":"2024-03-01","a":12345678901234567890.10,"b":"1","c":{ "x" : [1, "a b"] },"d":"\u00e9\n","a":true}`,
			want: mar1 + ` a:12345678901234567890.10 b=1 c:{"x":[1,"a b"]} d=é` + "\n a_2:true",
		},
		{name: "nested", text: `{"span":{"start":"2024-03-01","end":"2024-03-02"}}`, columns: "start: span.start; end: span.end"},
		{
			name: "dotted flag", text: `{"a":{"x":"2024-03-01","y":"2024-03-02"}}`, opts: Options{Start: "a.y"},
			want: mar2 + ` a:{"x":"2024-03-01","y":"2024-03-02"}`,
		},
		{
			name: "GeoJSON", opts: Options{Start: "properties.seen"}, want: "7 " + mar1 + " geometry:null type=quake",
			text: `{"type":"FeatureCollection","features":[{"type":"Feature","id":7,"geometry":null,"properties":{"seen":1709251200000,"type":"quake"}}]}`,
		},
		{
			name: "our own", want: "a " + mar1 + " start=x id:2 | b " + mar1 + " +inf ended=" + mar2,
			text: `{"id":"a","start":"` + mar1 + `","end":"` + mar1 + `","fields":{"start":"x","id":2}}` +
				`{"id":"b","start":"` + mar1 + `","end":null,"fields":{"ended":"` + mar2 + `"}}`,
		},
		{name: "end left out", text: `{"start":"2024-03-01"}{"start":"2024-03-01","end":null}`, want: mar1 + " | " + mar1 + " +inf"},
		{name: "not yet resolved", text: `{"opened":"2024-03-01"}{"opened":"2024-03-01","resolved":"2024-03-02"}`, want: mar1 + " +inf | " + mar1 + " " + mar2},
		{name: "end after the sample", text: points + `{"began":"2024-03-01","ended":"2024-03-02"}`, err: `give --end "ended"`},
		{name: "named after the sample", text: points + `{"began":"2024-03-01","x":"2024-03-02"}`, opts: Options{End: "x"}, columns: "end: x"},
		{name: "never there", text: a, opts: Options{End: "x"}, err: `--end names the column "x"`},
		{name: "bad line", text: a + "\n{\"time\":\n" + b, err: "f: line 2: bad JSON"},
		{name: "bad lines skipped", text: a + "\n{\"time\":[1\n5\nx\n" + b, opts: Options{SkipBad: true}, want: both},
		{name: "cut array", text: "[" + a + ",\n" + b, opts: Options{SkipBad: true}, err: "line 2: the input ends"},
		{name: "cut enclosure", text: `{"data":[` + a + "]", err: "the input ends"},
		{name: "last comma", text: "[" + a + ",]", err: "bad JSON"},
		{name: "deep", text: `{"a":` + strings.Repeat("[", 5000), err: "nested too deeply"},
	})
}

func TestPosted(t *testing.T) {
	opts := Options{Posted: true, Format: JSON, Now: func() time.Time { return time.Date(2024, 3, 2, 0, 0, 0, 0, time.UTC) }}
	examples := []example{
		{name: "point", text: `{"start":"2024-03-01","ended_at":"2024-03-02"}`, want: mar1 + " ended_at=2024-03-02"},
		{name: "open", text: "{\n \"id\": 12,\n \"start\": -1,\n \"end\": null\n}", want: "12 1969-12-31T23:59:59Z +inf"},
		{name: "each on its own", text: `[{"start":1.5},{"start":"now-1d","end":"now","id":"NA "}]`, want: "1970-01-01T00:00:01.5Z | NA  " + mar1 + " " + mar2},
		{name: "fields", text: `{"a":1,"fields":{"end":"x","fields":{}},"start":"` + mar1 + `"}`, want: mar1 + " a:1 end=x fields:{}"},
		{name: "one record with data", text: `{"data":[{"t":1}],"start":"2024-03-01"}`, want: mar1 + ` data:[{"t":1}]`},
		{name: "cut", text: `{"start":"2024-03-01T00:00:00.0000009Z"}`, want: mar1 + " start=2024-03-01T00:00:00.0000009Z", notice: "finer"},
		{name: "no start at all", text: `{"time":"2024-03-01"}`, err: "the start is missing"},
		{name: "no start in one", text: "{\"time\":1}\n{\"start\":1}", err: `line 1, column "start": the start is missing`},
		{name: "milliseconds", text: `{"start":1709251200000}`, err: "a number counts seconds"},
		{name: "no spellings", text: `{"start":"March 1, 2024"}`, err: "is not a time"},
		{name: "backwards", text: `{"start":2,"end":1}`, err: `column "end": the end`},
		{name: "bad id", text: `{"start":1,"id":[1]}`, err: "string or a number"},
		{name: "long id", text: `{"start":1,"id":"` + strings.Repeat("x", 5000) + `"}`, err: "the limit is 4096"},
		{name: "twice", text: `{"start":1,"start":2}`, err: "twice"},
		{name: "in and beside", text: `{"start":1,"a":1,"fields":{"a":2}}`, err: "both"},
		{name: "not UTF-8", text: "{\"start\":1,\"a\":\"\xe9\"}", err: "not UTF-8"},
	}
	for i := range examples {
		examples[i].opts = opts
	}
	check(t, examples)
}

func TestJSONLineNumbers(t *testing.T) {
	o := read(t, "[\r\n {\r\n  \"t\": \"2024-03-01\"\r\n },\r\n\r\n {\"t\": \"2024-03-02\"}]", Options{})
	if !slices.Equal(o.lines, []int{2, 6}) {
		t.Errorf("lines %v, error %v", o.lines, o.err)
	}
}
