package schema

import (
	"context"
	"maps"
	"runtime"
	"slices"
	"sort"
	"strings"
	"sync"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/parallel"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// isLocal reports whether p is on this node, and is native, profiles itself or can't be opened.
func isLocal(p *layout.Piece) bool {
	switch p.Shard.(type) {
	case nil, *native.Shard, shardstore.Profiled:
		return !p.Remote()
	}
	return false
}

// tracked holds the witnesses of a piece whose schema may differ from that of its sealed shard.
type tracked struct {
	shard        shardstore.Shard // nil for a piece in the active store
	stored, live witnesses        // without and with what the active store holds
}

// localSurvey is the state of one survey of the local pieces.
type localSurvey struct {
	ctx     context.Context
	view    *layout.View
	earlier *survey
	// changed has, for each piece, the keys that may have changed since the earlier survey. It is valid only if
	// followed is set.
	changed  map[*layout.Piece][]active.Changed
	followed bool
}

// surveyLocal reads only what has changed since the earlier survey. After a write that leaves the
// layout alone, it looks at no piece that the write hasn't touched.
func (r *Resolver) surveyLocal(ctx context.Context, v *layout.View, earlier *survey) *survey {
	next := *earlier
	next.layout, next.state = v.Layout, v.Active.State()
	changes, followed := next.state.Diff(earlier.state)
	l := localSurvey{ctx, v, earlier, byPiece(v, changes), followed}

	afresh := earlier.layout != v.Layout || !followed || expired(earlier.expires, r.dataset.Now)
	pieces := slices.Collect(maps.Keys(l.changed))
	if afresh {
		pieces = slices.DeleteFunc(slices.Clone(v.Pieces), func(p *layout.Piece) bool { return !isLocal(p) })
	}
	type result struct {
		schema  *expr.Schema
		tracked *tracked
		err     error
	}
	results := make([]result, len(pieces))
	parallel.Each(len(pieces), runtime.GOMAXPROCS(0), func(i int) {
		results[i].schema, results[i].tracked, results[i].err = l.profile(pieces[i])
	})
	if earlier.layout == nil { // only the first survey saves; after that, scans of the directory do
		r.save()
	}
	same := !afresh
	for i := 0; same && i < len(pieces); i++ {
		same = results[i].err == nil && results[i].tracked == earlier.tracked[idOf(pieces[i])]
	}
	if same {
		return &next
	}

	parts := make([]*part, len(v.Pieces))
	lastKnown := sync.OnceValue(func() map[string]*part { return byShard(r.foreign.slot(v).Load(), earlier) })
	if next.tracked = map[pieceID]*tracked{}; !afresh {
		copy(parts, earlier.parts)
		maps.Copy(next.tracked, earlier.tracked)
		same = true
	}
	for i, p := range pieces {
		found, result := &part{piece: p, schema: results[i].schema}, &results[i]
		if next.tracked[idOf(p)] = result.tracked; result.tracked == nil {
			delete(next.tracked, idOf(p))
		}
		if result.err != nil {
			if found = failedPart(p, lastKnown()[p.Info.ID], result.err); p.Err == nil { // the error may be transient
				found.expires = r.dataset.Now().Add(r.rescan)
				found.unknown = found.unknown || v.Owns(p.Entry) // a write may have changed it
			}
		}
		old := parts[p.Index()]
		same = same && found.failure == nil && old.failure == nil && layout.SameSchema(old.schema, found.schema)
		parts[p.Index()] = found
	}
	if !same {
		next.setParts(parts)
	}
	return &next
}

// byPiece returns the changes to each of this node's pieces.
func byPiece(v *layout.View, changes []active.Changed) map[*layout.Piece][]active.Changed {
	changed := map[*layout.Piece][]active.Changed{}
	for _, c := range changes {
		for i := sort.Search(len(v.Own), func(i int) bool { return v.Own[i].End > c.Hull.Start }); i < len(v.Own) && v.Own[i].Start < c.Hull.End; i++ {
			if p := v.Own[i]; isLocal(p) {
				changed[p] = append(changed[p], c)
			}
		}
	}
	return changed
}

// profile returns the schema of a piece's live records, and its witnesses if it needs any.
func (l *localSurvey) profile(p *layout.Piece) (*expr.Schema, *tracked, error) {
	if shard, ok := p.Shard.(shardstore.Profiled); ok && p.Err == nil {
		if err := p.Health(); err != nil { // so that no read waits for a store that hangs
			return nil, nil, err
		}
		schema, err := shard.Profile(l.ctx)
		return schema, nil, err
	}
	live, err := l.view.Executor(l.ctx, p)
	if err != nil {
		return nil, nil, err
	}
	sealed, _ := p.Shard.(*native.Shard)
	t, changed := l.earlier.tracked[idOf(p)], l.changed[p]
	if t != nil && t.shard != p.Shard {
		t = nil
	}
	if t == nil || !l.followed {
		if changed, err = l.unstored(p); err != nil {
			return nil, nil, err
		}
		if sealed != nil && changed == nil && p.Range == p.Info.Range {
			schema, err := sealed.Schema(l.ctx)
			return schema, nil, err
		}
		if t == nil {
			t = &tracked{shard: p.Shard}
			if t.stored, err = storedWitnesses(l.ctx, sealed, p); err != nil {
				return nil, nil, err
			}
		}
		t = &tracked{t.shard, t.stored, t.stored}
	}
	updated, err := t.live.update(l.ctx, live, p.Range, changed)
	if err != nil {
		return nil, nil, err
	}
	if !slices.EqualFunc(updated, t.live, witness.equal) {
		t = &tracked{t.shard, t.stored, updated}
	}
	schema := t.live.schema()
	if sealed != nil {
		schema.Names = sealed.Names()
	} else {
		schema.Names = l.view.Local.Names
	}
	return schema, t, nil
}

func allKeys() []active.Changed {
	return []active.Changed{{First: shardstore.Key{Start: span.Min}, Last: shardstore.Key{Start: span.Max}}}
}

// unstored returns the keys in which a piece may differ from its sealed shard.
func (l *localSurvey) unstored(p *layout.Piece) (changed []active.Changed, _ error) {
	if p.Role != layout.Stored {
		return allKeys(), nil
	}
	if !l.view.Owns(p.Entry) {
		return nil, nil
	}
	for c, err := range l.view.Active.LateChanges(l.ctx, p.Range) {
		if err != nil {
			return nil, err
		}
		key := shardstore.Key{Start: c.Start, ID: strings.Clone(c.ID)}
		changed = append(changed, active.Changed{First: key, Last: key})
	}
	return changed, nil
}

// storedWitnesses returns the witnesses among a sealed shard's own records in a piece. If the piece is the
// whole shard, it reads only the blocks whose columns show that they contain a witness.
func storedWitnesses(ctx context.Context, sealed *native.Shard, p *layout.Piece) (witnesses, error) {
	if sealed == nil {
		return nil, nil
	}
	keys := allKeys()
	if p.Range == p.Info.Range {
		starts, err := sealed.Widenings(ctx)
		if keys = nil; err != nil {
			return nil, err
		}
		for _, r := range starts {
			keys = append(keys, active.Changed{First: shardstore.Key{Start: r.Start}, Last: shardstore.Key{Start: r.End}})
		}
	}
	return witnesses(nil).update(ctx, sealed, p.Range, keys)
}
