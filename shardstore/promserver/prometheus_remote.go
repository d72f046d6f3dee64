package promserver

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/internal/format/descriptor"
)

// This file refuses the reads that a server would answer partly through its own remote_read.
//
// Such a reply doesn't distinguish the server's samples from those of the other store, which may be a
// shard too. And if that store is down, the server leaves it out and only logs a warning.

// remoteStore is one entry of remote_read.
type remoteStore struct {
	ReadRecent       bool              `yaml:"read_recent"`
	RequiredMatchers map[string]string `yaml:"required_matchers"`
}

func (r remoteStore) takes(matchers []*labels.Matcher) bool {
	for name, value := range r.RequiredMatchers {
		if !slices.ContainsFunc(matchers, func(m *labels.Matcher) bool { return m.Type == labels.MatchEqual && m.Name == name && m.Value == value }) {
			return false
		}
	}
	return true
}

// firstLocal returns the earliest start of a read for which the server skips the remote stores that lack
// read_recent. Prometheus asks those stores if a read starts at most two block lengths after its first
// block starts.
func firstLocal(gauges map[string]float64, flags map[string]string) int64 {
	block, err := model.ParseDuration(flags["storage.tsdb.min-block-duration"])
	if lowest, ok := gauges["lowest_timestamp"]; ok && err == nil && gauges["blocks_loaded"] > 0 {
		last := int64(lowest) + 2*time.Duration(block).Milliseconds()
		return last - last%chunkRange + chunkRange // a read may be widened to multiples of chunkRange
	}
	return math.MaxInt64
}

// checkLocal returns an error unless the server answers q from its own storage alone.
func (p *prometheus) checkLocal(ctx context.Context, q query) error {
	if p.config.Load() == nil {
		_, _ = p.loadConfig(ctx) // if the server is down, the read fails too
	}
	first := int64(math.MaxInt64)
	if found := p.discovery.Load(); found != nil {
		first = found.firstLocal
	}
	for _, store := range cmp.Or(p.config.Load(), new(config)).remoteStores {
		if !store.takes(q.matchers) || !store.ReadRecent && q.mint >= first {
			continue
		}
		cure := "remove remote_read from its configuration"
		if !store.ReadRecent && first != math.MaxInt64 {
			cure += fmt.Sprintf(", or give its descriptor a start of %s or later that moves with its retention", timeText(first))
		}
		return descriptor.RemoteErrorf("for this time the server adds samples from its remote_read, and wouldn't tell if they "+
			"were missing: make the store that it reads a shard, and %s", cure)
	}
	return nil
}

// guarded is the dialect of a Prometheus. It calls checkLocal before each read, and falls back to PromQL
// if remote read is refused.
type guarded struct{ *prometheus }

func (g guarded) read(ctx context.Context, q query) (*buffer, error) {
	if err := g.checkLocal(ctx, q); err != nil {
		return nil, err
	}
	found, err := g.prometheus.read(ctx, q)
	if offersNoRead(err) {
		g.noteReadRefused()
		return g.readByQueries(ctx, q, err)
	}
	return found, err
}

func (g guarded) series(ctx context.Context, q query, each func(labels.Labels) error) error {
	if err := g.checkLocal(ctx, q); err != nil {
		return err
	}
	return g.prometheus.series(ctx, q, each)
}
