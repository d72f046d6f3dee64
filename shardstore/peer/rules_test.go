package peer_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router"
)

func TestRulesBehindAPeer(t *testing.T) {
	rules := filepath.Join(t.TempDir(), "rules.yml")
	must(t, os.WriteFile(rules, []byte("groups: [{name: g, rules: [{alert: Never, expr: nothing}]}]"), 0o600))
	server := promtest.Prometheus(t, promtest.Options{Series: promtest.Synthetic(1, 1, 0, hourMillis, 60_000), Config: fmt.Sprintf("rule_files: [%q]", rules)})
	here, there := start(t, router.Options{}), start(t, router.Options{})
	there.put("eu.shard.yaml", server.Descriptor())
	here.name("there", there)
	if _, body := here.get("/prometheus/d/api/v1/rules"); !strings.Contains(body, `"name":"Never"`) || strings.Contains(body, "warnings") {
		t.Errorf("got %s", body)
	}

	// An old node has no relayed routes.
	there.fail(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		r.URL.Path, r.URL.RawPath = strings.Replace(r.URL.Path, "/relayed/", "/unknown/", 1), ""
		honest.ServeHTTP(w, r)
	})
	for _, route := range []string{"rules", "alerts", "targets", "targets/metadata", "alertmanagers", "scrape_pools"} {
		if status, body := here.get("/prometheus/d/api/v1/" + route); status != http.StatusServiceUnavailable || !strings.Contains(body, "upgrade that node") {
			t.Errorf("%s from an old node: %d %s", route, status, body)
		}
	}
}
