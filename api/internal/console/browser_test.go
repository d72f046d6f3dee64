package console_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/filestore"
	"github.com/timesplice/timesplice/shardstore/peer"
	"github.com/timesplice/timesplice/shardstore/promserver"
	"github.com/timesplice/timesplice/shardstore/sqlstore"
	"github.com/timesplice/timesplice/shardstore/tsdb"
)

// patience only turns a hang into a failure that says what the page showed.
const patience = 90 * time.Second

const adminToken = "the-admin-token"

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// site is the real handler, on a router in a fresh directory.
type site struct {
	testing.TB
	url, dir string
	router   *router.Router
}

func serve(tb testing.TB, tokens ...api.Token) *site {
	s := &site{TB: tb, dir: tb.TempDir()}
	var err error
	kinds := []shardstore.Kind{tsdb.NewKind(0), promserver.NewKind(nil), sqlstore.NewKind(nil), peer.NewKind(nil), hollow{}, filestore.NewKind(nil)}
	s.router, err = router.Open(s.dir, router.Options{Kinds: kinds})
	must(tb, err)
	server := httptest.NewServer(api.New(s.router, api.Options{Tokens: tokens}))
	s.url = server.URL
	tb.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
		must(tb, s.router.Close())
	})
	return s
}

// send makes a request such as "GET /", with headers given as names and values by turns.
func (s *site) send(line, body string, headers ...string) (status int, header http.Header, text string) {
	s.Helper()
	method, path, _ := strings.Cut(line, " ")
	req, err := http.NewRequest(method, s.url+path, strings.NewReader(body))
	must(s, err)
	req.Header.Set("Authorization", "Bearer "+adminToken)
	for i := 0; i < len(headers); i += 2 {
		req.Header.Set(headers[i], headers[i+1])
	}
	resp, err := http.DefaultClient.Do(req)
	must(s, err)
	defer resp.Body.Close()
	reply, err := io.ReadAll(resp.Body)
	must(s, err)
	return resp.StatusCode, resp.Header, string(reply)
}

func (s *site) ok(line, body string) string {
	s.Helper()
	status, _, text := s.send(line, body)
	if status != http.StatusOK {
		s.Fatalf("%s: %d %s", line, status, text)
	}
	return text
}

// hour is n hours into the day on which the tests' data lies.
func hour(n float64) time.Time {
	return time.Date(2024, time.March, 1, 0, 0, 0, 0, time.UTC).Add(time.Duration(n * float64(time.Hour)))
}

// fill imports a point for each minute between two hours, and returns the shards' paths.
func (s *site) fill(dataset string, from, to, shards int) []string {
	s.Helper()
	var body strings.Builder
	for m := from * 60; m < to*60; m++ {
		fmt.Fprintf(&body, `{"id":"m%d","start":%d,"odd":%d}`+"\n", m, hour(0).Unix()+int64(m)*60, m%2)
	}
	var outcome router.Outcome
	must(s, json.Unmarshal([]byte(s.ok(fmt.Sprintf("POST /v1/datasets/%s/import?shards=%d", dataset, shards), body.String())), &outcome))
	for i, name := range outcome.Shards {
		outcome.Shards[i] = filepath.Join(s.dir, dataset, name)
	}
	return outcome.Shards
}

// drop copies a shard into a dataset, under a name of its own.
func (s *site) drop(shard, dataset, name string) {
	s.Helper()
	must(s, os.CopyFS(filepath.Join(s.dir, dataset, name), os.DirFS(shard)))
	s.rescan()
}

func (s *site) write(path, content string) {
	s.Helper()
	must(s, os.WriteFile(filepath.Join(s.dir, path), []byte(content), 0o644))
	s.rescan()
}

func (s *site) rescan() {
	s.Helper()
	must(s, s.router.Rescan(s.Context()))
}

// opener is a running browser. It opens a tab for a page, until the test ends.
type opener func(*page) driver

// scenarios are browser tests by name.
type scenarios map[string]func(*testing.T, opener)

// driver is what both browsers can do in a tab. Keys and mouse events are given in chromedp's terms.
type driver interface {
	navigate(url string)
	reload()
	resize(width, height int)
	keys(keys string, held ...kb.Modifier)
	// insert puts text into the focused field, as pasting does.
	insert(text string)
	dispatch(input.DispatchMouseEventParams)
	// evaluate returns the value of a script as JSON. It waits for a promise.
	evaluate(script string) ([]byte, error)
}

// page is a tab that shows the console. Whatever the browser complains of, such as
// an exception or a breach of the content policy, fails the test.
type page struct {
	*site
	driver
	tab context.Context // for chromedp; nil in Firefox

	mu         sync.Mutex
	complaints []string
	excused    *regexp.Regexp
}

func (s *site) open(browser opener, fragment string) *page {
	s.Helper()
	p := &page{site: s}
	s.Cleanup(func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		for _, complaint := range p.complaints {
			if p.excused == nil || !p.excused.MatchString(complaint) {
				s.Errorf("the browser says: %s", complaint)
			}
		}
	})
	p.driver = browser(p)
	p.resize(1200, 900)
	p.navigate(s.url + "/#" + fragment)
	return p
}

func (p *page) complain(text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.complaints = append(p.complaints, text)
}

// expectComplaint waits for the browser to say something, and excuses it.
func (p *page) expectComplaint(text string) {
	p.Helper()
	p.excused = regexp.MustCompile(text)
	heard := func() bool {
		p.mu.Lock()
		defer p.mu.Unlock()
		return slices.ContainsFunc(p.complaints, p.excused.MatchString)
	}
	for deadline := time.Now().Add(patience); !heard(); eval[any](p, `new Promise(requestAnimationFrame)`) {
		if time.Now().After(deadline) {
			p.Fatalf("the browser never said %q", text)
		}
	}
}

// expectStatus excuses the replies with these statuses, such as "400|503", which a browser logs as errors.
func (p *page) expectStatus(statuses string) {
	p.excused = regexp.MustCompile(`responded with a status of (` + statuses + `) `)
}

func eval[T any](p *page, script string) (value T) {
	p.Helper()
	text, err := p.evaluate(script)
	if err == nil {
		err = json.Unmarshal(text, &value)
	}
	if err != nil {
		p.Fatalf("%s: %v", script, err)
	}
	return value
}

// until waits for an expression to hold.
func (p *page) until(condition string) {
	p.Helper()
	const wait = `(async () => {
		for (const end = Date.now() + %d; Date.now() < end; await new Promise(requestAnimationFrame)) if (%s) return true;
		return false;
	})()`
	if !eval[bool](p, fmt.Sprintf(wait, patience.Milliseconds(), condition)) {
		p.Fatalf("never true: %s\nThe page says:\n%s", condition, eval[string](p, `location.hash + "\n" + document.body.innerText`))
	}
}

// shows waits until an element is visible and has all the texts, whatever their spacing.
// In Firefox, a select has no innerText.
func (p *page) shows(selector string, texts ...string) {
	p.Helper()
	wanted, err := json.Marshal(append(texts, ""))
	must(p, err)
	p.until(fmt.Sprintf(`[...document.querySelectorAll(%q)].some(e => e.checkVisibility() && !e.closest("[aria-busy]") &&
		%s.every(text => (e.innerText || e.textContent).replace(/\s+/g, " ").includes(text)))`, selector, wanted))
}

func (p *page) text(selector string) string {
	p.Helper()
	return eval[string](p, fmt.Sprintf(`document.querySelector(%q).innerText`, selector))
}

// inURL waits for a setting of the view to have that value.
func (p *page) inURL(name, value string) {
	p.Helper()
	p.until(fmt.Sprintf(`(new URLSearchParams(location.hash.slice(1)).get(%q) ?? "") === %q`, name, value))
}

// press clicks the visible button with that label.
func (p *page) press(label string) {
	p.Helper()
	p.until(fmt.Sprintf(`[...document.querySelectorAll("button")].some(b => b.checkVisibility() && b.textContent === %q && (b.click(), true))`, label))
}

// pressToReload presses a button that reloads the page, and waits for the new page.
func (p *page) pressToReload(label string) {
	p.Helper()
	eval[any](p, `window.old = true`)
	p.press(label)
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); {
		// A script fails if the reload interrupts it.
		if text, err := p.evaluate(`!window.old && document.readyState === "complete"`); err == nil && string(text) == "true" {
			return
		}
	}
	p.Fatalf("%q didn't reload the page", label)
}

func (p *page) enter(selector, text string) {
	p.Helper()
	p.shows(selector)
	eval[any](p, fmt.Sprintf(`document.querySelector(%[1]q).focus(), document.querySelector(%[1]q).select(), null`, selector))
	p.insert(text)
	p.keys(kb.Enter)
}

// The chart's geometry, for a view of the hours from 0 to 12.
const (
	twelveHours = "left=2024-03-01T00:00:00Z&right=2024-03-01T12:00:00Z"

	plotLeft, plotMargin = 132, 14
	onAxis, onColumns    = 14, 130
	onFirstLane          = 160 // beneath the axis and the records over time
	laneHeight           = 38
)

// spot is an hour, and a height on the chart.
type spot struct{ hour, y float64 }

func (s spot) inCanvas() string {
	return fmt.Sprintf(`%d + (chart.clientWidth - %d) * %g / 12, %g`, plotLeft, plotLeft+plotMargin, s.hour, s.y)
}

func (p *page) mouse(kind input.DispatchMouseEventType, at spot, options ...chromedp.MouseOption) {
	p.Helper()
	xy := eval[[2]float64](p, `((x, y, box) => [box.x + x, box.y + y])(`+at.inCanvas()+`, chart.getBoundingClientRect())`)
	event := input.DispatchMouseEventParams{Type: kind, X: xy[0], Y: xy[1]}
	for _, option := range options {
		option(&event)
	}
	p.dispatch(event)
}

func (p *page) hover(at spot) { p.mouse("mouseMoved", at) }

// grab holds the button down from one spot to the other, and returns what lets it go.
func (p *page) grab(from, to spot) (release func()) {
	p.mouse("mousePressed", from, chromedp.ButtonLeft, chromedp.ClickCount(1))
	p.mouse("mouseMoved", to, chromedp.ButtonLeft)
	return func() { p.mouse("mouseReleased", to, chromedp.ButtonLeft, chromedp.ClickCount(1)) }
}

// painted waits for the pixels at a spot to have one of the theme's colours. It looks
// at three, since a bar ends with a clear one.
func (p *page) painted(at spot, colour string) {
	p.Helper()
	p.until(`await (async (x, y) => {
		const { readPalette } = await import("./console/theme.js");
		const { data } = chart.getContext("2d").getImageData(x - 1, y, 3, 1);
		return [0, 4, 8].some(i => readPalette()[` + strconv.Quote(colour) + `] === "rgb(" + data.slice(i, i + 3).join(", ") + ")");
	})(` + at.inCanvas() + `)`)
}
