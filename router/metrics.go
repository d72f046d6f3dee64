package router

import (
	"errors"
	"maps"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
)

// maxNamedBackends bounds the series that name a dataset's back ends.
const maxNamedBackends = 20

// Collector returns the state of the datasets as metrics, for one registry. It asks
// no store and waits for no scan, and its series don't grow with the shards.
// docs/monitoring.md lists them.
func (r *Router) Collector() prometheus.Collector {
	c := &metricsCollector{router: r}
	describe := func(name, help string, labels ...string) *prometheus.Desc {
		c.all = append(c.all, prometheus.NewDesc("timesplice_"+name, help, labels, nil))
		return c.all[len(c.all)-1]
	}
	c.cacheBytes = describe("cache_bytes", "Bytes in the cache of results.")
	c.up = describe("dataset_up", "Whether the dataset has been loaded and can be read.", "dataset")
	c.shards = describe("shards", "Shards that are served, by state.", "dataset", "state")
	c.lost = describe("lost_shards", "Unread entries: they are meant as shards and can't be read, so that reads of their time fail.", "dataset")
	c.arriving = describe("arriving_shards", "Entries that look like copies under way.", "dataset")
	c.rejected = describe("rejected_shards", "Entries that are listed as rejected, unread entries and bad edits included.", "dataset")
	c.badEdits = describe("bad_edits", "Settings and descriptors of which only the last good version is in force.", "dataset")
	c.backends = describe("backends", "Foreign stores and other nodes, by how they answered when last asked what they hold.", "dataset", "health")
	c.down = describe("backend_down", "A back end that didn't answer. The first 20 of a dataset are named.", "dataset", "name")
	c.active = describe("active_records", "Records in the active shard.", "dataset")
	c.late = describe("late_changes", "Writes and deletes that wait to be folded into sealed shards.", "dataset")
	c.rollovers = describe("rollovers_total", "Rollovers of the active shard, by size or by age.", "dataset")
	c.compactions = describe("compactions_total", "Compactions that wrote a shard.", "dataset")
	c.failures = describe("upkeep_failures_total", "Failed attempts at rollover, compaction and retention.", "dataset")
	return c
}

// choreCounts are what a dataset's background work has come to since it was loaded.
type choreCounts struct{ rollovers, compactions, failures atomic.Int64 }

type metricsCollector struct {
	router *Router
	all    []*prometheus.Desc

	cacheBytes, up, shards, lost, rejected, badEdits, backends, down *prometheus.Desc
	arriving, active, late, rollovers, compactions, failures         *prometheus.Desc
}

func (c *metricsCollector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range c.all {
		out <- desc
	}
}

func (c *metricsCollector) Collect(out chan<- prometheus.Metric) {
	r := c.router
	if r.results != nil {
		out <- prometheus.MustNewConstMetric(c.cacheBytes, prometheus.GaugeValue, float64(r.results.Bytes()))
	}
	for _, d := range r.allLoaded() {
		for desc, n := range map[*prometheus.Desc]*atomic.Int64{c.rollovers: &d.chores.rollovers, c.compactions: &d.chores.compactions, c.failures: &d.chores.failures} {
			out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(n.Load()), d.name)
		}
		set := func(desc *prometheus.Desc, n int64, labels ...string) {
			out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(n), append([]string{d.name}, labels...)...)
		}
		v, err := d.view()
		if err != nil {
			set(c.up, 0)
			continue
		}
		set(c.up, 1)
		c.collectShards(v, set)
		c.collectBackends(v, set)
		v.release()
	}
}

type setGauge func(desc *prometheus.Desc, n int64, labels ...string)

func (c *metricsCollector) collectShards(v *view, set setGauge) {
	var lost, arriving, badEdits int64
	byState, seen := map[string]int64{}, make(map[*entry]bool, v.shards)
	for _, p := range v.pieces {
		switch {
		case seen[p.entry]:
		case v.fault(p.entry) != nil:
			lost++
		default:
			byState[p.state()]++
		}
		seen[p.entry] = true
	}
	for _, e := range v.entries {
		if errors.Is(e.err, errBadEdit) {
			badEdits++
		} else if e.arriving {
			arriving++
		}
	}
	for _, state := range []string{StateActive, StateSealed, StateExternal} {
		set(c.shards, byState[state], state)
	}
	set(c.lost, lost)
	set(c.arriving, arriving)
	set(c.rejected, int64(len(v.rejected)))
	set(c.badEdits, badEdits)
	if v.head != nil {
		late, _ := v.head.Overlay()
		set(c.active, v.head.Info().Records)
		set(c.late, late)
	}
}

func (c *metricsCollector) collectBackends(v *view, set setGauge) {
	var down []string
	backends := slices.AppendSeq(slices.Clone(v.live), maps.Keys(v.rosters))
	for _, e := range backends {
		if e.health() != nil {
			down = append(down, strings.ToValidUTF8(e.name, "?")) // which a label must be, and a file's name needn't
		}
	}
	set(c.backends, int64(len(backends)-len(down)), "up")
	set(c.backends, int64(len(down)), "down")
	slices.Sort(down)
	down = slices.Compact(down)
	for _, name := range down[:min(len(down), maxNamedBackends)] {
		set(c.down, 1, name)
	}
}
