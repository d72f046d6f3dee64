package console_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/timesplice/timesplice/api"
)

const markup = `<img src=x onerror=alert(1)>`

func TestFilesAreServedUnderAStrictPolicy(t *testing.T) {
	s := serve(t, api.Token{Secret: "another", Role: api.Read})
	for path, mediaType := range map[string]string{"/": "text/html", "/console/main.js": "text/javascript", "/console/page.css": "text/css"} {
		status, header, _ := s.send("GET "+path, "")
		policy := header.Get("Content-Security-Policy")
		if status != http.StatusOK || !strings.HasPrefix(header.Get("Content-Type"), mediaType) || header.Get("X-Content-Type-Options") != "nosniff" ||
			strings.Contains(policy, "unsafe") || !strings.Contains(policy, "default-src 'none'") || !strings.Contains(policy, "frame-ancestors 'none'") {
			t.Errorf("%s: %d %v", path, status, header)
		}
	}
	for _, path := range []string{"nothing.js", "../console.go", "%2e%2e%2fpackage.json", "."} {
		if status, _, text := s.send("GET /console/"+path, ""); status != http.StatusNotFound {
			t.Errorf("%s: %d %s", path, status, text)
		}
	}
	// A Basic challenge would open the browser's own dialog.
	if _, header, _ := s.send("GET /v1/datasets", "", "X-Requested-With", "console"); fmt.Sprint(header.Values("Www-Authenticate")) != `[Bearer realm="timesplice"]` {
		t.Errorf("the console is challenged with %v", header)
	}
}

func TestPollingCostsNoBodyUntilAChange(t *testing.T) {
	s := serve(t)
	s.fill("d", 0, 1, 1)
	_, header, _ := s.send("GET /v1/datasets/d/shards", "")
	if status, _, text := s.send("GET /v1/datasets/d/shards", "", "If-None-Match", header.Get("ETag")); status != http.StatusNotModified || text != "" {
		t.Errorf("unchanged: %d %s", status, text)
	}
	s.write("d/stray", "")
	if status, _, text := s.send("GET /v1/datasets/d/shards", "", "If-None-Match", header.Get("ETag")); status != http.StatusOK || !strings.Contains(text, "stray") {
		t.Errorf("changed: %d %s", status, text)
	}
}

func TestPage(t *testing.T) {
	inChromium(t, scenarios{
		"text stays text": textStaysText,
		"behind a proxy":  behindAProxy,
		"tokens":          tokens,
		"empty":           empty,
		"themes":          themes,
	})
}

func textStaysText(t *testing.T, browser opener) {
	s := serve(t)
	const dataset, awkward = `it's <b> $(echo x) #?&%`, `'; echo "$0" [1-2] {a,b} \`
	record := fmt.Sprintf(`{"id": %[1]q, "start": "2024-03-01", %[1]q: %[1]q, "big": 12345678901234567890.10, "__proto__": {"a": [1]}, "q": %[2]q}`, markup, awkward)
	s.ok("POST /v1/datasets/"+url.PathEscape(dataset)+"/records", record)
	s.write(filepath.Join(dataset, markup), "")

	p := s.open(browser, "where="+url.QueryEscape("q="+awkward))
	p.shows("#where", awkward)
	p.shows("#answer", "1 record in", "12345678901234567890.10", `{"a":[1]}`)
	p.shows("#answer th", markup)
	p.shows("#answer td", markup)
	p.shows("#problems", markup)
	p.shows("#dataset", dataset)
	if eval[bool](p, `document.querySelector("main img, b") !== null`) {
		t.Error("text became an element")
	}
	if out := p.runCommands(); !strings.HasPrefix(out, `{"count":1,`) {
		t.Errorf("the commands print %s", out)
	}

	// Even a script that got it wrong would be stopped, and these tests would hear of it.
	eval[any](p, `try { answer.innerHTML = "<b>" } catch {}; null`)
	p.expectComplaint("TrustedHTML|require-trusted-types-for")
}

func behindAProxy(t *testing.T, browser opener) {
	s := serve(t)
	s.fill("d", 0, 1, 1)
	target, err := url.Parse(s.url)
	must(t, err)
	var down atomic.Bool
	forward := http.StripPrefix("/prefix", httputil.NewSingleHostReverseProxy(target))
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if down.Load() {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		forward.ServeHTTP(w, r)
	}))
	t.Cleanup(proxy.Close)
	s.url = proxy.URL + "/prefix"

	p := s.open(browser, "from=2024-03-01")
	p.expectStatus("502")
	p.shows("#answer", "60 records", "/prefix/v1/datasets/d/count")
	down.Store(true)
	p.shows("#trouble", "This may be out of date", "502")
	down.Store(false)
	p.until(`!trouble.checkVisibility() && pulse.textContent === "Live"`)
}

func tokens(t *testing.T, browser opener) {
	const readToken = "the-read-token"
	s := serve(t, api.Token{Name: "ops", Secret: adminToken, Role: api.Admin}, api.Token{Name: "viewer", Secret: readToken, Role: api.Read, Datasets: []string{"d"}})
	s.fill("d", 0, 2, 2)
	s.fill("hidden", 0, 1, 1)

	p := s.open(browser, "dataset=d&from=2024-03-01T01:30:00Z")
	p.expectStatus("401|403")
	p.shows("#sign-in", "needs a token")
	p.enter("#token", "a-wrong-token")
	p.shows("#token-fault", "doesn't know that token")
	p.enter("#token", readToken)
	p.shows("#answer", "30 records", "Bearer $TIMESPLICE_TOKEN")
	if out := p.runCommands("TIMESPLICE_TOKEN=" + readToken); !strings.HasPrefix(out, `{"count":30,`) {
		t.Errorf("the commands print %s", out)
	}
	const everywhere = `[location.href, document.documentElement.outerHTML, token.value, JSON.stringify(localStorage), ...performance.getEntries().map(e => e.name)].join()`
	if all := eval[string](p, everywhere); strings.Contains(all, readToken) || strings.Contains(p.text("#dataset"), "hidden") {
		t.Errorf("the token, or a dataset beyond it, shows in %s", all)
	}

	p.reload()
	p.press("Planner")
	p.press("Rebalance…")
	p.shows("#confirm", "needs the role admin")
	p.press("Close")
	p.pressToReload("Forget token")
	p.shows("#sign-in", "needs a token")
}

func empty(t *testing.T, browser opener) {
	s := serve(t)
	p := s.open(browser, "")
	p.shows("#blank", "No datasets yet", "import --server", "serve --demo")
	must(t, os.Mkdir(filepath.Join(s.dir, "d"), 0o755))
	s.write("d/notes.txt", "")
	p.shows("#blank", "“d” has no shards yet")
	p.shows("#entries", "notes.txt", "not a shard")

	// The active shard is unbounded, and the view must still find its records.
	s.ok("POST /v1/datasets/d/records", `{"start": "1999-01-01"} {"start": "1999-01-13"}`)
	p.press("Select all in view")
	p.shows("#answer", "2 records in 1 of 1 shard", "from=1998-12-31")

	eval[any](p, `location.hash = "dataset=gone"`)
	p.shows("#blank", "No dataset “gone”", s.url+"' gone", "./data")
}

func themes(t *testing.T, browser opener) {
	p := fourShards(t, browser)
	const dark = `parseInt(getComputedStyle(document.body).backgroundColor.slice(4)) < 50`
	p.until(`!(` + dark + `)`)
	_, err := chromedp.Call(p.tab, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: "dark"}},
	})
	must(t, err)
	p.until(dark)
	p.painted(spot{1.5, onFirstLane}, "shard")
	p.press("Light")
	p.reload()
	p.painted(spot{1.5, onFirstLane}, "shard")
	p.until(`!(` + dark + `)`)

	p.resize(360, 700)
	p.press("Select all in view")
	p.shows("#answer", "720 records")
	p.until(`chart.width < 360 && document.documentElement.scrollWidth <= 360`)
}
