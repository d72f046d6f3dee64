package peer

import (
	"context"
	"encoding/binary"
	"errors"
	"math"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
)

func (s *recordShard) Aggregate(ctx context.Context, r shardstore.Request) ([]agg.Partial, error) {
	if len(r.Windows) == 0 {
		return nil, ctx.Err()
	}
	switch r.Fields, r.Top = nil, nil; {
	case s.has(shardstore.FeatureExpr) && !nodewire.FitsTree(&r):
		return s.plain().Aggregate(ctx, r)
	case r.Group == nil:
		return s.count(ctx, r)
	case !s.has(shardstore.FeatureGroup) || !nodewire.FitsAggregate(&r):
		return shardstore.GroupByScan(ctx, s, r)
	}
	partials, err := s.groups(ctx, r)
	if errors.Is(err, errOlderRelease) {
		return s.plain().Aggregate(ctx, r)
	}
	return partials, err
}

func (s *recordShard) count(ctx context.Context, r shardstore.Request) ([]agg.Partial, error) {
	body, err := s.send(ctx, "count", nodewire.Read{Request: s.clip(r)}, bounds{maxBytes: int64(binary.MaxVarintLen64 * len(r.Windows))})
	if err != nil {
		return nil, err
	}
	counts, err := nodewire.DecodeCounts(string(body), len(r.Windows))
	if err != nil {
		return nil, invalidReply(err)
	}
	return agg.FromCounts(counts), nil
}

// groups has the peer compute the groups. Only the request's memory limits their size.
func (s *recordShard) groups(ctx context.Context, r shardstore.Request) ([]agg.Partial, error) {
	memory := quota.NewMeter(ctx)
	defer memory.Release()
	body, err := s.send(ctx, "count", nodewire.Read{Request: s.clip(r)}, bounds{maxBytes: math.MaxInt64 - 1, memory: &memory})
	if err != nil {
		return nil, err
	}
	partials, err := nodewire.DecodeGroups(ctx, r.Group, body, len(r.Windows))
	if err != nil && !errors.Is(err, quota.ErrRefused) {
		err = invalidReply(err)
	}
	return partials, err
}

// Through returns an executor for the time from this piece up to end, which the later pieces of its
// origin must cover. It returns nil unless the peer writes that origin and computes groups, and the
// stated range has all that time.
func (s *recordShard) Through(end span.Time) shardstore.Executor {
	if s.writer == "" || !s.has(shardstore.FeatureGroup) || end > s.stated.End {
		return nil
	}
	wider := *s
	wider.About.Range.End, wider.ExecutorReader = end, shardstore.AsReader(&wider)
	wider.node = s.writer // another node at this address may have a copy of only the first piece
	return &wider
}
