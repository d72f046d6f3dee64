package schema

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// part is what is known of one piece's records. It never changes once it is in a survey.
type part struct {
	piece  *layout.Piece // is not pinned, so its shard must not be read
	schema *expr.Schema  // may be nil if failure is set

	failure error     // why the piece can't be read; schema is then the last one known
	unknown bool      // after a failure: no schema is known, or it may be out of date
	sampled bool      // schema is that of the first records only
	expires time.Time // when the piece is to be read again; zero is never

	scanned *shardstore.Info // the Info of a shard that isn't native, at the time it was read
	asked   bool             // the shard profiled itself, so no records were scanned
}

// pieceID identifies a piece across layouts.
type pieceID struct {
	shard string
	span.Range
}

func idOf(p *layout.Piece) pieceID { return pieceID{p.Info.ID, p.Range} }

// findings has a part for each piece of a layout, or nil for one that the other survey covers.
// Surveys share their findings until the layout or a schema changes.
type findings struct {
	parts []*part

	hashed  sync.Once
	version uint64
}

// survey is the findings about one view. It never changes.
type survey struct {
	*findings
	layout  *layout.Layout
	state   active.State
	expires time.Time // the earliest of the parts

	tracked map[pieceID]*tracked // the native pieces that have witnesses
}

// byShard maps each shard's id to one of its parts, from the last of the surveys that has one. A survey may be nil.
func byShard(surveys ...*survey) map[string]*part {
	parts := map[string]*part{}
	for _, s := range surveys {
		for i := 0; s != nil && i < len(s.parts); i++ {
			if p := s.parts[i]; p != nil {
				parts[p.piece.Info.ID] = p
			}
		}
	}
	return parts
}

// setParts completes a new survey.
func (s *survey) setParts(parts []*part) {
	s.findings, s.expires = &findings{parts: parts}, time.Time{}
	for _, p := range parts {
		if p != nil && !p.expires.IsZero() && (s.expires.IsZero() || p.expires.Before(s.expires)) {
			s.expires = p.expires
		}
	}
}

func expired(at time.Time, now func() time.Time) bool { return !at.IsZero() && !now().Before(at) }

// failedPart returns the part for a piece that can't be read. Last may be nil.
func failedPart(p *layout.Piece, last *part, cause error) *part {
	if last == nil {
		return &part{piece: p, failure: cause, unknown: true}
	}
	return &part{piece: p, schema: last.schema, failure: cause, unknown: last.unknown, sampled: last.sampled}
}

// surveyor caches the last survey, and runs one survey at a time.
type surveyor struct {
	dataset       *datadir.Dataset
	followsWrites bool
	// take surveys v, and reuses what still holds of an earlier survey.
	take func(ctx context.Context, v *layout.View, earlier *survey) *survey

	turn chan struct{}
	// last has one slot for views without other nodes' shards, and one for views with them. Both are in use at once.
	last [2]atomic.Pointer[survey]
}

func (s *surveyor) slot(v *layout.View) *atomic.Pointer[survey] {
	return &s.last[min(len(v.Rosters), 1)]
}

func (s *surveyor) holds(found *survey, v *layout.View) bool {
	return found != nil && found.layout == v.Layout && (!s.followsWrites || found.state == v.Active.State()) && !expired(found.expires, s.dataset.Now)
}

// of returns the findings about v. The survey runs in the background: it continues if the caller gives up, and
// is not part of the caller's trace.
func (s *surveyor) of(ctx context.Context, v *layout.View) (*findings, error) {
	last := s.slot(v)
	if found := last.Load(); s.holds(found, v) {
		return found.findings, nil
	}
	select {
	case s.turn <- struct{}{}:
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	earlier := last.Load()
	if s.holds(earlier, v) {
		<-s.turn
		return earlier.findings, nil
	}
	if earlier == nil {
		earlier = &survey{findings: new(findings)}
	}
	done := make(chan *survey, 1)
	v.Retain()
	s.dataset.Tasks.Go(func() {
		defer func() { <-s.turn }()
		defer v.Release()
		defer close(done)
		if found := s.take(s.dataset.Ctx, v, earlier); s.dataset.Ctx.Err() == nil {
			last.Store(found)
			done <- found
		}
	})
	select {
	case found, ok := <-done:
		if !ok {
			return nil, classed.Errorf(classed.ErrUnavailable, "dataset %q was closed while the types of its fields were being found", s.dataset.Name)
		}
		return found.findings, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
