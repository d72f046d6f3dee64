package native

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
)

const (
	// sharedBlocks is the least number of blocks that is worth another goroutine.
	sharedBlocks = 8
	// cachedBlocks is the most blocks whose chunks an aggregate or a top-N adds to the cache. A query of
	// more blocks decodes chunks without caching them, so its memory doesn't grow with the number of
	// records.
	cachedBlocks = 32
)

// group returns the groups of each window.
func (s *Shard) group(ctx context.Context, r *shardstore.Request) ([]agg.Partial, error) {
	partials := make([]agg.Partial, len(r.Windows))
	for i, w := range r.Windows {
		g := grouping{shard: s, query: r.Query(w), spec: r.Group}
		if err := g.run(quota.WithPool(ctx)); err != nil {
			return nil, err
		} else if g.total != nil {
			partials[i] = g.total.Partial()
		}
	}
	return partials, nil
}

// grouping computes the groups of one query. Each worker takes the next unread block and adds it to its
// own table of groups. A worker starts another worker whenever the kind is running fewer of them than
// there are cores.
type grouping struct {
	shard *Shard
	query shardstore.Query
	spec  *agg.Spec

	first, end int
	taken      atomic.Int64
	workers    sync.WaitGroup

	mu    sync.Mutex
	total *agg.Groups
	err   error
}

func (g *grouping) run(ctx context.Context) (err error) {
	c := cursor{ctx: ctx, shard: g.shard}
	if g.first, g.end, err = c.stab(&g.query); err != nil || g.first >= g.end {
		return err
	}
	g.shard.kind.grouping.Add(1)
	g.work(cursor{ctx: ctx, shard: g.shard, index: c.index, streaming: g.end-g.first > cachedBlocks})
	g.workers.Wait()
	return g.err
}

// work runs one worker. Its cursor must have read nothing but the index.
func (g *grouping) work(unused cursor) {
	running, cores := &g.shard.kind.grouping, int64(runtime.GOMAXPROCS(0))
	defer running.Add(-1)
	b := newBlockGrouper(unused, g.spec)
	defer b.close()
	var err error
	for err == nil {
		i := g.first + int(g.taken.Add(1)) - 1
		if i >= g.end {
			break
		}
		if n := running.Load(); n < cores && g.end-i >= sharedBlocks && running.CompareAndSwap(n, n+1) {
			g.workers.Go(func() { g.work(unused) })
		}
		err = b.add(i, &g.query)
	}
	g.finish(b.groups, err)
}

func (g *grouping) finish(groups *agg.Groups, err error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case g.err != nil:
	case err != nil:
		g.err = err
		g.taken.Store(int64(g.end)) // stops the other workers
	case g.total == nil:
		g.total = groups
		return
	default:
		g.err = g.total.Merge(groups)
	}
	groups.Release()
}
