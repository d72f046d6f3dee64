package api_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
)

func (f *fixture) expectRejected(name, mention string) {
	f.Helper()
	rejected := get[wire.Listing](f, base+"/shards").Rejected
	if len(rejected) != 1 || rejected[0].Name != name || !strings.Contains(rejected[0].Reason, mention) {
		f.Errorf("got %+v, want %s with %q", rejected, name, mention)
	}
}

func TestBadEditOfADescriptorKeepsTheLastGoodOne(t *testing.T) {
	var log journal
	far, f := start(t, api.Options{}), start(t, api.Options{Logger: log.logger()})
	far.ok("POST "+base+"/records", points(8))
	edit := func(text string, count int64) {
		t.Helper()
		f.put("d/far.shard.yaml", text)
		f.rescan()
		f.rescan()
		if got := get[wire.Count](f, base+"/count").Count; got != count {
			t.Errorf("after %q the count is %d, want %d", text, got, count)
		}
	}
	good := "kind: peer\nurl: " + far.URL + "\n"
	edit(good+"start: 2", 6)
	bad := [][2]string{
		{good + "starts: 3", "line 3: unknown key starts: did you mean start?"},
		{strings.Replace(good, "peer", "pear", 1), "did you mean peer?"},
		{good + "tls_config: {ca_file: _absent}", "tls_config"},
		{"", "is empty"},
	}
	for _, c := range bad {
		edit(c[0], 6)
		f.expectRejected("far.shard.yaml", "the last good version stays in force")
		f.expectRejected("far.shard.yaml", c[1])
	}
	f.expectMetrics(map[string]float64{`bad_edits{dataset="d"}`: 1, `lost_shards{dataset="d"}`: 0})
	if lines := log.lines("bad edit"); len(lines) != len(bad) {
		t.Errorf("want a line for each edit, got %v", lines)
	}
	edit(good+"start: 3", 5)
	f.expectMetrics(map[string]float64{`bad_edits{dataset="d"}`: 0, `rejected_shards{dataset="d"}`: 0})

	// A restart forgets the last good one, but not that there was one.
	edit("kind: [", 5)
	f.close()
	f.open(api.Options{})
	f.refused(f.do("GET "+base+"/count", ""), http.StatusServiceUnavailable, "shard_failed", "far.shard.yaml")
}

func TestBadEditOfTheSettingsKeepsTheLastGoodOnes(t *testing.T) {
	var log journal
	far, f := start(t, api.Options{}), start(t, api.Options{Logger: log.logger()})
	f.put("d/far.shard.yaml", "kind: peer\nurl: "+far.URL)
	f.put("d/dataset.yaml", "dedup: true")
	far.ok("POST "+base+"/records", points(2))
	f.ok("POST "+base+"/records", points(2))
	bad := map[string]string{
		"dedupe: false":                        "line 1: unknown key dedupe: did you mean dedup?",
		"dedup: false\nretention: {aeg: 1d}":   "line 2: unknown key aeg: did you mean age?",
		"dedup: false\nsql:\n  tabel: rentals": "line 3: unknown key tabel: did you mean table?",
		"slq: {}":                              "did you mean sql?",
		"dedup: perhaps":                       "line 1: true or false belongs here",
	}
	for text, mention := range bad {
		f.put("d/dataset.yaml", text)
		f.rescan()
		f.rescan()
		if got := get[wire.Count](f, base+"/count").Count; got != 2 {
			t.Errorf("after %q the count is %d, want 2", text, got)
		}
		f.expectRejected("dataset.yaml", mention)
	}
	f.expectMetrics(map[string]float64{`bad_edits{dataset="d"}`: 1})
	f.put("d/dataset.yaml", "dedup: false")
	f.rescan()
	f.expect(base+"/count", `{"count":4,"asked":2}`)
	f.expectMetrics(map[string]float64{`bad_edits{dataset="d"}`: 0})
	if len(log.lines("bad edit")) != len(bad) || len(log.lines("settings reloaded")) != 1 {
		t.Errorf("the log is %v", log.lines(""))
	}
}

func TestDescriptorThatWasNeverGoodFailsReads(t *testing.T) {
	f := start(t, api.Options{})
	f.block("metrics", 0)
	f.put("metrics/eu.shard.yaml", "kind: prometheus")
	f.put("metrics/README", "no shard, and no cause for a failure")
	for _, route := range []string{"query?query=up&time=60", "labels"} {
		if r := f.do("GET /api/v1/"+route, ""); r.status != http.StatusServiceUnavailable || !strings.Contains(r.body, "eu.shard.yaml: the descriptor has no url") {
			t.Errorf("%s: %d %s", route, r.status, r.body)
		}
	}
	if rejected := get[wire.Listing](f, "/v1/datasets/metrics/shards").Rejected; !slices.Contains(rejected, router.Rejected{Name: "eu.shard.yaml", Reason: "the descriptor has no url"}) {
		t.Errorf("got %v", rejected)
	}
}

func TestBaseURLMayEndInASlash(t *testing.T) {
	f := start(t, api.Options{Tokens: tokens()})
	f.block("metrics", 0)
	for _, base := range []string{"", "/", "/prometheus/metrics", "/prometheus/metrics/"} {
		f.expect(base+"/api/v1/label/job/values", `{"status":"success","data":["a","b"]}`, as("read/metrics"))
		if r := f.do("GET "+base+"/api/v1/labels", "", as("read/other")); r.status != http.StatusForbidden {
			t.Errorf("%s: %d", base, r.status)
		}
		f.expect(base+"/-/ready", `{"status":"ready"}`)
		f.expect(base+"/-/healthy", `{"status":"ok"}`)
	}
	f.ok("POST /"+base+"/records", `{"id": "a//b", "start": 1}`, as("write/all"))
	f.ok("DELETE /"+base+"/records/a//b?start=1", "", as("write/all"))
}
