package layout

import (
	"cmp"
	"context"
	"iter"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/shardstore"
)

// Choose appends the pieces that can hold a record in w, in time order. If origin isn't
// empty, only its pieces count. Every read chooses its shards here.
func (l *Layout) Choose(dst []*Piece, w shardstore.Window, origin string) []*Piece {
	if w.EndsAfter == span.Max {
		return dst
	}
	// If StartsBefore is the earlier bound, the records in w span the time between the two.
	var room [16]int
	stabbed, _ := l.stab.Stab(room[:0], span.Range{Start: w.EndsAfter, End: max(w.StartsBefore, w.EndsAfter+1)})
	dst = slices.Grow(dst, len(stabbed))
	for _, i := range stabbed {
		if p := l.Pieces[i]; p.End > w.From && (origin == "" || p.Info.Origin == origin) {
			dst = append(dst, p)
		}
	}
	return dst
}

// Window returns the window of the records that overlap r.
func Window(r span.Range) shardstore.Window {
	q := shardstore.Overlapping(r)
	return q.Window()
}

// Stab is [Layout.Choose] for the records that overlap r.
func (l *Layout) Stab(r span.Range) []*Piece { return l.Choose(nil, Window(r), "") }

// StabsExternal reports whether r stabs a piece that matches. It is for conditions that only
// foreign stores and other nodes' shards can meet, and returns at once if there are none.
func (l *Layout) StabsExternal(r span.Range, matches func(*Piece) bool) bool {
	return l.External && slices.ContainsFunc(l.Stab(r), matches)
}

// ByOrigin orders the pieces of a layout by origin and then time.
func ByOrigin(a, b *Piece) int { return a.index - b.index }

// Distinct keeps the first piece of each shard.
func Distinct(pieces []*Piece) []*Piece {
	seen := make(map[*Entry]bool, len(pieces))
	return slices.DeleteFunc(pieces, func(p *Piece) bool {
		again := seen[p.Entry]
		seen[p.Entry] = true
		return again
	})
}

// Shards returns the first piece of each shard that r stabs, by start.
func (l *Layout) Shards(r span.Range) []*Piece { return FirstByStart(l.Stab(r)) }

// FirstByStart sorts pieces by start, and keeps the first of each shard.
func FirstByStart(pieces []*Piece) []*Piece {
	slices.SortStableFunc(pieces, func(a, b *Piece) int { return cmp.Compare(a.Start, b.Start) })
	return Distinct(pieces)
}

// Buckets yields the buckets of the catalog, each with the first piece of every shard in it.
func (l *Layout) Buckets() iter.Seq2[span.Range, []*Piece] {
	return func(yield func(span.Range, []*Piece) bool) {
		for r, inside := range l.cover.Buckets() {
			pieces := make([]*Piece, len(inside))
			for i, index := range inside {
				pieces[i] = l.Pieces[index]
			}
			if !yield(r, FirstByStart(pieces)) {
				return
			}
		}
	}
}

// Probes returns the cost of the catalog's search for r.
func (l *Layout) Probes(r span.Range) int {
	_, probes := l.stab.Stab(nil, r)
	return probes
}

// Gaps returns the parts of r that no shard covers.
func (l *Layout) Gaps(r span.Range) []span.Range { return l.cover.Gaps(r) }

// Trace returns the part of the request's trace for this dataset, or nil.
func (l *Layout) Trace(ctx context.Context) *trace.Dataset {
	return trace.From(ctx).Reading(l.dataset, l.shards)
}
