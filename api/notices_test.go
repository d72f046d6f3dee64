package api_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/internal/app/wire"
)

const rides = `
{"start": 1, "type": "electric", "n": 7, "a": 1, "b": 2, "name": "Tom and Jerry", "url": "http://x/?a=1&b=2", "age": ">65", "Start Station": "x"}
{"start": 2, "type": "classic", "n": 3, "a": 2, "b": 2, "name": "null", "title": "'Heroes'", "note": "x and b=2", "2020": "n"}
{"start": 3, "type": null, "title": "Low", "age": "70"}`

// read is a request that ends where a parameter of conditions may follow.
type read struct{ line, body, accept string }

var reads = []read{
	{line: "GET /count?"}, {line: "GET /count?partial=true&explain=true&"}, {line: "GET /records?"},
	{line: "GET /records?", accept: wire.JSONLines}, {line: "GET /records?", accept: wire.CSV},
	{line: "GET /histogram?from=0&to=9&step=1s&"},
	{line: "GET /join?with=d&"}, {line: "GET /join?with=d&other_"}, {line: "GET /join?with=d&top=2&other_"},
	{line: "GET /join?with=d&", accept: wire.CSV}, {line: "GET /join?with=d&other_", accept: wire.JSONLines},
	{line: "POST /batch?", body: `{"ranges": [[0, 9]]}`}, {line: "POST /batch?", body: `{"ranges": [[0, 9]], "result": "ids"}`},
}

// ask returns the reply to a read with one condition, and its notices.
func (f *fixture) ask(r read, where string) (reply, []string) {
	f.Helper()
	got := f.do(strings.Replace(r.line, " ", " "+base, 1)+"where="+url.QueryEscape(where), r.body, "Accept: "+r.accept)
	if r.accept != "" {
		return got, wire.Notices(got.header)
	}
	var effort struct{ Notices []string }
	if err := json.Unmarshal([]byte(got.body), &effort); err != nil {
		f.Fatal(err)
	}
	return got, effort.Notices
}

func TestSureSlipIsRefused(t *testing.T) {
	f := start(t, api.Options{})
	f.ok("POST "+base+"/records", rides)
	for where, advice := range map[string]string{
		"n>6 AND a=1":                   `of its own: "n>6", "a=1"`,
		"a=1&b=2":                       `of its own: "a=1", "b=2"`,
		"a=1,b=2;n>=3":                  `of its own: "a=1", "b=2", "n>=3"`,
		"a=1 && b != 2":                 `of its own: "a=1", "b!=2"`,
		"a=1 b=2":                       `of its own: "a=1", "b=2"`,
		"(a=1) and (b=2)":               `of its own: "a=1", "b=2"`,
		"n>1 and <5":                    `of its own: "n>1", "n<5"`,
		"a=1 AND Start Station=x":       `of its own: "a=1", "Start Station=x"`,
		"type='electric' AND n=>5":      `of its own: "type=electric", "n>=5"`,
		"name=Tom and Jerry and a=1":    `of its own: "name=Tom and Jerry", "a=1"`,
		"url=http://x/?a=1&b=2 and a=1": `of its own: "url=http://x/?a=1&b=2", "a=1"`,
		"a=1 and type is not null":      `of its own: "a=1", "type OP VALUE"`,
		"type=classic and not a":        `of its own: "type=classic", "a OP VALUE"`,
		"1<a<=5":                        `of its own: "a>1", "a<=5"`,
		"a=1 or a=2":                    `no OR: ask for each in a request of its own: "a=1", "a=2"`,
		"type=electric||type=classic":   `no OR`,
		"n=>5":                          `no operator =>: write "n>=5"`,
		"n=<5":                          `write "n<=5"`,
		"n>>5":                          `write "n>5"`,
		"n>==5":                         `write "n>=5"`,
		"n > = 5":                       `write "n>=5"`,
		"n=!5":                          `write "n!=5"`,
		"n!==5":                         `write "n!=5"`,
		"n! =5":                         `write "n!=5"`,
		"n><5":                          `write "n!=5"`,
		"n>5 limit 10":                  "not a number",
		"n>10min":                       "not a number",
		"n>a":                           "not with the field",
		"n>many":                        "has the type integer",
		"N>6 AND A=1":                   `of its own: "N>6", "A=1"`,
		"5<n":                           `write "n>5"`,
		"type='electric'":               `quotes included: write "type=electric"`,
		`type != "electric"`:            `write "type!=electric"`,
		"type=“electric”":               `write "type=electric"`,
		"n>'5'":                         `write "n>5"`,
		`"type"=electric`:               `write "type=electric"`,
		"`Start Station`='x'":           `write "Start Station=x"`,
		"[type]=electric":               `write "type=electric"`,
		"'n>5'":                         `write "n>5"`,
		`{type="electric"}`:             `write "type=electric"`,
		"WHERE type = 'electric';":      `write "type=electric"`,
	} {
		f.refused(f.do("GET "+base+"/count?from=9&where="+url.QueryEscape(where), ""), http.StatusBadRequest, "invalid", advice)
	}
	for _, r := range reads {
		got, _ := f.ask(r, "n=>5")
		problem := f.refused(got, http.StatusBadRequest, "invalid", `where: "n=>5" compares with the text ">5"`)
		if other := strings.HasSuffix(r.line, "other_"); (problem.Parameter == "other_where") != other || problem.Parameter == "" {
			t.Errorf("%v blames the parameter %q", r, problem.Parameter)
		}
	}
	if got := f.refused(f.do("GET "+base+"/join?with=d&other_where=n>x", ""), http.StatusBadRequest, "invalid", "integer"); got.Parameter != "other_where" {
		t.Errorf("a value of the wrong type blames the parameter %q", got.Parameter)
	}
	f.refused(f.do("POST "+base+"/batch", `{"ranges": [], "where": ["n=>5"]}`), http.StatusBadRequest, "invalid", `"n>=5"`)
	f.refused(f.do("GET "+base+"/count?"+strings.Repeat("where=n>0&", 20)+"where=n>>5", ""), http.StatusBadRequest, "invalid", `"n>5"`)
}

func TestLikelySlipDrawsANotice(t *testing.T) {
	f := start(t, api.Options{})
	f.ok("POST "+base+"/records", rides)
	for where, want := range map[string]string{
		"tpye=a":                         `no shard of d lists a field "tpye": did you mean type?`,
		"start=1":                        `no shard of d lists a field "start": select times with from and to`,
		"type=null":                      `"type>=" selects the records that have a value`,
		"type!=NULL":                     `compares with the text "NULL"`,
		"type='cargo'":                   `write "type=cargo"`,
		"title='Low'":                    `write "title=Low"`, // other titles have quotes
		"age=>70":                        `write "age>=70"`,   // other ages begin with a sign
		"age=<18":                        `write "age<=18"`,
		"a=1&c=2":                        `"a=1", "c=2"`,
		"type=elec%":                     "no patterns",
		"type=~elec.*":                   "no patterns",
		"type=cargo or tan":              "no lists",
		"a=1,2":                          "no lists",
		"type>2024-03-01T10:00:00 01:00": "write %2B",
		"type=cargo,tan":                 "no lists",
		"type='electric":                 "quote included",
		"age>5 limit 10":                 "not a number",
		"age>10min":                      "not a number",
		"age>a":                          "not with the field",
		"n>":                             "has no value",
		"type='ü\r\n, +50%'":             `write "type=ü\r\n, +50%"`,
	} {
		for _, r := range reads {
			if got, notices := f.ask(r, where); got.status != http.StatusOK || len(notices) != 1 || !strings.Contains(notices[0], want) {
				t.Errorf("%v with %s: got %d %.200s and the notices %q, want %s", r, where, got.status, got.body, notices, want)
			}
		}
	}
	many := strings.Repeat("where=n>0&", 20) + "where=tpye=a"
	if notices := get[wire.Count](f, base+"/count?"+many).Notices; len(notices) != 1 {
		t.Errorf("the last of many conditions has the notices %q", notices)
	}
	f.ok("POST /v1/datasets/bare/records", `{"start": 1}`)
	if notices := get[wire.Count](f, "/v1/datasets/bare/count?where=n>1").Notices; len(notices) != 1 {
		t.Errorf("a dataset without fields has the notices %q", notices)
	}
}

func TestTextThatLooksLikeASlipKeepsItsAnswer(t *testing.T) {
	f := start(t, api.Options{})
	f.ok("POST "+base+"/records", rides)
	for where, want := range map[string]int64{
		"name=Tom and Jerry": 1, "name=Tom and Ann": 0, "url=http://x/?a=1&b=2": 1, "url=http://y/?a=1&b=3": 0,
		"name=null": 1, "name!=null": 1, "title='Heroes'": 1, "title!='Heroes'": 1, "age=>65": 1, "note=x and b=2": 1,
		"2020=n": 1, "type>=": 2, "type=": 0, "type=a": 0, "id=x": 0, "n>-5": 2, "N>5": 1, "TYPE=a": 0, "name>=2024-03-01 10:00": 2, "name=O'Brien": 0,
	} {
		for _, r := range reads {
			if got, notices := f.ask(r, where); got.status != http.StatusOK || notices != nil {
				t.Errorf("%v with %s: got %d %.200s and the notices %q", r, where, got.status, got.body, notices)
			}
		}
		for times, want := range map[string]int64{"": want, "from=9&": 0} {
			if got := get[wire.Count](f, base+"/count?"+times+"where="+url.QueryEscape(where)); got.Count != want || got.Notices != nil {
				t.Errorf("%s%s: got %+v, want %d", times, where, got, want)
			}
		}
	}
}

func TestSlipIsNotSureWhileAShardFails(t *testing.T) {
	f := start(t, api.Options{})
	f.fill(40)
	f.ok("POST "+base+"/records", `{"start": 39, "n": "NA"}`) // so that the shard's statistics allow ">2"
	f.ok("POST "+base+"/seal", "")
	f.ruin(get[wire.Listing](f, base+"/shards?at=39").Shards[0])
	got := get[wire.Count](f, base+"/count?to=5&where="+url.QueryEscape("n=>2"))
	if len(got.Notices) != 1 {
		t.Errorf("got %+v", got)
	}
}

func TestNoticesHeaderIsBounded(t *testing.T) {
	f := start(t, api.Options{})
	f.ok("POST "+base+"/records", rides)
	params := url.Values{}
	for i := range 10 {
		params.Add("where", fmt.Sprintf("type='%d%s'", i, strings.Repeat("é", 200)))
	}
	header := f.do("GET "+base+"/records?"+params.Encode(), "", "Accept: text/csv").header
	text, notices := header.Get(wire.NoticesHeader), wire.Notices(header)
	if len(text) > 3100 || slices.ContainsFunc([]byte(text), func(b byte) bool { return b < ' ' || b > '~' }) ||
		len(notices) != 3 || !strings.HasPrefix(notices[0], `where: "type='0éé`) || !strings.HasPrefix(notices[2], "and 6 more") {
		t.Errorf("got the header %q, which reads as %q", text, notices)
	}
}

func TestBoundThatLooksLikeADateDrawsANotice(t *testing.T) {
	f := start(t, api.Options{})
	f.ok("POST "+base+"/records", `{"start": "2023-06-01"}`)
	for bound, want := range map[string]string{
		"from=2024": "write 2024-01-01", "to=202403": "write 2024-03-01", "at=20240301": "write 2024-03-01",
		"from=1709283600": "", "from=20241301": "", "from=2024-01-01": "", "from=9000": "",
	} {
		got := strings.Join(get[wire.Count](f, base+"/count?"+bound).Notices, "")
		if !strings.HasSuffix(got, want) || want == "" && got != "" {
			t.Errorf("%s has the notice %q", bound, got)
		}
	}
	f.ok("POST "+base+"/records", `{"start": 5}`)
	if got := get[wire.Count](f, base+"/count?from=2024"); got.Notices != nil {
		t.Errorf("with a record in 1970, got %+v", got)
	}
}

func TestParameterInABodyIsRefused(t *testing.T) {
	f := start(t, api.Options{})
	before := f.fill(40)
	for line, body := range map[string]string{
		"GET /count": "where=n>5", "GET /records": `{"from": 5}`, "POST /rebalance?shards=2": "dry_run=true", "POST /cache/purge": "id=a",
	} {
		f.refused(f.do(strings.Replace(line, " ", " "+base, 1), body), http.StatusBadRequest, "invalid", "put it in the URL")
	}
	if after := get[wire.Listing](f, base+"/shards?to=39").Shards; len(after) != len(before) {
		t.Errorf("the dry run left the shards %+v", after)
	}
	f.ok("GET "+base+"/count", "{}")
}

func TestHeadOfAStreamFailsAsItsGetDoes(t *testing.T) {
	f := start(t, api.Options{})
	f.ruin(f.fill(40)[0])
	req := httptest.NewRequest(http.MethodHead, "http://localhost"+base+"/records", nil)
	req.Header.Set("Accept", wire.CSV)
	got := httptest.NewRecorder()
	if f.Config.Handler.ServeHTTP(got, req); got.Code != http.StatusServiceUnavailable {
		t.Errorf("got the status %d", got.Code)
	}
}

func TestPostSaysWhatItGuessedOrDropped(t *testing.T) {
	f := start(t, api.Options{})
	for _, c := range []struct{ route, body, want string }{
		{"records", "start,resolved_at\n2024-03-01,2024-03-02\n", "end: resolved_at"},
		{"records", "start,uuid\n2024-03-01,x\n", "id: uuid"},
		{"records", "start,n\n45352,1\n", "spreadsheet days"},
		{"records", "start,tz\n2024-03-01 10:00,Europe/Oslo\n", "zone in tz"},
		{"records", "id,start,end\na,1709298300,1709298350\n", ""},
		{"records", `{"start": "2024-03-01", "endTime": "2024-03-02"}`, `if "endTime" is its end`},
		{"import", `{"start": "2024-03-01", "ended_at": null}`, `if "ended_at" is its end`},
		{"records", `{"start": "2024-03-01", "end_station": "7", "stop": "Central"}`, ""},
		{"records", `{"start": "20240301"}`, `write "2024-03-01"`},
		{"records", `{"id": "a", "start": 1, "n": 1} {"id": "b", "start": 1} {"id": "a", "start": 1, "n": 2}`, "only the last is kept: 1 record replaced"},
		{"records", `{"start": 1} {"start": 1}`, ""},
		{"import", `{"id": "c", "start": 1} {"id": "c", "start": 1}`, "1 repeated row stored once"},
	} {
		var reply struct{ Notices []string }
		err := json.Unmarshal([]byte(f.ok("POST "+base+"/"+c.route, c.body)), &reply)
		if got := strings.Join(reply.Notices, "\n"); err != nil || !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("%q has the notices %q, want %q", c.body, got, c.want)
		}
	}
}

func TestArrivingEntryIsNamedOnEveryPath(t *testing.T) {
	const entry = "20240301T090000Z-0123456789abcdef"
	f := start(t, api.Options{})
	f.ok("POST "+base+"/records", rides)
	f.ok("POST /v1/datasets/whole/records", rides)
	f.ok("GET "+base+"/count", "") // now in the cache
	f.put("d/"+entry+"/000001.sst", "the first bytes")
	f.rescan()
	check := func(what any, notices []string) {
		t.Helper()
		if len(notices) != 1 || !strings.Contains(notices[0], entry) {
			t.Errorf("%v has the notices %q", what, notices)
		}
	}
	for _, r := range slices.Concat(reads, reads, []read{{line: "GET /join?with=whole&"}, {line: "GET /join?with=whole&", accept: wire.CSV}}) {
		_, notices := f.ask(r, "")
		check(r, notices)
	}
	for _, path := range []string{"/v1/datasets/whole/join?with=d", base + "/plan?shards=2"} {
		check(path, get[wire.QueryStats](f, path).Notices)
	}
	for _, path := range []string{"/v1/datasets/whole/join?with=d", "/v1/datasets/whole/join?with=d&top=1", base + "/plan?shards=2&format=svg"} {
		check(path, wire.Notices(f.do("GET "+path, "", "Accept: text/csv").header))
	}
}
