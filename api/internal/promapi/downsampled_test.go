package promapi_test

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router/promproxy"
)

const fineWindow = 5 * time.Minute

// threeDays returns a gauge, and counters that gain one a second. Two of them restart every 17 hours.
func threeDays(offset int64) []promtest.Series {
	const every, restart = 30 * second, 17*hour + 7*minute
	gauge, steady, restarting, latency := promtest.Series{Labels: metric("gauge")}, promtest.Series{Labels: metric("steady")},
		promtest.Series{Labels: metric("restarting")}, promtest.Series{Labels: metric("latency")}
	histograms := promtest.Histograms(latency.Labels, 0, 1, int(restart/(3*second))+1).Samples
	for t := offset; t < 3*day; t += every {
		gauge.Samples = append(gauge.Samples, promtest.Sample{T: epoch + t, F: float64(t/hour + t/every*7%10)})
		steady.Samples = append(steady.Samples, promtest.Sample{T: epoch + t, F: float64(t / second)})
		restarting.Samples = append(restarting.Samples, promtest.Sample{T: epoch + t, F: float64(t % restart / second)})
		latency.Samples = append(latency.Samples, promtest.Sample{T: epoch + t, H: histograms[t%restart/(3*second)].H})
	}
	return []promtest.Series{gauge, steady, restarting, latency}
}

// thanos writes the entry "dataset/name" with the samples in [from, to) after the epoch. External labels are names and values by turns.
func (p *proxy) thanos(entry string, all []promtest.Series, from, to int64, resolution time.Duration, external ...string) string {
	p.Helper()
	path := filepath.Join(p.dir, entry)
	lset := metric("", external...).Map()
	delete(lset, "__name__")
	must(p, os.Rename(promtest.WriteThanosBlock(p, filepath.Dir(path), promtest.Cut(all, epoch+from, epoch+to-1), resolution, lset), path))
	return path
}

// expectNear compares the one series of two replies to range queries, within a share of the wanted value.
func expectNear(t *testing.T, c call, got, want reply, below, above float64) {
	t.Helper()
	var g, w struct{ Result []struct{ Values [][2]any } }
	if json.Unmarshal(got.Data, &g) != nil || json.Unmarshal(want.Data, &w) != nil || len(g.Result) != 1 || len(w.Result) != 1 ||
		len(g.Result[0].Values) != len(w.Result[0].Values) {
		t.Errorf("%s\ngot  %.300s\nwant %.300s", c, got.body, want.body)
		return
	}
	for i, point := range w.Result[0].Values {
		wanted, _ := strconv.ParseFloat(point[1].(string), 64)
		value, _ := strconv.ParseFloat(g.Result[0].Values[i][1].(string), 64)
		if !(value >= wanted-below*math.Abs(wanted) && value <= wanted+above*math.Abs(wanted)) {
			t.Errorf("%s after %.2f hours is %v, want %v", c.form.Get("query"), (point[0].(float64)*1000-float64(epoch))/float64(hour), value, wanted)
			return
		}
	}
}

func TestDownsampledBlocks(t *testing.T) {
	t.Parallel()
	p, world := startWith(t, promproxy.Options{}, true), threeDays(7*second)
	p.ahead.Store(hour) // so that nothing is arriving
	p.block("whole/all", world)
	// Each dataset has 1h for its first day, 5m for its second, and raw samples for its third.
	for i := range int64(6) {
		for level, resolution := range []time.Duration{time.Hour, fineWindow, 0} {
			if int64(level) <= i/2 {
				p.thanos(fmt.Sprintf("metrics/%d-%s", i, resolution), world, i*12*hour, (i+1)*12*hour, resolution, "cluster", "eu")
			}
		}
	}
	p.thanos("cut/1h", world, 0, 3*day, time.Hour)
	p.thanos("cut/5m", world, day, 3*day, fineWindow)
	p.thanos("cut/raw", world, 2*day, 3*day, 0)
	p.write("replicas/dataset.yaml", "replica_labels: [replica]")
	p.write("gaps/dataset.yaml", "replica_labels: [replica]")
	other, gapped := threeDays(19*second), slices.Clone(world)
	for i := range gapped {
		gapped[i].Samples = slices.DeleteFunc(slices.Clone(gapped[i].Samples), func(p promtest.Sample) bool {
			return (p.T-epoch)%day/hour/3 == 3 // from 9:00 to 12:00
		})
	}
	for entry, world := range map[string][]promtest.Series{"replicas/a": world, "replicas/b": other, "gaps/a": gapped, "gaps/b": other} {
		p.thanos(entry+"-z-1h", world, 0, 3*day, time.Hour, "replica", filepath.Base(entry))
		p.thanos(entry+"-y-5m", world, day, 3*day, fineWindow, "replica", filepath.Base(entry))
		p.thanos(entry+"-raw", world, 2*day, 3*day, 0, "replica", filepath.Base(entry))
	}

	for _, dataset := range []string{"metrics", "cut", "replicas", "gaps"} {
		t.Run(dataset, func(t *testing.T) {
			near := func(expr string, from, step int64, below, above float64) {
				t.Helper()
				c := steps(expr, epoch+from, epoch+3*day, step)
				expectNear(t, c, c.to(t, p.at(dataset)), c.to(t, p.at("whole")), below, above)
			}
			for _, function := range []string{"count", "sum", "min", "max", "avg", "present"} {
				near(function+"_over_time(gauge[6h])", hour, hour, 1e-12, 1e-12)
			}
			near("count_over_time(gauge[2h])", 2*hour, 7*minute, 0.005, 0.005)
			near("count(gauge)", hour, 7*minute, 0, 0)
			near("sum(steady)", 30*hour, 7*minute, 0.005, 0.0002) // the other replica scrapes 12 s later
			near("sum_over_time(steady[1h:5m])", 30*hour, hour, 0.005, 0.0002)
			near("count_over_time(gauge[2h:10m])", 3*hour, hour, 0, 0)
			near("resets(steady[6h])", 6*hour, 7*minute, 0, 0)
			near("resets(restarting[1d])", day, 6*hour, 0, 0)
			// Beside raw samples, rate extrapolates less than a window at its range's start.
			for _, expr := range []string{"rate(steady[%s])", "increase(restarting[%s])", "histogram_count(rate(latency[%s]))"} {
				near(fmt.Sprintf(expr, "12h"), 12*hour, 7*minute, 0.15, 0.03)
				near(fmt.Sprintf(expr, "1h"), 26*hour, 7*minute, 0.15, 0.03)
			}
			near("irate(steady[3h])", 3*hour, 7*minute, 0.1, 0.1)
			near("histogram_avg(latency)", hour, 7*minute, 1e-9, 1e-9)
			raw := steps("changes(gauge[10m]) + on() gauge", epoch+2*day+hour, epoch+2*day+8*hour, 7*minute)
			expectSame(t, raw, raw.to(t, p.at(dataset)), raw.to(t, p.at("whole")))
		})
	}

	t.Run("warnings", func(t *testing.T) {
		c := steps("gauge + gauge offset 1h", epoch+30*hour, epoch+50*hour, hour)
		var r reply
		for range 3 {
			r = c.to(t, p.URL)
			expectWarning(t, r, "between 2024-03-02T04:55:00.001Z and 2024-03-02T23:59:37.001Z, the answer comes from blocks that are downsampled to a resolution of 5m")
		}
		if r.header.Get("X-Cache") != "hit" || r.asked() != "2-5m0s, 3-5m0s, 4-0s" {
			t.Errorf("got %v", r.header)
		}
		expectWarning(t, instant("rate(steady[5m])", epoch+5*hour).to(t, p.URL), "use a range of 4h or more")
		expectWarning(t, instant("gauge", epoch+30*hour).with("lookback_delta", "1m").to(t, p.URL), "set lookback_delta=5m")
		expectText(t, route("series", "match[]", "gauge", "end", stamp(epoch+hour)).to(t, p.URL), "gauge", 0)
		expectError(t, instant("stddev_over_time(gauge[1d])", epoch+day).to(t, p.URL), http.StatusUnprocessableEntity, "execution", "needs raw samples")
		expectWarning(t, instant("stddev_over_time(gauge[1d:1h])", epoch+day).to(t, p.URL), "resolution of 1h")
		for from, warns := range map[int64]bool{epoch: true, epoch + 50*hour: false} {
			resp, err := http.DefaultClient.Do(readRequest(t, p.URL+"/api/v1/read", "gauge", from, from+hour))
			must(t, err)
			must(t, resp.Body.Close())
			if notices := resp.Header.Get("X-Notices"); strings.Contains(notices, "downsampled") != warns {
				t.Errorf("a remote read from %s has the notices %q", stamp(from), notices)
			}
		}
		resp, err := http.Get(p.URL + "/v1/datasets/metrics/shards")
		must(t, err)
		defer resp.Body.Close()
		listed, err := io.ReadAll(resp.Body)
		must(t, err)
		if want := "it is downsampled to 5m, and finer shards such as 4-0s answer for all its time"; !strings.Contains(string(listed), want) {
			t.Errorf("got %s, want %q", listed, want)
		}
	})
}

func TestWhichShardsADownsampledBlockYieldsTo(t *testing.T) {
	t.Parallel()
	p, gauge := start(t, promproxy.Options{}), threeDays(0)[:1]
	p.ahead.Store(hour)
	count := instant("sum(count_over_time(gauge[4h]))", epoch+4*hour-1)
	expect := func(t *testing.T, dataset, want string, warnings int) {
		t.Helper()
		expectText(t, count.to(t, p.at(dataset)), strconv.Quote(want), warnings)
	}
	for mode, warnings := range map[string]int{"auto": 0, "drop": 1} {
		p.write(mode+"/dataset.yaml", "external_labels: "+mode)
		p.thanos(mode+"/eu", gauge, 0, 4*hour, 0, "cluster", "eu")
		p.thanos(mode+"/us", []promtest.Series{{Labels: metric("gauge", "n", "2"), Samples: gauge[0].Samples}}, 0, 4*hour, fineWindow, "cluster", "us")
		expect(t, mode, "960", 1)
		expectText(t, instant(`count_over_time(gauge{cluster!="us",n=""}[4h])`, epoch+4*hour-1).to(t, p.at(mode)), `"480"`, warnings)
	}

	p.write("child/dataset.yaml", "replica_labels: [replica]")
	p.thanos("child/deduplicated", gauge, 0, 4*hour, fineWindow, "cluster", "eu")
	p.thanos("child/first", gauge, 0, 2*hour, 0, "cluster", "eu", "replica", "a")
	p.thanos("child/second", gauge, 2*hour, 4*hour, 0, "cluster", "eu", "replica", "b")
	expect(t, "child", "480", 0)

	// The window in which the raw block ends is left out, and none counts twice.
	p.thanos("within/coarse", gauge, 0, 4*hour, time.Hour)
	p.thanos("within/raw", gauge, 0, 90*minute, 0)
	expect(t, "within", "420", 1)

	p.thanos("unread/coarse", gauge, 0, 4*hour, fineWindow)
	must(t, os.Truncate(filepath.Join(p.thanos("unread/raw", gauge, 0, 4*hour, 0), "index"), 0))
	expectError(t, count.to(t, p.at("unread")), http.StatusServiceUnavailable, "unavailable", "shard raw")
	expectText(t, count.with("partial", "true").to(t, p.at("unread")), `"480"`, 2)

	must(t, os.Truncate(filepath.Join(p.thanos("unneeded/coarse", gauge, 0, 4*hour, fineWindow), "index"), 0))
	p.thanos("unneeded/raw", gauge, 0, 4*hour, 0)
	expect(t, "unneeded", "480", 0)

	t.Run("a server", func(t *testing.T) {
		server := labeled(t, promtest.Cut(gauge, epoch+2*hour, epoch+4*hour-1), "cluster", "eu")
		p.thanos("server/coarse", gauge, 0, 4*hour, fineWindow, "cluster", "eu")
		p.describe("server/live", server.Descriptor())
		expect(t, "server", "480", 1)
		expectText(t, instant("count_over_time(gauge[1h])", epoch+4*hour-1).to(t, p.at("server")), `"120"`, 0)
	})
}
