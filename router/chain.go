package router

import (
	"context"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/shardstore"
)

// chains returns the pieces that r stabs: a list for each origin, in time order.
func (v *view) chains(r span.Range) [][]*piece {
	var room [8]int
	stabbed, _ := v.stab.Stab(room[:0], r)
	slices.Sort(stabbed)
	pieces := make([]*piece, len(stabbed))
	var chains [][]*piece
	begin := 0
	for i, index := range stabbed {
		pieces[i] = v.pieces[index]
		if i+1 == len(stabbed) || v.pieces[stabbed[i+1]].info.Origin != pieces[i].info.Origin {
			chains, begin = append(chains, pieces[begin:i+1]), i+1
		}
	}
	return chains
}

// originChain is [view.chains] for one origin.
func (v *view) originChain(origin string, r span.Range) [][]*piece {
	return slices.DeleteFunc(v.chains(r), func(chain []*piece) bool { return chain[0].info.Origin != origin })
}

// stabOf returns a range that every record overlaps which ends after one time
// and starts before another. If the second comes first, each spans the two.
func stabOf(endsAfter, startsBefore span.Time) span.Range {
	if endsAfter == span.Max {
		return span.Range{}
	}
	return span.Range{Start: endsAfter, End: max(startsBefore, endsAfter+1)}
}

// query returns what to ask of p: the records that overlap both it and r, from
// a key on. The caller has moved that key past the previous piece that answered,
// which has reported the crossing records that the two share.
func (p *piece) query(r span.Range, from shardstore.Key, where shardstore.Filter) shardstore.Query {
	if p.info.External && from.Start < p.Start { // its range selects records by their start
		from = shardstore.Key{Start: p.Start}
	}
	return shardstore.Query{From: from, StartsBefore: min(r.End, p.End), EndsAfter: max(r.Start, p.Start), Where: where}
}

// after returns the least key that p leaves to the pieces that follow it.
func (p *piece) after() shardstore.Key { return shardstore.Key{Start: p.End} }

// firstLost returns a piece that is known not to answer, or nil.
func firstLost(chains [][]*piece) *piece {
	for _, pieces := range chains {
		for _, p := range pieces {
			if p.err != nil {
				return p
			}
		}
	}
	return nil
}

// tally keeps account of the shards that one read asks.
type tally struct {
	partial bool
	asked   map[*entry]struct{}
	missing []Missing
	account *trace.Dataset // of the whole request, which may be many reads
}

func (t *tally) ask(p *piece) {
	if t.asked == nil {
		t.asked = map[*entry]struct{}{}
	}
	t.asked[p.entry] = struct{}{}
}

// fail returns the error that ends the read, or nil if it goes on without p.
func (t *tally) fail(ctx context.Context, p *piece, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if !t.partial {
		return p.blame(err)
	}
	t.missing = append(t.missing, Missing{Shard: p.info.ID, Range: p.Range, Reason: p.blame(err).Error()})
	return nil
}

func (t *tally) effort() Effort { return Effort{Asked: len(t.asked), Missing: t.missing} }
