// Package schema finds the types of a dataset's fields, from the schemas of its shards and the declarations in
// dataset.yaml.
//
// The resulting table describes the view's live records, however they are divided among shards. It comes from
// two surveys, each of which profiles a set of pieces. The local survey covers the shards on this node that
// can be profiled exactly, and is updated after each write with the help of [witnesses]. The foreign survey
// covers the remaining stores and other nodes. Each has its own lock, so that two nodes which read each other
// can't deadlock. Nothing is read before a caller asks for types.
package schema

import (
	"cmp"
	"context"
	"fmt"
	"hash/fnv"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Resolver finds the tables of one dataset's views. It is safe for concurrent use.
type Resolver struct {
	dataset *datadir.Dataset
	rescan  time.Duration
	save    func()

	local, foreign surveyor
	shared         atomic.Bool // OfPieces has been called

	merging sync.Mutex
	last    atomic.Pointer[merged]
}

// NewResolver returns a resolver, and does no I/O. A shard that may change without notice is profiled again
// after rescan at the earliest. Save is called to persist what shards have put in their [shardstore.Memory].
func NewResolver(dataset *datadir.Dataset, rescan time.Duration, save func()) *Resolver {
	r := &Resolver{dataset: dataset, rescan: rescan, save: save}
	r.local = surveyor{dataset: dataset, turn: make(chan struct{}, 1), followsWrites: true, take: r.surveyLocal}
	r.foreign = surveyor{dataset: dataset, turn: make(chan struct{}, 1), take: r.surveyForeign}
	return r
}

// Resolved is the table of a view. It must not be changed.
type Resolved struct {
	*expr.Table
	// Notices name the shards whose types aren't known for certain.
	Notices []string
	// Unreadable is the error of a shard whose fields are unknown, if there is one.
	Unreadable error
}

// merged is a table, and what it was made from.
type merged struct {
	local, foreign *findings
	schema         expr.Schema
	declared       expr.Declarations
	*Resolved
}

// Of returns the table of v. It returns the same pointer for as long as the table stays the same.
// It fails only if ctx ends or the dataset closes: a shard that can't be read gives a notice.
func (r *Resolver) Of(ctx context.Context, v *layout.View) (*Resolved, error) {
	local, err := r.local.of(ctx, v)
	if err != nil {
		return nil, err
	}
	foreign, err := r.foreign.of(ctx, v)
	if err != nil {
		return nil, err
	}
	if m := r.last.Load(); m != nil && m.local == local && m.foreign == foreign {
		return m.Resolved, nil
	}
	return r.merge(v, local, foreign), nil
}

func (r *Resolver) merge(v *layout.View, local, foreign *findings) *Resolved {
	r.merging.Lock()
	defer r.merging.Unlock()
	last := r.last.Load()
	if last != nil && last.local == local && last.foreign == foreign {
		return last.Resolved
	}
	var parts []*part
	for i := range v.Pieces {
		if p := cmp.Or(local.parts[i], foreign.parts[i]); p != nil {
			parts = append(parts, p)
		}
	}
	slices.SortStableFunc(parts, func(a, b *part) int { return cmp.Compare(a.piece.Start, b.piece.Start) })
	m := &merged{local: local, foreign: foreign, declared: v.Settings.Fields}
	for _, p := range parts {
		if p.schema != nil {
			m.schema.Merge(p.piece.Folder.Schema(p.schema))
		}
	}
	table := expr.Resolve(&m.schema, m.declared)
	m.Resolved = &Resolved{Table: table, Notices: notices(parts, table)}
	if i := slices.IndexFunc(parts, func(p *part) bool { return p.unknown }); i >= 0 {
		m.Unreadable = parts[i].piece.Blame(parts[i].failure)
	}
	if last != nil && layout.SameSchema(&m.schema, &last.schema) && reflect.DeepEqual(m.declared, last.declared) &&
		slices.Equal(m.Notices, last.Notices) && fmt.Sprint(m.Unreadable) == fmt.Sprint(last.Unreadable) {
		m.Resolved = last.Resolved
	}
	r.last.Store(m)
	return m.Resolved
}

// notices names the shards whose values aren't all known, and may affect a type.
func notices(parts []*part, table *expr.Table) (texts []string) {
	var unread, sampled []string
	undeclared := func(p expr.Profile) bool { return table.Field(p.Name).Source != expr.FromSettings }
	for _, p := range parts {
		switch {
		case p.unknown:
			unread = append(unread, p.piece.Name)
		case p.sampled && slices.ContainsFunc(p.schema.Fields, undeclared):
			sampled = append(sampled, p.piece.Name)
		}
	}
	if unread != nil {
		texts = append(texts, fmt.Sprintf("%s can't be read, so the fields' types come from the other shards", list(unread)))
	}
	if sampled != nil {
		texts = append(texts, fmt.Sprintf("the fields' types come from only the first records of %s, since reading all would take too long: "+
			"declare the types under fields: in dataset.yaml", list(sampled)))
	}
	return texts
}

func list(names []string) string {
	const shown = 3
	slices.Sort(names)
	if names = slices.Compact(names); len(names) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
	}
	return strings.Join(names, ", ")
}

// OfPieces returns the schema of the live records of each of v.Pieces, for other nodes. A schema is
// nil if it isn't known exactly, and must not be changed. It reads no shard of another node.
func (r *Resolver) OfPieces(ctx context.Context, v *layout.View) ([]*expr.Schema, error) {
	r.shared.Store(true)
	local, err := r.local.of(ctx, v)
	if err != nil {
		return nil, err
	}
	return local.exact(v), nil
}

// Version changes when a result of [Resolver.OfPieces] does, and not with other writes. Until OfPieces has
// been called, it returns 0 and reads nothing. So call it after OfPieces, with the same view.
func (r *Resolver) Version(ctx context.Context, v *layout.View) (uint64, error) {
	if !r.shared.Load() {
		return 0, nil
	}
	local, err := r.local.of(ctx, v)
	if err != nil {
		return 0, err
	}
	local.hashed.Do(func() {
		sum := fnv.New64a()
		for _, s := range local.exact(v) {
			if fmt.Fprintln(sum); s != nil {
				fmt.Fprint(sum, s.Fields, s.Names)
			}
		}
		local.version = sum.Sum64()
	})
	return local.version, nil
}

// exact returns the schemas of the pieces that were surveyed, and those that other shards state.
func (f *findings) exact(v *layout.View) []*expr.Schema {
	schemas := make([]*expr.Schema, len(v.Pieces))
	for i, p := range f.parts {
		if p == nil {
			schemas[i] = stated(v.Pieces[i])
		} else if p.failure == nil {
			schemas[i] = p.schema
		}
		schemas[i] = v.Pieces[i].Folder.Schema(schemas[i])
	}
	return schemas
}
