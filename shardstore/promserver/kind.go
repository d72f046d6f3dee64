package promserver

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// Kind opens the descriptors of kind prometheus and victoriametrics. It implements
// [shardstore.Kind].
type Kind struct{ now func() time.Time }

// NewKind returns a Kind that uses the clock now, or [time.Now] if that is nil.
func NewKind(now func() time.Time) *Kind {
	if now == nil {
		now = time.Now
	}
	return &Kind{now: now}
}

const victoriaKind = "victoriametrics"

// DescriptorKinds returns the kinds prometheus and victoriametrics.
func (*Kind) DescriptorKinds() []descriptor.Kind {
	return []descriptor.Kind{{Name: "prometheus", Points: true, Labeled: true}, {Name: victoriaKind, Points: true, Labeled: true}}
}

// Open reads the descriptor at path, without contacting the server. The shard
// is a [shardstore.Live] and a [metrics.Server].
func (k *Kind) Open(_ context.Context, path string) (shardstore.Shard, error) {
	d, err := descriptor.Load(path, k.DescriptorKinds()...)
	if err != nil {
		return nil, err
	}
	client, err := descriptor.NewClient(d)
	if err != nil {
		return nil, err
	}
	s := &server{descriptor: d, client: client, now: k.now, store: d.Store()}
	if d.Kind == victoriaKind {
		return &victoria{server: s}, nil
	}
	return &prometheus{server: s}, nil
}

// server is the part that Prometheus and VictoriaMetrics shards share.
type server struct {
	descriptor *descriptor.Descriptor
	client     *descriptor.Client
	now        func() time.Time
	store      string
	coverage   atomic.Pointer[shardstore.Coverage]
}

func (s *server) Info() shardstore.Info {
	info := s.descriptor.Info()
	info.Metrics, info.Labels = true, &s.descriptor.Labels
	info.Store, info.Coverage = s.store, s.coverage.Load()
	if text := info.Coverage.Shortfall(); text != "" {
		info.Notes = []string{text}
	}
	return info
}

// discovered records held, the time for which the server has samples. It returns the result of Discover,
// given the range r for which the server should be read. A side that the descriptor states is left
// unbounded, so that the descriptor decides. If r lies wholly outside the stated range, the result is
// all time, so that reads of the stated range still reach the shard and get a warning.
func (s *server) discovered(r, held span.Range) span.Range {
	now := s.now()
	stated := s.Stated(now)
	s.coverage.Store(shardstore.NewCoverage(held, stated, now))
	if stated != span.All() && !r.Overlaps(stated) {
		return span.All()
	}
	if stated.Start != span.Min {
		r.Start = span.Min
	}
	if stated.End != span.Max {
		r.End = span.Max
	}
	return r
}

// Verify has nothing to check: a server that is down is still a shard.
func (s *server) Verify(context.Context) error { return nil }

// Traits prevents pass-through: VictoriaMetrics's MetricsQL differs from PromQL, and a peer might
// evaluate a query with other settings. Only the type prometheus overrides this method.
func (s *server) Traits(context.Context) (metrics.Traits, error) { return metrics.Traits{}, nil }

func (s *server) Stated(now time.Time) span.Range { return s.descriptor.Stated(now) }
func (s *server) ForwardHeaders() []string        { return s.descriptor.ForwardHeaders }

func (s *server) Close() error {
	s.client.Close()
	return nil
}
