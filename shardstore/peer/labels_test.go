package peer_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router"
)

func up(value float64) []promtest.Series {
	return []promtest.Series{promtest.Floats(labels.FromStrings("__name__", "up"), 0, 60_000, value, value, value)}
}

// labeledBlock gives n a block of the series up, with external labels.
func (n *node) labeledBlock(value float64, external ...string) string {
	n.Helper()
	must(n, os.MkdirAll(n.path(""), 0o777))
	defer n.rescan()
	return filepath.Base(promtest.WriteThanosBlock(n, n.path(""), up(value), 0, labels.FromStrings(external...).Map()))
}

// ask returns an instant query's series as text, and its warnings or its error.
func (n *node) ask(query string) (series, remarks string) {
	n.Helper()
	_, body := n.get("/prometheus/d/api/v1/query?time=120&query=" + url.QueryEscape(query))
	var reply struct {
		Error    string
		Warnings []string
		Data     struct {
			Result []struct {
				Metric map[string]string
				Value  [2]any
			}
		}
	}
	must(n, json.Unmarshal([]byte(body), &reply))
	if reply.Error != "" {
		return "error", reply.Error
	}
	var lines []string
	for _, r := range reply.Data.Result {
		delete(r.Metric, "__name__")
		lines = append(lines, fmt.Sprint(labels.FromMap(r.Metric), r.Value[1]))
	}
	slices.Sort(lines)
	return strings.Join(lines, " "), strings.Join(reply.Warnings, "\n")
}

// answers checks a query's series, and that its warnings or its error have the remark. Without one it must have none.
func (n *node) answers(query, want, remark string) {
	n.Helper()
	if got, remarks := n.ask(query); got != want || !strings.Contains(remarks, remark) || remark == "" && remarks != "" {
		n.Errorf("%s gives %s (%s), want %s (%s)", query, got, remarks, want, remark)
	}
}

func threeNodes(t *testing.T, descriptorLines ...string) (here, a, b *node) {
	here, a, b = start(t, router.Options{}), start(t, router.Options{}), start(t, router.Options{})
	here.name("a", a, descriptorLines...)
	here.name("b", b, descriptorLines...)
	return here, a, b
}

const bothRegions = `{cluster="eu"}1 {cluster="us"}2`

func TestARegionOnEachNode(t *testing.T) {
	here, a, b := threeNodes(t)
	a.labeledBlock(1, "cluster", "eu", "env", "live")
	here.answers("up", "{}1", "")
	us := b.labeledBlock(2, "cluster", "us", "env", "live")
	here.answers("up", bothRegions, "")
	a.answers("up", "{}1", "")

	_, body := here.get("/v1/datasets/d/shards")
	for _, want := range []string{`"external_labels":{"cluster":"us","env":"live"},"labels":{"cluster":"us"}`, `{"name":"cluster","kept":true,`, `{"name":"env","kept":false,`} {
		if !strings.Contains(body, want) {
			t.Errorf("the listing lacks %s: %s", want, body)
		}
	}
	_, body = here.get("/prometheus/d/api/v1/query?time=120&explain=true&query=" + url.QueryEscape(`up{cluster="eu"}`))
	if want := `"pruned":[{"reason":"cluster=\"eu\" doesn't match their cluster=\"us\"","shards":["b.shard.yaml/` + us + `"]}]`; !strings.Contains(body, want) {
		t.Errorf("explain lacks %s: %s", want, body)
	}

	b.fail(down)
	here.answers(`up{cluster="eu"}`, `{cluster="eu"}1`, "b.shard.yaml doesn't answer")
	here.answers("up", "error", us)
	here.restart()
	here.answers("up", "error", "b.shard.yaml")
	here.answers("up @ 9000", "", `the label "cluster" is left off`)
}

func TestAPeerWithTwoRegionsIsDownAtARestart(t *testing.T) {
	here, a, b := threeNodes(t)
	a.labeledBlock(1, "cluster", "eu")
	a.labeledBlock(2, "cluster", "us")
	must(t, os.MkdirAll(b.path(""), 0o777))
	later := promtest.Floats(labels.FromStrings("__name__", "up"), 9_000_000, 1, 3)
	promtest.WriteThanosBlock(t, b.path(""), []promtest.Series{later}, 0, map[string]string{"cluster": "eu"})
	b.rescan()
	here.answers("up @ 9000", `{cluster="eu"}3`, "")
	a.fail(down)
	here.restart()
	here.answers("up @ 9000", "{}3", `the label "cluster" is left off`)
}

func TestLabelsOfAPeersDescriptor(t *testing.T) {
	here, a, b := threeNodes(t)
	block := a.labeledBlock(1, "site", "x")
	b.labeledBlock(2, "site", "y")
	here.name("a", a, "labels: {cluster: eu}", "drop_labels: [site]")
	here.name("b", b, "labels: {cluster: us}", "drop_labels: [site]")
	here.answers("up", bothRegions, "")

	a.copyTo(b, block)
	for _, query := range []string{`up{cluster="eu"}`, `up{cluster="us"}`} {
		here.answers(query, "error", "are one shard, with different labels")
	}
	if notices := here.listing().Notices; len(notices) != 1 || !strings.Contains(notices[0], "are one shard") {
		t.Errorf("the listing's notices are %q", notices)
	}
}

func TestPeersAsReplicas(t *testing.T) {
	for _, copied := range []bool{false, true} {
		here, a, b := threeNodes(t, "replica_group: ha")
		block, remark := a.labeledBlock(1, "replica", "a"), "the rest of its replica group"
		if copied {
			a.copyTo(b, block)
			remark = "a.shard.yaml doesn't answer"
		} else {
			b.labeledBlock(1, "replica", "b")
		}
		here.answers("up", "{}1", "")
		a.fail(down)
		here.answers("up", "{}1", remark)
		here.restart()
		here.answers("up", "{}1", "the rest of its replica group")
		b.fail(down)
		here.answers("up", "error", "no other member")
	}
}

func TestAReplicaMayHoldSeveralRegions(t *testing.T) {
	here, a, b := threeNodes(t, "replica_group: ha")
	for replica, n := range map[string]*node{"a": a, "b": b} {
		n.labeledBlock(1, "cluster", "eu", "replica", replica)
		n.labeledBlock(2, "cluster", "us", "replica", replica)
	}
	here.answers("up", bothRegions, "")
	a.fail(down)
	here.answers("up", bothRegions, "the rest of its replica group")
}

func TestNodesReuseTheNameOfAGroup(t *testing.T) {
	options := promtest.Options{Series: up(1)}
	here, a, b := threeNodes(t)
	for cluster, n := range map[string]*node{"eu": a, "us": b} {
		for _, replica := range []string{"a", "b"} {
			options.ExternalLabels = map[string]string{"cluster": cluster, "replica": replica}
			n.put(replica+".shard.yaml", promtest.Prometheus(t, options).Descriptor("replica_group: ha"))
		}
	}
	here.answers("up", `{cluster="eu"}1 {cluster="us"}1`, "")
	b.fail(down)
	here.answers("up", "error", "no other member")
}

func TestServersBehindPeers(t *testing.T) {
	options := func(cluster, replica string) promtest.Options {
		return promtest.Options{Series: up(1), ExternalLabels: map[string]string{"cluster": cluster, "replica": replica}}
	}
	first, second := promtest.Prometheus(t, options("eu", "a")), promtest.Prometheus(t, options("eu", "b"))

	t.Run("a group with equal names on both nodes", func(t *testing.T) {
		here, a, b := threeNodes(t)
		a.put("prom.shard.yaml", first.Descriptor("replica_group: ha"))
		b.put("prom.shard.yaml", second.Descriptor("replica_group: ha"))
		here.answers("up", "{}1", "")
		b.fail(down)
		here.answers("up", "{}1", "the rest of its replica group")
	})

	here, a, b := threeNodes(t)
	a.put("prom.shard.yaml", first.Descriptor())
	b.put("prom.shard.yaml", second.Descriptor())
	a.put("dataset.yaml", "replica_labels: [replica]")
	here.answers("count(up)", "{}2", `"replica" is in the replica_labels of a.shard.yaml but not of this node`)
	here.put("dataset.yaml", "replica_labels: [replica]")
	here.answers("up", "{}1", "")

	second.Reload(t, options("us", "b"))
	b.rescan()
	here.answers("up", `{cluster="eu"}1 {cluster="us"}1`, "")

	// The peer finds a change after it has sent its roster.
	second.Reload(t, options("eu", "b"))
	b.fail(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		if strings.HasSuffix(r.URL.Path, "/read") {
			b.rescan()
		}
		honest.ServeHTTP(w, r)
	})
	here.answers("up", "{}1", "")

	b.fail(func(w http.ResponseWriter, r *http.Request, honest http.Handler) {
		if !strings.HasSuffix(r.URL.Path, "/read") {
			honest.ServeHTTP(w, r)
			return
		}
		_, _ = io.Copy(io.Discard, r.Body) // or the server wouldn't notice that the client has left
		<-r.Context().Done()
	})
	here.answers("up", "{}1", "no answer within")
}

func TestDownsampledBlockBehindAPeer(t *testing.T) {
	all := promtest.Synthetic(1, 6, 0, 3*hourMillis, 60_000)
	here, a, b := threeNodes(t)
	unsplit := start(t, router.Options{})
	put := func(series []promtest.Series, resolution time.Duration, nodes ...*node) {
		for _, n := range nodes {
			must(t, os.MkdirAll(n.path(""), 0o777))
			promtest.WriteThanosBlock(t, n.path(""), series, resolution, map[string]string{"cluster": "eu"})
			n.rescan()
		}
	}
	put(all, 5*time.Minute, a, unsplit)
	put(promtest.Cut(all, 2*hourMillis, 3*hourMillis), 0, b, unsplit)
	for _, query := range []string{
		"rate(requests_total[30m])", "max_over_time(temperature[30m])", "min_over_time(temperature[30m])",
		"count_over_time(temperature[30m])", "sum_over_time(temperature[30m])", "temperature", "max(temperature)",
	} {
		path := "/prometheus/d/api/v1/query_range?start=0&end=10800&step=420&query=" + url.QueryEscape(query)
		_, got := here.get(path)
		if _, want := unsplit.get(path); got != want || !strings.Contains(want, "resolution of 5m") {
			t.Errorf("%s\ngot  %s\nwant %s", query, got, want)
		}
	}
	if _, body := here.get("/v1/datasets/d/shards"); !strings.Contains(body, `"resolution":"5m"`) {
		t.Errorf("the listing lacks the resolution: %s", body)
	}
}

func TestAChildReplacesItsParentsOnOtherNodes(t *testing.T) {
	here, a, b := threeNodes(t)
	first, second := here.labeledBlock(1, "cluster", "eu", "replica", "a"), a.labeledBlock(1, "cluster", "eu", "replica", "b")
	here.answers("sum(up)", "{}2", "")

	path := filepath.Join(b.path(b.labeledBlock(1, "cluster", "eu")), "meta.json")
	text, err := os.ReadFile(path)
	must(t, err)
	var meta map[string]any
	must(t, json.Unmarshal(text, &meta))
	parent := func(id string) any {
		return map[string]any{"ulid": id, "minTime": meta["minTime"], "maxTime": meta["maxTime"]}
	}
	meta["compaction"].(map[string]any)["parents"] = []any{parent(first), parent(second)}
	meta["thanos"].(map[string]any)["source"] = "compactor"
	text, err = json.Marshal(meta)
	must(t, err)
	must(t, os.WriteFile(path, text, 0o600))
	b.restart()
	here.answers("up", "{}1", "")
}
