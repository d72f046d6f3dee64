package read

import (
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// pruner leaves out the pieces whose statistics show that no record matches a request. It reads only
// [shardstore.Info], so it opens no shard of any kind. A nil pruner leaves out none. It is not safe
// for concurrent use.
type pruner struct {
	where   shardstore.Filter
	stats   pieceStats
	decided map[*layout.Piece]bool // nil if the request has one window, which chooses a piece once
}

// pruner returns nil unless r has conditions that can prune.
func (r *Request) pruner(v *layout.View) *pruner {
	where := r.Where
	if len(where) > 0 && NeedsDedup(v, v.Pieces) { // a record that fails a deferred condition still hides its repeats
		where, _ = r.splitDeferred()
	}
	if len(where) == 0 {
		return nil
	}
	pr := &pruner{where: where, stats: pieceStats{view: v}}
	if len(r.Windows) > 1 {
		pr.decided = map[*layout.Piece]bool{}
	}
	return pr
}

func (pr *pruner) prunes(p *layout.Piece) bool {
	if pr == nil || len(p.Folder) == 0 && !hasStats(pr.stats.view, p) {
		return false
	}
	pruned, known := pr.decided[p]
	if !known {
		if pruned = pr.excludes(p, pr.where); pr.decided != nil {
			pr.decided[p] = pruned
		}
	}
	return pruned
}

// reason returns the first condition that prunes p.
func (pr *pruner) reason(p *layout.Piece) *expr.Expr {
	i := slices.IndexFunc(pr.where, func(c shardstore.Condition) bool { return pr.excludes(p, shardstore.Filter{c}) })
	return pr.where[i].Expr()
}

func (pr *pruner) excludes(p *layout.Piece, where shardstore.Filter) bool {
	pr.stats.piece, pr.stats.starts = p, reachOf(pr.stats.view, p)
	if !hasStats(pr.stats.view, p) { // its reach may be out of date too
		return where.Decide(pr.stats.ofFolder, nil) == expr.None
	}
	return where.Decide(pr.stats.of, nil) == expr.None
}

// lastPruned returns the last piece before p in its origin that is pruned and ends after t, or nil.
func (pr *pruner) lastPruned(p *layout.Piece, t span.Time) *layout.Piece {
	if pr == nil {
		return nil
	}
	for _, before := range slices.Backward(pr.stats.view.Pieces[:p.Index()]) {
		if before.End <= t || before.Info.Origin != p.Info.Origin {
			break
		} else if pr.prunes(before) {
			return before
		}
	}
	return nil
}

// hasStats reports whether p's shard has statistics, and they are sure to describe what p would answer.
func hasStats(v *layout.View, p *layout.Piece) bool {
	if p.Info.Stats == "" || p.Err != nil || p.Remote() {
		return false
	}
	_, live := p.Shard.(shardstore.Live)
	return !live && !mayBeChanged(v, p)
}

// mayBeChanged reports whether p is in this node's active store, or may have late changes there.
func mayBeChanged(v *layout.View, p *layout.Piece) bool {
	if !v.Owns(p.Entry) {
		return false
	}
	_, late := v.Active.Overlay()
	return p.Role != layout.Stored || late.Overlaps(p.Info.Range)
}

// pieceStats describes those records of a piece that start in a range.
type pieceStats struct {
	view   *layout.View
	piece  *layout.Piece
	starts span.Range
	last   expr.Stats
}

// ofFolder is [pieceStats.of] for only the fields that folders give.
func (s *pieceStats) ofFolder(part expr.Part, field string) *expr.Stats {
	if part != expr.Field || !s.piece.Folder.Stats(field, &s.last) {
		return nil
	}
	return &s.last
}

// of is the function that [expr.Expr.Decide] takes.
func (s *pieceStats) of(part expr.Part, field string) *expr.Stats {
	switch p := s.piece; {
	case part == expr.Start || part == expr.End && p.Info.Points:
		s.last = expr.TimeStats(1, 0, s.starts.Start, s.starts.End-1)
	case part == expr.End:
		end := reachOf(s.view, p).End
		if end == span.Max {
			return nil
		}
		s.last = expr.TimeStats(1, 0, s.starts.Start, end)
	case s.ofFolder(part, field) != nil:
	case !hasStats(s.view, p) || !p.Info.StatsOf(part, field, &s.last):
		return nil
	}
	return &s.last
}
