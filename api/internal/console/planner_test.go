package console_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"

	"github.com/timesplice/timesplice/internal/app/wire"
)

func TestPlanner(t *testing.T) {
	inChromium(t, scenarios{
		"plan and rebalance":             planAndRebalance,
		"active shard and other origins": planLeavesOutWhatRebalanceDoes,
		"late changes":                   planCountsLateChanges,
		"settings and goals":             planFollowsTheSettings,
		"bad amounts":                    planRefusesBadAmounts,
		"progress and asking again":      rebalanceOutlivesItsDialog,
		"files and the forecast":         planAheadForFiles,
	})
}

func planAndRebalance(t *testing.T, browser opener) {
	p := fourShards(t, browser)
	p.press("Planner")
	p.shows("#plan", "180 records in the largest of 4 shards")
	p.press("Rebalance…")
	p.shows("#confirm", "cut that way already")
	p.keys(kb.Escape)
	p.until(`!document.querySelector("dialog[open]")`)

	eval[any](p, `document.getElementById("k-slider").focus(), null`)
	p.keys(kb.ArrowLeft)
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
	p.shows("#confirm", "Done:")
	p.shows("#plan", "Today's cuts 240")
}

// choose picks an option of a select.
func (p *page) choose(selector, value string) {
	p.Helper()
	p.shows(selector)
	eval[any](p, fmt.Sprintf(`(e => { e.value = %q; e.dispatchEvent(new Event("change")) })(document.querySelector(%q)), null`, value, selector))
}

// writeAt posts n points, a second apart, from that hour on.
func (s *site) writeAt(dataset string, at float64, n int) {
	s.Helper()
	var body strings.Builder
	for i := range n {
		fmt.Fprintf(&body, `{"start":%d}`, hour(at).Unix()+int64(i))
	}
	s.ok("POST /v1/datasets/"+dataset+"/records", body.String())
}

// rebalances confirms the plan on the page, which must give the dataset d sealed shards of those sizes.
func (p *page) rebalances(sizes ...int64) {
	p.Helper()
	p.press("Rebalance…")
	p.press("Rebalance")
	p.shows("#confirm", "Done:")
	p.press("Close")
	p.shows("#plan", "cut that way already")
	var listing wire.Listing
	must(p, json.Unmarshal([]byte(p.ok("GET /v1/datasets/d/shards", "")), &listing))
	var got []int64
	for _, shard := range listing.Shards {
		if shard.State == "sealed" && shard.Name != "theirs" {
			got = append(got, shard.Records)
		}
	}
	if !slices.Equal(got, sizes) {
		p.Errorf("the sealed shards have %v records, want %v", got, sizes)
	}
}

func planLeavesOutWhatRebalanceDoes(t *testing.T, browser opener) {
	s := serve(t)
	s.fill("d", 0, 12, 4)
	s.writeAt("d", 13, 600)
	s.drop(s.fill("other", 0, 6, 1)[0], "d", "theirs")
	s.write("d/more.csv", "start\n2024-03-01T01:00:00Z\n")
	p := s.open(browser, "dataset=d&tab=planner")
	p.shows("#plan", "180 records in the largest of 4 shards", "cut that way already", "the active shard, which holds 600 records", "2 shards that this node didn't write")
	must(t, os.Remove(filepath.Join(s.dir, "d", "more.csv")))
	s.rescan()
	p.shows("#plan", "1 shard that this node didn't write")
	s.write("d/more.csv", "start\n2024-03-01T01:00:00Z\n")
	p.enter("#k", "2")
	p.shows("#plan", "360 records in the largest of 2 shards", "timesplice rebalance d --shards 2 --dry-run --server")
	p.rebalances(360, 360)

	p.choose("#scope", "all")
	p.shows("#plan", "841 records in the largest of 2 shards", "only a plan", "timesplice plan --dataset d --shards 2")
	p.until(`!rebalance.checkVisibility()`)

	p.choose("#scope", "")
	p.shows("#plan", "which holds 600 records")
	s.writeAt("d", 14, 5)
	p.shows("#plan", "which holds 605 records")
}

func planCountsLateChanges(t *testing.T, browser opener) {
	s := serve(t)
	s.fill("d", 0, 12, 4)
	p := s.open(browser, "tab=planner&k=1")
	p.shows("#plan", "Today's cuts 180")
	s.writeAt("d", 1, 5000)
	p.shows("#plan", "5,720 records in the largest", "Today's cuts 5,180")
	p.choose("#scope", "all")
	p.shows("#plan", "only a plan", "Today's cuts 5,180")
	p.choose("#scope", "")
	p.rebalances(5720)
}

func planFollowsTheSettings(t *testing.T, browser opener) {
	s := serve(t)
	s.fill("d", 0, 12, 4)
	s.write("d/dataset.yaml", fmt.Sprintf("rollover: {align: day, tz: '-05:00', bytes: 1MB}\narchive: {url: %q, after: 1d}", t.TempDir()))
	s.ok("POST /v1/datasets/d/archive", "")
	p := s.open(browser, "tab=planner&k=2")
	p.shows("#plan", "420 records in the largest of 2 shards", "a day begins in -05:00, as the dataset's")
	p.choose("#scope", "all")
	p.shows("#plan", "420 records in the largest of 2 shards", "Without alignment 360")
	p.choose("#scope", "")
	p.press("Rebalance…")
	p.shows("#confirm", "4 shards from the archive")
	p.press("Cancel")
	p.rebalances(300, 420)

	p.enter("#tz", "-02:00")
	p.shows("#plan", "600 records in the largest", "--tz '-02:00'")
	p.choose("#align", "hour")
	p.choose("#goal-by", "records")
	p.enter("#k", "250")
	p.shows("#plan", "240 records in the largest of 3 shards", "--max-records 250 --align hour")
	p.inURL("k", "250")
	p.reload()
	p.shows("#plan", "240 records in the largest of 3 shards", "an hour begins in -02:00.")

	p.choose("#goal-by", "bytes")
	p.shows("#plan", "kB in the largest of 1 shard", "Today's cuts", "--max-bytes 100MB")
	p.rebalances(720)
}

func planRefusesBadAmounts(t *testing.T, browser opener) {
	s := serve(t)
	s.fill("d", 0, 2, 2)
	p := s.open(browser, "tab=planner&k=100001")
	p.shows("#plan", "a whole number from 1 to 100,000")
	for _, amount := range []string{"0", "2.5"} {
		p.enter("#k", amount)
		p.shows("#plan", "a whole number", "“"+amount+"”")
		p.until(`rebalance.disabled`)
	}
	p.enter("#k", "3")
	p.shows("#plan", "40 records in the largest of 3 shards")
}

func rebalanceOutlivesItsDialog(t *testing.T, browser opener) {
	s := serve(t)
	s.fill("d", 0, 12, 4)
	target, err := url.Parse(s.url)
	must(t, err)
	forward, proceed := httputil.NewSingleHostReverseProxy(target), make(chan struct{}, 1)
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Query().Has("expect") {
			select {
			case <-proceed:
			case <-t.Context().Done():
			}
		}
		forward.ServeHTTP(w, r)
	}))
	t.Cleanup(proxy.Close)
	s.url = proxy.URL
	p := s.open(browser, "tab=planner&k=2")
	p.expectStatus("409")

	// A shard is sealed after the dry run.
	p.press("Rebalance…")
	p.shows("#confirm", "After 2 360 360")
	s.writeAt("d", 13, 80)
	s.ok("POST /v1/datasets/d/seal", "")
	proceed <- struct{}{}
	p.press("Rebalance")
	p.shows("#confirm", "nothing was done", "Before 5 80 180", "After 2 400 400")

	// A late record comes while the dialog is closed.
	p.press("Rebalance")
	p.press("Close")
	p.shows("#rebalancing", "Rebalancing d into 2 shards")
	s.writeAt("d", 1, 2)
	proceed <- struct{}{}
	p.shows("#rebalancing", "nothing was done")
	p.press("See the new plan")
	p.shows("#confirm", "After 2 401 401")

	p.press("Rebalance")
	p.press("Close")
	p.shows("#rebalancing progress")
	proceed <- struct{}{}
	p.shows("#rebalancing", "Done:", "After 2 401 401")
	p.shows("#plan", "Today's cuts 401")
	p.press("Dismiss")
	p.until(`!rebalancing.checkVisibility() && document.activeElement === chart`)
}

func planAheadForFiles(t *testing.T, browser opener) {
	s := serve(t)
	rows := []string{"start"}
	for h := range 24 * 184 { // synthetic: one an hour until September
		rows = append(rows, hour(float64(h)).Format(time.RFC3339))
	}
	must(t, os.Mkdir(filepath.Join(s.dir, "d"), 0o755))
	s.write("d/hours.csv", strings.Join(rows, "\n"))
	p := s.open(browser, "tab=planner")
	p.shows("#plan", "2,208 records in the largest of 2 shards", "can be planned for, but not rebalanced")
	p.until(`!rebalance.checkVisibility()`)

	p.expectStatus("400")
	p.choose("#scope", "ahead")
	p.enter("#ahead", "12mo")
	p.shows("#plan", "too little history")
	p.enter("#ahead", "2mo")
	p.choose("#align", "month")
	p.enter("#k", "2")
	p.shows("#plan", "744 records expected in the largest of 2 shards", "Likely range", "2024-10-01 720", "Backtest.", "wholly in the past", "--shards 2 --align month --ahead 2mo")
	p.inURL("ahead", "2mo")
	p.until(`new URLSearchParams(location.hash.slice(1)).get("right")?.startsWith("2024-11")`)
	p.hover(spot{11, onFirstLane + 110})
	p.shows("#tip", "744 records expected", "likely", "2024-10-01")
}
