package layout

import (
	"slices"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// Idle returns a piece for each live shard of metrics that has none, such as an empty server,
// with its stated range and with a rule.
func (l *Layout) Idle(now time.Time) (idle []*Piece) {
	for _, e := range l.Live {
		if !slices.ContainsFunc(l.Pieces, func(p *Piece) bool { return p.Entry == e }) {
			idle = append(idle, &Piece{Entry: e, Range: span.Range{Start: span.Max, End: span.Max}})
		}
	}
	if idle == nil {
		return nil
	}
	all := &Layout{Content: l.Content, Pieces: slices.Clone(idle)}
	for _, p := range l.Pieces {
		all.Pieces = append(all.Pieces, new(*p))
	}
	all.decideLabels()
	for _, p := range idle {
		p.Range = p.Shard.(shardstore.Live).Stated(now)
	}
	return idle
}
