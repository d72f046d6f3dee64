package promproxy

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// source is a stabbed shard, and the inclusive range of milliseconds to ask it for.
type source struct {
	router.Source
	mint, maxt int64
}

// stab returns the snapshot's shards for an inclusive range of milliseconds, in order of
// precedence.
func (r *Request) stab(mint, maxt int64) []*source {
	var sources []*source
	for _, s := range r.snapshot.Stab(metrics.Range(mint, maxt)) {
		first, last := metrics.Bounds(s.Range)
		if first, last = max(first, mint), min(last, maxt); first <= last { // false if it covers no whole millisecond
			sources = append(sources, &source{s, first, last})
		}
	}
	slices.SortStableFunc(sources, func(a, b *source) int { return cmp.Compare(a.Name, b.Name) })
	return sources
}

// gather calls read for each source through the request's fan-out, and returns the answers
// in order. The answer of a source that a partial request skips is the zero value.
func gather[T any](r *Request, sources []*source, read func(context.Context, *source) (T, error)) ([]T, error) {
	answers := make([]T, len(sources))
	err := fanout.Each(r.group, sources, func(ctx context.Context, i int) (int64, error) {
		answer, err := read(ctx, sources[i])
		if err == nil {
			answers[i] = answer
		}
		return 0, err
	})
	return answers, err
}

// server returns nil unless s is a readable shard that speaks Prometheus's HTTP API.
func (s *source) server() metrics.Server {
	server, _ := s.Shard.(metrics.Server)
	return server
}

func (s *source) querier() (storage.Querier, error) {
	reader, ok := s.Shard.(metrics.Reader)
	if !ok {
		return nil, errors.New("it holds no metrics")
	}
	return reader.Querier(s.mint, s.maxt)
}

// budgeted charges what is read from a server's reply to the request's budget.
type budgeted struct {
	ctx   context.Context
	reply io.Reader
}

func (b budgeted) Read(p []byte) (int, error) {
	n, err := b.reply.Read(p)
	return n, cmp.Or(metrics.Spend(b.ctx, n), err)
}
