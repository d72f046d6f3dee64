package console_test

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp/kb"
	"golang.org/x/net/websocket"

	"github.com/timesplice/timesplice/internal/test/testenv"
)

// TestFirefox runs the main paths, except those that need the SQL engine.
func TestFirefox(t *testing.T) {
	inFirefox(t, scenarios{
		"a drag selects":              dragSelects,
		"the view is in the URL":      viewIsInTheURL,
		"keys do it all":              keysDoItAll,
		"a filter applies everywhere": filterAppliesEverywhere,
		"text stays text":             textStaysText,
		"tokens":                      tokens,
		"plan and rebalance":          planAndRebalance,
		"a store's choices":           choicesAreShown,
		"PromQL":                      promQL,
		"many series and names":       manySeriesAndNames,
	})
}

// inFirefox runs the scenarios in one browser. They take turns, since only one window has the keyboard.
func inFirefox(t *testing.T, all scenarios) {
	browser := startFirefox(t)
	for name, test := range all {
		t.Run(name, func(t *testing.T) { test(t, browser.open) })
	}
}

// object is a JSON object.
type object = map[string]any

// firefox is a session of WebDriver BiDi. Its commands take turns.
type firefox struct {
	conn    *websocket.Conn
	replies chan message
	lastID  int
	pages   sync.Map // by the id of their browsing context
}

// message is a reply, or an event if it has a method.
type message struct {
	ID             int
	Error, Message string
	Result         json.RawMessage

	Method string
	Params struct {
		Context, Text, Type, Level string
		Source                     struct{ Context string }
		Response                   struct {
			URL    string
			Status int
		}
	}
}

// startFirefox starts a headless Firefox with a fresh profile.
func startFirefox(tb testing.TB) *firefox {
	const origin = "http://127.0.0.1"
	program, profile := testenv.Program(tb, "firefox-esr"), tb.TempDir()
	prefs, err := os.ReadFile("testdata/firefox.js")
	must(tb, err)
	must(tb, os.WriteFile(filepath.Join(profile, "user.js"), prefs, 0o644))
	cmd := exec.Command(program, "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port", "0", "--remote-allow-origins", origin)
	// Firefox then aborts rather than connect to another machine.
	cmd.Env = []string{"MOZ_DISABLE_NONLOCAL_CONNECTIONS=1", "MOZ_CRASHREPORTER_DISABLE=1", "HOME=" + profile, "TMPDIR=" + profile}
	var server struct {
		Port int `json:"ws_port"`
	}
	process, err := testenv.Start(cmd, func() bool {
		text, err := os.ReadFile(filepath.Join(profile, "WebDriverBiDiServer.json"))
		return err == nil && json.Unmarshal(text, &server) == nil
	})
	must(tb, err)
	tb.Cleanup(func() { process.Stop(os.Kill) })

	f := &firefox{replies: make(chan message, 16)} // with room for replies that come too late
	f.conn, err = websocket.Dial(fmt.Sprintf("ws://127.0.0.1:%d/session", server.Port), "", origin)
	must(tb, err)
	var listener sync.WaitGroup
	listener.Go(f.listen)
	tb.Cleanup(func() {
		_ = f.conn.Close()
		listener.Wait()
	})
	must(tb, f.call("session.new", object{"capabilities": object{}}, nil))
	must(tb, f.call("session.subscribe", object{"events": []string{"log.entryAdded", "network.responseCompleted"}}, nil))
	return f
}

func (f *firefox) listen() {
	defer close(f.replies)
	for decoder := json.NewDecoder(f.conn); ; {
		var m message
		if decoder.Decode(&m) != nil {
			return
		}
		event := m.Params
		p, known := f.pages.Load(cmp.Or(event.Context, event.Source.Context))
		switch {
		case m.Method == "":
			f.replies <- m
		case known && (event.Level == "error" || event.Type == "console"):
			p.(*page).complain(event.Text)
		case known && event.Response.Status >= 400: // in Chromium's words
			p.(*page).complain(fmt.Sprintf("the server responded with a status of %d %s", event.Response.Status, event.Response.URL))
		}
	}
}

// call sends a command, and decodes its result unless result is nil.
func (f *firefox) call(method string, params object, result any) error {
	f.lastID++
	if err := websocket.JSON.Send(f.conn, object{"id": f.lastID, "method": method, "params": params}); err != nil {
		return err
	}
	for late := time.After(2 * patience); ; {
		select {
		case <-late:
			return fmt.Errorf("%s: Firefox doesn't answer", method)
		case reply, open := <-f.replies:
			switch {
			case !open:
				return fmt.Errorf("%s: Firefox has closed the connection", method)
			case reply.ID != f.lastID:
				continue
			case reply.Error != "":
				return fmt.Errorf("%s: %s: %s", method, reply.Error, reply.Message)
			case result == nil:
				return nil
			}
			return json.Unmarshal(reply.Result, result)
		}
	}
}

// open is an [opener]. Each page has a window, since a tab in the background isn't drawn.
func (f *firefox) open(p *page) driver {
	w := &firefoxWindow{firefox: f, p: p}
	must(p, f.call("browsingContext.create", object{"type": "window"}, w))
	f.pages.Store(w.Context, p)
	p.Cleanup(func() {
		f.pages.Delete(w.Context)
		w.do("browsingContext.close", object{})
	})
	return w
}

// firefoxWindow is a [driver].
type firefoxWindow struct {
	*firefox
	p       *page
	Context string
}

func (w *firefoxWindow) do(method string, params object) {
	w.p.Helper()
	params["context"] = w.Context
	must(w.p, w.call(method, params, nil))
}

func (w *firefoxWindow) navigate(url string) {
	w.do("browsingContext.navigate", object{"url": url, "wait": "complete"})
}

func (w *firefoxWindow) reload() { w.do("browsingContext.reload", object{"wait": "complete"}) }

func (w *firefoxWindow) resize(width, height int) {
	w.do("browsingContext.setViewport", object{"viewport": object{"width": width, "height": height}})
}

// act performs actions of the device "key", "pointer" or "wheel".
func (w *firefoxWindow) act(device string, actions ...object) {
	w.do("input.performActions", object{"actions": []object{{"type": device, "id": device, "actions": actions}}})
}

// WebDriver's codes for the keys that type nothing.
var (
	webDriverKeys = map[string]string{
		kb.Backspace: "\ue003", kb.Tab: "\ue004", kb.Enter: "\ue006", "\n": "\ue006", kb.Escape: "\ue00c", kb.End: "\ue010", kb.Home: "\ue011",
		kb.ArrowLeft: "\ue012", kb.ArrowUp: "\ue013", kb.ArrowRight: "\ue014", kb.ArrowDown: "\ue015", kb.Delete: "\ue017",
	}
	webDriverModifiers = map[kb.Modifier]string{kb.ModifierShift: "\ue008", kb.ModifierCtrl: "\ue009"}
)

func (w *firefoxWindow) keys(keys string, held ...kb.Modifier) {
	var down, up []object
	for _, modifier := range held {
		down = append(down, object{"type": "keyDown", "value": webDriverModifiers[modifier]})
		up = append(up, object{"type": "keyUp", "value": webDriverModifiers[modifier]})
	}
	for _, key := range keys {
		code := cmp.Or(webDriverKeys[string(key)], string(key))
		down = append(down, object{"type": "keyDown", "value": code}, object{"type": "keyUp", "value": code})
	}
	w.act("key", append(down, up...)...)
}

func (w *firefoxWindow) insert(text string) {
	quoted, err := json.Marshal(text)
	must(w.p, err)
	eval[any](w.p, fmt.Sprintf(`document.execCommand("insertText", false, %s)`, quoted))
}

func (w *firefoxWindow) dispatch(event input.DispatchMouseEventParams) {
	move := object{"type": "pointerMove", "x": event.X, "y": event.Y}
	switch event.Type {
	case "mouseMoved":
		w.act("pointer", move)
	case "mousePressed":
		w.act("pointer", move, object{"type": "pointerDown", "button": 0})
	case "mouseReleased":
		w.act("pointer", move, object{"type": "pointerUp", "button": 0})
	case "mouseWheel":
		w.act("wheel", object{"type": "scroll", "x": int(event.X), "y": int(event.Y), "deltaX": event.DeltaX, "deltaY": event.DeltaY})
	}
}

func (w *firefoxWindow) evaluate(script string) ([]byte, error) {
	var reply struct {
		Result           any
		ExceptionDetails struct{ Text string }
	}
	err := w.call("script.evaluate", object{"expression": script, "target": object{"context": w.Context}, "awaitPromise": true}, &reply)
	if err != nil || reply.Result == nil {
		return nil, cmp.Or(err, errors.New(reply.ExceptionDetails.Text))
	}
	return json.Marshal(untyped(reply.Result))
}

// untyped removes the types with which the protocol wraps each value.
func untyped(remote any) any {
	kind, value := remote.(object)["type"], remote.(object)["value"]
	items, _ := value.([]any)
	switch kind {
	case "array":
		for i, item := range items {
			items[i] = untyped(item)
		}
	case "object":
		members := object{}
		for _, pair := range items {
			members[pair.([]any)[0].(string)] = untyped(pair.([]any)[1])
		}
		return members
	}
	return value
}
