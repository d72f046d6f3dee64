package promapi_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router/promproxy"
)

// region returns the synthetic world with the values of one region.
func region(number int) []promtest.Series {
	all := append(floats(), histograms()...)
	for _, s := range all {
		for i, p := range s.Samples {
			if !math.IsNaN(p.F) {
				s.Samples[i].F *= float64(1 + number)
			}
		}
	}
	return append(all, promtest.Floats(metric(fmt.Sprint("only_in_", number)), epoch+int64(number)*hour, scrape, 1, 2, 3))
}

// pair returns what two replicas make of the series, if they scrape at the same moments. By
// turns each is down, or has its scrapes fail, for up to 25 minutes.
func pair(rng *rand.Rand, all []promtest.Series) (replicas [2][]promtest.Series) {
	for _, s := range all {
		both := [2][]promtest.Sample{slices.Clone(s.Samples), slices.Clone(s.Samples)}
		for from := epoch + rng.Int64N(hour); from < worldEnd; from += 50 * minute {
			to, own := from+[]int64{scrape, 3 * scrape, 25 * minute}[rng.IntN(3)], &both[rng.IntN(2)]
			lost := func(p promtest.Sample) bool { return from <= p.T && p.T < to }
			if i := slices.IndexFunc(*own, lost); i > 0 && !math.IsNaN((*own)[i-1].F) && rng.IntN(2) == 0 {
				(*own)[i], from = promtest.Stale((*own)[i].T), (*own)[i].T+1
			}
			*own = slices.DeleteFunc(*own, lost)
		}
		for k := range replicas {
			replicas[k] = append(replicas[k], promtest.Series{Labels: s.Labels, Samples: both[k]})
		}
	}
	return replicas
}

// upload cuts the series up to the time end into blocks with external labels. Some blocks overlap.
func upload(t *testing.T, rng *rand.Rand, dir string, all []promtest.Series, end int64, external map[string]string) {
	for from := epoch; from <= end; {
		to := min(from+hour+rng.Int64N(2*hour), end)
		if part := promtest.Cut(all, from-rng.Int64N(2)*10*minute, to); len(part) > 0 {
			promtest.Label(t, promtest.WriteBlock(t, dir, part), external)
		}
		from = to + 1
	}
}

// Three regions have two replicas each, and answer as one Prometheus that has each region's series once.
func TestRegionsAndReplicasAnswerAsOnePrometheus(t *testing.T) {
	t.Parallel()
	rng := rand.New(rand.NewPCG(9, 9))
	plain, cached := start(t, promproxy.Options{}), startWith(t, promproxy.Options{}, true)
	plain.write("metrics/dataset.yaml", "replica_labels: [replica]")
	dir := filepath.Join(plain.dir, "metrics")
	var whole []promtest.Series
	for number, cluster := range []string{"ap", "eu", "us"} {
		all := region(number)
		for _, s := range all {
			whole = append(whole, promtest.Series{Labels: labels.NewBuilder(s.Labels).Set("cluster", cluster).Labels(), Samples: s.Samples})
		}
		for k, series := range pair(rng, all) {
			name := string(rune('a' + k))
			external := map[string]string{"cluster": cluster, "replica": name}
			switch cluster {
			case "ap": // servers that don't say whose they are
				plain.describe("metrics/ap-"+name, promtest.Prometheus(t, promtest.Options{Series: series}).Descriptor("labels: {cluster: ap}"))
			case "eu": // a bucket
				upload(t, rng, dir, series, worldEnd, external)
			case "us": // a bucket, and servers with the latest hours
				upload(t, rng, dir, series, seam2+rng.Int64N(hour), external)
				server := promtest.Prometheus(t, promtest.Options{Series: promtest.Cut(series, seam2-rng.Int64N(hour), worldEnd), ExternalLabels: external})
				plain.describe("metrics/us-"+name, server.Descriptor())
			}
		}
	}
	must(t, os.CopyFS(filepath.Join(cached.dir, "metrics"), os.DirFS(dir)))
	// The oracle's data is read through a dataset of one shard, since its own engine may be of another release.
	oracle := promtest.Prometheus(t, promtest.Options{Series: whole})
	plain.describe("whole/oracle", oracle.Descriptor())

	regional := func(g grammar) grammar {
		g["S"] = append(g["S"], `temperature{cluster="eu"}`, `requests_total{cluster=~"ap|us"}`, `latency{cluster!="ap"}`, `temperature{replica=""}`)
		g["AGG"] = append(g["AGG"], "sum by (cluster) ", "count without (cluster) ")
		return g
	}
	t.Run("queries", func(t *testing.T) {
		const n = 100
		answered, hits := 0, 0
		for _, c := range regional(promQL()).calls(2, n) {
			want := c.to(t, plain.at("whole"))
			expectSame(t, c, c.to(t, plain.URL), want)
			expectSame(t, c, c.to(t, cached.URL), want)
			again := c.to(t, cached.URL)
			if expectSame(t, c, again, want); again.header.Get("X-Cache") == "hit" {
				hits++
			}
			if want.hasValues() {
				answered++
			}
		}
		if answered < n/2 || hits < n/10 {
			t.Errorf("of %d queries, %d had values and %d came from the cache", n, answered, hits)
		}
	})

	t.Run("against the server's own engine", func(t *testing.T) {
		for _, expr := range []string{
			"temperature", "count by (cluster) (requests_total)", "sum_over_time(temperature[5m])", "resets(requests_total[1h])", `irate(requests_total{cluster="us"}[2m])`,
		} {
			c := steps(expr, epoch+7*second, worldEnd, 7*minute) // no sample is on a window's edge, where releases differ
			expectSame(t, c, c.to(t, plain.URL), c.to(t, oracle.URL))
		}
	})

	t.Run("series and labels", func(t *testing.T) {
		for _, c := range []call{
			route("series", "match[]", `{__name__=~".+"}`), route("series", "match[]", `{cluster="eu"}`, "match[]", "latency"),
			route("labels"), route("labels", "match[]", "only_in_1"), route("label/cluster/values"), route("label/cluster/values", "match[]", "only_in_2"),
			route("label/__name__/values", "match[]", `{cluster="us"}`), route("label/replica/values"),
		} {
			expectSame(t, c, c.to(t, plain.URL), c.to(t, oracle.URL))
		}
	})

	t.Run("remote read", func(t *testing.T) {
		for _, name := range []string{"requests_total", "temperature", "ends_on_seam"} {
			from := epoch + rng.Int64N(hour)
			got, want := readSamples(t, plain.URL, name, from, worldEnd-hour), readSamples(t, oracle.URL, name, from, worldEnd-hour)
			if got, want := promtest.Text(got), promtest.Text(want); got != want || want == "" {
				t.Errorf("%s is\n%.2000s\nwant\n%.2000s", name, got, want)
			}
		}
	})
}

// scraper returns the gauge "one" and a counter that rises by one a second from base, as a server
// scrapes them from first to last. It misses the scrapes in each pair of outages.
func scraper(first, last int64, base float64, outages ...int64) []promtest.Series {
	all := []promtest.Series{{Labels: metric("one")}, {Labels: metric("c")}, {Labels: metric("c_total")}}
	for at := first; at <= last; at += scrape {
		if i, _ := slices.BinarySearch(outages, at+1); i%2 == 0 {
			count := base + float64(at-epoch)/1000
			for k, value := range []float64{1, count, count} {
				all[k].Samples = append(all[k].Samples, promtest.Sample{T: at, F: value})
			}
		}
	}
	return all
}

// expectAlways checks that expr holds at each step of the world, apart from its first and last minutes.
func expectAlways(t *testing.T, base, expr string) {
	t.Helper()
	c := steps("sum("+expr+") * 0", epoch+15*minute, worldEnd-15*minute, 7*second)
	expectSame(t, c, c.to(t, base), steps("vector(0)", epoch+15*minute, worldEnd-15*minute, 7*second).to(t, base))
}

// An old and a new server scrape one target at different moments, and nothing says that they are replicas.
func TestOverlappingScrapersAnswerAsOne(t *testing.T) {
	t.Parallel()
	old, young := scraper(epoch, epoch+4*hour, 5000, seam1, seam1+scrape), scraper(epoch+hour+11*second, worldEnd, 5000, seam1+hour, seam1+hour+scrape)
	old[0].Samples = append(old[0].Samples, promtest.Stale(epoch+4*hour+scrape)) // the target is taken off it
	young[0].Samples[40] = promtest.Stale(young[0].Samples[40].T)                // a scrape fails
	oldServer, youngServer := promtest.Prometheus(t, promtest.Options{Series: old}), promtest.Prometheus(t, promtest.Options{Series: young})
	p := startWith(t, promproxy.Options{}, true)
	p.describe("servers/old", oldServer.Descriptor())
	p.describe("servers/young", youngServer.Descriptor())
	p.block("blocks/old", old)
	p.describe("blocks/young", youngServer.Descriptor())
	for _, dataset := range []string{"servers", "blocks"} {
		for range 2 { // in parts by the servers, and then through the cache
			for _, expr := range []string{"one", "19 <= sum_over_time(one[10m]) <= 21", "0.999999 < rate(c_total[1m]) < 1.000001"} {
				expectAlways(t, p.at(dataset), expr)
			}
			c := steps("sum(count_over_time(one[1m]))", epoch+15*minute, worldEnd, 7*second)
			expectSame(t, c, c.to(t, p.at(dataset)), c.with("limit", "100").to(t, p.at(dataset)))
		}
	}
	// The old server can't change what is long enough after its end.
	oldServer.Stop()
	expectText(t, instant("one", epoch+4*hour+8*minute).to(t, p.at("servers")), `"1"`, 0)
}

func TestPrometheusReadsReplicas(t *testing.T) {
	t.Parallel()
	p := start(t, promproxy.Options{})
	p.write("metrics/dataset.yaml", "replica_labels: [replica]")
	for name, series := range map[string][]promtest.Series{"a": scraper(epoch, worldEnd, 5000, seam1, seam1+20*minute), "b": scraper(epoch+11*second, worldEnd, 1e6)} {
		p.block("metrics/"+name, series)
		promtest.Label(t, filepath.Join(p.dir, "metrics", name), map[string]string{"cluster": "eu", "replica": name})
	}
	p.write("kept/dataset.yaml", "external_labels: keep")
	for _, cluster := range []string{"eu", "us"} {
		p.block("kept/"+cluster, []promtest.Series{promtest.Floats(metric("in_"+cluster), epoch, scrape, 1)})
		promtest.Label(t, filepath.Join(p.dir, "kept", cluster), map[string]string{"cluster": cluster})
	}
	// It asks for cluster="eu", which the first dataset leaves off and the second keeps.
	reader := promtest.Prometheus(t, promtest.Options{
		ExternalLabels: map[string]string{"cluster": "eu"},
		Config:         fmt.Sprintf("remote_read: [{read_recent: true, url: %s/api/v1/read}, {read_recent: true, url: %s/api/v1/read}]", p.URL, p.at("kept")),
	})
	const at = seam1 + 40*minute + second
	expectText(t, instant("round(increase(c[1h]), 0.001)", at).to(t, reader.URL), `{"metric":{},"value":[1709260801,"3600"]}`, 0)
	expectText(t, instant("one", at).to(t, reader.URL), `"result":[{"metric":{"__name__":"one"},`, 0)
	expectText(t, instant(`count({__name__=~"in_.+"})`, epoch).to(t, reader.URL), `"1"]`, 0)
	expectText(t, route("series", "match[]", "one", "start", stamp(epoch), "end", stamp(at)).to(t, reader.URL), `[{"__name__":"one"}]`, 0)

	// Without hints, only a name tells of a counter, and the times stay as they were scraped.
	for name, want := range map[string]float64{"c_total": 5000 + 7811, "c": 1e6 + 7811} {
		got := readSamples(t, p.URL, name, seam1-hour, seam1+hour)[0].Samples
		if i := slices.IndexFunc(got, func(p promtest.Sample) bool { return p.T == seam1+611*second }); i < 0 || math.Abs(got[i].F-want) > 1e-6 {
			t.Errorf("%s isn't %v in the gap: %v", name, want, got)
		}
	}
}
