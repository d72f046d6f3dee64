package peer

import (
	"context"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/nodewire"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

const (
	// pollTimeout limits one request for the schemas. The peer answers well within it, even if they aren't ready.
	pollTimeout = 2 * time.Second
	// failureLasts is how long a failed fetch also answers for the roster's other members.
	failureLasts = time.Second
)

// pieceKey identifies a piece across rosters.
type pieceKey struct {
	id     string
	bounds nodewire.Micros
}

// pendingSchemas are the schemas that one roster lacked. They are fetched on first need. If that
// request arrives, it changes the roster's version, so the next roster replaces them.
type pendingSchemas struct {
	group   *Group
	version string // of that roster

	mu      sync.Mutex
	fetched time.Time // when the last fetch ended
	byPiece map[pieceKey]*expr.Schema
	err     error
}

// of returns nil if the peer has no schema for the piece.
func (s *pendingSchemas) of(ctx context.Context, key pieceKey) (*expr.Schema, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fetched.IsZero() || s.err != nil && s.group.now().Sub(s.fetched) >= failureLasts {
		s.fetch(ctx)
		s.fetched = s.group.now()
	}
	return s.byPiece[key], s.err
}

// fetch asks until the peer has profiled its shards, or no longer offers to.
func (s *pendingSchemas) fetch(ctx context.Context) {
	for known := s.version; ; {
		poll, cancel := context.WithTimeout(ctx, pollTimeout)
		remote, err := s.group.fetchRoster(poll, url.Values{"known": {known}, "schemas": {"true"}})
		if err != nil && poll.Err() != nil && ctx.Err() == nil {
			err = descriptor.RemoteErrorf("its node hasn't answered within %s", pollTimeout)
		}
		cancel()
		if s.err = err; err != nil || !slices.Contains(remote.Features, nodewire.FeatureSchemas) {
			return
		}
		if known = remote.Version; remote.Schemas != nil {
			s.byPiece = make(map[pieceKey]*expr.Schema, len(remote.Pieces))
			for i, schema := range remote.Schemas.Decode(len(remote.Pieces)) {
				s.byPiece[pieceKey{remote.Pieces[i].ID, remote.Pieces[i].Range}] = schema
			}
			return
		}
	}
}

// pendingShard is a member whose schema its node finds on request. It is [shardstore.Profiled].
type pendingShard struct {
	*recordShard
	key     pieceKey
	schemas *pendingSchemas
}

// Profile returns [shardstore.ErrSkip] if the node has no exact schema, or no longer has this piece.
func (s pendingShard) Profile(ctx context.Context) (*expr.Schema, error) {
	if schema, err := s.schemas.of(ctx, s.key); schema != nil || err != nil {
		return schema, err
	}
	return nil, shardstore.ErrSkip
}
