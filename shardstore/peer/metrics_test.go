package peer_test

import (
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router"
)

const hourMillis = 3_600_000

func (n *node) get(path string) (int, string) {
	n.Helper()
	reply, err := http.Get(n.URL + path)
	must(n, err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	must(n, err)
	return reply.StatusCode, string(body)
}

func (n *node) block(all []promtest.Series) string {
	must(n, os.MkdirAll(n.path(""), 0o777))
	defer n.rescan()
	return filepath.Base(promtest.WriteBlock(n, n.path(""), all))
}

func sameMetrics(t *testing.T, n, unsplit *node) {
	t.Helper()
	for _, path := range []string{
		"query_range?start=0&end=10800&step=300&query=" + url.QueryEscape("sum by (job) (rate(requests_total[20m]))"),
		"query?time=10800&query=" + url.QueryEscape("count_over_time(temperature[3h])"),
		"series?match[]=temperature", "labels", "label/instance/values", "metadata", "query_exemplars?query=temperature",
	} {
		_, got := n.get("/prometheus/d/api/v1/" + path)
		if status, want := unsplit.get("/prometheus/d/api/v1/" + path); got != want || status != http.StatusOK {
			t.Errorf("%s\ngot  %.400s\nwant %.400s", path, got, want)
		}
	}
}

func TestMetricsFederate(t *testing.T) {
	all := promtest.Synthetic(1, 6, 0, 3*hourMillis, 60_000)
	a, b, unsplit := start(t, router.Options{}), start(t, router.Options{}), start(t, router.Options{})
	a.name("b", b)
	b.name("a", a)
	a.block(promtest.Cut(all, 0, hourMillis-1))
	b.copyTo(a, b.block(promtest.Cut(all, hourMillis, 2*hourMillis-1)))
	unsplit.block(promtest.Cut(all, 0, 2*hourMillis-1))
	sameMetrics(t, a, unsplit)

	last := promtest.Cut(all, 2*hourMillis, 3*hourMillis)
	name := b.block(last)
	unsplit.block(last)
	for _, n := range []*node{a, b} {
		if sameMetrics(t, n, unsplit); len(n.listing().Shards) != 3 {
			t.Errorf("got %+v, want 3 blocks", n.listing())
		}
	}

	clipped, early := start(t, router.Options{}), start(t, router.Options{})
	clipped.name("b", b, "start: 5400", "end: 9000")
	early.block(promtest.Cut(all, 5400_000, 9000_000-1))
	sameMetrics(t, clipped, early)

	b.fail(down)
	if status, body := a.get("/prometheus/d/api/v1/query?time=9000&query=temperature"); status == http.StatusOK || !strings.Contains(body, "b.shard.yaml/"+name) {
		t.Errorf("a block of a node that is down gives %d %s", status, body)
	}
	if status, body := a.get("/prometheus/d/api/v1/query?time=5000&query=temperature"); status != http.StatusOK {
		t.Errorf("a block that is here too gives %d %s", status, body)
	}
}

func TestPrometheusBehindAPeer(t *testing.T) {
	server := promtest.Prometheus(t, promtest.Options{Series: promtest.Synthetic(1, 6, 0, 3*hourMillis, 60_000)})
	here, there := start(t, router.Options{}), start(t, router.Options{})
	there.put("eu 1.shard.yaml", server.Descriptor())
	here.name("there", there)
	sameMetrics(t, here, there)
}
