package promapi_test

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/router/promproxy"
)

// layouts are the datasets of [cutWorld] that hold the world in parts.
func layouts() []string { return []string{"blocks", "overlapping", "servers", "mixed"} }

// cutWorld serves the same samples as the dataset "whole" and as each of the layouts.
func cutWorld(t *testing.T) *proxy {
	p := start(t, promproxy.Options{})
	all := append(floats(), histograms()...)
	p.block("whole/all", all)

	p.block("blocks/a", promtest.Cut(all, epoch, seam1-1))
	p.block("blocks/b", promtest.Cut(all, seam1, seam2))
	p.block("blocks/c", promtest.Cut(all, seam2+1, worldEnd))

	p.block("overlapping/a", promtest.Cut(all, seam1-hour, seam2+10*minute))
	p.block("overlapping/b", promtest.Cut(all, epoch, seam1))
	p.block("overlapping/c", promtest.Cut(all[:7], seam2-minute, worldEnd))
	p.block("overlapping/d", promtest.Cut(all[5:], seam2, worldEnd))

	// Both got half an hour during a migration, and the new one has strays from before its time.
	old := promtest.Prometheus(t, promtest.Options{Series: promtest.Cut(all, epoch, seam1+30*minute), ExternalLabels: map[string]string{"site": "old"}})
	strays := promtest.Floats(metric("stray", "only", "outside"), epoch, minute, slices.Repeat([]float64{9}, 100)...)
	young := promtest.Prometheus(t, promtest.Options{Series: append(promtest.Cut(all, seam1, worldEnd), strays), ExternalLabels: map[string]string{"site": "new"}})
	p.describe("servers/old", old.Descriptor("drop_labels: [site]"))
	p.describe("servers/new", young.Descriptor("start: "+stamp(seam1)))

	victoria := promtest.VictoriaMetrics(t, promtest.Options{Series: append(floats(), strays)})
	p.describe("mixed/old", old.Descriptor("end: "+stamp(seam1)))
	p.describe("mixed/victoria", victoria.Descriptor("start: "+stamp(seam1), "end: "+stamp(seam2+10*minute)))
	p.block("mixed/histograms", promtest.Cut(histograms(), seam1, seam2))
	p.block("mixed/last", promtest.Cut(all, seam2, worldEnd))
	return p
}

// expectAsWhole checks that each layout answers c as the whole does, and returns that answer.
func (p *proxy) expectAsWhole(t *testing.T, c call) reply {
	t.Helper()
	want := c.to(t, p.at("whole"))
	for _, layout := range layouts() {
		expectSame(t, c, c.to(t, p.at(layout)), want)
	}
	return want
}

func TestPartsAnswerAsTheWhole(t *testing.T) {
	t.Parallel()
	p := cutWorld(t)

	t.Run("generated queries", func(t *testing.T) {
		const n = 250
		answered := 0
		for _, c := range promQL().calls(1, n) {
			if p.expectAsWhole(t, c).hasValues() {
				answered++
			}
		}
		if answered < n/2 {
			t.Errorf("only %d of %d queries had values", answered, n)
		}
	})

	t.Run("known answers", func(t *testing.T) {
		for _, c := range []struct {
			call
			want string
		}{
			{instant("increase(resets_on_seam_total[10m])", seam1+5*minute), `,"577.7777777777778"]`}, // 520 in nine minutes
			{instant("count_over_time(requests_total{job='job-1',instance='host-1'}[20m])", seam1+25*minute), `,"40"]`},
			{instant("ends_on_seam", seam1-1), `,"3"]`},
			{instant("ends_on_seam", seam1), `"result":[]`},
			{instant("stray", epoch+hour), `"result":[]`},
			{instant("1+1", 4*second), `{"resultType":"scalar","result":[4,"2"]}`},
		} {
			if got := p.expectAsWhole(t, c.call); !strings.Contains(got.body, c.want) {
				t.Errorf("%s is %s, want %s", c.call, got.body, c.want)
			}
		}
	})

	t.Run("across seams", func(t *testing.T) {
		for _, expr := range []string{
			"rate(requests_total[10m])", "topk(2, temperature)", "temperature @ end()", "temperature offset -1h", "temperature - temperature offset 2h",
			"max_over_time(rate(requests_total[5m])[1h:7m])", "histogram_quantile(0.9, rate(latency[10m]))", "latency",
		} {
			if c := steps(expr, seam1-20*minute, seam2+20*minute, 5*minute); !p.expectAsWhole(t, c).hasValues() {
				t.Errorf("%s has no values", c)
			}
		}
	})

	t.Run("steps off the grid", func(t *testing.T) {
		const from = seam1 + 20*minute + 7_001 // in VictoriaMetrics's time
		for _, n := range []int64{1, 49, 50} {
			var data struct{ Result []struct{ Values [][2]any } }
			must(t, json.Unmarshal(p.expectAsWhole(t, steps("count(temperature)", from, from+(n-1)*minute, minute)).Data, &data))
			values := data.Result[0].Values
			for i, v := range values {
				if int64(len(values)) != n || int64(math.Round(v[0].(float64)*1000)) != from+int64(i)*minute {
					t.Fatalf("%d steps came at %v", n, values)
				}
			}
		}
	})

	t.Run("series and labels", func(t *testing.T) {
		for _, bounds := range [][]string{
			nil,
			{"start", "-292273086-05-16T16:47:06Z", "end", "292277025-08-18T07:12:54.999999999Z"},
			{"start", "-9223309901257974", "end", "9223309901257974"},
			{"start", "-Inf", "end", "1e300"},
			{"start", stamp(seam1 - 10*minute), "end", stamp(seam2)},
		} {
			for _, c := range []call{
				route("series", "match[]", `{__name__=~".+"}`),
				route("series", "match[]", "latency", "match[]", `{job="job-0"}`, "limit", "4"),
				route("labels"),
				route("labels", "match[]", "latency"),
				route("label/__name__/values"),
				route("label/U__instance/values", "match[]", "temperature", "limit", "3"),
			} {
				if c = c.with(bounds...); !p.expectAsWhole(t, c).hasValues() {
					t.Errorf("%s has no values", c)
				}
			}
		}
	})

	t.Run("shards asked", func(t *testing.T) {
		for _, c := range []struct {
			call
			want string
		}{
			{route("label/job/values", "start", stamp(seam2+hour), "end", stamp(worldEnd)), "last"},
			{route("labels", "end", stamp(seam1-1)), "old.shard.yaml"},
			{route("series", "match[]", "latency"), "histograms, last, old.shard.yaml, victoria.shard.yaml"},
			{instant("temperature - temperature offset 4h", seam2+hour), "last, old.shard.yaml"},
			{instant("1+1", seam1), ""},
		} {
			if got := c.to(t, p.at("mixed")); got.asked() != c.want || !got.hasValues() {
				t.Errorf("%s asked [%s], want [%s]: %.200s", c.call, got.asked(), c.want, got.body)
			}
		}
	})

	t.Run("promtool", func(t *testing.T) { testPromtool(t, p) })
	t.Run("client_golang", func(t *testing.T) { testClient(t, p) })
	t.Run("remote read", func(t *testing.T) { testRemoteRead(t, p) })
}

func TestMovingRange(t *testing.T) {
	t.Parallel()
	now := time.Now().Truncate(time.Hour).UnixMilli()
	daily := func(value float64) []promtest.Series {
		return []promtest.Series{promtest.Floats(metric("x"), now-20*day, day, slices.Repeat([]float64{value}, 20)...)}
	}
	recent, archive := promtest.Prometheus(t, promtest.Options{Series: daily(1)}), promtest.Prometheus(t, promtest.Options{Series: daily(2)})
	p := start(t, promproxy.Options{})
	p.describe("metrics/recent", recent.Descriptor("start: now-15d"))
	p.describe("metrics/archive", archive.Descriptor("end: now-15d"))
	for i, want := range []string{"recent.shard.yaml", "archive.shard.yaml"} {
		got := instant("x", now-10*day).to(t, p.URL)
		if got.asked() != want || !strings.Contains(got.body, fmt.Sprintf(`"%d"]`, i+1)) {
			t.Errorf("after %d weeks, [%s] answered %s", i, got.asked(), got.body)
		}
		p.ahead.Add(7 * day)
	}
}

func TestHAPairOfServers(t *testing.T) {
	t.Parallel()
	p := start(t, promproxy.Options{})
	p.write("metrics/dataset.yaml", "replica_labels: [replica]")
	for i, name := range []string{"a", "b"} {
		s := promtest.Series{Labels: metric("x")}
		for at := int64(i) * 11 * second; at < 2*hour; at += scrape {
			if down := name == "a" && 40*minute < at && at < hour; !down {
				s.Samples = append(s.Samples, promtest.Sample{T: epoch + at, F: float64(at / second)})
			}
		}
		server := promtest.Prometheus(t, promtest.Options{Series: []promtest.Series{s}, ExternalLabels: map[string]string{"replica": name}})
		p.describe("metrics/"+name, server.Descriptor())
	}
	for expr, want := range map[string]string{"sum(irate(x[5m]))": "1", "sum(count_over_time(x[10m]))": "20"} {
		c := steps(expr, epoch+20*minute+15*second, epoch+100*minute, 10*minute)
		expectSame(t, c, c.to(t, p.URL), steps("vector("+want+")", epoch+20*minute+15*second, epoch+100*minute, 10*minute).to(t, p.URL))
	}
}
