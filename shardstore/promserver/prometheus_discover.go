package promserver

import (
	"context"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"go.yaml.in/yaml/v3"
	"golang.org/x/sync/errgroup"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// A server with a sample this recent is assumed to be still receiving samples.
const recent = 3 * time.Hour

// discovery is the result of one call of Discover. It is immutable.
type discovery struct {
	traits      metrics.Traits
	dataRange   span.Range // includes the samples that the server may still receive
	written     bool       // the server scrapes, evaluates rules, or accepts remote write or OTLP
	blockMillis int64      // the length of the server's longest blocks, or 0 if unknown
	lookback    int64      // in milliseconds, or 0 if unknown
	firstLocal  int64      // see [firstLocal]
}

// Discover returns the range of the server's samples.
func (p *prometheus) Discover(ctx context.Context) (span.Range, error) {
	ctx, cancel := p.client.Limit(metrics.WithHeaders(ctx, nil)) // the result is shared by all clients
	defer cancel()
	var (
		c      *config
		flags  map[string]string
		build  struct{ Version string }
		gauges map[string]float64
	)
	var group errgroup.Group
	for _, ask := range []func() error{
		func() (err error) { c, err = p.loadConfig(ctx); return err },
		func() (err error) { gauges, err = p.storageGauges(ctx); return err },
		func() error { return p.get(ctx, "/api/v1/status/flags", nil, &flags) },
		func() error { return p.get(ctx, "/api/v1/status/buildinfo", nil, &build) },
	} {
		group.Go(func() error {
			if err := ask(); !notOffered(err) {
				return err
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return span.Range{}, err
	}
	s, held := newDiscovery(c, flags, build.Version), span.All()
	s.firstLocal = firstLocal(gauges, flags)
	// Without configuration and flags, the gauges might be those of a proxy.
	if s.traits.PromQL {
		var err error
		if s.dataRange, held, err = p.findRange(ctx, gauges, c, s.written); err != nil {
			return span.Range{}, err
		}
		s.traits.Newest = newest(gauges, s.written)
	}
	s.traits.StoredLabels = p.discoverLabels(ctx, c)
	p.discovery.Store(s)
	p.filtersLabels.Store(false) // another release may now run at this URL
	return p.discovered(s.dataRange, held), nil
}

// newest returns the value of [metrics.Traits.Newest].
func newest(gauges map[string]float64, written bool) int64 {
	switch head, ok := gauges["head_max_time"]; {
	case !written:
		return math.MaxInt64
	case !ok || math.Abs(head) > 1<<53: // as in an empty head
		return math.MinInt64
	default:
		return int64(head)
	}
}

func newDiscovery(c *config, flags map[string]string, version string) *discovery {
	s := &discovery{dataRange: span.All()}
	if lookback, err := model.ParseDuration(flags["query.lookback-delta"]); err == nil {
		s.lookback = time.Duration(lookback).Milliseconds()
	}
	if flags["query.lookback-delta"] == "" || !c.known() { // every Prometheus has that flag
		return s
	}
	features := strings.FieldsFunc(flags["enable-feature"], func(r rune) bool { return r == ',' })
	s.traits = metrics.Traits{
		PromQL: true, Version: version, Features: features, RemoteRead: len(c.remoteStores) > 0, EvaluationInterval: c.evaluationInterval,
	}
	s.written = c.collects || flags["web.enable-remote-write-receiver"] == "true" || flags["web.enable-otlp-receiver"] == "true" ||
		slices.Contains(features, "remote-write-receiver") || slices.Contains(features, "otlp-write-receiver")
	if longest, err := model.ParseDuration(flags["storage.tsdb.max-block-duration"]); err == nil {
		s.blockMillis = time.Duration(longest).Milliseconds()
	}
	return s
}

// storageGauges returns the server's own TSDB metrics, without their common prefix.
func (p *prometheus) storageGauges(ctx context.Context) (map[string]float64, error) {
	lines, err := p.ownMetrics(ctx, "prometheus_tsdb_")
	gauges := map[string]float64{}
	for _, line := range lines {
		name, text, _ := strings.Cut(line, " ")
		if value, err := strconv.ParseFloat(text, 64); err == nil {
			gauges[name] = value
		}
	}
	return gauges, err
}

// findRange returns two ranges: r contains every sample that the server may return until the next
// discovery, and held contains the samples that it has now. For an empty server the start is [span.Max].
func (p *prometheus) findRange(ctx context.Context, gauges map[string]float64, c *config, written bool) (r, held span.Range, err error) {
	for _, name := range []string{"lowest_timestamp", "head_min_time", "head_max_time", "head_series"} {
		if _, ok := gauges[name]; !ok {
			return span.All(), span.All(), nil
		}
	}
	clamp := func(ms float64) int64 { return int64(min(max(ms, earliest-1), latest+1)) }
	mint, maxt := clamp(min(gauges["lowest_timestamp"], gauges["head_min_time"])), clamp(gauges["head_max_time"])
	if gauges["head_series"] == 0 {
		maxt-- // an empty head block reports the last block's end, which is exclusive
	}

	// The gauges miss out-of-order samples, and blocks that were added while the server ran.
	// So a side is unbounded unless the server lists no labels beyond it.
	now := p.now()
	growing := written || maxt >= now.Add(-recent).UnixMilli()
	openStart, openEnd := mint < earliest, growing && p.Stated(now).End > span.FromTime(now)
	if !openStart {
		openStart, err = p.hasLabels(ctx, earliest, mint-1)
	}
	if !openEnd && err == nil {
		openEnd, err = p.hasLabels(ctx, maxt+1, latest)
	}
	held = span.Range{Start: span.Max, End: span.Min}
	if mint <= latest {
		held.Start = metrics.Range(mint, math.MaxInt64).Start
	}
	if maxt >= earliest {
		held.End = metrics.Range(math.MinInt64, maxt).End
	}
	if openStart {
		held.Start = span.Min
	}
	if openEnd {
		held.End = span.Max
	}
	r = held
	if growing {
		r.End = span.Max
	}
	if c.outOfOrder {
		r.Start = span.Min
	}
	if len(c.remoteStores) > 0 { // a read that reaches a remote store must fail, not skip this shard
		r = span.All()
	}
	return r, held, err
}

// hasLabels reports true unless the server says that it has no labels in that range.
func (p *prometheus) hasLabels(ctx context.Context, mint, maxt int64) (bool, error) {
	var names []string
	warnings, err := p.decode(ctx, "/api/v1/label/__name__/values", query{mint: mint, maxt: maxt}.form(), func(d *decoder) error { return d.Decode(&names) })
	// A store under the server's remote_read can't list labels, and causes the warning "not
	// implemented".
	if notOffered(err) || slices.ContainsFunc(warnings, func(w string) bool { return !strings.Contains(w, "not implemented") }) {
		return true, nil
	}
	return len(names) > 0, err
}

// config is the relevant part of a Prometheus's configuration. It is immutable.
type config struct {
	text     string // empty if the server hides it; external is then inferred from reads
	external labels.Labels
	inferred bool // external was inferred from a read, or reads are refused
	hidden   bool // remote read is refused too, so external is empty

	evaluationInterval time.Duration
	collects           bool // it scrapes targets or evaluates rules
	outOfOrder         bool
	remoteStores       []remoteStore
}

func (c *config) known() bool { return c.text != "" }

// loadConfig fetches the server's configuration, and caches it.
func (p *prometheus) loadConfig(ctx context.Context) (*config, error) {
	var reply struct{ YAML string }
	if err := p.get(ctx, "/api/v1/status/config", nil, &reply); err != nil && !notOffered(err) {
		return nil, err
	}
	if last := p.config.Load(); last != nil && last.text == reply.YAML {
		return last, nil
	}
	c := parseConfig(reply.YAML)
	if last := p.config.Load(); last != nil && !last.known() && !c.known() {
		return last, nil
	}
	p.config.Store(c)
	return c, nil
}

// parseConfig reads only the keys that it needs. Prometheus's own parser is strict, and
// would reject the configuration of another release.
func parseConfig(text string) *config {
	var file struct {
		Global struct {
			ExternalLabels     map[string]string `yaml:"external_labels"`
			EvaluationInterval model.Duration    `yaml:"evaluation_interval"`
		}
		ScrapeConfigs     []yaml.Node   `yaml:"scrape_configs"`
		ScrapeConfigFiles []string      `yaml:"scrape_config_files"`
		RuleFiles         []string      `yaml:"rule_files"`
		RemoteRead        []remoteStore `yaml:"remote_read"`
		Storage           struct{ TSDB map[string]any }
	}
	if yaml.Unmarshal([]byte(text), &file) != nil || file.Global.EvaluationInterval == 0 {
		return new(config)
	}
	window := file.Storage.TSDB["out_of_order_time_window"]
	return &config{
		text:               text,
		external:           labels.FromMap(file.Global.ExternalLabels).WithoutEmpty(),
		evaluationInterval: time.Duration(file.Global.EvaluationInterval),
		collects:           len(file.ScrapeConfigs)+len(file.ScrapeConfigFiles)+len(file.RuleFiles) > 0,
		outOfOrder:         window != nil && window != "0s",
		remoteStores:       file.RemoteRead,
	}
}
