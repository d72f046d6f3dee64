package read

import (
	"context"

	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// Copies counts, by the id of each shard, the crossing records that the previous piece of its origin holds too.
func Copies(ctx context.Context, v *layout.View) (map[string]int64, error) {
	copies := map[string]int64{}
	var previous *layout.Piece
	for _, p := range v.Pieces {
		if p.Err != nil {
			continue
		}
		if previous != nil && previous.Info.Origin == p.Info.Origin && previous.Entry != p.Entry && v.Reach(p.Entry).Start < previous.End {
			shard, err := v.Executor(ctx, p)
			if err != nil {
				return nil, p.Blame(err)
			}
			crossing := layout.Window(p.Range)
			crossing.StartsBefore = previous.End
			counts, err := shard.Aggregate(ctx, shardstore.Request{Windows: []shardstore.Window{crossing}})
			if err != nil {
				return nil, p.Blame(err)
			}
			copies[p.Info.ID] += counts[0].Count
		}
		previous = p
	}
	return copies, nil
}
