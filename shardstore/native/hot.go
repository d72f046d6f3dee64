package native

import (
	"context"
	"sync/atomic"

	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
)

// A shard is hot once reads have gone through its blocks this many times over
// for want of a structure. By then they have cost about as much as building it.
const hotAfter = 8

// Where built structures are filed in the cache. The database has no such chunks.
const (
	ranksChunk = 1 + iota
	hintChunk
)

// onDemand is a structure that is built from all of a shard's times once the
// shard is hot. It lives in the cache, and after eviction has to be earned again.
type onDemand[T decoded] struct {
	kind  *Kind
	key   cacheKey
	build func(context.Context) (T, error)

	price    int64         // in blocks; 0 if it is never to be built
	heat     atomic.Int64  // blocks gone through since the last build
	building chan struct{} // a lock that one can give up waiting for
}

// init gets the most bytes that the structure may take.
func (d *onDemand[T]) init(s *Shard, chunk uint32, size int64, build func(context.Context) (T, error)) {
	d.kind, d.key, d.build = s.kind, cacheKey{s.number, address{indexBlock, chunk}}, build
	d.building = make(chan struct{}, 1)
	if s.kind.fits(size) {
		d.price = hotAfter * int64(s.database.manifest.Blocks)
	}
}

func (d *onDemand[T]) cached() (T, bool) {
	entry, _ := d.kind.cache.GetIfPresent(d.key)
	built, ok := entry.(T)
	return built, ok
}

// forBatch returns the structure if the shard is hot or b makes it so, or else nil.
func (d *onDemand[T]) forBatch(c *cursor, b *shardstore.Request) (T, error) {
	if built, ok := d.cached(); ok {
		return built, nil
	}
	blocks := 0
	for _, stabs := range c.stabs(b) {
		blocks += stabs
	}
	return d.addHeat(c.ctx, blocks)
}

// earn notes that many blocks of work without the structure, and returns it if the
// shard is now hot, or else nil. Concurrent callers share one build.
func (d *onDemand[T]) addHeat(ctx context.Context, blocks int) (built T, err error) {
	if d.price == 0 || d.heat.Add(int64(blocks)) < d.price {
		return built, nil
	}
	if err := take(ctx, d.building); err != nil {
		return built, err
	}
	defer func() { <-d.building }()
	if built, ok := d.cached(); ok {
		return built, nil
	}
	if d.heat.Load() < d.price { // the build that was waited for left nothing
		return built, nil
	}
	defer d.heat.Store(0)
	if err := take(ctx, d.kind.builders); err != nil {
		return built, err
	}
	defer func() { <-d.kind.builders }()
	if built, err = d.build(ctx); err == nil {
		d.kind.cache.Set(d.key, built)
	}
	return built, err
}

// allTimes calls use with the times of each block, in order.
func (s *Shard) allTimes(ctx context.Context, use func(*block.Times)) error {
	c := cursor{ctx: ctx, shard: s, streaming: true}
	if err := c.loadIndex(); err != nil {
		return err
	}
	for i := range c.index.Blocks {
		c.moveTo(i)
		if err := c.loadTimes(); err != nil {
			return err
		}
		use(c.times)
	}
	return nil
}
