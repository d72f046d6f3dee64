package promapi_test

import (
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/timesplice/timesplice/api"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/internal/test/testenv"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/router/promproxy"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/peer"
	"github.com/timesplice/timesplice/shardstore/promserver"
	"github.com/timesplice/timesplice/shardstore/tsdb"
)

// ones returns the gauge "level" with a sample in each minute of [from, to).
func ones(from, to int64) []promtest.Series {
	return []promtest.Series{promtest.Floats(metric("level"), from, minute, slices.Repeat([]float64{1}, int((to-from)/minute))...)}
}

// restart serves the same directory afresh, with a cache and with peers.
func (p *proxy) restart() {
	p.Helper()
	p.Close()
	must(p, p.router.Close())
	now := func() time.Time { return time.Now().Add(time.Duration(p.ahead.Load()) * time.Millisecond) }
	var err error
	p.router, err = router.Open(p.dir, router.Options{Now: now, Kinds: []shardstore.Kind{tsdb.NewKind(0), promserver.NewKind(now), peer.NewKind(now)}})
	must(p, err)
	p.Server = httptest.NewServer(api.New(p.router, api.Options{Now: now}))
}

func TestStatedTimeThatIsNotHeld(t *testing.T) {
	t.Parallel()
	const lacks = "a.shard.yaml: the server holds no samples before 2024-03-01T02:00:00Z"
	held, stated := promtest.Options{Series: ones(epoch+2*hour, epoch+4*hour)}, "start: "+stamp(epoch)
	count := instant("count_over_time(level[4h])", epoch+4*hour-1)
	for _, server := range []*promtest.Server{promtest.Prometheus(t, held), promtest.VictoriaMetrics(t, held)} {
		p, front := start(t, promproxy.Options{}), start(t, promproxy.Options{})
		p.restart()
		front.restart()
		p.describe("short/a", server.Descriptor(stated, "labels: {site: x}"))
		window := steps("count(count_over_time(level[5m]))", epoch, epoch+3*hour, minute)
		for _, c := range []call{count, window, window, window, route("labels"), route("series", "match[]", "level")} {
			expectWarning(t, c.to(t, p.at("short")), lacks)
		}
		expectCount(t, instant("count_over_time(level[1h])", epoch+4*hour-1).to(t, p.at("short")), 60)
		expectText(t, instant(`level{site="y"}`, epoch+hour).to(t, p.at("short")), `"result":[]`, 0)
		d, err := p.router.Dataset(t.Context(), "short")
		must(t, err)
		if l, err := d.Shards(span.All()); err != nil || !strings.Contains(fmt.Sprint(l.Shards[0].Notes), "holds no samples before") {
			t.Errorf("listed %+v (%v)", l, err)
		}

		p.describe("filled/a", server.Descriptor(stated))
		p.block("filled/old", ones(epoch, epoch+2*hour))
		expectCount(t, count.to(t, p.at("filled")), 240)
		must(t, testutil.CollectAndCompare(p.router.Collector(), strings.NewReader(`
# HELP timesplice_short_shards Servers that hold less time than their descriptors state, by whether other shards hold that time.
# TYPE timesplice_short_shards gauge
timesplice_short_shards{covered="false",dataset="filled"} 0
timesplice_short_shards{covered="true",dataset="filled"} 1
timesplice_short_shards{covered="false",dataset="short"} 1
timesplice_short_shards{covered="true",dataset="short"} 0
`), "timesplice_short_shards"))

		p.describe("plain/a", server.Descriptor(stated))
		expectWarning(t, count.to(t, p.at("plain")), lacks)
		front.describe("plain/p", "{kind: peer, url: "+p.URL+"}")
		expectWarning(t, count.to(t, front.at("plain")), lacks)
		front.block("plain/old", ones(epoch, epoch+2*hour))
		front.rescan()
		expectCount(t, count.to(t, front.at("plain")), 240)

		p.describe("near/a", server.Descriptor("start: "+stamp(epoch+2*hour-2*minute), "end: "+stamp(epoch+4*hour+minute)))
		expectCount(t, count.to(t, p.at("near")), 120)
		p.describe("gone/a", server.Descriptor("end: "+stamp(epoch+hour)))
		expectWarning(t, count.to(t, p.at("gone")), "holds no samples of the time")
		if server.Kind == "prometheus" {
			p.describe("ended/a", server.Descriptor("end: "+stamp(epoch+day)))
			expectWarning(t, instant("level", epoch+5*hour).to(t, p.at("ended")), "holds no samples from 2024-03-01T03:59:00.001Z on")
		}
	}
}

func TestStartAtTheRetention(t *testing.T) {
	t.Parallel()
	now := time.Now().UnixMilli()
	server := promtest.VictoriaMetrics(t, promtest.Options{Series: ones(now-3*day, now), Flags: []string{"-retentionPeriod=2d"}})
	p := start(t, promproxy.Options{})
	p.describe("kept/a", server.Descriptor("start: now-2d"))
	p.describe("more/a", server.Descriptor("start: now-3d"))
	expectText(t, route("labels").to(t, p.at("kept")), "__name__", 0)
	expectWarning(t, route("labels").to(t, p.at("more")), "holds no samples before")
}

func TestAWipedReplicaStandsInForNone(t *testing.T) {
	t.Parallel()
	p := start(t, promproxy.Options{})
	whole, wiped := labeled(t, ones(epoch, epoch+hour)), promtest.Prometheus(t, promtest.Options{Writable: true})
	for name, server := range map[string]*promtest.Server{"a": whole, "b": wiped} {
		p.describe("metrics/"+name, server.Descriptor("start: "+stamp(epoch), "end: "+stamp(epoch+hour), "replica_group: pair"))
	}
	count := instant("count_over_time(level[1h])", epoch+hour-1)
	expectCount(t, count.to(t, p.URL), 60)
	whole.Stop()
	expectError(t, count.to(t, p.URL), 503, "unavailable", "no other member of its replica group")
}

func TestWhatServersToldOutlastsARestart(t *testing.T) {
	t.Parallel()
	p := start(t, promproxy.Options{})
	eu, a, b := labeled(t, level(1), "cluster", "eu"), labeled(t, level(10), "cluster", "us", "replica", "a"), labeled(t, level(10), "cluster", "us", "replica", "b")
	p.write("metrics/dataset.yaml", "replica_labels: [replica]")
	for name, server := range map[string]*promtest.Server{"eu": eu, "a": a, "b": b} {
		p.describe("metrics/"+name, server.Descriptor())
	}
	expectText(t, instant("sum(level)", midway).to(t, p.URL), `"11"`, 0)
	eu.Stop()
	a.Stop()
	later := instant("level", epoch+day)
	for _, text := range []string{"", eu.Descriptor("timeout: 5s")} {
		if text != "" {
			p.describe("metrics/eu", text)
		}
		p.restart()
		expectText(t, later.to(t, p.URL), `"result":[]`, 0)
		if r := route("metadata").to(t, p.URL); r.Status != "success" || !strings.Contains(fmt.Sprint(r.Warnings), "eu.shard.yaml") {
			t.Errorf("metadata: %s", r.body)
		}
		expectText(t, instant(`level{cluster="us"}`, midway).to(t, p.URL), `{"__name__":"level","cluster":"us"}`, 1)
		expectError(t, instant("level", midway).to(t, p.URL), 503, "unavailable", "eu.shard.yaml")
	}
	p.describe("metrics/eu", "{kind: prometheus, url: http://"+testenv.UnusedAddress(t)+"}")
	p.restart()
	expectError(t, later.to(t, p.URL), 503, "unavailable", "eu.shard.yaml")
}

func TestLabelsOfABlockOutlastItsFiles(t *testing.T) {
	t.Parallel()
	p := start(t, promproxy.Options{})
	for _, region := range []string{"eu", "us"} {
		p.block("metrics/"+region, level(1))
		meta, err := os.ReadFile(filepath.Join(p.dir, "metrics", region, "meta.json"))
		must(t, err)
		p.write("metrics/"+region+"/meta.json", `{"thanos":{"labels":{"cluster":"`+region+`"}},`+string(meta[1:]))
	}
	expectCount(t, instant("count(level)", midway).to(t, p.URL), 2)
	p.write("metrics/eu/meta.json", "{")
	p.restart()
	expectText(t, instant(`level{cluster="us"}`, midway).to(t, p.URL), `{"__name__":"level","cluster":"us"}`, 0)
	expectError(t, instant("level", midway).to(t, p.URL), 503, "unavailable", "eu")
}

func TestAServerThatReadsAnother(t *testing.T) {
	t.Parallel()
	p, a := start(t, promproxy.Options{}), labeled(t, ones(epoch, epoch+day))
	config := func(keys string) string { return "remote_read: [{url: " + a.URL + "/api/v1/read" + keys + "}]" }
	b := promtest.Prometheus(t, promtest.Options{Series: ones(epoch+10*hour, epoch+2*day), Config: config("")})
	count := instant("count_over_time(level[2d])", epoch+2*day-1)
	if r := count.to(t, b.URL); !strings.Contains(r.body, `"2880"`) {
		t.Fatalf("the server doesn't read the other: %s", r.body)
	}
	p.describe("alone/b", b.Descriptor())
	for _, c := range []call{count, instant("level", epoch+hour), route("series", "match[]", "level")} {
		expectError(t, c.to(t, p.at("alone")), 503, "unavailable", "a start of 2024-03-01T16:00:00Z or later")
	}
	p.describe("both/a", a.Descriptor())
	p.describe("both/b", b.Descriptor("start: 2024-03-01T16:00:00Z"))
	expectCount(t, count.to(t, p.at("both")), 2880)

	// From that time on, the server doesn't ask the other.
	a.Stop()
	expectText(t, route("label/__name__/values", "start", "2024-03-01T16:00:00Z").to(t, b.URL), "level", 0)
	recent := instant(`count_over_time(level{job=""}[1h])`, epoch+2*day-1)
	b.Reload(t, promtest.Options{Config: config(", read_recent: true")})
	p.rescan()
	expectError(t, recent.to(t, p.at("alone")), 503, "unavailable", "remove remote_read")
	b.Reload(t, promtest.Options{Config: config(", read_recent: true, required_matchers: {job: old}")})
	p.rescan()
	expectCount(t, recent.to(t, p.at("alone")), 60)
	expectError(t, instant(`level{job="old"}`, epoch+day).to(t, p.at("alone")), 503, "unavailable", "remote_read")
}
