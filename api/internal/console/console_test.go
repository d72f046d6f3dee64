package console_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/internal/test/testenv"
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

func TestInBrowser(t *testing.T) {
	browser := launch(t)
	for name, test := range map[string]func(*testing.T, chromium){
		"a drag selects":               dragSelects,
		"the view is in the URL":       viewIsInTheURL,
		"keys do it all":               keysDoItAll,
		"origins, gaps and new shards": originsGapsAndNewShards,
		"faults have causes":           faultsHaveCauses,
		"notices are shown":            noticesAreShown,
		"plan and rebalance":           planAndRebalance,
		"PromQL":                       promQL,
		"text stays text":              textStaysText,
		"behind a proxy":               behindAProxy,
		"tokens":                       tokens,
		"empty":                        empty,
		"themes":                       themes,
		"ten thousand shards":          tenThousandShards,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, browser)
		})
	}
}

// fourShards opens a dataset whose shards have three hours each.
func fourShards(t *testing.T, browser chromium) *page {
	s := serve(t)
	s.fill("d", 0, 12, 4)
	p := s.open(browser, twelveHours)
	p.painted(spot{1.5, onFirstLane}, "shard")
	return p
}

func dragSelects(t *testing.T, browser chromium) {
	p := fourShards(t, browser)
	p.shows("#summary", "shards 5", "records stored 720")
	p.painted(spot{1.54, onColumns}, "bar")
	p.hover(spot{1.54, onColumns})
	p.shows("#tip", "5 records", "01:30:00 → 01:35:00")

	release := p.grab(spot{4, onColumns}, spot{7, onColumns})
	p.painted(spot{8, onFirstLane}, "accent") // while the button is still down
	release()
	p.shows("#answer", "180 records in 2 of 5 shards", "m240 2024-03-01 04:00:00 a point 0", "The first 20.")
	p.shows("#shards", "Shards stabbed 2")
	for at, colour := range map[float64]string{1.5: "shard", 3.8: "accent", 8: "accent", 10.5: "shard"} {
		p.painted(spot{at, onFirstLane}, colour)
	}
	p.press("Show more")
	p.shows("#answer", "m339", "The first 100.")

	p.grab(spot{7, onColumns}, spot{10, onColumns})() // by its edge
	p.shows("#answer", "360 records in 3 of 5 shards")
	p.enter("#where", "odd=1")
	p.shows("#answer", "180 records in 3 of 5 shards")
	if out := p.runCommands(); !strings.HasPrefix(out, `{"count":180,`) || !strings.Contains(out, `{"records":[{"id":"m241"`) {
		t.Errorf("the commands print %s", out)
	}

	p.expectStatus("400")
	p.enter("#from", "teatime")
	p.shows("#answer [role=alert]", "teatime")
}

// runCommands gives a shell the commands that the page shows for the range.
func (p *page) runCommands(env ...string) string {
	p.Helper()
	curl := testenv.Program(p, "curl")
	cmd := exec.Command(testenv.Program(p, "sh"), "-ec", p.text("#answer pre"))
	cmd.Dir, cmd.Env = p.TempDir(), append([]string{"PATH=" + filepath.Dir(curl)}, env...)
	out, err := cmd.Output()
	must(p, err)
	return string(out)
}

func viewIsInTheURL(t *testing.T, browser chromium) {
	p := fourShards(t, browser)
	p.inURL("dataset", "d")
	p.grab(spot{1.5, onFirstLane}, spot{1.5, onFirstLane})()
	p.shows("#detail", "sealed", "From 2024-03-01 00:00:00", "180 records")
	p.grab(spot{4, onColumns}, spot{5, onColumns})()
	p.inURL("to", "2024-03-01T05:00:00Z")
	p.grab(spot{9, onAxis}, spot{6, onAxis})()
	p.until(`Math.abs(Date.parse(new URLSearchParams(location.hash).get("left")) - Date.parse("2024-03-01T03:00:00Z")) < 60e3`)

	again := p.open(browser, eval[string](p, `location.hash.slice(1)`))
	again.shows("#answer", "60 records in 1 of 5 shards")
	again.shows("#detail", "From 2024-03-01 00:00:00")
	again.painted(spot{1.7, onFirstLane}, "accent")

	eval[any](p, `history.back(), null`)
	p.inURL("to", "")
	p.shows("#answer", "Drag across the timeline", "m0 2024-03-01 00:00:00")
	p.mouse("mouseWheel", spot{6, onColumns}, func(wheel *input.DispatchMouseEventParams) { wheel.DeltaX, wheel.DeltaY = 1, -300 })
	p.until(`/left=2024-03-01T02.*right=2024-03-01T09/.test(location.hash)`)

	// Nonsense in a link leaves the whole dataset in view.
	lost := p.open(browser, "dataset=d&left=x&right=9e99&tab=nope&shard=gone&k=-4")
	lost.painted(spot{1.7, onFirstLane}, "shard")
}

func keysDoItAll(t *testing.T, browser chromium) {
	p := fourShards(t, browser)
	for range 20 {
		if !eval[bool](p, `document.activeElement === chart`) {
			p.do(chromedp.KeyEvent(kb.Tab))
		}
	}
	p.until(`document.activeElement === chart`)
	p.do(chromedp.KeyEvent("+" + kb.ArrowRight))
	p.inURL("left", "2024-03-01T03:36:00Z")
	p.do(chromedp.KeyEvent("]]"))
	p.shows("#detail", "From 2024-03-01 06:00:00")
	p.do(chromedp.KeyEvent(kb.Enter))
	p.shows("#answer", "180 records in 1 of 5 shards", "m360")
	p.do(chromedp.KeyEvent(","))
	p.shows("#answer", "180 records in 1 of 5 shards", "m180")
	p.do(chromedp.KeyEvent(kb.ArrowRight, chromedp.KeyModifiers(kb.ModifierShift)))
	p.shows("#answer", "189 records in 2 of 5 shards")
	p.do(chromedp.KeyEvent("0" + kb.Escape))
	p.until(`location.hash === "#dataset=d"`)
	p.do(chromedp.KeyEvent("?"))
	p.shows("#help", "Zoom in")
}

func originsGapsAndNewShards(t *testing.T, browser chromium) {
	s, elsewhere := serve(t), serve(t)
	north, south := elsewhere.fill("north", 0, 9, 3), elsewhere.fill("south", 7, 12, 1)
	s.drop(north[0], "d", "north-0")
	s.drop(north[2], "d", "north-2")
	s.drop(south[0], "d", "south-0")

	p := s.open(browser, twelveHours)
	p.shows("#summary", "shards 3", "origins 2")
	p.shows("#problems", "No shard for 3 hours", "03:00 → 06:00")
	const second, buckets = onFirstLane + laneHeight, onFirstLane + 2*laneHeight + 10
	p.painted(spot{10, second}, "shard")
	p.hover(spot{10, second})
	p.shows("#tip", "south-0", "300 records")
	p.hover(spot{8, buckets})
	p.shows("#tip", "2 shards overlap", "north-2", "south-0")
	p.hover(spot{4, buckets})
	p.shows("#tip", "No shard covers this time")
	p.enter("#to", "2024-03-01T06:00:00Z")
	p.shows("#answer", "180 records", "No shard covers 2024-03-01 03:00 → 06:00")

	s.drop(north[1], "d", "north-1")
	p.shows("#summary", "shards 4")
	p.shows("#answer", "360 records")
	p.painted(spot{4.5, onFirstLane}, "accent")
	p.painted(spot{4.54, onColumns}, "accent")
	p.until(`!problems.checkVisibility()`)
}

func faultsHaveCauses(t *testing.T, browser chromium) {
	s, elsewhere := serve(t), serve(t)
	for i, shard := range elsewhere.fill("d", 0, 12, 2) {
		s.drop(shard, "d", fmt.Sprint("part-", i))
	}
	s.ok("GET /v1/datasets/d/shards", "")
	s.write("d/notes.txt", "")
	s.write("d/part-1/manifest.json", "{")

	p := s.open(browser, twelveHours)
	p.expectStatus("503")
	p.shows("#problems li", "notes.txt", "rejected", "not a shard")
	p.shows("#problems li", "part-1", "lost", "manifest")
	p.painted(spot{9, onFirstLane}, "bad-soft")
	p.press("Select all in view")
	p.shows("#answer [role=alert]", "part-1")
	p.press("Answer from the shards that work")
	p.shows("#answer", "At least 360 records", "Without part-1", "partial=true")

	down := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusInternalServerError) }))
	defer down.Close()
	must(t, os.Mkdir(filepath.Join(s.dir, "m"), 0o755))
	s.write("m/eu.shard.yaml", "kind: prometheus\nurl: "+down.URL+"\nstart: 2024-03-01\n")
	p = s.open(browser, "dataset=m&"+twelveHours)
	p.shows("#problems li", "eu.shard.yaml", "unhealthy", "500")
	p.painted(spot{6, onFirstLane - 114}, "warn-soft") // with no samples to chart above it
	p.expectStatus("503")
	p.press("PromQL")
	p.enter("#expression", "up")
	p.shows("#result [role=alert]", "eu.shard.yaml")
	p.press("Answer from the shards that work")
	p.shows("#result", "0 series", "eu.shard.yaml")
}

func noticesAreShown(t *testing.T, browser chromium) {
	const entry = "20240301T090000Z-0123456789abcdef"
	s := serve(t)
	s.fill("d", 0, 12, 2)
	p := s.open(browser, twelveHours)
	p.expectStatus("400")
	p.enter("#where", "odd=>1")
	p.shows("#answer [role=alert]", `write "odd>=1"`)

	must(t, os.Mkdir(filepath.Join(s.dir, "d", entry), 0o755))
	s.write("d/"+entry+"/000001.sst", "the first bytes")
	p = s.open(browser, twelveHours)
	p.shows("#answer", entry+" is still arriving", "first records")
	p.enter("#where", "odd!=null")
	p.shows("#answer", "720 records", entry+" is still arriving", `compares with the text "null"`)
}

func planAndRebalance(t *testing.T, browser chromium) {
	p := fourShards(t, browser)
	p.press("Planner")
	p.shows("#plan", "180 records in the largest of 4 shards")
	p.press("Rebalance…")
	p.shows("#confirm", "cut that way already")
	p.do(chromedp.KeyEvent(kb.Escape))
	p.until(`!document.querySelector("dialog[open]")`)

	eval[any](p, `document.getElementById("k-slider").focus(), null`)
	p.do(chromedp.KeyEvent(kb.ArrowLeft))
	p.shows("#plan", "240 records in the largest of 3 shards", "Today's cuts 180")
	p.inURL("k", "3")
	p.hover(spot{5, onFirstLane + 40})
	p.shows("#tip", "180 records", "03:00 → 06:00")
	p.hover(spot{5, onFirstLane + 110})
	p.shows("#tip", "240 records", "04:00 → 08:00")

	before := p.ok("GET /v1/datasets/d/buckets", "")
	p.press("Rebalance…")
	p.shows("#confirm", "Rebalance d into 3 shards?", "Before 4 180 180", "After 3 240 240")
	p.press("Cancel")
	p.until(`!document.querySelector("dialog[open]")`)
	if after := p.ok("GET /v1/datasets/d/buckets", ""); after != before {
		t.Errorf("without a confirmation, %s became %s", before, after)
	}
	p.press("Rebalance…")
	p.press("Rebalance")
	p.shows("#confirm", "Rebalanced.")
	p.shows("#plan", "Today's cuts 240")
}

func promQL(t *testing.T, browser chromium) {
	s := serve(t)
	must(t, os.Mkdir(filepath.Join(s.dir, "m"), 0o755))
	values := make([]float64, 3*24*60)
	for i := range values {
		values[i] = 7
	}
	series := []promtest.Series{promtest.Floats(labels.FromStrings("__name__", "up", "job", markup), hour(-24).UnixMilli(), 60_000, values...)}
	for i, cut := range [][2]float64{{-24, 6}, {6, 24}, {24, 48}} {
		s.drop(promtest.WriteBlock(t, t.TempDir(), promtest.Cut(series, hour(cut[0]).UnixMilli(), hour(cut[1]).UnixMilli()-1)), "m", fmt.Sprint("block, ", i))
	}

	p := s.open(browser, twelveHours)
	p.shows("#summary", "samples stored 4,320")
	p.press("PromQL")
	p.press("up")
	p.shows("#result", "1 series from 2 of 3 shards", `up{job="`+markup+`"} 7 7 7`, "/prometheus/m/api/v1/query_range?query=up")
	p.shows("#shards", "Shards asked 2", "block, 0", "block, 1")
	const lane = 294
	p.painted(spot{9, lane}, "accent")

	p.enter("#expression", "sum(up offset 12h) * 2")
	p.shows("#result", "1 series from 1 of 3 shards", "{} 14 14 14")
	p.inURL("query", "sum(up offset 12h) * 2")
	p.painted(spot{9, lane}, "shard")
	p.until(`chart.getContext("2d").getImageData(400, 40, 1, 200).data.some((red, i, all) => i % 4 === 0 && all[i + 2] - red > 100)`) // the curve
	p.hover(spot{3, 100})
	p.shows("#tip", "2024-03-01 03:00:00", "14")

	p.expectStatus("400")
	p.enter("#expression", "sum(")
	p.shows("#result [role=alert]", "parse error")
}

func textStaysText(t *testing.T, browser chromium) {
	s := serve(t)
	const dataset, awkward = `it's <b> $(echo x) #?&%`, `'; echo "$0" [1-2] {a,b} \`
	record := fmt.Sprintf(`{"id": %[1]q, "start": "2024-03-01", %[1]q: %[1]q, "big": 12345678901234567890.10, "__proto__": {"a": [1]}, "q": %[2]q}`, markup, awkward)
	s.ok("POST /v1/datasets/"+url.PathEscape(dataset)+"/records", record)
	s.write(filepath.Join(dataset, markup), "")

	p := s.open(browser, "")
	p.shows("#answer", "The dataset's first records.")
	p.enter("#where", "q="+awkward)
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
	p.expectComplaint("TrustedHTML")
}

func behindAProxy(t *testing.T, browser chromium) {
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

func tokens(t *testing.T, browser chromium) {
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

	p.do(chromedp.Reload())
	p.press("Planner")
	p.press("Rebalance…")
	p.shows("#confirm", "needs the role admin")
	p.press("Close")
	_, err := chromedp.RunResponse(p.tab, chromedp.Click(chromedp.ID("sign-out")))
	must(t, err)
	p.shows("#sign-in", "needs a token")
}

func empty(t *testing.T, browser chromium) {
	s := serve(t)
	p := s.open(browser, "")
	p.shows("#blank", "No datasets yet", "serve --demo")
	must(t, os.Mkdir(filepath.Join(s.dir, "d"), 0o755))
	s.write("d/notes.txt", "")
	p.shows("#blank", "“d” has no shards yet", "notes.txt", "not a shard")

	// The active shard is unbounded, and the view must still find its records.
	s.ok("POST /v1/datasets/d/records", `{"start": "1999-01-01"} {"start": "1999-01-13"}`)
	p.press("Select all in view")
	p.shows("#answer", "2 records in 1 of 1 shard", "from=1998-12-31")

	eval[any](p, `location.hash = "dataset=gone"`)
	p.shows("#blank", "No dataset “gone”")
}

func themes(t *testing.T, browser chromium) {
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
	p.do(chromedp.Reload())
	p.painted(spot{1.5, onFirstLane}, "shard")
	p.until(`!(` + dark + `)`)

	p.do(chromedp.EmulateViewport(360, 700))
	p.press("Select all in view")
	p.shows("#answer", "720 records")
	p.until(`chart.width < 360 && document.documentElement.scrollWidth <= 360`)
}
