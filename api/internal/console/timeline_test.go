package console_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp/kb"

	"github.com/timesplice/timesplice/internal/test/testenv"
)

func TestTimeline(t *testing.T) {
	inChromium(t, scenarios{
		"a drag selects":               dragSelects,
		"the view is in the URL":       viewIsInTheURL,
		"keys do it all":               keysDoItAll,
		"origins, gaps and new shards": originsGapsAndNewShards,
		"faults have causes":           faultsHaveCauses,
		"the axis marks each year":     axisMarksEachYear,
		"keys keep their place":        keysKeepTheirPlace,
		"details on a phone":           detailsOnAPhone,
		"ten thousand shards":          tenThousandShards,
	})
}

// fourShards opens a dataset whose shards have three hours each.
func fourShards(t *testing.T, browser opener) *page {
	s := serve(t)
	s.fill("d", 0, 12, 4)
	p := s.open(browser, twelveHours)
	p.painted(spot{1.5, onFirstLane}, "shard")
	return p
}

func dragSelects(t *testing.T, browser opener) {
	p := fourShards(t, browser)
	p.shows("#summary", "shards 5", "records 720")
	p.until(`from.placeholder === "the beginning" && to.placeholder === "the end"`)
	p.painted(spot{1.54, onColumns}, "bar")
	p.hover(spot{1.54, onColumns})
	p.shows("#tip", "5 records", "01:30:00 → 01:35:00")

	release := p.grab(spot{4, onColumns}, spot{7, onColumns})
	p.painted(spot{8, onFirstLane}, "accent") // while the button is still down
	release()
	p.shows("#answer", "180 records in 2 of 5 shards", "m240 2024-03-01 04:00:00 a point 0")
	p.shows("#shards", "Shards stabbed 2")
	for at, colour := range map[float64]string{1.5: "shard", 3.8: "accent", 8: "accent", 10.5: "shard"} {
		p.painted(spot{at, onFirstLane}, colour)
	}

	p.grab(spot{7, onColumns}, spot{10, onColumns})() // by its edge
	p.shows("#answer", "360 records in 3 of 5 shards")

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

func viewIsInTheURL(t *testing.T, browser opener) {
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

func keysDoItAll(t *testing.T, browser opener) {
	p := fourShards(t, browser)
	for range 20 {
		if !eval[bool](p, `document.activeElement === chart`) {
			p.keys(kb.Tab)
		}
	}
	p.until(`document.activeElement === chart`)
	p.keys("+" + kb.ArrowRight)
	p.inURL("left", "2024-03-01T03:36:00Z")
	p.keys("]]")
	p.shows("#detail", "From 2024-03-01 06:00:00")
	p.keys(kb.Enter)
	p.shows("#answer", "180 records in 1 of 5 shards", "m360")
	p.keys(",")
	p.shows("#answer", "180 records in 1 of 5 shards", "m180")
	p.keys(kb.ArrowRight, kb.ModifierShift)
	p.shows("#answer", "189 records in 2 of 5 shards")
	p.keys("0" + kb.Escape)
	p.until(`location.hash === "#dataset=d"`)
	p.keys("?")
	p.shows("#help", "Zoom in")
}

func originsGapsAndNewShards(t *testing.T, browser opener) {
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

func faultsHaveCauses(t *testing.T, browser opener) {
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
	p.shows("#problems li", "part-1", "unread", "manifest")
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

func axisMarksEachYear(t *testing.T, browser opener) {
	s := serve(t)
	s.fill("d", 0, 1, 1)
	p := s.open(browser, "")
	p.shows("#summary")
	eval[any](p, `{
		const ctx = chart.getContext("2d"), { fillText, clearRect } = ctx;
		ctx.clearRect = (...args) => (window.written = "", clearRect.apply(ctx, args));
		ctx.fillText = (...args) => (window.written += args[0] + "|", fillText.apply(ctx, args));
	}; null`)
	for window, want := range map[string]string{
		"left=2021-12-31T06:00Z&right=2022-02-01":       "UTC|Jan 3|2022|Jan 10|",
		"left=2021-12-28&right=2022-01-08":              "UTC|Dec 29|2021|Dec 30|Dec 31|Jan 1|2022|Jan 2|",
		"left=2022-02-15&right=2022-11-01":              "UTC|Mar|2022|Apr|",
		"left=2021-12-31T22:30Z&right=2022-01-01T10:00": "UTC|23:00|2021-12-31|00:00|2022-01-01|01:00|",
	} {
		eval[any](p, `location.hash = "dataset=d&`+window+`"`)
		p.until(`window.written?.startsWith("` + want + `")`)
	}
}

func keysKeepTheirPlace(t *testing.T, browser opener) {
	p := fourShards(t, browser)
	p.keys(kb.ArrowLeft+kb.ArrowLeft+kb.ArrowLeft, kb.ModifierShift)
	p.shows("#answer", "54 records", "from=2024-03-01T05:06:00Z&to=2024-03-01T06:00:00Z")
	p.keys(kb.ArrowRight, kb.ModifierShift)
	p.shows("#answer", "36 records", "from=2024-03-01T05:24:00Z")

	p.keys("++....")
	p.inURL("to", "2024-03-01T08:24:00Z")
	p.until(`new URLSearchParams(location.hash).get("right") >= "2024-03-01T08:24" && new URLSearchParams(location.hash).get("left") > "2024-03-01T05"`)

	p.keys("]")
	p.shows("#detail")
	eval[any](p, `detail.querySelector("button").focus(), null`)
	p.keys(kb.Enter)
	p.until(`!detail.checkVisibility() && document.activeElement !== document.body && document.activeElement.checkVisibility()`)
}

func detailsOnAPhone(t *testing.T, browser opener) {
	p := fourShards(t, browser)
	p.resize(390, 700)
	p.keys("]")
	p.shows("#detail", "From 2024-03-01 00:00:00")
	p.until(`(({ top, bottom }) => top > 0 && bottom <= innerHeight + 1)(detail.getBoundingClientRect())`)
}
