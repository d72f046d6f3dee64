package schema

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/parallel"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

const (
	// The sample of a foreign store ends at whichever limit comes first.
	sampleRecords = 100_000
	sampleTime    = 5 * time.Second
	// A profile stays valid for at least this multiple of the time that its survey took.
	restFactor = 20
)

// whole reports whether a shard's own schema describes the piece.
func whole(p *layout.Piece) bool { return p.Info.External || p.Range == p.Info.Range }

// stated returns the schema that a shard gives for a piece's records, or nil.
func stated(p *layout.Piece) *expr.Schema {
	if !whole(p) {
		return nil
	}
	return p.Latest().Schema
}

// surveyForeign profiles the pieces that aren't local. It takes the schemas that shards state, and reads the
// records of the others.
func (r *Resolver) surveyForeign(ctx context.Context, v *layout.View, earlier *survey) *survey {
	parts, lastKnown := make([]*part, len(v.Pieces)), byShard(earlier)
	byPiece := map[pieceID]*part{}
	for _, p := range earlier.parts {
		if p != nil {
			byPiece[idOf(p.piece)] = p
		}
	}
	var due []*layout.Piece
	for i, p := range v.Pieces {
		last := lastKnown[p.Info.ID]
		if !p.Info.External { // a foreign store has one piece, which may move with the clock
			last = cmp.Or(byPiece[idOf(p)], last)
		}
		switch schema, health := stated(p), p.Health(); {
		case isLocal(p):
		case schema != nil:
			parts[i] = &part{piece: p, schema: schema}
		case p.Err != nil:
			parts[i] = failedPart(p, last, p.Err)
			parts[i].unknown = parts[i].unknown || p.Remote() && !p.Immutable() // its node may have taken writes since
		case last != nil && last.holdsFor(p) && !expired(last.expires, r.dataset.Now):
			kept := *last
			kept.piece, parts[i] = p, &kept
		case health != nil: // when the store answers again, a new layout causes a new survey
			parts[i] = failedPart(p, last, health)
		default:
			due = append(due, p)
		}
	}

	began := r.dataset.Now()
	parallel.Each(len(due), fanout.DefaultLimit, func(i int) {
		p, info := due[i], due[i].Latest()
		found, err := scan(ctx, v, p)
		if err != nil {
			found = failedPart(p, lastKnown[p.Info.ID], err)
		}
		found.scanned, parts[p.Index()] = info, found
	})
	now := r.dataset.Now()
	for _, p := range due {
		if found := parts[p.Index()]; found.failure != nil || !p.Immutable() {
			found.expires = now.Add(max(r.rescan, restFactor*now.Sub(began)))
		}
	}
	next := &survey{layout: v.Layout}
	next.setParts(parts)
	return next
}

// holdsFor reports whether p is still valid for piece: p came from reading the shard, and the shard shows no
// change since.
func (p *part) holdsFor(piece *layout.Piece) bool {
	then, now := p.scanned, piece.Latest()
	costly := !p.asked && p.failure == nil // a scan is too slow to repeat for each new roster
	return then != nil && (piece.Entry == p.piece.Entry || piece.Remote() && costly) && (now.External || piece.Range == p.piece.Range) &&
		then.Records == now.Records && then.Reach == now.Reach && slices.Equal(then.Fields, now.Fields)
}

// scan profiles a piece by reading its records. Of a foreign store it may read only the first records.
func scan(ctx context.Context, v *layout.View, p *layout.Piece) (*part, error) {
	if shard, ok := p.Shard.(shardstore.Profiled); ok && whole(p) {
		if schema, err := shard.Profile(ctx); !errors.Is(err, shardstore.ErrSkip) {
			return &part{piece: p, schema: schema, asked: true}, err
		}
	}
	window, limit := layout.Window(p.Range), 0
	if p.Info.External {
		var cancel func()
		ctx, cancel = context.WithTimeout(ctx, sampleTime)
		defer cancel()
		window.From, limit = p.Start, sampleRecords+1 // its range selects records by their start
	}
	shard, err := v.Executor(ctx, p)
	if err != nil {
		return nil, err
	}
	rows, err := shard.Select(ctx, shardstore.Request{Windows: []shardstore.Window{window}, Limit: limit})
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var profiler shardstore.Profiler
	found, records := &part{piece: p}, 0
	for r := rows.Next(); r != nil; r = rows.Next() {
		profiler.Add(r.Fields)
		if records++; records == limit {
			found.sampled = true
			break
		}
	}
	if err := rows.Err(); err != nil {
		if found.sampled = records > 0 && errors.Is(ctx.Err(), context.DeadlineExceeded); !found.sampled {
			return nil, err
		}
	}
	if found.sampled {
		for _, name := range p.Latest().Fields {
			profiler.Field(name)
		}
		for i := range profiler.Fields {
			profiler.Fields[i].Values |= expr.Unexamined
		}
	}
	found.schema = &expr.Schema{Fields: profiler.Fields, Names: namesOf(p.Latest().Choice)}
	return found, nil
}

// namesOf returns a service's names for the id and the start. A database's choice is left out, since
// it may name a range or several columns.
func namesOf(c *shardstore.Choice) (names expr.Names) {
	if c == nil || c.Table.By != "" {
		return names
	}
	if c.ID.By != "" {
		names.ID, names.IDTypes = []string{c.ID.Value}, 1<<expr.Text
	}
	if c.Start.By != "" {
		names.Start = []string{c.Start.Value}
	}
	return names
}
