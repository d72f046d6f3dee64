package promapi_test

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"time"

	client "github.com/prometheus/client_golang/api"
	v1 "github.com/prometheus/client_golang/api/prometheus/v1"
	"github.com/prometheus/common/model"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/router/promproxy"
)

func testPromtool(t *testing.T, p *proxy) {
	promtool := testenv.Program(t, "promtool")
	bounds := []string{"--start=" + stamp(seam1-hour), "--end=" + stamp(seam1+hour)}
	for _, c := range []struct {
		before, after []string
		want          string
	}{
		{[]string{"instant", "--time=" + stamp(seam1-minute)}, []string{"ends_on_seam"}, "ends_on_seam => 3 @"},
		{append([]string{"range", "--step=1m"}, bounds...), []string{"rate(resets_on_seam_total[3m])"}, "1 @[1709258640]"},
		{append([]string{"series", "--match=latency"}, bounds...), nil, `{__name__="latency", job="job-2"}`},
		{append([]string{"labels"}, bounds...), []string{"job"}, "job-0\njob-1\njob-2\n"},
	} {
		args := append(append(append([]string{"query"}, c.before...), p.at("mixed")), c.after...)
		if out, err := exec.Command(promtool, args...).CombinedOutput(); err != nil || !strings.Contains(string(out), c.want) {
			t.Errorf("promtool %s: %v\n%.500s\nwant %s", args, err, out, c.want)
		}
	}
}

func testClient(t *testing.T, p *proxy) {
	c, err := client.NewClient(client.Config{Address: p.at("mixed")})
	must(t, err)
	prom, ctx := v1.NewAPI(c), t.Context()
	from, to := time.UnixMilli(seam1-hour), time.UnixMilli(seam1+hour)

	value, _, _, err := prom.QueryRange(ctx, `latency{job="job-0"}`, v1.Range{Start: from, End: to, Step: time.Hour}, v1.WithTimeout(time.Minute))
	must(t, err)
	if h := value.(model.Matrix)[0].Histograms; len(h) != 3 || h[1].Histogram.Count != 3*241 || len(h[1].Histogram.Buckets) != 2 {
		t.Errorf("the histograms are %v", h)
	}
	value, warnings, _, err := prom.Query(ctx, "temperature", to, v1.WithLimit(2))
	must(t, err)
	if len(value.(model.Vector)) != 2 || len(warnings) != 1 {
		t.Errorf("with a limit of 2: %v, %v", value, warnings)
	}
	series, _, _, err := prom.Series(ctx, []string{"latency"}, time.Time{}, time.Time{})
	must(t, err)
	names, _, _, err := prom.LabelNames(ctx, nil, from, to)
	must(t, err)
	values, _, _, err := prom.LabelValues(ctx, "job", nil, from, to)
	must(t, err)
	if got := fmt.Sprint(len(series), names, values); got != "3 __name__, instance, job [job-0 job-1 job-2]" {
		t.Errorf("the series, labels and jobs are %s", got)
	}
	if build, err := prom.Buildinfo(ctx); err != nil || build.Version != promproxy.Version {
		t.Errorf("the build is %+v, %v", build, err)
	}
	fault := func(_ any, err error) error { return err }
	for i, err := range []error{
		fault(prom.Rules(ctx, nil)), fault(prom.Alerts(ctx)), fault(prom.AlertManagers(ctx)), fault(prom.Targets(ctx)),
		fault(prom.Flags(ctx)), fault(prom.Config(ctx)), fault(prom.Runtimeinfo(ctx)), fault(prom.TSDB(ctx)),
		fault(prom.Metadata(ctx, "", "")), fault(prom.TargetsMetadata(ctx, "", "", "")), fault(prom.QueryExemplars(ctx, "latency", from, to)),
	} {
		if err != nil {
			t.Errorf("call %d: %v", i, err)
		}
	}
}

// Prometheus 2.42 words its refusals and writes its replies as its successors do.
func TestRepliesAreThoseOfPrometheus(t *testing.T) {
	t.Parallel()
	all := append(floats(), histograms()...)
	all = append(all, promtest.Floats(metric("odd", "text", "a\"b\\c\té"), epoch+7, 1, 0, -0.25, 1e21, 1e-7, 123456789012345678, -3))
	server, p := promtest.Prometheus(t, promtest.Options{Series: all}), start(t, promproxy.Options{})
	p.block("metrics/all", all)
	at := seam1 + second // no sample lies on an edge
	for _, c := range []call{
		instant("odd[1m]", epoch+second), instant("odd / 0", epoch+second), instant("latency", at), instant(`"a<b"`, at), instant("1e-9", -1500),
		steps("latency", at, at+2*hour, 10*minute), steps("time()", 0, 11_000*second, second),
		route("series", "match[]", "latency"), route("labels"), route("label/job/values"), route("label/none/values"),
		route("format_query", "query", "sum(rate(x[5m]))by(job)"), route("rules"), route("alerts"), route("metadata"),

		instant("x{", at), route("query", "query", "1", "time", "noon"), route("query", "query", "1", "timeout", "soon"),
		steps("1", 2, 1, 1), steps("1", 1, 2, 0), steps("1", 0, 11_001*second, second), steps("x[1m]", 1, 2, 1), route("query_range", "query", "1"),
		route("series"), route("series", "match[]", `{a=""}`), route("labels", "start", "noon"), route("metadata", "limit", "many"),
		route("query_exemplars", "query", "x", "start", "2", "end", "1"),
	} {
		got, want := c.to(t, p.URL), c.to(t, server.URL)
		expectSame(t, c, got, want)
		if !strings.HasSuffix(strings.ToLower(got.Error), strings.ToLower(want.Error)) {
			t.Errorf("%s fails with\n%s, want\n%s", c, got.Error, want.Error)
		}
	}
}

func TestParseQuery(t *testing.T) {
	t.Parallel()
	p := start(t, promproxy.Options{})
	p.write("metrics/dataset.yaml", "")
	type node struct {
		Type, Op, Name, StartOrEnd, Val string
		Range, Offset, Step             int64
		Grouping                        []string
		Expr, LHS, RHS, RangeExpr       *node
		Args                            []node
		Func                            struct{ Name string }
		Matching                        struct{ Card string }
	}
	var n node
	must(t, json.Unmarshal(route("parse_query", "query", "sum by (job) (rate(x[5m] offset 1s)) / -max_over_time(y[1m*2:30s] @ end())").to(t, p.URL).Data, &n))
	left, right := n.LHS.Expr.Args[0], n.RHS.Expr.Args[0]
	got := fmt.Sprintln(n.Op, n.Matching.Card, n.LHS.Grouping, n.LHS.Expr.Func.Name, left.Type, left.Name, left.Range, left.Offset,
		n.RHS.Type, right.Type, right.Step, right.StartOrEnd, right.RangeExpr.Op, right.RangeExpr.LHS.Val)
	if want := "/ one-to-one [job] rate matrixSelector x 300000 1000 unaryExpr subquery 30000 end * 60\n"; got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}
