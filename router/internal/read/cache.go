package read

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"strconv"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Caching says how the answers of one dataset are cached.
type Caching struct {
	// Results is nil without a cache.
	Results *cache.Scope
	// ForeignTTL is how long a result from a foreign store may be cached.
	ForeignTTL time.Duration
	// Grain, if positive, is about the fewest records that an aggregate caches on their own.
	Grain int
	// Now is the clock.
	Now func() time.Time
}

// Cache lets a request reuse the parts of earlier answers that agree with its view. The zero Cache has none.
type Cache struct {
	caching *Caching
	Epoch   cache.Epoch
}

// Cache returns the cache for a view that will be pinned next.
func (c *Caching) Cache() Cache { return Cache{c, c.Results.Epoch()} }

// serves reports whether the request of ctx may use c.
func (c Cache) serves(ctx context.Context) bool {
	return c.caching != nil && c.caching.Results != nil && !trace.From(ctx).Explaining()
}

func (c Cache) grain() float64 {
	if c.caching == nil {
		return defaultGrain
	}
	return float64(cmp.Or(c.caching.Grain, defaultGrain))
}

func (c Cache) now() span.Time {
	if c.caching == nil {
		return span.Max
	}
	return span.FromTime(c.caching.Now())
}

// AppendKey appends to a cache key what r's answer depends on, apart from its windows and its order.
func (r *Request) AppendKey(key []byte) []byte {
	key = binary.AppendUvarint(appendFilter(key, r.Where), uint64(len(r.Keep)))
	for _, name := range r.Keep {
		key = append(binary.AppendUvarint(key, uint64(len(name))), name...)
	}
	return appendTypes(key, r.Table)
}

// appendFilter appends what identifies a filter in a key.
func appendFilter(key []byte, where shardstore.Filter) []byte {
	key = binary.AppendUvarint(key, uint64(len(where)))
	for i := range where {
		key = where[i].Expr().Append(key)
	}
	return key
}

// appendTypes appends what decides which records are equal. The table may be nil.
func appendTypes(key []byte, t *expr.Table) []byte {
	for i := 0; t != nil && i < len(t.Columns); i++ {
		key = strconv.AppendBool(t.Columns[i].Test(expr.NotNull).Append(key), t.Columns[i].Doubt != nil)
	}
	return key
}

func appendWindow(key []byte, w shardstore.Window) []byte {
	for _, t := range [...]span.Time{w.From, w.StartsBefore, w.EndsAfter} {
		key = binary.LittleEndian.AppendUint64(key, uint64(t))
	}
	return key
}

// cellCache is a [Cache] for the cells of one request. A key names an origin and no shard, so a cell
// outlasts a rollover or a compaction, which change no answer. A nil cellCache has no cells.
type cellCache struct {
	Cache
	view     *layout.View
	request  *Request
	shape    [sha256.Size]byte // of the filter and the spec
	maxBytes int64             // of a cell
	room     int64             // for the cells that calls return, so that one request can't evict all else
}

func newCellCache(ctx context.Context, v *layout.View, request *Request) *cellCache {
	if !request.Cache.serves(ctx) || request.FromID != "" {
		return nil
	}
	shape := appendFilter(append(make([]byte, 0, 512), "cell"...), request.Where)
	if request.Group != nil {
		shape = request.Group.Append(shape)
	}
	room := request.Cache.caching.Results.MaxBytes()
	return &cellCache{request.Cache, v, request, sha256.Sum256(shape), min(room/2, quota.From(ctx).Limit()/32), room}
}

// prefix returns how the keys of a run's cells begin, or "" if they aren't cached.
func (c *cellCache) prefix(r *run) string {
	switch p := r.pieces[0]; {
	case c == nil:
		return ""
	case r.overlaps() && r.native():
		sum := sha256.Sum256(appendTypes(c.shape[:], c.request.Table))
		return string(sum[:]) + "*"
	// A count may be cached again as a whole, and would then outlive the foreign store's limit.
	case r.native(), len(r.pieces) == 1 && !r.overlaps() && !p.Remote() && !isWritten(c.view, p) && c.request.Group != nil:
		return string(c.shape[:]) + "=" + p.Info.Origin
	}
	return ""
}

func cellKey(prefix string, w shardstore.Window) string {
	if prefix == "" {
		return ""
	}
	return string(appendWindow(append(make([]byte, 0, 128), prefix...), w))
}

// get returns a result that is shared, and must not be changed.
func (c *cellCache) get(key string) (p agg.Partial, ok bool) {
	if key == "" {
		return p, false
	}
	found, _ := c.caching.Results.GetAsOf(c.Epoch, key)
	p, ok = found.(agg.Partial)
	return p, ok
}

// reserve reports whether the result of a cell is to be cached. Sums, which have no segments, are
// few and save the most, so they need no room.
func (c *cellCache) reserve(of cell, p agg.Partial) bool {
	size := sizeOf(p)
	if size > c.maxBytes || of.segments == nil {
		return size <= c.maxBytes
	}
	c.room -= size + cache.EntryBytes
	return c.room >= 0
}

func (c *cellCache) put(key string, of cell, p agg.Partial) {
	entry := cache.Entry{Value: p, Read: cache.HeldBy(of.window), Bytes: sizeOf(p)}
	if of.segments != nil && of.segments[0].piece != nil && of.segments[0].piece.Info.External {
		// An operator may purge any time that a changed record overlaps, not only its start.
		from, reach := of.window.EndsAfter, c.view.Reach(of.segments[0].piece.Entry)
		entry.Read = cache.During(span.Range{Start: from, End: max(from+1, of.window.StartsBefore, reach.End)})
		entry.Expires = c.caching.ForeignTTL
	}
	c.caching.Results.Put(c.Epoch, key, entry)
}

func sizeOf(p agg.Partial) int64 {
	if p.Groups == nil {
		return 0
	}
	return p.Groups.Size()
}

// Lifetime returns how long a read of r may be cached; zero is until it is purged. A foreign store
// may change unnoticed, so its results expire. They aren't kept at all if the store is probed
// or is still being written.
func (c *Caching) Lifetime(v *layout.View, r span.Range) (ttl time.Duration, keep bool) {
	if !v.StabsExternal(r, func(p *layout.Piece) bool { return p.Info.External }) {
		return 0, true
	}
	return c.ForeignTTL, !v.StabsExternal(r, func(p *layout.Piece) bool { return isWritten(v, p) })
}

// isWritten reports whether p is a foreign store that is probed or is still being written.
func isWritten(v *layout.View, p *layout.Piece) bool {
	_, probed := v.Probed[p.Entry]
	return probed || p.Info.External && p.End == span.Max
}
