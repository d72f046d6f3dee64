package console_test

import (
	"database/sql"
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
)

func TestLive(t *testing.T) {
	inChromium(t, scenarios{
		"a record is replaced or closed":  recordIsReplacedOrClosed,
		"a foreign store changes":         foreignStoreChanges,
		"a range moves":                   rangeMoves,
		"a slow answer arrives":           slowAnswerArrives,
		"an idle dataset is not reread":   idleDatasetIsNotReread,
		"a hanging poll isn't shown live": hangingPoll,
		"a hidden chart is forgotten":     hiddenChartIsForgotten,
	})
}

// intercept puts a proxy before the site, which calls before with each request.
func (s *site) intercept(before func(*http.Request)) {
	target, err := url.Parse(s.url)
	must(s, err)
	forward := httputil.NewSingleHostReverseProxy(target)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if before(r); r.Context().Err() == nil {
			forward.ServeHTTP(w, r)
		}
	}))
	s.Cleanup(proxy.Close)
	s.url = proxy.URL
}

// hold delays a request until release is closed, or its client gives up.
func hold(r *http.Request, release <-chan struct{}) {
	select {
	case <-release:
	case <-r.Context().Done():
	}
}

func recordIsReplacedOrClosed(t *testing.T, browser opener) {
	s := serve(t)
	s.ok("POST /v1/datasets/d/records", `{"id": "a", "start": "2024-03-01T01:00:00Z", "end": null, "state": "aaa"}`)
	p := s.open(browser, twelveHours+"&from=2024-03-01T06:00:00Z")
	p.shows("#answer", "1 record in", "open aaa")
	s.ok("POST /v1/datasets/d/records", `{"id": "a", "start": "2024-03-01T01:00:00Z", "end": null, "state": "bbb"}`)
	p.shows("#answer", "1 record in", "open bbb")
	p.hover(spot{9.04, onColumns})
	p.shows("#tip", "1 record")
	s.ok("POST /v1/datasets/d/records", `{"id": "a", "start": "2024-03-01T01:00:00Z", "end": "2024-03-01T02:00:00Z", "state": "bbb"}`)
	p.shows("#answer", "0 records in")
	p.shows("#tip", "0 records")
}

func foreignStoreChanges(t *testing.T, browser opener) {
	s, path := serve(t), filepath.Join(t.TempDir(), "events.db")
	db, err := sql.Open("sqlite", path)
	must(t, err)
	defer db.Close()
	_, err = db.Exec(`CREATE TABLE events (id TEXT, start TEXT, state TEXT); INSERT INTO events VALUES ('a', '2024-03-01 01:00:00', 'aaa')`)
	must(t, err)
	must(t, os.Mkdir(filepath.Join(s.dir, "d"), 0o755))
	must(t, os.Symlink(path, filepath.Join(s.dir, "d", "events.db")))
	s.rescan()
	p := s.open(browser, "from=2024-03-01")
	p.shows("#answer", "1 record in", "aaa")
	_, err = db.Exec(`UPDATE events SET state = 'bbb'`)
	must(t, err)
	p.shows("#answer", "1 record in", "bbb")
}

func rangeMoves(t *testing.T, browser opener) {
	s := serve(t)
	var points strings.Builder
	for second := range 600 {
		fmt.Fprintf(&points, `{"start": "now+%ds"}`, second)
	}
	s.ok("POST /v1/datasets/d/records", points.String())
	p := s.open(browser, "to=now")
	p.shows("#answer", "Zoom to range")
	const count = `parseInt(answer.innerText)`
	p.until(fmt.Sprint(count, " > ", eval[int](p, count)))
}

func slowAnswerArrives(t *testing.T, browser opener) {
	s, release := serve(t), make(chan struct{})
	s.ok("POST /v1/datasets/d/records", `{"start": "now-1h", "end": null}`)
	var held atomic.Int32
	s.intercept(func(r *http.Request) {
		if r.URL.Query().Has("from") && (strings.HasSuffix(r.URL.Path, "/histogram") || strings.HasSuffix(r.URL.Path, "/count")) {
			held.Add(1)
			hold(r, release)
		}
	})
	p := s.open(browser, "dataset=d&left=now-1m&right=now&from=now-10s&to=now")
	p.until(`pulse.textContent === "Catching up" && performance.getEntries().filter(e => e.name.includes("/shards?")).length > 3`)
	if n := held.Load(); n > 2 {
		t.Errorf("a count and a chart took %d requests", n)
	}
	close(release)
	p.shows("#answer", "1 record in")
	p.hover(spot{6, onColumns})
	p.shows("#tip", "1 record")
}

func idleDatasetIsNotReread(t *testing.T, browser opener) {
	s := serve(t)
	s.fill("d", 0, 1, 1)
	p := s.open(browser, "dataset=d&from=2024-03-01&"+twelveHours)
	p.shows("#answer", "60 records")
	const requests = `performance.getEntries().filter(e => e.name.includes`
	p.until(requests + `("/shards?")).length > 2`)
	if n := eval[int](p, requests+`("/count")).length`); n != 2 {
		t.Errorf("the range and the whole dataset took %d counts", n)
	}
}

func hangingPoll(t *testing.T, browser opener) {
	s, release := serve(t), make(chan struct{})
	s.fill("d", 0, 1, 1)
	var hangs atomic.Bool
	s.intercept(func(r *http.Request) {
		if hangs.Load() {
			hold(r, release)
		}
	})
	p := s.open(browser, "")
	p.shows("#answer", "first records")
	hangs.Store(true)
	p.shows("#pulse", "Catching up")
	close(release)
	p.shows("#pulse", "Live")
}

func hiddenChartIsForgotten(t *testing.T, browser opener) {
	s, release := serve(t), make(chan struct{})
	s.fill("d", 0, 12, 1)
	var slow atomic.Bool
	s.intercept(func(r *http.Request) {
		if slow.Load() && strings.HasSuffix(r.URL.Path, "/histogram") {
			hold(r, release)
		}
	})
	p := s.open(browser, twelveHours)
	p.expectStatus("501") // in a build without SQL
	p.shows("#answer", "first records")
	p.hover(spot{1.04, onColumns})
	p.shows("#tip", "5 records")
	p.press("SQL")
	p.shows("#sql")
	slow.Store(true)
	s.writeAt("d", 1, 10)
	p.shows("#summary", "730")
	p.press("Timeline")
	p.shows("#answer", "first records")
	p.hover(spot{1.04, onColumns})
	p.until(`await new Promise(requestAnimationFrame) && tip.hidden`)
	close(release)
	p.shows("#tip", "15 records")
}
