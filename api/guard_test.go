package api_test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/api"
)

// tokens has each role for all datasets, for "metrics" and for "other". A token's
// secret is its name, such as "write/other", after "secret-".
func tokens() (all []api.Token) {
	for role := api.Read; role <= api.Admin; role++ {
		for scope, datasets := range map[string][]string{"all": nil, "metrics": {"metrics"}, "other": {"other"}} {
			name := role.String() + "/" + scope
			all = append(all, api.Token{Name: name, Secret: "secret-" + name, Role: role, Datasets: datasets})
		}
	}
	return all
}

func as(name string) string { return "Authorization: Bearer secret-" + name }

// leastRole states, apart from the table of routes, what a request needs.
func leastRole(method, path string) api.Role {
	line := strings.Replace(method, http.MethodHead, http.MethodGet, 1) + " " + strings.TrimPrefix(path, "/v1/datasets/metrics")
	switch {
	case regexp.MustCompile(`^((GET|POST) /v1/sql$|GET /(v1/datasets$|metrics$|openapi.json|shards|buckets|route|count|records$|histogram|join|plan|rebalance|proxy/|held$)|POST /(batch|held/(count|scan|batch))|\w+ .*/(api/v1/|federate$))`).MatchString(line):
		return api.Read
	case regexp.MustCompile(`^(GET /v1/cluster/nodes($|/x/files/|/x/known)|\w+ /v1/cluster/nodes/x/own/)`).MatchString(line):
		return api.Read
	case regexp.MustCompile(`^(POST /(records$|import|cache/purge)|DELETE /records/)`).MatchString(line):
		return api.Write
	}
	return api.Admin
}

func TestEveryRouteIsGuarded(t *testing.T) {
	f := startNode(t, api.Options{Tokens: tokens()})
	for _, path := range []string{"/added", "/v1/datasets/{dataset}/added"} {
		api.AddRoute(f.Config.Handler, path, func(http.ResponseWriter, *http.Request) {})
	}
	api.StubRoutes(f.Config.Handler, "/v1/cluster/", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(http.StatusServiceUnavailable)
		fmt.Fprint(w, `{"error": {"code": "unavailable", "message": "there is no etcd behind it"}}`)
	})
	variable := regexp.MustCompile(`\{[^}]*\}`)
	for _, template := range api.RouteNames(f.Config.Handler) {
		path := variable.ReplaceAllString(strings.NewReplacer("{dataset}", "metrics", "{shelf}", "own").Replace(template), "x")
		for _, method := range []string{http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodDelete, http.MethodOptions} {
			f.checkGuarded(method, path)
		}
	}
	if r := f.do("GET /nowhere", ""); r.status != http.StatusUnauthorized {
		t.Errorf("a stranger learnt that there is no such route: %d", r.status)
	}
	f.refused(f.do("GET /nowhere", "", as("read/other")), http.StatusNotFound, "not_found", "no route")
}

func (f *fixture) checkGuarded(method, path string) {
	line := method + " " + path
	for _, header := range []string{"X-No: token", as("nobody"), "Authorization: Bearer ", "Authorization: secret-admin/all"} {
		r := f.do(line, "", header, "Origin: "+f.URL)
		page := (path == "/" || path == "/console/x") && (method == http.MethodGet || method == http.MethodHead)
		if open := page || path == "/healthz" || path == "/readyz" || strings.Contains(path, "/-/"); open == (r.status == http.StatusUnauthorized) {
			f.Errorf("%s with %q: %d", line, header, r.status)
		} else if open {
			return
		}
	}
	for _, token := range tokens() {
		inScope := token.Datasets == nil || regexp.MustCompile(`^((GET|HEAD) /(v1/datasets|openapi.json|v1/sql)|POST /v1/sql)$`).MatchString(line) ||
			token.Datasets[0] == "metrics" && !strings.HasPrefix(path, "/v1/cluster/") && (strings.Contains(path, "/metrics/") || strings.HasPrefix(path, "/api/v1/") || path == "/federate")
		allowed := inScope && token.Role >= leastRole(method, path)
		r := f.do(line, "", as(token.Name))
		if r.status == http.StatusUnauthorized || allowed == (r.status == http.StatusForbidden) {
			f.Errorf("%s as %s: %d %s", line, token.Name, r.status, r.body)
		}
		for name := range r.header {
			if strings.HasPrefix(name, "Access-Control-") {
				f.Errorf("%s: the reply has %s", line, name)
			}
		}
	}
}

func TestTokenSeesOnlyItsDatasets(t *testing.T) {
	var log bytes.Buffer
	f := start(t, api.Options{Tokens: tokens(), Logger: hclog.New(&hclog.LoggerOptions{Level: hclog.Trace, Output: &log})})
	for _, name := range []string{"metrics", "other"} {
		f.ok("POST /v1/datasets/"+name+"/records", points(2), as("write/"+name))
	}
	f.expect("/v1/datasets", `{"datasets":[{"name":"other"}]}`, as("read/other"))
	f.expect("/v1/datasets", `{"datasets":[{"name":"metrics"},{"name":"other"}]}`, as("read/all"))
	f.ok("GET /v1/datasets/%6fther/join?with=other", "", as("read/other"))
	f.ok("GET /v1/datasets/other/join?with=metrics", "", as("read/all"))
	for _, path := range []string{
		"other/join?with=metrics", "metrics/join?with=other", "other/join?with=other&with=metrics", "other/join?%77ith=metrics",
		"%6detrics/count", "other%2F..%2Fmetrics/count", "absent/count",
	} {
		f.refused(f.do("GET /v1/datasets/"+path, "", as("admin/other")), http.StatusForbidden, "forbidden", "has no access to")
	}
	// The guard takes these for requests to metrics, so the handler mustn't find another name in them.
	for _, path := range []string{"/api/v1//prometheus/other/api/v1/status/buildinfo", "/prometheus/metrics/api/v1//prometheus/other/api/v1/status/buildinfo"} {
		if r := f.do("GET "+path, "", as("read/metrics")); r.status != http.StatusNotFound {
			t.Errorf("%s: %d %s", path, r.status, r.body)
		}
	}
	f.do("GET /v1/datasets", "", as("mistyped"))
	f.Close()
	if text := log.String(); !strings.Contains(text, "request refused") || strings.Contains(text, "secret-") {
		t.Errorf("the log is\n%s", text)
	}
}

func TestGrafanaGetsIn(t *testing.T) {
	f := start(t, api.Options{Tokens: append(tokens(), api.Token{Name: "unset", Role: api.Admin})})
	if err := os.Mkdir(filepath.Join(f.dir, "metrics"), 0o755); err != nil {
		t.Fatal(err)
	}
	basic := func(pair string) string {
		return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(pair))
	}
	const query, form = "POST /api/v1/query", "Content-Type: application/x-www-form-urlencoded"
	f.ok(query, "query=1", form, basic("grafana:secret-read/metrics"), "Origin: http://grafana.example", "Sec-Fetch-Site: same-origin")
	f.ok(query, "query=1", form, "Authorization: bearer secret-read/all")
	for header, want := range map[string]string{
		basic("grafana:wrong"):    "unauthorized",
		basic("unset:"):           "unauthorized",
		basic("secret-read/all:"): "unauthorized",
		as("admin/other"):         "forbidden",
	} {
		r := f.do(query, "query=1", form, header)
		asks := slices.ContainsFunc(r.header.Values("Www-Authenticate"), func(v string) bool { return strings.HasPrefix(v, "Basic ") })
		if !strings.HasPrefix(r.body, `{"status":"error","errorType":"`+want+`","error":"`) || asks != (want == "unauthorized") {
			t.Errorf("%s: %d %s %v", header, r.status, r.body, r.header)
		}
	}
}

func TestNoHandlerSeesOurCredentials(t *testing.T) {
	for want, tokens := range map[string][]api.Token{"": tokens(), "Bearer secret-admin/all": nil} {
		f := start(t, api.Options{Tokens: tokens})
		api.AddRoute(f.Config.Handler, "/echo", func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprint(w, r.Header.Get("Authorization"))
		})
		f.expect("/echo", want, as("admin/all"))
	}
}

func TestHostIsCheckedWithoutTokens(t *testing.T) {
	open, locked := start(t, api.Options{AllowedHosts: []string{"DB.example"}}), start(t, api.Options{Tokens: tokens()})
	for host, known := range map[string]bool{
		"localhost:7480": true, "LocalHost.": true, "app.localhost": true, "127.0.0.1": true, "[::1]:7480": true, "[::1]": true,
		"192.0.2.7:7480": true, "db.example:80": true,
		"rebound.example:7480": false, "localhost.example": false, "127.0.0.1.example": false, "notlocalhost": false, "x.db.example": false,
	} {
		head := "GET /v1/datasets HTTP/1.1\r\nHost: " + host + "\r\n"
		if r := open.readReply(open.dial(head + "\r\n")); !known {
			open.refused(r, http.StatusForbidden, "forbidden", "allowed_hosts")
		} else if r.status != http.StatusOK {
			t.Errorf("%s: %s", host, r.body)
		}
		if r := locked.readReply(locked.dial(head + as("read/all") + "\r\n\r\n")); r.status != http.StatusOK {
			t.Errorf("%s, with a token: %s", host, r.body)
		}
	}
}

func TestOtherSitesMayOnlyLink(t *testing.T) {
	f := start(t, api.Options{Tokens: tokens()})
	f.ok("POST "+base+"/records", points(1), as("admin/all"), "Sec-Fetch-Site: same-origin")
	// A browser sends the password that it remembers, whoever's page asks.
	for _, site := range []string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site"} {
		f.ok("GET "+base+"/count", "", as("admin/all"), site, "Sec-Fetch-Dest: document")
		for _, c := range [][2]string{{"GET /count", "script"}, {"GET /plan", "iframe"}, {"POST /batch", "document"}, {"POST /seal", "document"}} {
			r := f.do(strings.Replace(c[0], " ", " "+base, 1), "", as("admin/all"), site, "Sec-Fetch-Dest: "+c[1])
			f.refused(r, http.StatusForbidden, "forbidden", "another site")
		}
	}
	r := f.do("DELETE "+base+"/records/r000000?start=0", "", as("admin/all"), "Origin: http://elsewhere.example")
	f.refused(r, http.StatusForbidden, "forbidden", "another site")
	if r.header.Get("Cross-Origin-Resource-Policy") != "same-origin" || r.header.Get("X-Content-Type-Options") != "nosniff" ||
		!strings.Contains(r.header.Get("Content-Security-Policy"), "default-src 'none'") {
		t.Errorf("the headers are %v", r.header)
	}
}

func TestNoNameLeavesTheDataDirectory(t *testing.T) {
	beside := start(t, api.Options{})
	shard := beside.fill(8)[0].Name
	f := start(t, api.Options{})
	f.fill(8)
	listing := func() (paths []string) {
		for _, pattern := range []string{"*", "*/*"} {
			found, _ := filepath.Glob(filepath.Join(filepath.Dir(f.dir), pattern))
			paths = append(paths, found...)
		}
		return paths
	}
	before := listing()
	sibling := "../" + filepath.Base(beside.dir)
	for _, name := range []string{"..", ".", "../new", sibling + "/d", beside.dir + "/d", `..\new`, "d/..", "d\x00", "d\n", "d/.active", ".served"} {
		escaped := strings.ReplaceAll(url.PathEscape(name), ".", "%2E")
		for _, line := range []string{
			"GET /v1/datasets/$/count", "POST /v1/datasets/$/records", "POST /v1/datasets/$/import", "POST /v1/datasets/$/seal",
			"GET " + base + "/join?with=$", "GET " + base + "/shards/$", "GET " + base + "/shards/..%2F$%2F" + shard,
			"GET /prometheus/$/api/v1/labels", "GET /proxy/$/x",
		} {
			if r := f.do(strings.Replace(line, "$", escaped, 1), points(1)); r.status != http.StatusBadRequest && r.status != http.StatusNotFound {
				t.Errorf("%s with %q: %d %s", line, name, r.status, r.body)
			}
		}
	}
	if after := listing(); !slices.Equal(before, after) {
		t.Errorf("the directories were\n%q\nand are\n%q", before, after)
	}
}

// BenchmarkCount is all that the handler does for a small count.
func BenchmarkCount(b *testing.B) {
	f := start(b, api.Options{StallTimeout: time.Minute})
	f.fill(1000)
	r := httptest.NewRequest(http.MethodGet, f.URL+base+"/count?from=100&to=110", nil)
	b.ReportAllocs()
	for b.Loop() {
		f.Config.Handler.ServeHTTP(silent{}, r)
	}
}

// silent is a connection that takes all, and costs nothing but its header.
type silent http.Header

func (s silent) Header() http.Header            { return http.Header(s) }
func (silent) WriteHeader(int)                  {}
func (silent) Write(p []byte) (int, error)      { return len(p), nil }
func (silent) SetWriteDeadline(time.Time) error { return nil }

// BenchmarkGuard compares the cheapest guarded route with the same route unguarded.
func BenchmarkGuard(b *testing.B) {
	handler := start(b, api.Options{Tokens: tokens()}).Config.Handler
	nothing := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "ok") })
	api.AddRoute(handler, "/nothing", nothing)
	r := httptest.NewRequest(http.MethodGet, "/nothing", nil)
	r.Header.Set("Authorization", "Bearer secret-admin/all")
	for name, h := range map[string]http.Handler{"unguarded": nothing, "guarded": handler} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				h.ServeHTTP(httptest.NewRecorder(), r)
			}
		})
	}
}
