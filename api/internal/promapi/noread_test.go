package promapi_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router/promproxy"
)

// withoutRead returns the descriptor of a gateway that blocks the server's remote read, and any other paths given.
func withoutRead(t *testing.T, server *promtest.Server, others ...string) string {
	relay := newGateway(t, server.URL).Config.Handler
	blocking := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/api/v1/read" || slices.Contains(others, r.URL.Path) {
			http.Error(w, "blocked", http.StatusForbidden)
			return
		}
		relay.ServeHTTP(w, r)
	}))
	t.Cleanup(blocking.Close)
	return "kind: prometheus\nurl: " + blocking.URL + "\n"
}

func TestAServerWithoutRemoteRead(t *testing.T) {
	t.Parallel()
	rng := rand.New(rand.NewPCG(1, 0))
	var all []promtest.Series
	for i := range 8 {
		s := promtest.Series{Labels: metric([]string{"a", "b"}[i%2], "i", fmt.Sprint(i/2))}
		for at := epoch; at < epoch+2*hour; at += []int64{15 * second, 15 * second, 15 * second, minute, 1 + rng.Int64N(7*minute)}[rng.IntN(4+i%2)] {
			stale, other := promtest.Stale(at), []float64{rng.Float64(), rng.Float64(), math.NaN(), math.Inf(1), 1e-300}[rng.IntN(2+i/2)]
			s.Samples = append(s.Samples, []promtest.Sample{stale, {T: at, F: other}}[min(rng.IntN(4), 1)])
		}
		all = append(all, s)
	}
	server := labeled(t, append(all, promtest.Histograms(metric("h"), epoch, minute, 60)), "cluster", "eu")
	p, blocked := start(t, promproxy.Options{}), withoutRead(t, server)
	p.describe("whole/a", server.Descriptor())
	p.describe("one/a", blocked)
	for i := range int64(4) { // by turns with and without remote read
		bounds := fmt.Sprintf("start: %s\nend: %s", stamp(epoch+i*31*minute), stamp(epoch+(i+1)*31*minute))
		p.describe(fmt.Sprint("seams/", i), []string{blocked + bounds, blocked + bounds, server.Descriptor(bounds), blocked + bounds}[i])
	}
	at := fmt.Sprint(" @ ", (epoch+hour)/second+7)
	for _, expr := range []string{
		"a", `timestamp(b)`, `{__name__=~"a|b"}`, "b offset 77s", "a offset -1m", "a" + at, "a + on(i) b", "absent(a{i='0'})",
		"rate(a[1m])", "sum_over_time(b[15s])", "count_over_time(a[10m:17s])", "count_over_time((b offset 7s)[9m:] offset 11s)",
		"count_over_time(a[5m:13s]" + at + ")", "count_over_time((b" + at + ")[5m:13s])", "sum_over_time(count_over_time(a[1m:7s])[3m:50s])",
	} {
		from := epoch + rng.Int64N(40)*minute + rng.Int64N(2)*rng.Int64N(minute)
		for _, c := range []call{steps(expr, from, from+80*minute, 15*second), steps(expr, from, from+81*minute, 1+rng.Int64N(9*minute)), instant(expr, from+23*minute)} {
			want := c.to(t, p.at("whole"))
			if expectSame(t, c, c.to(t, p.at("one")), want); want.Status != "success" {
				t.Errorf("%s: %s", c, want.body)
			}
			expectSame(t, c, c.to(t, p.at("seams")), want)
		}
	}

	expectError(t, instant("h", epoch+hour).to(t, p.at("one")), 503, "unavailable", "native histograms")
	if r := instant("h", epoch+hour).to(t, server.URL); !strings.Contains(r.body, "histogram") {
		t.Errorf("the server has no histograms: %s", r.body)
	}
	p.restart()
	front := start(t, promproxy.Options{})
	front.restart()
	front.describe("one/p", "{kind: peer, url: "+p.URL+"}")
	expectError(t, instant("a", epoch+hour).to(t, front.at("one")), 503, "unavailable", "no stale markers")
}

func TestAStaleMarkerBeforeAServersFirstSample(t *testing.T) {
	t.Parallel()
	p, seam := start(t, promproxy.Options{}), epoch+hour
	var earlier []promtest.Series
	for _, name := range []string{"ended", "paused", "goes_on", "moved"} {
		earlier = append(earlier, promtest.Floats(metric(name), seam-1, 1, 1))
	}
	server := withoutRead(t, labeled(t, []promtest.Series{
		{Labels: metric("ended"), Samples: []promtest.Sample{promtest.Stale(seam + 10*second)}},
		{Labels: metric("paused"), Samples: []promtest.Sample{promtest.Stale(seam + 10*second), {T: seam + minute, F: 2}}},
		promtest.Floats(metric("goes_on"), seam+20*second, minute, 2, 3),
	}))
	for dataset, bounds := range map[string]string{"stated": "start: " + stamp(seam), "found": ""} {
		p.block(dataset+"/block", earlier)
		p.describe(dataset+"/server", server+bounds)
		ask := func(expr string) reply {
			return steps(expr, seam-minute, seam+3*minute, 15*second).to(t, p.at(dataset))
		}
		expectWarning(t, ask("ended"), "a stale marker")
		expectWarning(t, ask("paused"), "a stale marker")
		for _, expr := range []string{"goes_on", "moved", "last_over_time(ended[5m])"} {
			expectText(t, ask(expr), `"1"`, 0)
		}
		expectText(t, instant("ended", seam+5*second).to(t, p.at(dataset)), `"1"`, 0)
	}
}

func TestFederationWithoutRemoteRead(t *testing.T) {
	t.Parallel()
	p, at := start(t, promproxy.Options{}), time.Now().UnixMilli()-minute
	live, gone := promtest.Floats(metric("live"), at, 1, 1), promtest.Floats(metric("gone"), at, 1, 1)
	gone.Samples = append(gone.Samples, promtest.Stale(at+1))
	p.describe("metrics/a", withoutRead(t, labeled(t, []promtest.Series{gone, live})))
	got := httptest.NewRecorder()
	p.Config.Handler.ServeHTTP(got, httptest.NewRequest(http.MethodGet, p.URL+"/federate?match[]=live&match[]=gone", nil))
	if body := got.Body.String(); got.Code != http.StatusOK || !strings.Contains(body, fmt.Sprint(" 1 ", at)) || strings.Contains(body, "gone") {
		t.Errorf("got %d %s", got.Code, body)
	}
}

func TestALookBackThatAServerMayIgnore(t *testing.T) {
	t.Parallel()
	p, series := start(t, promproxy.Options{}), promtest.Floats(metric("a"), epoch, hour, 1, 2)
	series.Samples = append(series.Samples, promtest.Stale(epoch+hour+minute))
	p.describe("metrics/a", withoutRead(t, labeled(t, []promtest.Series{series}))+"end: "+stamp(epoch+2*hour))
	expectError(t, instant("a", epoch+hour+7*minute).with("lookback_delta", "10m").to(t, p.URL), 503, "unavailable", "a look-back of at most 5m")
}

func TestThanosQueryWithOnlyDownsampledData(t *testing.T) {
	t.Parallel()
	thanos := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		result := ""
		switch {
		case r.URL.Path != "/api/v1/query":
			http.NotFound(w, r)
			return
		case r.FormValue("partial_response") != "false":
			t.Error("a partial response is allowed")
		case r.FormValue("max_source_resolution") != "0s" && strings.Contains(r.FormValue("query"), "old"):
			result = `{"metric":{},"value":[1,"1"]}`
		}
		sends(200, "application/json", `{"status":"success","data":{"result":[`+result+`]}}`)(w, r)
	}))
	defer thanos.Close()
	p := start(t, promproxy.Options{})
	p.describe("metrics/a", "{kind: prometheus, url: "+thanos.URL+"}")
	expectError(t, instant("old", epoch).to(t, p.URL), 503, "unavailable", "only downsampled")
	expectText(t, instant("none", epoch).to(t, p.URL), `"result":[]`, 0)
}
