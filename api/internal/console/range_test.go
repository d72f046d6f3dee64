package console_test

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/timesplice/timesplice/internal/app/sql"
)

func TestRange(t *testing.T) {
	inChromium(t, scenarios{
		"a filter applies everywhere": filterAppliesEverywhere,
		"every where of a link":       everyWhereOfALink,
		"by start and by end":         byStartAndByEnd,
		"records are paged":           recordsArePaged,
		"notices are shown":           noticesAreShown,
		"a number is Unix time":       numberIsUnixTime,
		"the longest gap is named":    longestGapIsNamed,
		"late changes are marked":     lateChangesAreMarked,
	})
}

const fourToSeven = "from=2024-03-01T04:00:00Z&to=2024-03-01T07:00:00Z&" + twelveHours

func filterAppliesEverywhere(t *testing.T, browser opener) {
	p := fourShards(t, browser)
	p.expectStatus("400|501")
	eval[any](p, `filter.focus(), null`)
	p.keys("odd = 1")
	p.grab(spot{4, onColumns}, spot{7, onColumns})()
	p.inURL("filter", "odd = 1")
	if !sql.Built {
		p.shows("#answer [role=alert]", "built without SQL")
		p.shows("#chart-notes", "No chart")
		p.press("Use where odd=1")
	}
	p.shows("#answer", "90 records in 2 of 5 shards")
	p.hover(spot{1.54, onColumns})
	p.shows("#tip", "2 records")
	if out := p.runCommands(); !strings.HasPrefix(out, `{"count":90,`) || !strings.Contains(out, `{"records":[{"id":"m241"`) {
		t.Errorf("the commands print %s", out)
	}
	if !sql.Built {
		return
	}
	p.enter("#filter", "start >= '2024-03-01 06:30' AND (odd = 1 OR id = 'm400')")
	p.shows("#answer", "16 records in 1 of 5 shards")
	p.painted(spot{4.5, onFirstLane}, "shard")
	p.painted(spot{8, onFirstLane}, "accent")
	p.enter("#filter", "od = 1")
	p.shows("#answer [role=alert]", "filter:", "od")
	p.shows("#chart-notes", "No chart")
}

func everyWhereOfALink(t *testing.T, browser opener) {
	s := serve(t)
	s.fill("d", 0, 12, 4)
	p := s.open(browser, fourToSeven+"&where=odd=1&where=id!=m241")
	p.shows("#answer", "89 records in 2 of 5 shards")
	p.grab(spot{1, onColumns}, spot{5, onColumns})()
	p.shows("#answer", "119 records")
	p.until(`new URLSearchParams(location.hash).getAll("where").join() === "odd=1,id!=m241"`)
	p.press("odd=1 ×")
	p.shows("#answer", "239 records")

	p = s.open(browser, fourToSeven+"&where=odd>1") // which the shards' statistics rule out
	p.shows("#answer", "0 records in 0 of 5 shards")
	p.painted(spot{4.5, onFirstLane}, "shard")
}

func byStartAndByEnd(t *testing.T, browser opener) {
	s := serve(t)
	s.fill("d", 0, 12, 4)
	s.ok("POST /v1/datasets/d/records", `{"id": "long", "start": "2024-03-01T02:00:00Z", "end": "2024-03-01T06:31:00Z"}`)
	p := s.open(browser, fourToSeven)
	for _, want := range []struct{ by, count, atFive, atEnd string }{
		{"", "181", "6", "6"}, {"start", "180", "5", "5"}, {"end", "181", "5", "6"},
	} {
		p.shows("#by")
		eval[any](p, `by.value = "`+want.by+`", by.dispatchEvent(new Event("change")), null`)
		p.inURL("by", want.by)
		p.shows("#answer", want.count+" records", want.by)
		p.hover(spot{5.04, onColumns})
		p.shows("#tip", want.atFive+" records", "05:00:00 →")
		p.hover(spot{6.54, onColumns})
		p.shows("#tip", want.atEnd+" records", "06:30:00 →")
	}
}

func recordsArePaged(t *testing.T, browser opener) {
	s := serve(t)
	s.fill("d", 0, 2, 2)
	p := s.open(browser, "from=2024-03-01")
	p.shows("#answer", "120 records", "m49 ", "Page 1")
	eval[any](p, `[...answer.querySelectorAll("button")].at(-1).focus(), null`)
	for _, page := range [][]string{{"Page 2", "m50 ", "m99 "}, {"Page 3", "m100 ", "m119 ", "120 records"}} {
		p.keys(kb.Enter)
		p.shows("#answer", page...)
	}
	p.until(`document.activeElement.textContent === "Next" && document.activeElement.ariaDisabled === "true"`)
	p.press("Previous")
	p.shows("#answer", "Page 2", "m50 ")
}

func noticesAreShown(t *testing.T, browser opener) {
	const entry = "20240301T090000Z-0123456789abcdef"
	s := serve(t)
	s.fill("d", 0, 12, 2)
	p := s.open(browser, twelveHours+"&where="+url.QueryEscape("odd=>1"))
	p.expectStatus("400")
	p.shows("#answer [role=alert]", `write "odd>=1"`)

	s.ok("POST /v1/datasets/d/records", `{"start": "2024-03-01T01:00:00Z", "odd": "many"}`)
	s.write("d/dataset.yaml", "fields: {odd: {type: integer}}")
	must(t, os.Mkdir(filepath.Join(s.dir, "d", entry), 0o755))
	s.write("d/"+entry+"/000001.sst", "the first bytes")
	p = s.open(browser, twelveHours)
	p.shows("#answer", entry+" is still arriving", "first records")
	p = s.open(browser, twelveHours+"&where=odd>0")
	p.shows("#answer", "360 records", entry+" is still arriving", "many")
	p.shows("#chart-notes", entry+" is still arriving", "many")
}

func numberIsUnixTime(t *testing.T, browser opener) {
	p := fourShards(t, browser)
	p.enter("#from", "2025")
	p.shows("#answer", "720 records", "2025 is read as Unix seconds")
	p.enter("#from", fmt.Sprint(hour(6).UnixMilli()))
	p.shows("#answer", "360 records")
	p.painted(spot{9.04, onColumns}, "accent")
}

func longestGapIsNamed(t *testing.T, browser opener) {
	s := serve(t)
	shards := s.fill("other", 0, 12, 6)
	for _, i := range []int{0, 2, 5} {
		s.drop(shards[i], "d", fmt.Sprint("part", i))
	}
	p := s.open(browser, "dataset=d&from=2024-03-01&to=2024-03-01T11:00")
	p.shows("#answer", "No shard covers 2024-03-01 06:00 → 10:00, nor 1 other gap")
}

func lateChangesAreMarked(t *testing.T, browser opener) {
	p := fourShards(t, browser)
	p.writeAt("d", 1, 50)
	p.shows("#shards", "180 ± 50", "50 late changes")
}
