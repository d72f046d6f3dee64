package router

import (
	"errors"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/timesplice/timesplice/router/internal/layout"
)

// maxNamedBackends bounds the series that name a dataset's back ends.
const maxNamedBackends = 20

// Collector returns the state of the datasets as metrics, for one registry. It asks no store
// and waits for no scan, and the number of its series doesn't grow with the shards.
// docs/operations.md lists them.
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
	c.short = describe("short_shards", "Servers that hold less time than their descriptors state, by whether other shards hold that time.", "dataset", "covered")
	c.active = describe("active_records", "Records in the active shard.", "dataset")
	c.late = describe("late_changes", "Writes and deletes that wait to be folded into sealed shards.", "dataset")
	c.rollovers = describe("rollovers_total", "Rollovers of the active shard, by size or by age.", "dataset")
	c.compactions = describe("compactions_total", "Compactions that wrote a shard.", "dataset")
	c.failures = describe("upkeep_failures_total", "Failed attempts at rollover, compaction and retention.", "dataset")
	c.archived = describe("archived_shards_total", "Shards that were moved to the archive.", "dataset")
	c.archiveFailures = describe("archive_failures_total", "Failed attempts in the background to move shards to the archive or to delete them there.", "dataset")
	return c
}

type metricsCollector struct {
	router *Router
	all    []*prometheus.Desc

	cacheBytes, up, shards, lost, rejected, badEdits, backends, down *prometheus.Desc
	arriving, active, late, rollovers, compactions, failures         *prometheus.Desc
	archived, archiveFailures, short                                 *prometheus.Desc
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
		tasks := &d.writer.Counts
		for desc, n := range map[*prometheus.Desc]*atomic.Int64{
			c.rollovers: &tasks.Rollovers, c.compactions: &tasks.Compactions, c.failures: &tasks.Failures,
			c.archived: &tasks.Archived, c.archiveFailures: &tasks.ArchiveFailures,
		} {
			out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(n.Load()), d.dir.Name)
		}
		set := func(desc *prometheus.Desc, n int64, labels ...string) {
			out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(n), append([]string{d.dir.Name}, labels...)...)
		}
		v, err := d.views.Pin()
		if err != nil {
			set(c.up, 0)
			continue
		}
		set(c.up, 1)
		c.collectShards(v, set)
		c.collectBackends(v, set)
		v.Release()
	}
}

type setGauge func(desc *prometheus.Desc, n int64, labels ...string)

func (c *metricsCollector) collectShards(v *layout.View, set setGauge) {
	var lost, arriving, badEdits int64
	byState := map[string]int64{}
	for _, p := range layout.Distinct(slices.Clone(v.Pieces)) {
		if v.ShardErr(p.Entry) != nil {
			lost++
		} else {
			byState[p.State()]++
		}
	}
	for _, e := range v.Entries {
		if errors.Is(e.Err, layout.ErrBadEdit) {
			badEdits++
		} else if e.Arriving {
			arriving++
		}
	}
	for _, state := range []string{StateActive, StateSealed, StateExternal} {
		set(c.shards, byState[state], state)
	}
	short := map[bool]int64{}
	for _, s := range v.Shortfalls {
		short[len(s.Missing) == 0]++
	}
	set(c.short, short[true], "true")
	set(c.short, short[false], "false")
	set(c.lost, lost)
	set(c.arriving, arriving)
	set(c.rejected, int64(len(v.Rejected)))
	set(c.badEdits, badEdits)
	if v.Active != nil {
		late, _ := v.Active.Overlay()
		set(c.active, v.Active.Info().Records)
		set(c.late, late)
	}
}

func (c *metricsCollector) collectBackends(v *layout.View, set setGauge) {
	var down []string
	backends := v.Backends()
	for _, e := range backends {
		if e.Health() != nil {
			down = append(down, strings.ToValidUTF8(e.Name, "?")) // a label must be UTF-8, and a file's name needn't be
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
