package promapi_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router/promproxy"
)

const ruleFile = `
groups:
- name: base
  rules:
  - {alert: Always, expr: vector(1), labels: {severity: page}}
  - {alert: Later, expr: vector(1), for: 1h}
  - {record: one, expr: vector(1)}
- name: more
  rules:
  - {record: two, expr: vector(2)}
  - {record: two, expr: vector(2)}
`

// eventually waits for a condition that a server reaches by itself.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("still waiting for " + what)
		}
	}
}

// monitors starts a Prometheus with the same rules and targets for each pair of a cluster and a replica.
func monitors(t *testing.T, places ...[2]string) (servers []*promtest.Server) {
	target := httptest.NewServer(sends(http.StatusOK, "text/plain", "# HELP x An x.\n# TYPE x gauge\nx 1\n# TYPE y gauge\ny 1\n"))
	t.Cleanup(target.Close)
	alertmanager := httptest.NewServer(sends(http.StatusOK, "application/json", "{}"))
	t.Cleanup(alertmanager.Close)
	rules := filepath.Join(t.TempDir(), "rules.yml")
	must(t, os.WriteFile(rules, []byte(ruleFile), 0o600))
	config := fmt.Sprintf(`  scrape_interval: 1s
  evaluation_interval: 1s
rule_files: [%q]
alerting: {alertmanagers: [{static_configs: [{targets: [%q]}]}]}
scrape_configs:
- {job_name: app, static_configs: [{targets: [%[3]q]}]}
- {job_name: unwanted, static_configs: [{targets: [%[3]q]}], relabel_configs: [{action: drop, source_labels: [job], regex: .*}]}
`, rules, alertmanager.Listener.Addr(), target.Listener.Addr())
	for _, place := range places {
		servers = append(servers, promtest.Prometheus(t, promtest.Options{Config: config, ExternalLabels: map[string]string{"cluster": place[0], "replica": place[1]}}))
	}
	for _, s := range servers {
		for mention, path := range map[string]string{"Later": "alerts", `"up"`: "targets", "/alerts": "alertmanagers"} {
			eventually(t, path, func() bool { return strings.Contains(route(path).to(t, s.URL).body, mention) })
		}
	}
	return servers
}

// outline lists the objects of a reply in its order, with the members that don't change from one moment to the next.
func outline(t *testing.T, r reply) string {
	t.Helper()
	type entry struct {
		Name, State, Health, Metric, ScrapePool            string
		Labels, Target, DiscoveredLabels                   labels.Labels
		Groups, Rules, Alerts                              []entry
		ActiveTargets, DroppedTargets, ActiveAlertmanagers []entry
		ScrapePools                                        []string
		URL                                                string
	}
	var top entry
	if r.Status != "success" || json.Unmarshal(r.Data, &top) != nil && json.Unmarshal(r.Data, &top.Groups) != nil {
		t.Fatalf("got %d %.500s", r.code, r.body)
	}
	var describe func(entry) string
	describe = func(e entry) string {
		words := append([]string{e.Name, e.Metric, e.ScrapePool, e.State, strings.TrimLeft(e.URL, "htp:/.0123456789")}, e.ScrapePools...)
		for _, set := range []labels.Labels{e.Labels, e.Target, e.DiscoveredLabels} {
			words = append(words, set.Get("cluster"), set.Get("replica"))
		}
		text := strings.Join(strings.Fields(strings.Join(words, " ")), " ")
		for _, inner := range slices.Concat(e.Groups, e.Rules, e.Alerts, e.ActiveTargets, e.DroppedTargets, e.ActiveAlertmanagers) {
			text += "(" + describe(inner) + ")"
		}
		return text
	}
	return describe(top)
}

func TestRulesAndTargetsOfRealServers(t *testing.T) {
	t.Parallel()
	servers, p := monitors(t, [2]string{"eu", "a"}, [2]string{"eu", "b"}, [2]string{"us", "a"}), start(t, promproxy.Options{})
	p.write("metrics/dataset.yaml", "replica_labels: [replica]")
	for i, name := range []string{"eu-a", "eu-b", "us"} {
		p.describe("metrics/"+name, servers[i].Descriptor())
	}
	p.describe("alone/us", servers[2].Descriptor())

	const alerts = "(firing eu)(pending eu)(firing us)(pending us)"
	answers := map[*call]string{
		new(route("rules")): "(base(Always firing eu(firing eu))(Later pending eu(pending eu))(one eu)(Always firing us(firing us))(Later pending us(pending us))(one us))" +
			"(more(two eu)(two eu)(two us)(two us))",
		new(route("rules", "type", "Record", "match[]", `{cluster="us"}`)):                      "(base(one us))(more(two us)(two us))",
		new(route("rules", "match[]", `{severity="page"}`, "exclude_alerts", "true")):           "(base(Always firing eu)(Always firing us))",
		new(route("rules", "rule_name[]", "one", "rule_name[]", "two", "rule_group[]", "base")): "(base(one eu)(one us))",
		new(route("rules", "file[]", "other.yml")):                                              "",
		new(route("alerts")):                                        alerts,
		new(route("targets")):                                       "(app eu eu)(app us us)(eu)(us)",
		new(route("targets", "state", "dropped")):                   "(eu)(us)",
		new(route("targets", "scrapePool", "app")):                  "(app eu eu)(app us us)",
		new(route("alertmanagers")):                                 "(api/v2/alerts)",
		new(route("scrape_pools")):                                  "app unwanted",
		new(route("targets/metadata", "metric", "x")):               "(eu)(us)",
		new(route("targets/metadata", "metric", "x", "limit", "1")): "(eu)",
		new(route("targets/metadata", "metric", "x", "match_target", `{job="app",cluster="us"}`)): "(us)",
		new(route("targets/metadata", "match_target", `{job=~"other"}`)):                          "",
	}
	for c, want := range answers {
		if r := c.to(t, p.URL); outline(t, r) != want || len(r.Warnings) > 0 {
			t.Errorf("%s: %s\ngot  %s\nwant %s", c, r.Warnings, outline(t, r), want)
		}
	}
	for _, path := range []string{"rules", "alerts", "targets", "alertmanagers", "scrape_pools"} {
		if got, want := outline(t, route(path).to(t, p.at("alone"))), outline(t, route(path).to(t, servers[2].URL)); got != want {
			t.Errorf("%s of one server\ngot  %s\nwant %s", path, got, want)
		}
	}

	page, pages := route("rules", "group_limit", "1", "type", "record"), ""
	for c := page; ; {
		var data struct{ GroupNextToken string }
		r := c.to(t, p.URL)
		must(t, json.Unmarshal(r.Data, &data))
		if pages, c = pages+outline(t, r)+";", page.with("group_next_token", data.GroupNextToken); data.GroupNextToken == "" {
			break
		}
	}
	if want := "(base(one eu)(one us));(more(two eu)(two eu)(two us)(two us));"; pages != want {
		t.Errorf("the pages are %s, want %s", pages, want)
	}
	for mention, c := range map[string]call{
		"type": route("rules", "type", "all"), "exclude_alerts": route("rules", "exclude_alerts", "some"), "more than 0": route("rules", "group_limit", "0"),
		"needs group_limit": route("rules", "group_next_token", "x"), "first page": page.with("group_next_token", "x"),
		"match_target": route("targets/metadata", "match_target", "{"), "limit must": route("targets/metadata", "limit", "few"),
	} {
		expectError(t, c.to(t, p.URL), http.StatusBadRequest, "bad_data", mention)
	}

	servers[0].Stop()
	r := route("alerts").to(t, p.URL)
	if expectWarning(t, r, "eu-a.shard.yaml"); outline(t, r) != alerts {
		t.Errorf("without a replica, the alerts are %s", outline(t, r))
	}
	servers[2].Stop()
	for _, path := range []string{"rules", "alerts", "targets", "targets/metadata", "alertmanagers", "scrape_pools", "metadata"} {
		expectError(t, route(path).to(t, p.URL), http.StatusServiceUnavailable, "unavailable", "us.shard.yaml")
	}
	if r := route("alerts", "partial", "true").to(t, p.URL); outline(t, r) != "(firing eu)(pending eu)" || !strings.Contains(r.body, "partial answer: shard us") {
		t.Errorf("partial: %s", r.body)
	}
}

// answering is a server that gives the same data on every route but those of discovery.
func answering(t *testing.T, data string) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/metrics" || strings.Contains(r.URL.Path, "/status/") || r.Method != http.MethodGet {
			http.NotFound(w, r)
			return
		}
		sends(http.StatusOK, "application/json", `{"status":"success","data":`+data+`}`)(w, r)
	}))
	t.Cleanup(server.Close)
	return "kind: prometheus\nurl: " + server.URL + "\n"
}

func TestReplicasThatDisagree(t *testing.T) {
	t.Parallel()
	p := start(t, promproxy.Options{})
	rules := func(state string) string {
		return strings.ReplaceAll(`{"@":1,"groups":[{"file":"f","name":"g","new":9007199254740993,"rules":[`+
			`{"alerts":[{"labels":{"a":"both"},"state":"@"},{"labels":{"a":"@"},"state":"pending"}],"lastError":"bad token s3cr3t","name":"r","state":"@"}]}]}`, "@", state)
	}
	for i, c := range []struct{ route, a, b, want string }{
		{"rules", rules("pending"), rules("firing"), `{"firing":1,"groups":[{"file":"f","name":"g","new":9007199254740993,"rules":[{"alerts":[` +
			`{"labels":{"a":"both"},"state":"firing"},{"labels":{"a":"pending"},"state":"pending"},{"labels":{"a":"firing"},"state":"pending"}],` +
			`"lastError":"(withheld, since it holds a credential)","name":"r","state":"firing"}]}],"pending":1}`},
		{"alerts", `{"alerts":[{"labels":{"replica":"a"},"state":"pending"},{"labels":{"replica":"b"},"state":"firing"}]}`, `{"alerts":null}`,
			`{"alerts":[{"labels":{},"state":"firing"}]}`},
		{"targets", `{"activeTargets":[{"health":"down"}],"droppedTargetCounts":{"a":7}}`, `{"activeTargets":[{"health":"up"}],"droppedTargetCounts":{"a":6,"b":1}}`,
			`{"activeTargets":[{"health":"up"}],"droppedTargetCounts":{"a":7,"b":1},"droppedTargets":[]}`},
		{"alerts", `{}`, `{"alerts":{}}`, `"alerts" isn't a list`},
		{"alerts", `{}`, `{"alerts":[{"labels":[1]}]}`, `"labels" isn't a set`},
		{"scrape_pools", `{}`, `{"scrapePools":[1]}`, `isn't a list of names`},
		{"rules", `{}`, `{"groups":[],"groupNextToken":"x"}`, `only some of its rule groups`},
	} {
		dataset := fmt.Sprint("d", i)
		p.write(dataset+"/dataset.yaml", "replica_labels: [replica]")
		p.describe(dataset+"/a", answering(t, c.a)+"bearer_token: s3cr3t")
		p.describe(dataset+"/b", answering(t, c.b)+"bearer_token: s3cr3t")
		if r := route(c.route).to(t, p.at(dataset)); c.want[0] != '{' {
			expectError(t, r, http.StatusServiceUnavailable, "unavailable", c.want)
		} else if string(r.Data) != c.want {
			t.Errorf("%s\ngot  %s\nwant %s", c.route, r.body, c.want)
		}
	}
}

func TestAServerThatHasEndedMayBeDown(t *testing.T) {
	t.Parallel()
	p, gone := start(t, promproxy.Options{}), httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer gone.Close()
	down, up := "kind: prometheus\nurl: "+gone.URL+"\n", answering(t, "{}")
	p.describe("metrics/old", down+"end: 2024-03-01")
	p.describe("metrics/new", up+"start: 2024-03-01")
	p.describe("moving/old", down+"end: now-1d")
	p.describe("replaced/old", up+"end: 2024-03-01\nreplica_group: g")
	p.describe("replaced/new", down+"replica_group: g")
	for _, c := range []call{route("metadata"), route("rules"), route("targets")} {
		expectWarning(t, c.to(t, p.URL), "left out, since its range has ended: shard old.shard.yaml")
		expectError(t, c.to(t, p.at("moving")), http.StatusServiceUnavailable, "unavailable", "old.shard.yaml")
		expectError(t, c.to(t, p.at("replaced")), http.StatusServiceUnavailable, "unavailable", "new.shard.yaml")
	}
}

func TestAServerWithoutSamplesHasRules(t *testing.T) {
	t.Parallel()
	p, rules := start(t, promproxy.Options{}), filepath.Join(t.TempDir(), "rules.yml")
	must(t, os.WriteFile(rules, []byte("groups: [{name: g, rules: [{alert: Never, expr: nothing}]}]"), 0o600))
	p.describe("metrics/a", promtest.Prometheus(t, promtest.Options{Config: fmt.Sprintf("rule_files: [%q]", rules)}).Descriptor("labels: {cluster: eu}"))
	if got := outline(t, route("rules").to(t, p.URL)); !strings.HasPrefix(got, "(g(Never") || !strings.HasSuffix(got, " eu))") {
		t.Errorf("the rules are %s", got)
	}
}

func TestVictoriaMetricsHasNoRules(t *testing.T) {
	t.Parallel()
	p := start(t, promproxy.Options{})
	p.describe("metrics/a", promtest.VictoriaMetrics(t, promtest.Options{}).Descriptor())
	for _, path := range []string{"rules", "alerts", "targets", "targets/metadata", "alertmanagers", "scrape_pools"} {
		if r := route(path).to(t, p.URL); outline(t, r) != "" || len(r.Warnings) > 0 && !strings.Contains(r.Warnings[0], "doesn't offer") {
			t.Errorf("%s: %s", path, r.body)
		}
	}
}
