package api_test

import (
	"bufio"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/httpstore"
)

// startProxy serves the dataset d. Its shards are called a, b and so on, and each
// is given as its url and any further keys.
func startProxy(tb testing.TB, settings string, shards ...string) *fixture {
	f := &fixture{TB: tb, dir: tb.TempDir()}
	files := fstest.MapFS{"dataset.yaml": {Data: []byte(settings)}}
	for i, keys := range shards {
		files[fmt.Sprintf("%c.shard.yaml", 'a'+i)] = &fstest.MapFile{Data: []byte("kind: http\nurl: " + keys)}
	}
	err := os.CopyFS(filepath.Join(f.dir, "d"), files)
	if err == nil {
		f.router, err = router.Open(f.dir, router.Options{Kinds: []shardstore.Kind{httpstore.Kind{}}})
	}
	if err != nil {
		tb.Fatal(err)
	}
	f.Server = httptest.NewServer(api.New(f.router, api.Options{}))
	tb.Cleanup(f.close)
	return f
}

func jsonService(tb testing.TB, serve http.HandlerFunc) string {
	server := httptest.NewServer(serve)
	tb.Cleanup(server.Close)
	return server.URL
}

// saying is a service with one reply.
func saying(tb testing.TB, text string) string {
	return jsonService(tb, func(w http.ResponseWriter, _ *http.Request) { say(w, text) })
}

// say sends a reply, which may begin with a header and a "|".
func say(w http.ResponseWriter, body string) {
	if header, rest, ok := strings.Cut(body, "|"); ok {
		name, value, _ := strings.Cut(header, ": ")
		w.Header().Set(name, value)
		if body = rest; name == "Status" {
			status, _ := strconv.Atoi(value)
			w.WriteHeader(status)
		}
	}
	fmt.Fprint(w, body)
}

func inSeconds(keys string) string {
	return "proxy: {from: from, to: to, format: unix, rows: rows, time: t, " + keys + "}"
}

// Every service holds all rows, so a seam that isn't exact doubles or loses one.
func TestProxyEqualsOneService(t *testing.T) {
	for _, inclusive := range []bool{false, true} {
		whole := jsonService(t, func(w http.ResponseWriter, r *http.Request) {
			from, noFrom := strconv.ParseFloat(r.FormValue("from"), 64)
			to, noTo := strconv.ParseFloat(r.FormValue("to"), 64)
			var rows []string
			for at := 0.0; at < 12; at += 0.25 {
				if (noFrom != nil || at >= from) && (noTo != nil || at < to || inclusive && at == to) {
					rows = append(rows, fmt.Sprintf(`{ "t":%v, "v":1.50,"q":%q}`, at, r.URL.Path+r.FormValue("q")))
				}
			}
			fmt.Fprintf(w, `{"ok":true,"count":%d,"rows":[%s]}`, len(rows), strings.Join(rows, ","))
		})
		f := startProxy(t, inSeconds(fmt.Sprint("end_inclusive: ", inclusive)),
			whole+"\nend: 3", whole+"\nstart: 3\nend: 5.5", whole+"\nstart: 5.5\nend: 5.75", whole+"\nstart: 5.75")
		direct := startProxy(t, inSeconds(""), whole)
		rng := rand.New(rand.NewPCG(1, 2))
		for range 200 {
			from := float64(rng.IntN(40)) / 4
			params := []string{fmt.Sprint("from=", from), fmt.Sprint("to=", from+float64(1+rng.IntN(16))/4), "q=a%26b"}
			path := "/proxy/d/x/y?" + strings.Join(slices.DeleteFunc(params, func(string) bool { return rng.IntN(6) == 0 }), "&")
			f.expect(path, direct.ok("GET "+path, ""))
		}
	}
}

func TestAServiceIsNotAskedBeyondAMovingBound(t *testing.T) {
	working, failing := saying(t, `{"rows":[]}`), saying(t, "Status: 500|")
	for query, shards := range map[string][]string{
		"?from=0&to=10":    {working + "\nend: now-1d", failing + "\nstart: now-1d"},
		"?from=9000000000": {failing + "\nend: now-1d", working + "\nstart: now-1d"},
	} {
		f := startProxy(t, inSeconds("path: /"), shards...)
		f.expect("/proxy/d/"+query, `{"rows":[]}`)
		f.expect(base+"/records"+query, `{"records":[],"next":null,"asked":1}`)
	}
}

func TestProxyMerges(t *testing.T) {
	for _, c := range []struct{ settings, query, a, b, want string }{
		{inSeconds(""), "", `{"rows":[{"t":3},{"t":1}],"took":1,"m":{"v":2,"h":"a"}}`, `{"m":{"h":"b","v":2},"rows":[{"t":2}],"took":2}`,
			`{"rows":[{"t":1},{"t":2},{"t":3}],"took":null,"m":{"v":2,"h":null}}`},
		{inSeconds(""), "", `{"total":9,"rows":null}`, `{"total":9,"rows":[{"t":"1970-01-01"}]}`, `{"total":null,"rows":[{"t":"1970-01-01"}]}`},
		{inSeconds(""), "", `{"rows":[{"t":1}],"total":{"value":1},"numFound":1,"byteSum":7,"total_errors":0,"page":1}`,
			`{"rows":[{"t":2}],"total":{"value":1},"numFound":1,"byteSum":7,"total_errors":0,"page":1}`,
			`{"rows":[{"t":1},{"t":2}],"total":{"value":2},"numFound":2,"byteSum":null,"total_errors":0,"page":1}`},
		{inSeconds(""), "limit=2", `{"rows":[{"t":1},{"t":4}],"next":"x"}`, `{"rows":[{"t":2}],"next":"x2"}`, "one page of several"},
		{inSeconds(""), "limit=2", `{"rows":[{"t":1},{"t":4}]}`, `{"rows":[{"t":2}]}`, `{"rows":[{"t":1},{"t":2}]}`},
		{inSeconds(""), "limit=2", `{"rows":[{"t":1}]}`, `{"rows":[{"t":4},{"t":2}]}`, "proxy.order"},
		{inSeconds(""), "limit=2&from=2", `{"rows":[]}`, `{"rows":[{"t":1},{"t":2}]}`, "some lay outside"},
		{inSeconds("order: newest_first"), "limit=2", `{"rows":[{"t":3}]}`, `{"rows":[{"t":4},{"t":2}]}`, `{"rows":[{"t":4},{"t":3}]}`},
		{inSeconds("") + "\ndedup: true", "", `{"rows":[{"t":1},{"t":1}]}`, `{"rows":[{"t":1},{"t":1,"x":0}]}`, `{"rows":[{"t":1},{"t":1},{"t":1,"x":0}]}`},
		{"proxy: {from: a, to: b, format: unix_ns, time: 1}", "", `[["x",1002]]`, ` [ ["y",1001] ] `, `[["y",1001],["x",1002]]`},
		{"proxy: {from: a, to: b, format: unix, time: 0, rows: r.0.v}", "", `{"r":[{"v":[[2]]}]}`, `{"r":[{"v":[[1]]}]}`, `{"r":[{"v":[[1],[2]]}]}`},
		{"proxy: {from: a, to: b, format: unix, time: t, lines: true}", "", "{\"t\":2}\r\n\n", `{"t":1}`, "{\"t\":1}\n{\"t\":2}"},
		{"proxy: {from: a, to: b, format: unix, time: t, lines: true}", "", "", `{"t":1`, "not JSON"},
		{inSeconds(""), "", `{"rows":[]}`, `{"rows":[{"t":1}`, "not one whole JSON value"},
		{inSeconds(""), "", `{"rows":[]}`, `{"error":"x"}`, "no array of rows"},
		{inSeconds(""), "", `{"rows":[]}`, `{"rows":[{}]}`, "has no time"},
		{inSeconds(""), "", `{"rows":[]}`, `{"rows":[{"t":[1,2]}]}`, "has 2 times"},
		{inSeconds(""), "", `{"rows":[]}`, `{"rows":[{"t":1700000000000}]}`, "set time_format"},
		{inSeconds("time_format: unix_ms"), "from=1600000000", `{"rows":[]}`, `{"rows":[{"t":1700000000}]}`, "really unix_ms"},
		{inSeconds(""), "", `{"rows":[]}`, `Status: 500|oh`, "500"},
		{inSeconds(""), "", `{"rows":[]}`, `Status: 206|{"rows":[]}`, "206"},
		{inSeconds(""), "", `{"rows":[]}`, `{"rows":[],"meta":{"hasMore":true}}`, `"hasMore"`},
		{inSeconds(""), "", `{"rows":[]}`, `Link: </p>; rel="prev", </n>; rel="next"|{"rows":[]}`, "Link header"},
		{inSeconds(""), "", `{"rows":[]}`, `X-Next-Page: 2|{"rows":[]}`, `"X-Next-Page"`},
		{inSeconds(""), "", `{"rows":[]}`, `{"rows":[],"exceededTransferLimit":true}`, "one page of several"},
		{inSeconds(""), "limit=1", `{"rows":[]}`, `{"rows":[{"t":1}],"timed_out":true}`, `"timed_out" is true`},
		{inSeconds(""), "", `{"rows":[]}`, `{"rows":[],"incomplete_results":true}`, "is incomplete"},
		{inSeconds(""), "", `{"rows":[]}`, `{"rows":null,"error":"no database"}`, "no database"},
		{inSeconds(""), "", `{"rows":[]}`, `{"rows":[],"_shards":{"failures":[{"shard":1}]}}`, "is incomplete"},
		{inSeconds(""), "", `{"rows":[]}`, `{"rows":[],"errors":[ ],"error":null,"next":{},"m":{"error":"text"}}`, `{"rows":[]}`},
		{inSeconds(""), "", `{"rows":[]}`, `X-Has-More: False|{"rows":[],"error":"None"}`, `{"rows":[]}`},
		{inSeconds(""), "", `{"rows":[]}`, `{"rows":[],"error":{"code":0,"message":""}}`, `{"rows":[]}`},
		{inSeconds(""), "", `{"rows":[]}`, `{"rows":[],"error":{"code":7,"message":""}}`, "is incomplete"},
		{inSeconds("ignore: [error, m.next]"), "", `{"rows":[]}`, `{"rows":[],"error":"fine","m":{"next":"x"}}`, `{"rows":[]}`},
		{inSeconds(""), "", `{"rows":[]}`, `{"rows":[{"t":1},{"t":1}],"total":3}`, `"total" is 3`},
		{inSeconds("full_page: 1"), "", `{"rows":[]}`, `{"rows":[{"t":1}]}`, "a full page"},
		{inSeconds("next: n, cursor: c"), "", `{"rows":[]}`, `{"rows":[],"n":"x"}`, "circle"},
		{inSeconds("next: n"), "", `{"rows":[]}`, `{"rows":[],"n":"/other"}`, "outside its url"},
		{inSeconds("next: n"), "", `{"rows":[]}`, `{"rows":[],"n":"/v1/%2e%2e/other"}`, "outside its url"},
		{inSeconds("next: n"), "", `{"rows":[]}`, `{"rows":[],"n":"` + saying(t, `{"rows":[]}`) + `/v1"}`, "outside its url"},
	} {
		f := startProxy(t, c.settings, saying(t, c.a), saying(t, c.b)+"/v1")
		if path := "/proxy/d?" + c.query; strings.ContainsAny(c.want, "{[") {
			f.expect(path, c.want)
		} else if p := f.refused(f.do("GET "+path, ""), http.StatusBadGateway, "shard_failed", c.want); p.Shard != "b" {
			t.Errorf("%s: the blame is on %q", c.b, p.Shard)
		}
	}
}

// The service has a row for each of ten seconds, and sends the first few.
func TestProxyNoticesRowsThatAreCountedAndNotSent(t *testing.T) {
	for _, c := range []struct {
		most        int
		reply, want string // in the reply, N counts the rows of the range
	}{
		{3, `{"total":N,"rows":[R]}`, `it sent 3 rows, and its "total" is 5`},
		{1, `{"hits":{"total":{"value":N}},"rows":[R]}`, `"hits.total.value" is 5`},
		{3, `X-Total-Count: N|{"rows":[R]}`, `"X-Total-Count" is 5`},
		{3, `Content-Range: items 0-2/N|{"rows":[R]}`, `"Content-Range" is 5`},
		{5, `{"total":N,"rows":[R]}`, ""},
		{5, `{"total_rows":10,"rows":[R]}`, ""}, // of all time
		{5, `{"total":N00,"rows":[R]}`, ""},     // a sum of amounts
	} {
		service := jsonService(t, func(w http.ResponseWriter, r *http.Request) {
			from, _ := strconv.Atoi(r.FormValue("from"))
			to, _ := strconv.Atoi(r.FormValue("to"))
			limit, _ := strconv.Atoi(r.FormValue("limit"))
			var rows []string
			for at := from; at < min(to, from+cmp.Or(limit, c.most)); at++ {
				rows = append(rows, fmt.Sprintf(`{"t":%d}`, at))
			}
			say(w, strings.NewReplacer("N", strconv.Itoa(to-from), "[R]", "["+strings.Join(rows, ",")+"]").Replace(c.reply))
		})
		f := startProxy(t, inSeconds("path: /"), service+"\nstart: 0\nend: 5", service+"\nstart: 5\nend: 10")
		if c.want == "" {
			if body := f.ok("GET /proxy/d", ""); strings.Count(body, `"t"`) != 10 || get[wire.Count](f, base+"/count").Count != 10 {
				t.Errorf("%s: got %s", c.reply, body)
			}
			continue
		}
		f.refused(f.do("GET /proxy/d", ""), http.StatusBadGateway, "shard_failed", c.want)
		f.refused(f.do("GET "+base+"/count", ""), http.StatusBadGateway, "shard_failed", c.want)
		if body := f.ok("GET /proxy/d?limit=1", ""); !strings.Contains(body, `[{"t":0}]`) {
			t.Errorf("%s, with a limit: %s", c.reply, body)
		}
		if name, _, ok := strings.Cut(c.reply, ": "); ok && f.do("GET /proxy/d?to=5", "").header.Get(name) == "" {
			t.Errorf("a single shard's %s isn't passed on", name)
		}
	}
}

func TestPostAsksAServiceOnlyForTheTimeOfItsRecords(t *testing.T) {
	service := jsonService(t, func(w http.ResponseWriter, r *http.Request) {
		if to, _ := strconv.Atoi(r.FormValue("to")); to == 0 || to > 5 {
			say(w, `{"rows":[{"t":6},{"t":7}]}`)
		} else {
			say(w, `{"rows":[]}`)
		}
	})
	startProxy(t, inSeconds("path: /, full_page: 2"), service+"\nstart: 0\nend: 10").ok("POST "+base+"/records", `{"id":"a","start":1}`)
}

func TestProxyFollowsLinks(t *testing.T) {
	pages := jsonService(t, func(w http.ResponseWriter, r *http.Request) {
		n, _ := strconv.Atoi(r.FormValue("n"))
		next := ""
		if n < 2 && r.URL.Path == "/v1/x" && len(r.Form["key"]) == 1 {
			next = fmt.Sprintf("http://%s/v1/x?key=secret&n=%d", r.Host, n+1)
			w.Header().Set("Link", fmt.Sprintf("<?n=%d>; rel=next", n+1))
		}
		fmt.Fprintf(w, `{"rows":[{"t":%d}],"@odata.nextLink":%q}`, n, next)
	}) + "/v1?key=secret"
	const rows = `{"rows":[{"t":0},{"t":1},{"t":2}],"@odata.nextLink":`
	startProxy(t, inSeconds("next: '@odata.nextLink'"), pages).expect("/proxy/d/x", rows+"null}")
	f := startProxy(t, inSeconds("link_header: true"), pages)
	f.expect("/proxy/d/x", rows+`""}`)
	f.refused(f.do("GET /proxy/d/x?key=mine", ""), http.StatusBadRequest, "invalid", "url sets it")
}

func TestProxyFaultsAndLimits(t *testing.T) {
	hung := jsonService(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	f := startProxy(t, inSeconds("max_bytes: 10KB"), saying(t, `{"rows":[{"t":11}]}`)+"\nstart: 10\nend: 20",
		hung+"\nstart: 20\nend: 30\ntimeout: 20ms", saying(t, strings.Repeat(" ", 20_000))+"\nstart: 30.5\nend: 40")
	f.expect("/proxy/d?to=10", `{"rows":[]}`)
	f.expect("/proxy/d?to=20", `{"rows":[{"t":11}]}`)
	f.refused(f.do("GET /proxy/d?to=30", ""), http.StatusBadGateway, "shard_failed", "(id b): the remote store failed: no complete answer")
	r := f.do("GET /proxy/d?to=30&partial=true", "")
	if !strings.HasPrefix(r.body, `{"rows":[{"t":11}],"missing":[{"shard":"b",`) || r.header.Get("X-Shards-Asked") != "a, b" || r.header.Get("X-Shards-Missing") != "b" {
		t.Errorf("got %v %s", r.header, r.body)
	}
	f.refused(f.do("GET /proxy/d?from=30", ""), http.StatusRequestEntityTooLarge, "too_large", "max_bytes")
	f.refused(f.do("POST /proxy/d", ""), http.StatusMethodNotAllowed, "method_not_allowed", "GET")
	for path, want := range map[string]string{
		"?from=x": "such as", "?from=2&to=1": "before", "?to=1&to=2": "more than once", "?offset=5": "a position",
		"/../x": `".."`, "/a/%2E%2e%2fx": `".."`, "/%252e%252e/x": `".."`, "/..;/x": `".."`, "/..%5Cx": `".."`,
	} {
		f.refused(f.do("GET /proxy/d"+path, ""), http.StatusBadRequest, "invalid", want)
	}

	// Neither route leaves out what only the other can read.
	f.refused(f.do("GET "+base+"/count?to=20", ""), http.StatusServiceUnavailable, "shard_failed", "/proxy")
	f.ok("POST "+base+"/records", `{"start":100}`)
	f.refused(f.do("GET /proxy/d?from=100", ""), http.StatusServiceUnavailable, "shard_failed", "kind native")
}

func TestProxyNamesUnreadAndArrivingEntries(t *testing.T) {
	f := startProxy(t, inSeconds(""), saying(t, `{"rows":[{"t":1}]}`)+"\nend: 10", saying(t, `{"rows":[{"t":11}]}`)+"\nstart: 10\nend: 20\ntimeuot: 1s")
	f.expect("/proxy/d?to=10", `{"rows":[{"t":1}]}`)
	for _, query := range []string{"", "from=10&to=20"} {
		f.refused(f.do("GET /proxy/d?"+query, ""), http.StatusServiceUnavailable, "shard_failed", "b.shard.yaml")
		if r := f.do("GET /proxy/d?partial=true&"+query, ""); r.status != http.StatusOK || !strings.HasPrefix(r.header.Get("X-Shards-Missing"), "b") {
			t.Errorf("partial: got %+v", r)
		}
	}

	if err := errors.Join(os.WriteFile(filepath.Join(f.dir, "d/c.shard.yaml"), nil, 0o600), f.router.Rescan(t.Context())); err != nil {
		t.Fatal(err)
	}
	for _, query := range []string{"to=10", "to=10&partial=true", "from=20"} { // relayed, merged and empty
		r := f.do("GET /proxy/d?"+query, "")
		if notices := wire.Notices(r.header); r.status != http.StatusOK || len(notices) != 1 || !strings.Contains(notices[0], "c.shard.yaml is still arriving") {
			t.Errorf("%s: got %+v", query, r)
		}
	}
}

func TestProxyPassesWarningsOn(t *testing.T) {
	for _, warned := range []string{`{"rows":[],"warnings":["store 7 is down"]}`, `X-Notices: store 7 is down|{"rows":[]}`} {
		shards := []string{saying(t, `{"rows":[]}`), saying(t, warned)}
		f := startProxy(t, inSeconds("path: /"), shards...)
		if notices := wire.Notices(f.do("GET /proxy/d", "").header); len(notices) != 1 || !strings.Contains(notices[0], "b.shard.yaml") || !strings.Contains(notices[0], "store 7") {
			t.Errorf("%s: got the notices %q", warned, notices)
		}
		f.refused(f.do("GET "+base+"/count", ""), http.StatusBadGateway, "shard_failed", "store 7")
		startProxy(t, inSeconds("path: /, ignore: [warnings, x-notices]"), shards...).ok("GET "+base+"/count", "")
	}
}

func TestProxyKeepsToTheServersMemory(t *testing.T) {
	large := saying(t, `{"rows":[]}`+strings.Repeat(" ", 1<<20))
	f := startProxy(t, inSeconds(""), large, large)
	w := httptest.NewRecorder()
	api.New(f.router, api.Options{MaxHeldBytes: 1 << 20}).ServeHTTP(w, httptest.NewRequest(http.MethodGet, "http://localhost/proxy/d?partial=true", nil))
	f.refused(reply{w.Code, w.Header(), w.Body.String(), nil}, http.StatusRequestEntityTooLarge, "too_large", "all requests together")
}

func TestProxyEndsACircle(t *testing.T) {
	var f *fixture
	back := jsonService(t, func(w http.ResponseWriter, r *http.Request) { f.Config.Handler.ServeHTTP(w, r) })
	f = startProxy(t, inSeconds(""), back+"/proxy/d")
	f.refused(f.do("GET /proxy/d/x", ""), http.StatusBadRequest, "invalid", "lead back here")
}

func TestProxyRelaysOneShard(t *testing.T) {
	proceed := make(chan struct{})
	f := startProxy(t, inSeconds(""), jsonService(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/html")
		w.Header().Set("Set-Cookie", "a=b")
		w.Header().Set("Retry-After", "3")
		if r.URL.Path != "/v1/stream" {
			w.WriteHeader(http.StatusTeapot)
			fmt.Fprint(w, r.RequestURI, r.Header.Get("Cookie"))
			return
		}
		fmt.Fprintln(w, "first")
		w.(http.Flusher).Flush()
		<-proceed
		panic(http.ErrAbortHandler)
	})+"/v1\nstart: 10\nend: 20")
	r := f.do("GET /proxy/d/a%2Fb/?from=5&q=1&q=2", "", "Cookie: ours")
	if r.status != http.StatusTeapot || r.body != "/v1/a%2Fb/?from=10&q=1&q=2&to=20" || r.header.Get("Retry-After") != "3" || r.header.Get("Set-Cookie") != "" ||
		!strings.HasPrefix(r.header.Get("Content-Type"), "text/plain") || !strings.HasPrefix(r.header.Get("Content-Security-Policy"), "sandbox") {
		t.Errorf("got %+v", r)
	}
	resp, err := f.Client().Get(f.URL + "/proxy/d/stream")
	if close(proceed); err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	if lines := bufio.NewScanner(resp.Body); !lines.Scan() || lines.Text() != "first" || lines.Scan() || lines.Err() == nil {
		t.Error("a stream that broke off passed for whole, or didn't begin")
	}
}

func TestProxyOverNodes(t *testing.T) {
	node := start(t, api.Options{})
	node.ok("POST "+base+"/records", points(100))
	at := node.URL + base
	f := startProxy(t, "proxy: {from: from, to: to, format: rfc3339_us, rows: records, time: start, next: next, cursor: cursor,"+
		" path: '/records?limit=30', id: id, fields: fields, columns: ['n']}", at+"\nend: 33", at+"\nstart: 33\nend: 60.5", at+"\nstart: 60.5")
	type records struct {
		Records json.RawMessage
		Next    *string
	}
	for _, query := range []string{"", "from=1970-01-01T00:00:30Z&where=n<70", "to=1970-01-01T00:00:20Z"} {
		want := get[records](node, base+"/records?"+query)
		for _, path := range []string{"/proxy/d/records?limit=7&", base + "/records?"} {
			if got := get[records](f, path+query); string(got.Records) != string(want.Records) || got.Next != nil {
				t.Errorf("%s%s\ngot  %s\nwant %s", path, query, got.Records, want.Records)
			}
		}
	}
	for _, path := range []string{"/histogram?from=0&to=100&step=7s", "/join?with=d&top=3", "/plan?shards=3"} {
		got, _, _ := strings.Cut(f.ok("GET "+base+path, ""), `"asked"`)
		if want, _, _ := strings.Cut(node.ok("GET "+base+path, ""), `"asked"`); got != want {
			t.Errorf("%s\ngot  %s\nwant %s", path, got, want)
		}
	}
	f.expect(base+"/records", node.ok("GET "+base+"/records", "", "Accept: text/csv"), "Accept: text/csv")
	f.expect("/proxy/d/count?to=1970-01-01T00:00:20Z", node.ok("GET "+base+"/count?to=20", ""))
}

func TestProxyOverVictoriaMetrics(t *testing.T) {
	const begin = 1_700_000_000
	server := promtest.VictoriaMetrics(t, promtest.Options{Series: promtest.Synthetic(1, 4, begin*1000, (begin+60)*1000, 500)})
	at := server.URL + "?max_rows_per_line=1"
	f := startProxy(t, "proxy: {from: start, to: end, format: unix, end_inclusive: true, lines: true, time: timestamps, time_format: unix_ms, path: '/api/v1/export?match[]=temperature'}",
		fmt.Sprintf("%s\nend: %d", at, begin+20), fmt.Sprintf("%s\nstart: %d\nend: %d.5", at, begin+20, begin+40), fmt.Sprintf("%s\nstart: %d.5", at, begin+40))
	direct := startProxy(t, "proxy: {from: start, to: end, format: unix, time: t}", at)
	path := fmt.Sprintf("/proxy/d/api/v1/export?match[]=temperature&start=%d&end=%d", begin+10, begin+50)
	got, want := strings.Split(f.ok("GET "+path, ""), "\n"), strings.Split(direct.ok("GET "+path, ""), "\n")
	byTime := func(a, b string) int { return strings.Compare(a[len(a)-16:], b[len(b)-16:]) } // a line ends with its time
	if len(got) != 2*81 || !slices.IsSortedFunc(got, byTime) || !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		t.Errorf("got %d lines, want %d:\n%s", len(got), len(want), strings.Join(got, "\n"))
	}
	if n := get[wire.Count](f, base+"/count").Count; n != 2*121 {
		t.Errorf("as records there are %d", n)
	}
}

// BenchmarkProxy reads 1,000 rows from a node directly, relayed, and merged from two halves.
func BenchmarkProxy(b *testing.B) {
	node := start(b, api.Options{})
	node.ok("POST "+base+"/records", points(1000))
	const settings = "proxy: {from: from, to: to, rows: records, time: start}"
	at := node.URL + base
	run := func(name string, f *fixture, path string) {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				f.ok("GET "+path+"/records", "")
			}
		})
	}
	run("direct", node, base)
	run("relayed", startProxy(b, settings, at), "/proxy/d")
	run("merged", startProxy(b, settings, at+"\nend: 500", at+"\nstart: 500"), "/proxy/d")
}
