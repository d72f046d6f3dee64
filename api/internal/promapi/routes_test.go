package promapi_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router/promproxy"
)

func TestRefusals(t *testing.T) {
	t.Parallel()
	p := start(t, promproxy.Options{})
	expectError(t, instant("1", 0).to(t, p.URL), http.StatusNotFound, "not_found", `"metrics"`)
	p.write("metrics/dataset.yaml", "")
	post := func(path, body string) *http.Request {
		request, err := http.NewRequest(http.MethodPost, p.URL+path, strings.NewReader(body))
		must(t, err)
		return request
	}
	send(t, post("/v1/datasets/trips/records", `{"start": 1}`))
	expectError(t, instant("1", 0).to(t, p.at("trips")), http.StatusBadRequest, "bad_data", "holds records")
	expectError(t, send(t, post("/api/v1/admin/tsdb/delete_series", "")), http.StatusNotFound, "not_found", "read side")
	expectError(t, route("read").to(t, p.URL), http.StatusMethodNotAllowed, "bad_data", "POST")
	expectError(t, send(t, post("/api/v1/read", "rubbish")), http.StatusBadRequest, "bad_data", "isn't a remote read request")
	expectError(t, send(t, post("/api/v1/read?partial=true", "")), http.StatusBadRequest, "bad_data", "partial")
	for mention, c := range map[string]call{
		"partial":          instant("1", 0).with("partial", "perhaps"),
		"non-negative":     instant("1", 0).with("limit", "-1"),
		"lookback_delta":   instant("1", 0).with("lookback_delta", "NaN"),
		"must be positive": instant("1", 0).with("timeout", "0"),
		"is not enabled":   instant("sort_by_label(x)", 0),
		"at least 1ms":     route("query_range", "query", "1", "start", "0", "end", "0", "step", "0.0001"),
		"11,000":           route("query_range", "query", "1", "start", "-Inf", "end", "+Inf", "step", "100y"),
		"label name":       route("label/%FF/values"),
	} {
		expectError(t, c.to(t, p.URL), http.StatusBadRequest, "bad_data", mention)
	}
	expectError(t, instant(`label_replace(vector(1), "a", "", "b", "(")`, 0).to(t, p.URL), http.StatusUnprocessableEntity, "execution", "regular expression")
}

func TestParametersAndAnnotations(t *testing.T) {
	t.Parallel()
	p := start(t, promproxy.Options{})
	p.block("metrics/a", []promtest.Series{promtest.Floats(metric("x", "http.method", "GET"), 0, minute, 1, 2)})
	for want, c := range map[string]call{
		`"value":[3600,"2"]`:             instant("x", hour).with("lookback_delta", "1h"),
		`"totalQueryableSamples":1`:      instant("x", minute).with("stats", "true"),
		`"totalQueryableSamplesPerStep"`: steps("x", 0, minute, minute).with("stats", "all"),
		`"infos":["PromQL info: metric`:  instant("rate(x[5m])", minute),
		`"warnings":["PromQL warning: q`: instant("quantile(2, x)", minute),
		`"data":["GET"]`:                 route("label/U__http_2e_method/values"),
		`"result":[]`:                    route("query", "query", "x offset 200y + x offset -200y", "time", "-Inf"),
		`"data":[]`:                      route("series", "match[]", "x", "start", "1e300"),
		`"revision":"timesplice"`:        route("status/buildinfo"),
	} {
		if got := c.to(t, p.URL); !strings.Contains(got.body, want) || strings.Contains(got.body, "features") {
			t.Errorf("%s: %.400s, want %s", c, got.body, want)
		}
	}
}

func TestShardsHeaderIsSafeAndBounded(t *testing.T) {
	t.Parallel()
	p := start(t, promproxy.Options{})
	for i := range 12 {
		p.block(fmt.Sprintf("metrics/%02d é,+\n%s", i, strings.Repeat("x", 200)), []promtest.Series{promtest.Floats(metric("x"), int64(i), 1, 1)})
	}
	if got := route("labels").to(t, p.URL).asked(); !strings.HasPrefix(got, "00%20%C3%A9%2C%2B%0Axx") || !strings.HasSuffix(got, "x, +6") {
		t.Errorf("the header is %q", got)
	}
}

func TestExemplarsAreMergedAndClipped(t *testing.T) {
	t.Parallel()
	p := start(t, promproxy.Options{})
	for name, stated := range map[string]string{"old": "end: " + stamp(25*second), "new": "start: " + stamp(15*second)} {
		// Exemplars and metadata only get into Prometheus by being scraped now.
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			data := map[string]string{
				"/api/v1/metadata": `{"x":[{"type":"counter","help":"Both.","unit":""}],"only_` + name + `":[{"type":"gauge","help":"","unit":""}]}`,
				"/api/v1/query_exemplars": `[{"seriesLabels":{"__name__":"x"},"exemplars":[` + strings.ReplaceAll(
					`{"labels":{"id":"@"},"value":"1","timestamp":10.5},{"labels":{"id":"both"},"value":"2","timestamp":20},`+
						`{"labels":{"id":"@"},"value":"3","timestamp":30}]}]`, "@", name),
			}[r.URL.Path]
			if data == "" {
				http.NotFound(w, r)
				return
			}
			sends(http.StatusOK, "application/json", `{"status":"success","data":`+data+`}`)(w, r)
		}))
		t.Cleanup(server.Close)
		p.describe("metrics/"+name, "kind: prometheus\nurl: "+server.URL+"\n"+stated)
	}
	for want, c := range map[string]call{
		`[{"seriesLabels":{"__name__":"x"},"exemplars":[{"labels":{"id":"old"},"value":"1","timestamp":10.5},` +
			`{"labels":{"id":"both"},"value":"2","timestamp":20},{"labels":{"id":"new"},"value":"3","timestamp":30}]}]`: route("query_exemplars", "query", "rate(x[1m])"),
		`[]`: route("query_exemplars", "query", "x", "start", "11", "end", "19"),
		`{"only_new":[{"type":"gauge","help":"","unit":""}],"only_old":[{"type":"gauge","help":"","unit":""}],"x":[{"type":"counter","help":"Both.","unit":""}]}`: route("metadata"),
		`{"only_new":[{"type":"gauge","help":"","unit":""}]}`: route("metadata", "limit", "1"),
	} {
		if got := c.to(t, p.URL); string(got.Data) != want {
			t.Errorf("%s\ngot  %s\nwant %s", c, got.body, want)
		}
	}
}
