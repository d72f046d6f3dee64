package console_test

import (
	"context"
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/log"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/timesplice/timesplice/internal/test/testenv"
)

// inChromium runs the scenarios side by side in one browser.
func inChromium(t *testing.T, all scenarios) {
	browser := launch(t)
	for name, test := range all {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, browser)
		})
	}
}

// launch starts a headless Chromium. As root, chromedp adds the --no-sandbox that root needs.
func launch(tb testing.TB) opener {
	options := []chromedp.ExecAllocatorOption{chromedp.ExecPath(testenv.Program(tb, "chromium")), chromedp.WSURLReadTimeout(patience)}
	for _, flag := range strings.Fields("headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync") {
		options = append(options, chromedp.Flag(flag, true))
	}
	allocator, release := chromedp.NewExecAllocator(context.Background(), options...)
	browser, quit := chromedp.NewContext(allocator)
	tb.Cleanup(func() {
		_ = chromedp.Cancel(browser) // asks first, so that it leaves no files; quit doesn't ask
		quit()
		release()
	})
	must(tb, chromedp.Do(browser))

	return func(p *page) driver {
		var closeTab context.CancelFunc
		c := chromiumTab{p}
		p.tab, closeTab = chromedp.NewContext(browser, chromedp.WithListener(c.hear))
		p.Cleanup(closeTab)
		must(p, chromedp.Do(p.tab))
		_, err := chromedp.Call(p.tab, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true})
		must(p, err)
		return c
	}
}

// chromiumTab is a [driver] that speaks the DevTools protocol.
type chromiumTab struct{ p *page }

func (c chromiumTab) do(action chromedp.Action[chromedp.Void]) {
	ctx, cancel := context.WithTimeout(c.p.tab, patience)
	defer cancel()
	must(c.p, chromedp.Do(ctx, action))
}

func (c chromiumTab) navigate(url string) { c.do(chromedp.Navigate(url)) }
func (c chromiumTab) reload()             { c.do(chromedp.Reload()) }
func (c chromiumTab) resize(width, height int) {
	c.do(chromedp.EmulateViewport(int64(width), int64(height)))
}

// keys sends a key's text with its keydown, as a keyboard does. chromedp.KeyEvent types it even if the page prevents that.
func (c chromiumTab) keys(keys string, held ...kb.Modifier) {
	for _, key := range keys {
		events := kb.Encode(key)
		down, up := events[0], events[len(events)-1]
		if !slices.Contains(held, kb.ModifierCtrl) {
			down.Text = events[1].Text
		}
		for _, event := range []*input.DispatchKeyEventParams{down, up} {
			chromedp.KeyModifiers(held...)(event)
			_, err := chromedp.Call(c.p.tab, input.DispatchKeyEvent, *event)
			must(c.p, err)
		}
	}
}

func (c chromiumTab) insert(text string) {
	_, err := chromedp.Call(c.p.tab, input.InsertText, input.InsertTextParams{Text: text})
	must(c.p, err)
}

func (c chromiumTab) dispatch(event input.DispatchMouseEventParams) {
	_, err := chromedp.Call(c.p.tab, input.DispatchMouseEvent, event)
	must(c.p, err)
}

func (c chromiumTab) evaluate(script string) ([]byte, error) {
	value, err := chromedp.Run(c.p.tab, chromedp.Evaluate[any](script, chromedp.EvalAwaitPromise))
	if err != nil {
		return nil, err
	}
	return json.Marshal(value)
}

func (c chromiumTab) hear(event any) {
	switch e := event.(type) {
	case *runtime.EventExceptionThrown:
		c.p.complain((&chromedp.ExceptionError{ExceptionDetails: e.ExceptionDetails}).Error())
	case *runtime.EventConsoleAPICalled:
		c.p.complain("a call of console." + string(e.Type))
	case *log.EventEntryAdded:
		if e.Entry.Level == "error" || e.Entry.Source == "security" {
			c.p.complain(e.Entry.Text + " " + e.Entry.URL)
		}
	}
}
