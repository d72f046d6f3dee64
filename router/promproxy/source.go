package promproxy

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/router/internal/labeling"
	"github.com/timesplice/timesplice/router/promproxy/internal/gapfill"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

// ErrRelabeled is the error of a request that finds a server's external labels changed in a way
// that changes the answer. The next request has the new ones.
var ErrRelabeled = classed.Errorf(router.ErrUnavailable, "a server's external labels have just changed: try again")

// source is a stabbed shard, and the inclusive range of milliseconds to ask it for.
type source struct {
	router.Source
	rule       *labeling.Rule
	mint, maxt int64
	member     fanout.Member

	// The rest is set by [Request.stabWide].
	wide       bool             // its range includes the margin for merging replicas
	overlapped bool             // a shard of another scraper overlaps it
	scraper    string           // equal for shards whose samples are united
	covers     gapfill.Coverage // of all the sources of its scraper
}

// Member implements [fanout.Replica].
func (s *source) Member() fanout.Member { return s.member }

// stab returns the snapshot's shards for an inclusive range of milliseconds, in order of
// precedence. It leaves out those whose labels rule out each of the selectors, if there are any.
func (r *Request) stab(mint, maxt int64, selectors ...[]*labels.Matcher) []*source {
	var sources []*source
	for _, s := range r.snapshot.Stab(metrics.Range(mint, maxt)) {
		first, last := metrics.Bounds(s.Readable())
		first, last = max(first, mint), min(last, maxt)
		// A shard may cover no whole millisecond.
		if rule := s.Rule(); first <= last && (len(selectors) == 0 || slices.ContainsFunc(selectors, rule.Admits)) {
			sources = append(sources, &source{Source: s, rule: rule, mint: first, maxt: last, member: r.snapshot.Member(s, metrics.Range(first, last))})
		} else if first <= last && trace.From(r.ctx).Explaining() {
			r.snapshot.NotePruned(r.ctx, s, selectors)
		}
	}
	slices.SortStableFunc(sources, func(a, b *source) int { return cmp.Compare(a.Name, b.Name) })
	return sources
}

// timeless prepares sources for a question that has no time, which any member of a replica group can answer.
func timeless(sources []*source) []*source {
	for _, s := range sources {
		s.member.Covers, s.member.Needed = span.All(), span.All()
	}
	return sources
}

// each calls read for each source through the request's fan-out. Read returns the rows for the trace.
func (r *Request) each(sources []*source, read func(ctx context.Context, i int) (int64, error)) error {
	return fanout.EachReplica(r.group, sources, func(ctx context.Context, i int) (int64, error) {
		rows, err := read(ctx, i)
		if err == nil && r.snapshot.Relabeled(sources[i].Source) || sources[i].Remote && nodewire.Relabeled(err) {
			err = fanout.RequestError(ErrRelabeled)
		}
		return rows, err
	})
}

// gather calls read for each source, and returns the answers in order. The answer of a source
// that the request continues without is the zero value.
func gather[T any](r *Request, sources []*source, read func(context.Context, *source) (T, error)) ([]T, error) {
	answers := make([]T, len(sources))
	err := r.each(sources, func(ctx context.Context, i int) (int64, error) {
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
