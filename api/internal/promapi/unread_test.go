package promapi_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/prometheus/prometheus/prompb"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router/promproxy"
)

// tenSamples returns ten minutes of the series temp.
func tenSamples(from int64) []promtest.Series {
	return []promtest.Series{promtest.Floats(metric("temp"), from, minute, make([]float64, 10)...)}
}

func (p *proxy) rescan() { must(p, p.router.Rescan(p.Context())) }

// moveIn renames an entry of the dataset metrics, which was hidden while it was prepared.
func (p *proxy) moveIn(hidden, name string) {
	must(p, os.Rename(filepath.Join(p.dir, "metrics", hidden), filepath.Join(p.dir, "metrics", name)))
	p.rescan()
}

// aMinuteLater makes an entry that was arriving an unread one.
func (p *proxy) aMinuteLater() {
	p.ahead.Add(minute + second)
	p.rescan()
}

func expectCount(tb testing.TB, r reply, want int) {
	tb.Helper()
	if !strings.Contains(string(r.Data), fmt.Sprintf(`,"%d"]`, want)) || len(r.Warnings) > 0 {
		tb.Errorf("got %d %.400s, want %d", r.code, r.body, want)
	}
}

// The server holds all time, so that its queries are passed, split and cached.
func TestABlockArrivesStallsAndIsWhole(t *testing.T) {
	t.Parallel()
	const at = epoch + 3*hour // where the block lies
	server := promtest.Prometheus(t, promtest.Options{Series: []promtest.Series{promtest.Floats(metric("temp"), epoch+second, hour, make([]float64, 12)...)}})
	p := startWith(t, promproxy.Options{}, true)
	p.describe("metrics/server", fmt.Sprintf("{kind: prometheus, url: %s, start: %s}", server.URL, stamp(epoch)))
	p.block("metrics/early", tenSamples(epoch-hour))
	const counted = "sum(count_over_time(temp[30m]))"
	between := func(name string, from, to int64, params ...string) call {
		return route(name, params...).with("start", stamp(from), "end", stamp(to))
	}
	reads := func(from, to int64) []call {
		return []call{
			instant(counted, from+30*minute), steps(counted, from+30*minute, to, minute), steps("temp", from, to, minute),
			instant("max_over_time(temp[1m:1m] offset 1h)", from+hour+minute),
			between("series", from, to, "match[]", "temp"), between("labels", from, to), between("label/__name__/values", from, to),
			between("query_exemplars", from, to, "query", "temp"),
		}
	}
	passed, split := instant(counted, at+20*minute), steps(counted, epoch-hour, epoch+8*hour, 10*minute)
	stabbing := append(reads(at, at+hour), passed, split)
	elsewhere := append(reads(at+2*hour, at+3*hour), instant("1+1", at), instant("temp - temp offset 2h", at+hour), steps("temp", epoch, at-minute, minute))
	before := map[string]reply{}
	for range 3 { // which fills the cache
		for _, c := range append(elsewhere, stabbing...) {
			before[c.String()] = c.to(t, p.URL)
		}
	}
	answersElsewhere := func() {
		t.Helper()
		for _, c := range elsewhere {
			expectSame(t, c, c.to(t, p.URL), before[c.String()])
		}
	}
	forms := []prompb.ReadRequest_ResponseType{prompb.ReadRequest_SAMPLES, prompb.ReadRequest_STREAMED_XOR_CHUNKS}
	readNotices := func(from int64, form prompb.ReadRequest_ResponseType) string {
		resp, err := http.DefaultClient.Do(readRequest(t, p.URL+"/api/v1/read", "temp", from, from+hour, form))
		must(t, err)
		if must(t, resp.Body.Close()); resp.StatusCode != http.StatusOK {
			t.Errorf("remote read: %s", resp.Status)
		}
		return resp.Header.Get("X-Notices")
	}

	p.block("metrics/_late", tenSamples(at))
	chunks, err := os.ReadFile(filepath.Join(p.dir, "metrics/_late/chunks/000001"))
	must(t, err)
	p.write("metrics/_late/chunks/000001", string(chunks[:len(chunks)/2]))
	p.moveIn("_late", "late")
	for _, c := range stabbing {
		expectWarning(t, c.to(t, p.URL), "late is still arriving")
	}
	if r := stabbing[2].to(t, p.URL); r.header.Get("X-Cache") != "hit" || !passed.to(t, p.URL).passed() ||
		steps(counted+"by(job)", epoch-hour, epoch+8*hour, 10*minute).to(t, p.URL).header.Get("X-Timesplice-Passed") != "steps" {
		t.Error("the warnings didn't come by way of the cache, the server and a split")
	}
	for _, form := range forms {
		if here, later := readNotices(at, form), readNotices(at+hour, form); !strings.Contains(here, "late is still arriving") || later != "" {
			t.Errorf("remote reads have the notices %q and %q", here, later)
		}
	}
	front := startWith(t, promproxy.Options{}, true)
	front.describe("metrics/back", "{kind: prometheus, url: "+p.URL+"}")
	for range 3 { // passed, and then by remote read, whose answer the cache mustn't keep
		expectWarning(t, stabbing[2].to(t, front.URL), "late is still arriving")
	}
	answersElsewhere()

	p.aMinuteLater()
	for _, c := range stabbing {
		expectError(t, c.to(t, p.URL), http.StatusServiceUnavailable, "unavailable", "shard late")
		for range 2 {
			expectWarning(t, c.with("partial", "true").to(t, p.URL), "partial answer: shard late")
		}
		expectError(t, c.to(t, p.URL), http.StatusServiceUnavailable, "unavailable", "rename it to _late")
	}
	for _, form := range forms {
		expectError(t, send(t, readRequest(t, p.URL+"/api/v1/read", "temp", at, at+hour, form)), http.StatusServiceUnavailable, "unavailable", "shard late")
		if notices := readNotices(at+hour, form); notices != "" {
			t.Errorf("a remote read of other time has the notices %s", notices)
		}
	}
	answersElsewhere()

	p.write("metrics/late/chunks/000001", string(chunks))
	p.rescan()
	expectCount(t, passed.to(t, p.URL), 11)
	for _, c := range stabbing {
		uncached := c.with("limit", "1000").to(t, p.URL)
		if expectSame(t, c, c.to(t, p.URL), uncached); uncached.Status != "success" || len(uncached.Warnings) > 0 {
			t.Errorf("%s: %.300s", c, uncached.body)
		}
	}
}

func TestABlockOfUnknownTimeFailsAllReads(t *testing.T) {
	t.Parallel()
	p := start(t, promproxy.Options{})
	p.block("metrics/a", tenSamples(epoch))
	p.block("metrics/b", tenSamples(epoch+hour))
	p.write("metrics/b/meta.json", "")
	c := instant("count_over_time(temp[1h])", epoch+10*minute)
	expectWarning(t, c.to(t, p.URL), "b is still arriving")
	p.aMinuteLater()
	expectError(t, c.to(t, p.URL), http.StatusServiceUnavailable, "unavailable", "shard b")
	expectCount(t, instant("1+1", epoch).to(t, p.URL), 2)
}

func TestABlockWhoseSamplesOthersHoldFailsNoRead(t *testing.T) {
	t.Parallel()
	c := instant("count_over_time(temp[4h])", epoch+3*hour)
	compacted := func(t *testing.T) (p *proxy, a, b, child string) {
		p = start(t, promproxy.Options{})
		p.ahead.Store(hour) // so that nothing is arriving
		dir := filepath.Join(p.dir, "metrics")
		a, b = promtest.WriteBlock(t, dir, tenSamples(epoch)), promtest.WriteBlock(t, dir, tenSamples(epoch+2*hour))
		return p, a, b, promtest.Compact(t, dir, a, b)
	}
	failsWithout := func(t *testing.T, p *proxy, block, blamed string) {
		must(t, os.RemoveAll(block))
		p.rescan()
		expectError(t, c.to(t, p.URL), http.StatusServiceUnavailable, "unavailable", blamed)
	}
	for _, file := range []string{"chunks/000001", "index", "meta.json"} {
		for _, served := range []bool{false, true} {
			t.Run(fmt.Sprintf("compacted, with an empty %s, served before: %v", file, served), func(t *testing.T) {
				p, a, _, child := compacted(t)
				if served {
					expectCount(t, c.to(t, p.URL), 20)
				}
				must(t, os.Truncate(filepath.Join(a, file), 0))
				p.rescan()
				expectCount(t, c.to(t, p.URL), 20)
				failsWithout(t, p, child, filepath.Base(a))
			})
		}
	}
}

func TestADataDirectoryWarnsOfItsLog(t *testing.T) {
	t.Parallel()
	p := start(t, promproxy.Options{})
	for _, name := range []string{"wal/00000000", "wal/checkpoint.00000003/00000000", "chunks_head/000001", "lock", "queries.active"} {
		p.write("metrics/"+name, "\x00")
	}
	early, late := instant("count_over_time(temp[1h])", epoch+9*minute), instant("count_over_time(temp[1h])", epoch+10*minute)
	expectWarning(t, early.to(t, p.URL), "wal isn't read")
	p.block("metrics/a", tenSamples(epoch))
	p.aMinuteLater()
	expectCount(t, early.to(t, p.URL), 10)
	expectWarning(t, late.to(t, p.URL), "wal isn't read")
	p.write("metrics/wbl/00000000", "\x00")
	p.rescan()
	expectWarning(t, early.to(t, p.URL), "wbl isn't read")
}
