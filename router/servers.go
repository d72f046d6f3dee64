package router

import "github.com/timesplice/timesplice/shardstore"

// Stored reports whether the shard is known to be stored files, and so no server.
func (s Source) Stored() bool { return s.piece.Info.GlobalID }

// Idle returns this node's servers that no range stabs, since they hold no samples. They may
// still have rules and targets. The range of each is the one that its descriptor states.
func (s *Snapshot) Idle() (sources []Source) {
	if s.only != "" {
		return nil
	}
	for _, p := range s.view.Idle() {
		stated := p.Shard.(shardstore.Live).Stated(s.now)
		sources = append(sources, Source{ID: p.Info.ID, Name: p.Name, Kind: p.Info.Kind, Range: stated, Shard: p.Shard, piece: p, rule: p.Rule})
	}
	return sources
}
