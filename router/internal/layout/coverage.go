package layout

import (
	"slices"

	"github.com/prometheus/prometheus/model/labels"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// Shortfall is a server that holds less time than its descriptor states.
type Shortfall struct {
	*Piece
	// Missing is the part of that time which no other shard of the same source holds.
	Missing []span.Range
}

// findShortfalls needs the pieces' rules. Each node finds its own, also among the shards
// of other nodes, since the time that is lacking on one node may be held on another.
func (l *Layout) findShortfalls() {
	for _, p := range l.Pieces {
		p.Coverage = p.Latest().Coverage
	}
	for _, p := range l.Pieces {
		missing := p.Coverage.Lacks(p.Range)
		if len(missing) == 0 || p.Err != nil {
			continue
		}
		for _, o := range l.Pieces {
			if o.standsInFor(p) {
				missing = without(missing, o.Held())
			}
		}
		missing = slices.DeleteFunc(missing, func(r span.Range) bool { return !shardstore.BeyondSlack(r) })
		l.Shortfalls = append(l.Shortfalls, Shortfall{p, missing})
	}
}

// Misses reports whether the layout lacks time for which a removed shard answered. Other shards
// may have taken its place: a copy, a higher generation, or a block that it was compacted into.
func (l *Layout) Misses(removed *shardstore.Info) bool {
	switch {
	case removed.Range.Empty() || l.HasShard(removed.ID):
		return false
	case removed.Metrics:
		return slices.ContainsFunc(l.Gaps(removed.Range), shardstore.BeyondSlack)
	}
	left := []span.Range{removed.Range}
	for _, p := range l.Choose(nil, Window(removed.Range), removed.Origin) {
		left = without(left, p.Range)
	}
	return len(left) > 0
}

// Held returns the part of p's range in which it may have samples.
func (p *Piece) Held() span.Range { return p.Intersect(p.Coverage.OrAll().Held) }

// standsInFor reports whether p is taken to have the series of o during the time that it holds.
func (p *Piece) standsInFor(o *Piece) bool {
	a, b := p.Rule, o.Rule
	switch {
	case p.Err != nil || p.Labels.OrNone().Unknown:
		return false
	case !p.Info.GlobalID && p.Held().Start == span.Min: // nothing tells when this server's samples begin
		return false
	case a.Group != "" && b.Group != "":
		return a.Group == b.Group && a.Replica != b.Replica
	}
	return a.SameSource(b)
}

func without(ranges []span.Range, cut span.Range) (rest []span.Range) {
	for _, r := range ranges {
		if !r.Overlaps(cut) {
			rest = append(rest, r)
			continue
		}
		rest = append(rest, span.Range{Start: r.Start, End: cut.Start}, span.Range{Start: cut.End, End: r.End})
	}
	return slices.DeleteFunc(rest, span.Range.Empty)
}

// ShortfallsIn returns the warnings for a read of r by any of the selectors.
func (l *Layout) ShortfallsIn(r span.Range, selectors [][]*labels.Matcher) (texts []string) {
	for _, s := range l.Shortfalls {
		if slices.ContainsFunc(s.Missing, r.Overlaps) && slices.ContainsFunc(selectors, s.Rule.Admits) {
			texts = append(texts, s.Name+": "+s.Coverage.Shortfall()+", so this answer may be short: "+
				"add a shard that holds that time, or correct start and end in the descriptor")
		}
	}
	return texts
}
