package api_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/internal/wire"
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
	f.refused(f.do("POST "+base+"/batch", `{"ranges": [], "where": ["n=>5"]}`), http.StatusBadRequest, "invalid", `"n>=5"`)
	f.refused(f.do("GET "+base+"/count?"+strings.Repeat("where=n>0&", 20)+"where=n>>5", ""), http.StatusBadRequest, "invalid", `"n>5"`)
}

func TestLikelySlipDrawsANotice(t *testing.T) {
	f := start(t, api.Options{})
	f.ok("POST "+base+"/records", rides)
	for where, want := range map[string]string{
		"tpye=a":             `no shard of d lists a field "tpye": did you mean type?`,
		"start=1":            `no shard of d lists a field "start": select times with from and to`,
		"type=null":          `"type>=" selects the records that have a value`,
		"type!=NULL":         `compares with the text "NULL"`,
		"type='cargo'":       `write "type=cargo"`,
		"title='Low'":        `write "title=Low"`, // other titles have quotes
		"age=>70":            `write "age>=70"`,   // other ages begin with a sign
		"a=1&c=2":            `"a=1", "c=2"`,
		"type=elec%":         "no patterns",
		"type=~elec.*":       "no patterns",
		"type=cargo or tan":  "no lists",
		"a=1,2":              "no lists",
		"n>5 limit 10":       "no number",
		"n>a":                "not with the field",
		"n>":                 "has no value",
		"type='ü\r\n, +50%'": `write "type=ü\r\n, +50%"`,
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
		"2020=n": 1, "type>=": 2, "type=": 0, "type=a": 0, "id=x": 0, "n>-5": 2, "name>=2024-03-01 10:00": 2, "name=O'Brien": 0,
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
	f.ruin(f.fill(40)[3])
	got := get[wire.Count](f, base+"/count?to=5&where="+url.QueryEscape("n=>2"))
	if len(got.Notices) != 1 || got.Asked != 1 {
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
