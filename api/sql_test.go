//go:build gms_pure_go

package api_test

import (
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/internal/app/wire"
)

func sqlPath(statement string) string { return "/v1/sql?q=" + url.QueryEscape(statement) }

func TestSQLInEachFormat(t *testing.T) {
	f := startWithFares(t, api.Options{})
	path := sqlPath("SELECT id, start, fare, town FROM d WHERE start >= '2024-03-01 10:00:00' ORDER BY id")
	want := `{"columns":[{"name":"id","type":"text"},{"name":"start","type":"time"},{"name":"fare","type":"number"},{"name":"town","type":"text"}],` +
		`"rows":[["b","2024-03-01T10:00:00.25Z",-9.50,"=Bergen"],["c","2024-03-01T11:00:00Z",null,"Oslo"]],"asked":`
	if got := f.ok("GET "+path, ""); !strings.HasPrefix(got, want) || !strings.HasSuffix(got, `,"notices":[]}`) {
		t.Errorf("got %s", got)
	}
	f.expect(path, "id,start,fare,town\nb,2024-03-01T10:00:00.25Z,-9.50,'=Bergen\nc,2024-03-01T11:00:00Z,,Oslo", "Accept: text/csv")
	f.expect(sqlPath("SELECT min(town) AS town FROM d")+"&format=csv&raw=true", "town\n=Bergen")
	f.expect(sqlPath("SELECT count(*) AS n, sum(fare) AS n FROM d")+"&format=jsonl", `{"n":3,"n_2":1290.75}`)
	if got, notices := f.readBack(sqlPath("SELECT 'x' AS id, min(start) AS start, sum(fare) AS total FROM d")+"&format=parquet", "sums"); !strings.HasSuffix(got, "Z,1290.75") || notices != nil {
		t.Errorf("got %s, with the notices %q", got, notices)
	}
	if got := get[wire.SQLStats](f, path+"&explain=true"); got.Explain == nil || got.Asked == 0 || len(got.Explain.Shards) != got.Asked {
		t.Errorf("explain gives %+v", got)
	}
	f.refused(f.do("GET "+path+"&explain=true&format=csv", ""), http.StatusBadRequest, "invalid", "explain")
	f.refused(f.do("GET "+sqlPath("SELECT id FORM d")+"&format=parquet", ""), http.StatusBadRequest, "invalid", "column")
}

func TestSQLInEachKindOfBody(t *testing.T) {
	f := start(t, api.Options{})
	const statement, form = "SELECT 5 + -2 AS n, 'a&b=%41;' AS t", "Content-Type: application/x-www-form-urlencoded"
	for body, params := range map[string]string{
		statement:                        "?format=csv",
		"q=" + statement:                 "?format=csv",
		"q=" + statement + "&format=csv": "",
		"format=csv&q=" + url.QueryEscape(statement): "",
		`{"q": "` + statement + `", "raw": true}`:    "?format=csv",
		"": "?format=csv&q=" + url.QueryEscape(statement),
	} {
		if got := f.ok("POST /v1/sql"+params, body, form); got != "n,t\n3,\"a&b=%41;\"" {
			t.Errorf("%q gives %q", body, got)
		}
	}
	for body, mention := range map[string]string{
		"": "q is missing", "query=SELECT+1": "unknown parameter", `{"q": `: "isn't JSON", "q=SELECT 1 %2B 1": "--data-urlencode", "q=a&q=b": "more than once",
	} {
		f.refused(f.do("POST /v1/sql", body, form), http.StatusBadRequest, "invalid", mention)
	}
}

func TestSQLKeepsToTheToken(t *testing.T) {
	const all, reader, other = "Authorization: Bearer all", "Authorization: Bearer reader", "Authorization: Bearer other"
	f := startWithFares(t, api.Options{Tokens: []api.Token{
		{Secret: "all", Role: api.Admin}, {Secret: "reader", Role: api.Read, Datasets: []string{"d"}}, {Secret: "other", Role: api.Admin, Datasets: []string{"e"}},
	}}, all)
	count := sqlPath("SELECT count(*) AS n FROM d") + "&format=csv"
	f.refused(f.do("GET "+count, ""), http.StatusUnauthorized, "unauthorized", "token")
	f.refused(f.do("POST /v1/sql", "DELETE FROM d WHERE true", all, "Origin: http://other.example"), http.StatusForbidden, "forbidden", "another site")
	for _, r := range []reply{f.do("GET "+count, "", other), f.do("GET "+sqlPath("DELETE FROM d WHERE true"), "", all), f.do("POST /v1/sql", "DELETE FROM d WHERE true", reader),
		f.do("POST /v1/sql?limit=1", "DELETE FROM d WHERE true", all)} {
		if r.status/100 != 4 {
			t.Errorf("got %d %s", r.status, r.body)
		}
	}
	f.expect(count, "n\n3", reader)
}

func TestSQLThatFailsIsNeverWhole(t *testing.T) {
	f := start(t, api.Options{})
	f.ruin(f.fill(8000)[3])
	for _, format := range []string{"json", "csv", "jsonl", "parquet"} {
		f.refused(f.do("GET "+sqlPath("SELECT sum(n) FROM d")+"&format="+format, ""), http.StatusServiceUnavailable, "shard_failed", "")
		if r := f.do("GET "+sqlPath("SELECT id, repeat(md5(id), 64) FROM d")+"&format="+format, ""); r.status != http.StatusOK || r.err == nil {
			t.Errorf("%s: status %d, and %d bytes without an error", format, r.status, len(r.body))
		}
	}
}

func TestSQLWithALimit(t *testing.T) {
	f := startWithFares(t, api.Options{})
	for limit, want := range map[string]string{"2": `"rows":[["a"],["b"]],"more":true,`, "3": `"rows":[["a"],["b"],["c"]],"asked"`} {
		if got := f.ok("GET "+sqlPath("SELECT id FROM d")+"&limit="+limit, ""); !strings.Contains(got, want) {
			t.Errorf("limit=%s gives %s", limit, got)
		}
	}
	if got := get[wire.SQLStats](f, sqlPath("SELECT id FROM d")+"&limit=1&explain=true"); got.Asked == 0 || len(got.Explain.Shards) != got.Asked {
		t.Errorf("%d shards were asked, and explain gives %+v", got.Asked, got.Explain)
	}
	if got := get[wire.SQLStats](f, sqlPath("SELECT repeat(id, 9000000) FROM d")+"&limit=3"); !got.More {
		t.Error("27 MB were held")
	}
	lateFailure := sqlPath("SELECT repeat(id, 100000), 9223372036854775807 + (id = 'c') FROM d")
	f.refused(f.do("GET "+lateFailure+"&limit=3", ""), http.StatusBadRequest, "invalid", "range")
	f.refused(f.do("GET "+sqlPath("SELECT 1")+"&limit=1&format=csv", ""), http.StatusBadRequest, "invalid", "LIMIT")
}

func TestSQLErrorsHavePositions(t *testing.T) {
	f := startWithFares(t, api.Options{})
	for statement, want := range map[string][2]int{
		"SELECT 'é😀' FORM d":           {1, 18},
		"SELECT 1,\n'é😀', nope FROM d": {2, 7},
		"SELECT 'é', nope(1)":          {1, 13},
		"SELECT 1 FROM nope":           {1, 15},
		"SELECT 1; SELECT 2":           {1, 11},
		"SELECT 5--3":                  {1, 9},
		"SELECT end - start FROM d":    {},
	} {
		var got wire.Failure
		if err := json.Unmarshal([]byte(f.do("GET "+sqlPath(statement), "").body), &got); err != nil || [2]int{got.Error.Line, got.Error.Column} != want {
			t.Errorf("%s: got %+v, %v, want %v", statement, got, err, want)
		}
	}
}

func TestSQLIsLoggedAndCounted(t *testing.T) {
	var log journal
	f := startWithFares(t, api.Options{Logger: log.logger(), SlowQuery: time.Second, Now: fakeClock(time.Second)})
	const statement = "SELECT id FROM d WHERE start < '2024-03-01 09:30:00'"
	f.ok("POST /v1/sql", statement)
	f.expectMetrics(map[string]float64{`http_requests_total{code="200",method="POST",route="/v1/sql"}`: 1, `shards_asked_total{dataset="d"}`: 1})
	if lines := log.lines("slow query"); len(lines) == 0 || lines[0]["query"] != statement || lines[0]["asked"] != 1.0 {
		t.Errorf("the log has %v", lines)
	}
}

func TestFilter(t *testing.T) {
	f := startWithFares(t, api.Options{})
	filter := "filter=" + url.QueryEscape("fare < 0 OR end IS NULL")
	for route, want := range map[string]string{
		"/count?":                                `{"count":2,`,
		"/count?where=town=Oslo&":                `{"count":1,`,
		"/records?":                              `{"records":[{"id":"b",`,
		"/histogram?step=1d&format=csv&":         "Z,2",
		"/join?with=d&top=1&format=csv&":         "\nb,",
		"/join?with=d&format=csv&limit=1&other_": "Z,1,",
	} {
		if got := f.ok("GET "+base+route+filter, ""); !strings.Contains(got, want) {
			t.Errorf("%s gives %s, want %s", route, got, want)
		}
	}
	if got := f.ok("POST "+base+"/batch", `{"ranges": [[null, null]], "filter": "fare > 1000", "result": "ids"}`); !strings.HasPrefix(got, `{"results":[["a"]]`) {
		t.Errorf("the batch gives %s", got)
	}
	for _, bad := range []string{"filter=fare+<", "filter=fair=1", "other_filter=fair=1"} {
		problem := f.refused(f.do("GET "+base+"/join?with=d&"+bad, ""), http.StatusBadRequest, "invalid", "filter: ")
		if !strings.HasPrefix(bad, problem.Parameter+"=") {
			t.Errorf("%s blames %q", bad, problem.Parameter)
		}
	}
}
