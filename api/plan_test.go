package api_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/internal/app/wire"
)

func TestPlan(t *testing.T) {
	f := start(t, api.Options{})
	f.ok("POST "+base+"/records", `{"start":0,"end":9} {"start":1} {"start":2} {"start":3} {"start":8}`)
	f.expect(base+"/plan?shards=2", `{"splitters":["1970-01-01T00:00:03Z"],"buckets":[`+
		`{"start":null,"end":"1970-01-01T00:00:03Z","records":3},{"start":"1970-01-01T00:00:03Z","end":null,"records":3}],`+
		`"max_records":3,"records":5,"copies":1,"equal_widths":4,"equal_starts":4,"by_start":false,"notices":[]}`)

	p := get[wire.Plan](f, base+"/plan?max_records=1&load=true")
	if p.Raised == nil || *p.Raised != (wire.Raised{From: 1, To: 2, At: 1e6}) || p.MaxRecords != 2 || len(p.Notices) != 1 || len(p.Load.Records) != 240 {
		t.Errorf("an impossible limit gave %+v", p)
	}
	if p := get[wire.Plan](f, base+"/plan?max_records=1&by_start=true"); p.Raised != nil || len(p.Buckets) != 5 || p.Copies != 0 {
		t.Errorf("counting starts gave %+v", p)
	}

	for format, want := range map[string][2]string{
		"table":                     {"text/plain; charset=utf-8", "notice: the limit was raised"},
		"svg":                       {"image/svg+xml", "A limit of 1 is impossible"},
		"postgres":                  {"text/plain; charset=utf-8", `CREATE TABLE "d_p5" PARTITION OF "d"`},
		"postgres&schema=s&table=t": {"text/plain; charset=utf-8", `"s"."t_p5"`},
	} {
		if r := f.do("GET "+base+"/plan?max_records=1&format="+format, ""); r.header.Get("Content-Type") != want[0] || !strings.Contains(r.body, want[1]) {
			t.Errorf("%s: %d %v\n%s", format, r.status, r.header, r.body)
		}
	}
	for query, mention := range map[string]string{
		"":                                   "give shards or max_records",
		"shards=2&max_records=2":             "not both",
		"shards=2&max_bytes=2MB":             "only one",
		"max_bytes=much":                     "max_bytes: a size",
		"shards=2&align=year":                "align: ",
		"shards=2&from=5&to=5":               "nothing to plan",
		"shards=2&ahead=12":                  "such as 12mo",
		"shards=2&ahead=12mo":                "too little history",
		"shards=2&postgres=x":                "unknown parameter",
		"shards=0":                           "from 1 to 100000",
		"shards=100001":                      "from 1 to 100000",
		"shards=2&format=png":                "table, json, svg or postgres",
		"shards=2&table=t":                   "only for the format postgres",
		"shards=2&format=postgres&table=%0a": "control character",
	} {
		f.refused(f.do("GET "+base+"/plan?"+query, ""), http.StatusBadRequest, "invalid", mention)
	}
	f.refused(f.do("GET /v1/datasets/other/plan?shards=2", ""), http.StatusNotFound, "not_found", "other")
}

func TestPlanAhead(t *testing.T) {
	f := start(t, api.Options{})
	var records strings.Builder
	for hour := range 24 * 90 { // synthetic: one an hour until April 1970
		fmt.Fprintf(&records, `{"start":%d}`, hour*3600)
	}
	f.ok("POST "+base+"/records", records.String())
	for _, goal := range []string{"shards=2", "max_records=800", "max_bytes=1GB", "shards=2&from=1970-01-10"} {
		p := get[wire.Plan](f, base+"/plan?ahead=2mo&align=month&load=true&"+goal)
		if first := p.Buckets[0]; first.Name != "1970_04" || p.Records != 61*24 || *first.Low > first.Records || *first.High < first.Records || p.Forecast.Load == nil {
			t.Errorf("%s gave %+v", goal, p)
		}
	}
}

func TestRebalanceDoesOnlyWhatIsExpected(t *testing.T) {
	f := start(t, api.Options{})
	f.ok("POST "+base+"/import?shards=2", points(100))
	stale := get[wire.Rebalanced](f, base+"/rebalance?shards=4")
	f.ok("POST "+base+"/records", `{"id":"late","start":10}`)
	f.refused(f.do("POST "+base+"/rebalance?shards=4&expect="+stale.Fingerprint, ""), http.StatusConflict, "conflict", "nothing was done")

	trial := get[wire.Rebalanced](f, base+"/rebalance?shards=4")
	if len(trial.Before) != 2 || trial.Before[0].Records != 51 || trial.Before[1].Records != 50 {
		t.Errorf("with a late record, the shards are %v", trial.Before)
	}
	f.ok("POST "+base+"/records", `{"id":"active","start":1000000}`) // which changes no plan
	f.ok("POST "+base+"/rebalance?shards=4&expect="+trial.Fingerprint, "")
	done := get[wire.Rebalanced](f, base+"/rebalance?shards=4")
	if !slices.EqualFunc(done.Before, trial.After, func(a, b wire.Planned) bool { return a.Range == b.Range && a.Records == b.Records }) {
		t.Errorf("%v was promised, and %v made", trial.After, done.Before)
	}
}

func TestTinyLimitIsRefused(t *testing.T) {
	f := start(t, api.Options{})
	f.fill(wire.MaxBuckets + 1)
	f.refused(f.do("GET "+base+"/plan?max_records=1", ""), http.StatusBadRequest, "invalid", "100001 buckets")
	f.refused(f.do("POST "+base+"/rebalance?max_records=1", ""), http.StatusBadRequest, "invalid", "100001 shards")
}

func TestImportBlamesItsOwnDisk(t *testing.T) {
	f := start(t, api.Options{SortMemory: 10_000, TempDir: t.TempDir() + "/absent"})
	f.refused(f.do("POST "+base+"/import", points(1000)), http.StatusInternalServerError, "internal", "can't use a temporary file")
	f.expect("/v1/datasets", `{"datasets":[]}`)
}
