package peer

import (
	"context"
	"encoding/binary"
	"net/http"
	"slices"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
)

const (
	retryPause = 20 * time.Millisecond
	// maxBatchBytes is twice the router's limit on the records of a batch.
	maxBatchBytes = 512 << 20
)

// recordShard is a member that holds records. It is a [shardstore.Executor].
type recordShard struct {
	nodewire.RemoteShard
	shardstore.ExecutorReader // derives Scan and Count from the methods below

	group  *Group
	stated span.Range // selects records by their start
	node   string     // if set, the only process that may answer
}

func (s *recordShard) Features() shardstore.Features { return nodewire.Features }

func (s *recordShard) Select(ctx context.Context, r shardstore.Request) (shardstore.Rows, error) {
	return &rows{ctx: ctx, shard: s, request: s.clip(r), paged: len(r.Windows) == 1, limit: firstPage, window: -1, done: len(r.Windows) == 0}, nil
}

func (s *recordShard) Aggregate(ctx context.Context, r shardstore.Request) ([]agg.Partial, error) {
	if len(r.Windows) == 0 {
		return nil, ctx.Err()
	}
	body, err := s.send(ctx, "count", nodewire.Read{Request: s.clip(r)}, int64(binary.MaxVarintLen64*len(r.Windows)))
	if err != nil {
		return nil, err
	}
	counts, err := nodewire.DecodeCounts(body, len(r.Windows))
	if err != nil {
		return nil, invalidReply(err)
	}
	return agg.FromCounts(counts), nil
}

// clip narrows r to the stated range.
func (s *recordShard) clip(r shardstore.Request) shardstore.Request {
	if s.stated == span.All() {
		return r
	}
	r.Windows = slices.Clone(r.Windows)
	for i := range r.Windows {
		w := &r.Windows[i]
		if w.From < s.stated.Start {
			w.From, r.FromID = s.stated.Start, ""
		}
		w.StartsBefore = min(w.StartsBefore, s.stated.End)
	}
	return r
}

// send sends a read of this shard to a route, and returns a reply of at most maxBytes.
func (s *recordShard) send(ctx context.Context, route string, read nodewire.Read, maxBytes int64) (string, error) {
	read.Origin, read.ID, read.Range = s.About.Origin, s.About.ID, s.About.Range
	request := descriptor.Request{Path: route, Body: read.Encode(), Header: http.Header{"Content-Type": {nodewire.MediaType}}}
	got, err := s.group.call(ctx, request, nodewire.MediaType, maxBytes, retryPause)
	if err != nil {
		return "", err
	}
	if s.node != "" && got.header.Get(nodewire.NodeHeader) != s.node {
		return "", s.group.markOutdated()
	}
	s.group.observe(observation{got.request, got.header.Get(nodewire.VersionHeader)})
	return got.body, nil
}
