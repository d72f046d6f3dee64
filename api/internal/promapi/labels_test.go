package promapi_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/router/promproxy"
)

// level returns an hour of the gauge "level" at one value.
func level(value float64, more ...string) []promtest.Series {
	return []promtest.Series{promtest.Floats(metric("level", more...), epoch, minute, slices.Repeat([]float64{value}, 60)...)}
}

func labeled(t *testing.T, series []promtest.Series, external ...string) *promtest.Server {
	opts := promtest.Options{Series: series, ExternalLabels: map[string]string{}}
	for pair := range slices.Chunk(external, 2) {
		opts.ExternalLabels[pair[0]] = pair[1]
	}
	return promtest.Prometheus(t, opts)
}

const midway = epoch + 30*minute

func expectText(t *testing.T, r reply, want string, warnings int) {
	t.Helper()
	if !strings.Contains(r.body, want) || r.Status != "success" || len(r.Warnings) != warnings {
		t.Errorf("got %s, want %s and %d warnings", r.body, want, warnings)
	}
}

func TestExternalLabels(t *testing.T) {
	t.Parallel()
	p := startWith(t, promproxy.Options{}, true)
	eu, us := labeled(t, level(1), "cluster", "eu", "env", "prod"), labeled(t, level(10), "cluster", "us", "env", "prod")
	dataset := func(t *testing.T, name, settings string, descriptors ...string) func(call) reply {
		p.write(name+"/dataset.yaml", settings)
		for i, text := range descriptors {
			p.describe(name+"/"+string(rune('a'+i)), text)
		}
		return func(c call) reply { return c.to(t, p.at(name)) }
	}

	t.Run("regions", func(t *testing.T) {
		ask := dataset(t, "regions", "", eu.Descriptor(), us.Descriptor())
		expectText(t, ask(instant("sum(level)", midway)), `"11"`, 0)
		expectText(t, ask(instant(`count({cluster=~".+"})`, midway)), `"2"`, 0)
		expectText(t, ask(instant(`level{env="prod"}`, midway)), `"result":[]`, 0)
		expectText(t, ask(route("labels")), `["__name__","cluster"]`, 0)
		expectText(t, ask(route("label/cluster/values", "match[]", "level")), `["eu","us"]`, 0)
		expectText(t, ask(route("label/cluster/values", "match[]", "other")), `[]`, 0)
		expectText(t, ask(route("series", "match[]", "level", "limit", "1")), `[{"__name__":"level","cluster":"eu"}]`, 1)
		r := ask(instant(`level{cluster!="eu"}`, midway))
		if expectText(t, r, `[{"metric":{"__name__":"level","cluster":"us"}`, 0); r.asked() != "b.shard.yaml" {
			t.Errorf("asked %s", r.asked())
		}
	})

	t.Run("settings", func(t *testing.T) {
		series := route("series", "match[]", "level")
		expectText(t, dataset(t, "alone", "", eu.Descriptor())(series), `[{"__name__":"level"}]`, 0)
		expectText(t, dataset(t, "keep", "external_labels: keep", eu.Descriptor())(series), `[{"__name__":"level","cluster":"eu","env":"prod"}]`, 0)
		expectText(t, dataset(t, "drop", "external_labels: drop", eu.Descriptor("labels: {site: x}"), us.Descriptor())(series), `[{"__name__":"level"},{"__name__":"level","site":"x"}]`, 0)
		expectError(t, dataset(t, "bad", "", eu.Descriptor("labels: {__name__: x}"))(series), 503, "unavailable", "line 3")
	})

	t.Run("a store that the server writes to", func(t *testing.T) {
		store, seam := promtest.VictoriaMetrics(t, promtest.Options{Series: level(1, "cluster", "eu", "env", "prod")}), stamp(midway)
		sum := instant("sum(level)", midway+minute)
		expectText(t, dataset(t, "both", "", eu.Descriptor(), store.Descriptor())(sum), `"1"`, 0)
		expectWarning(t, dataset(t, "seam", "", eu.Descriptor("start: "+seam), store.Descriptor("end: "+seam))(sum), "drop_labels: [cluster, env] in the descriptor of b.shard.yaml")
		expectText(t, dataset(t, "cured", "", eu.Descriptor("start: "+seam), store.Descriptor("end: "+seam, "drop_labels: [cluster, env]"))(sum), `"1"`, 0)
	})

	t.Run("the advice for a copy cures it", func(t *testing.T) {
		sum, copied := instant("sum(level)", midway), labeled(t, level(1))
		expectWarning(t, dataset(t, "copy", "", eu.Descriptor(), us.Descriptor(), copied.Descriptor())(sum), "in a descriptor that serves c.shard.yaml")
		expectText(t, dataset(t, "given", "", eu.Descriptor(), us.Descriptor(), copied.Descriptor("labels: {cluster: eu, env: prod}"))(sum), `"11"`, 0)

		store := labeled(t, slices.Concat(level(1, "cluster", "eu"), level(10, "cluster", "us"))).Descriptor("labels: {env: prod}")
		pair := []string{eu.Descriptor("replica_group: x"), us.Descriptor("replica_group: x"), store}
		expectText(t, dataset(t, "stored", "", pair...)(sum), "set replica_labels: [cluster] in dataset.yaml", 2)
		expectText(t, dataset(t, "merged", "replica_labels: [cluster]", pair...)(sum), `"1"`, 0)
	})

	t.Run("a group of several regions", func(t *testing.T) {
		const group = "replica_group: x"
		ask := dataset(t, "mixed", "", eu.Descriptor(group), us.Descriptor(group), labeled(t, level(1), "cluster", "eu", "env", "test").Descriptor(group))
		expectWarning(t, ask(instant("sum(level)", midway)), "differ in the external labels cluster, env, and all count as one source")
		ask = dataset(t, "two", "", eu.Descriptor(group), us.Descriptor(group))
		expectWarning(t, ask(instant("sum(level)", midway)), "differ in the external labels cluster, and all count as one source")
	})

	t.Run("regions that hide their labels", func(t *testing.T) {
		sum, a, b := instant("sum(level)", midway), withoutRead(t, eu, "/api/v1/status/config"), withoutRead(t, us, "/api/v1/status/config")
		expectText(t, dataset(t, "hidden", "", a, b)(sum), "b.shard.yaml hides its configuration", 2)
		expectText(t, dataset(t, "stated", "", a+"labels: {cluster: eu}", b+"labels: {cluster: us}")(sum), `"11"`, 0)
		expectText(t, dataset(t, "none", "", a+"labels: {}", b+"labels: {cluster: us}")(sum), `"11"`, 0)
		expectText(t, dataset(t, "single", "", a)(sum), `"1"`, 0)
	})

	t.Run("a region that is empty", func(t *testing.T) {
		recent := promtest.Floats(metric("other"), time.Now().UnixMilli(), minute, 1) // so that its range has no end
		ask := dataset(t, "wiped", "", labeled(t, append(level(1), recent), "cluster", "eu").Descriptor(), labeled(t, nil, "cluster", "us").Descriptor())
		expectText(t, ask(instant(`sum(level{cluster="eu"})`, midway)), `"1"`, 0)
	})

	t.Run("series that would collide", func(t *testing.T) {
		renamed := slices.Concat(promtest.Cut(level(5, "pod", "x", "job", "renamed"), epoch, midway-1), promtest.Cut(level(5, "pod", "y", "job", "renamed"), midway, epoch+hour))
		ask := dataset(t, "collide", "", labeled(t, slices.Concat(level(1, "pod", "x"), level(2, "pod", "y"), renamed)).Descriptor("drop_labels: [pod]"))
		expectError(t, ask(instant("sum(level)", midway)), 503, "unavailable", "which would both become")
		expectText(t, ask(instant(`count_over_time(level{job="renamed"}[2h])`, epoch+hour)), `"60"`, 0)
	})

	t.Run("a reload", func(t *testing.T) {
		moving := labeled(t, level(10), "cluster", "eu", "env", "prod")
		ask, count := dataset(t, "reload", "", eu.Descriptor(), moving.Descriptor()), instant("count(level)", midway)
		expectText(t, ask(count), `"1"`, 0)
		moving.Reload(t, promtest.Options{ExternalLabels: map[string]string{"cluster": "us", "env": "prod"}})
		expectText(t, ask(count), `"2"`, 0)
	})
}

func TestOneMemberOfAReplicaGroupIsEnough(t *testing.T) {
	t.Parallel()
	p := start(t, promproxy.Options{})
	a, b := newGateway(t, labeled(t, level(1), "replica", "a").URL), newGateway(t, labeled(t, level(1), "replica", "b").URL)
	p.write("unasked/dataset.yaml", "replica_labels: [replica]")
	for name, g := range map[string]*gateway{"a": a, "b": b} {
		p.describe("unasked/"+name, "{kind: prometheus, url: "+g.URL+"}")
		p.describe("named/"+name, "{kind: prometheus, replica_group: pair, url: "+g.URL+"}")
	}
	p.describe("never/a", "{kind: prometheus, replica_group: pair, url: http://"+testenv.UnusedAddress(t)+"}")
	p.describe("never/b", "{kind: prometheus, replica_group: pair, url: "+b.URL+"}")
	sum := steps("sum(level)", epoch-hour, epoch, hour)
	calls := []call{sum, route("series", "match[]", "level"), route("labels"), route("metadata")}
	expectText(t, sum.to(t, p.at("never")), `"1"`, 1)
	for _, dataset := range []string{"unasked", "named"} {
		expectText(t, sum.to(t, p.at(dataset)), `"1"`, 0)
		for _, fault := range []http.HandlerFunc{sends(502, "text/plain", "down"), hang} {
			a.inject(fault)
			for _, c := range calls {
				expectWarning(t, c.to(t, p.at(dataset)), "shard a.shard.yaml (id a): the answer is from the rest of its replica group")
			}
		}
		a.heal()
		b.inject(sends(502, "text/plain", "down"))
		expectText(t, sum.to(t, p.at(dataset)), `"1"`, 1)
		a.inject(sends(502, "text/plain", "down"))
		expectError(t, sum.to(t, p.at(dataset)), 503, "unavailable", "no other member of its replica group")
		a.heal()
		b.heal()
	}
}

func TestMembersWithOneFileNameInTwoFolders(t *testing.T) {
	t.Parallel()
	p := start(t, promproxy.Options{})
	a, b := newGateway(t, labeled(t, level(1), "replica", "a").URL), labeled(t, level(1), "replica", "b")
	p.describe("metrics/a/server", "{kind: prometheus, replica_group: pair, url: "+a.URL+"}")
	p.describe("metrics/b/server", b.Descriptor("replica_group: pair"))
	sum := instant("sum(level)", midway)
	expectText(t, sum.to(t, p.URL), `"1"`, 0)
	a.inject(sends(502, "text/plain", "down"))
	expectText(t, sum.to(t, p.URL), `"1"`, 1)
}
