package promserver

import (
	"bufio"
	"context"
	"io"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/common/model"
	"golang.org/x/sync/errgroup"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// A server with a sample this recent is taken to be written to, by whatever means.
const recent = 3 * time.Hour

// survey is what one discovery found. It is immutable.
type survey struct {
	traits      metrics.Traits
	holds       span.Range // all its samples, also those still to come
	receives    bool       // others may write to it
	blockMillis int64      // the length of its longest blocks, or 0 if unknown
}

// Discover leaves a side that is stated unbounded: there the user's word holds.
func (p *prometheus) Discover(ctx context.Context) (span.Range, error) {
	ctx, cancel := p.client.Limit(metrics.WithHeaders(ctx, nil)) // what it finds serves all clients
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
			if err := ask(); !withheld(err) {
				return err
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return span.Range{}, err
	}
	s := newSurvey(c, flags, build.Version)
	// Without its configuration and flags there is no telling whose gauges these are.
	if s.traits.PromQL {
		var err error
		if s.holds, err = p.locate(ctx, gauges, c, s.receives || c.collects); err != nil {
			return span.Range{}, err
		}
		s.traits.Newest = newest(gauges, s.receives || c.collects)
	}
	p.survey.Store(s)
	p.narrows.Store(false) // another server may have taken its place

	found, stated := s.holds, p.Stated(p.now())
	if stated.Start != span.Min {
		found.Start = span.Min
	}
	if stated.End != span.Max {
		found.End = span.Max
	}
	return found, nil
}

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

func newSurvey(c *config, flags map[string]string, version string) *survey {
	s := &survey{holds: span.All()}
	if flags["query.lookback-delta"] == "" || !c.known() { // every Prometheus has that flag
		return s
	}
	features := strings.FieldsFunc(flags["enable-feature"], func(r rune) bool { return r == ',' })
	s.traits = metrics.Traits{
		PromQL: true, Version: version, Features: features, RemoteRead: c.remoteRead, EvaluationInterval: c.evaluationInterval,
	}
	s.receives = flags["web.enable-remote-write-receiver"] == "true" || flags["web.enable-otlp-receiver"] == "true" ||
		slices.Contains(features, "remote-write-receiver") || slices.Contains(features, "otlp-write-receiver")
	if longest, err := model.ParseDuration(flags["storage.tsdb.max-block-duration"]); err == nil {
		s.blockMillis = time.Duration(longest).Milliseconds()
	}
	return s
}

// storageGauges returns the server's own metrics of its storage, without their prefix.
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

// ownMetrics returns what follows the prefix in the lines of /metrics that have it.
func (s *server) ownMetrics(ctx context.Context, prefix string) (found []string, _ error) {
	reply, err := s.send(ctx, "/metrics", nil)
	if err != nil {
		return nil, err
	}
	defer reply.Close()
	if reply.StatusCode != http.StatusOK {
		return nil, reply.Unwanted(nil)
	}
	lines := bufio.NewScanner(io.LimitReader(reply, maxPieceBytes))
	for lines.Scan() {
		if line, ok := strings.CutPrefix(lines.Text(), prefix); ok {
			found = append(found, line)
		}
	}
	if err := lines.Err(); err != nil {
		return nil, rubbish(reply, err)
	}
	return found, nil
}

// locate returns a range that holds the server's samples. An empty store has its
// start after its end, or if it may be written, at the end of time.
func (p *prometheus) locate(ctx context.Context, gauges map[string]float64, c *config, written bool) (span.Range, error) {
	for _, name := range []string{"lowest_timestamp", "head_min_time", "head_max_time", "head_series"} {
		if _, ok := gauges[name]; !ok {
			return span.All(), nil
		}
	}
	clamp := func(ms float64) int64 { return int64(min(max(ms, earliest-1), latest+1)) }
	mint, maxt := clamp(min(gauges["lowest_timestamp"], gauges["head_min_time"])), clamp(gauges["head_max_time"])
	if gauges["head_series"] == 0 {
		maxt-- // an empty head stands where the last block ends, which is past its samples
	}

	// The gauges miss samples that came out of order, and blocks that were put
	// there while the server ran. So a side is open unless it has nothing beyond.
	openStart, openEnd := c.outOfOrder || mint < earliest, written || maxt >= p.now().Add(-recent).UnixMilli()
	var err error
	if !openStart {
		openStart, err = p.hasLabels(ctx, earliest, mint-1)
	}
	if !openEnd && err == nil {
		openEnd, err = p.hasLabels(ctx, maxt+1, latest)
	}
	r := span.Range{Start: span.Max, End: span.Min}
	if mint <= latest {
		r.Start = metrics.Range(mint, math.MaxInt64).Start
	}
	if maxt >= earliest {
		r.End = metrics.Range(math.MinInt64, maxt).End
	}
	if openStart {
		r.Start = span.Min
	}
	if openEnd {
		r.End = span.Max
	}
	return r, err
}

// hasLabels reports true unless the server says that it has nothing in that time.
func (p *prometheus) hasLabels(ctx context.Context, mint, maxt int64) (bool, error) {
	var names []string
	warnings, err := p.decode(ctx, "/api/v1/labels", query{mint: mint, maxt: maxt}.form(), func(d *decoder) error { return d.Decode(&names) })
	if withheld(err) || len(warnings) > 0 {
		return true, nil
	}
	return len(names) > 0, err
}
