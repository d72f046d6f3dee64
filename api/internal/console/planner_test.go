package console_test

import (
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

func TestPlanner(t *testing.T) {
	inChromium(t, scenarios{
		"plan and rebalance": planAndRebalance,
	})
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
