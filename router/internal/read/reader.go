package read

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"slices"
	"strconv"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// Reader answers the reads of one dataset, from its current view or from the result cache.
type Reader struct {
	// Pin returns a view for a read of r. Recheck, if not nil, is called after the read, and
	// returns a newer view if the read has shown that the first was out of date.
	Pin func(ctx context.Context, r span.Range) (v *layout.View, recheck func() (*layout.View, error), err error)
	// Results is nil without a cache.
	Results *cache.Scope
	// ForeignTTL is how long a result from a foreign store may be cached.
	ForeignTTL time.Duration
}

// Read calls read with a view for r, and once more if that view turns out to be out of date.
func (d *Reader) Read(ctx context.Context, r span.Range, read func(*layout.View) error) error {
	v, recheck, err := d.Pin(ctx, r)
	if err != nil {
		return err
	}
	defer v.Release()
	if err = read(v); recheck == nil {
		return err
	}
	newer, recheckErr := recheck()
	if newer == nil {
		return cmp.Or(recheckErr, err)
	}
	defer newer.Release()
	return read(newer)
}

// Count returns the number of records in each window. The result may be shared, and must not be changed.
func (d *Reader) Count(ctx context.Context, request Request) ([]int64, Stats, error) {
	return cached(ctx, d, &request, "count", func(v *layout.View) (result[[]int64], error) {
		counts, stats, err := Count(ctx, v, request)
		return result[[]int64]{value: counts, stats: stats, bytes: 8 * len(counts)}, err
	})
}

// Collect returns the records of each window. It doesn't use the cache.
func (d *Reader) Collect(ctx context.Context, request Request) (records [][]shardstore.Record, stats Stats, err error) {
	hull := request.Range()
	err = d.Read(ctx, hull, func(v *layout.View) (err error) {
		records, stats, err = Collect(ctx, v, request)
		stats.Notices = v.NoticesIn(hull)
		return err
	})
	if err != nil {
		return nil, Stats{}, err
	}
	return records, stats, nil
}

// result is an answer as the cache holds it.
type result[T any] struct {
	value T
	stats Stats
	bytes int
	// keys, if set, are the first and the last key that the answer depends on.
	keys []shardstore.Key
}

// cached answers from the cache, or else by evaluate. Kind identifies the read, beside the request.
func cached[T any](ctx context.Context, d *Reader, request *Request, kind string, evaluate func(*layout.View) (result[T], error)) (T, Stats, error) {
	var answer result[T]
	hull, epoch := request.Range(), d.Results.Epoch() // before the view is pinned
	err := d.Read(ctx, hull, func(v *layout.View) (err error) {
		// Another node's writes purge nothing here, so not even an evaluation under way is shared.
		if d.Results == nil || trace.From(ctx).Explaining() || v.StabsExternal(hull, (*layout.Piece).Remote) {
			answer, err = evaluate(v)
		} else {
			var found any
			var shared bool
			found, shared, err = d.Results.Do(ctx, epoch, request.key(kind), func() (cache.Entry, error) {
				answer, err := evaluate(v)
				entry := cache.Entry{Value: answer, Bytes: int64(answer.bytes)}
				if ttl, keep := d.lifetime(v, hull); keep && len(answer.stats.Missing) == 0 {
					if entry.Read, entry.Expires = cache.During(hull), ttl; answer.keys != nil {
						entry.Read = entry.Read.Keys(answer.keys[0], answer.keys[1])
					}
				}
				return entry, err
			})
			answer, _ = found.(result[T])
			answer.stats.Cached = shared
		}
		answer.stats.Notices = v.NoticesIn(hull)
		return err
	})
	return answer.value, answer.stats, err
}

// lifetime returns how long a read of r may be cached; zero is until it is purged. A foreign store
// may change unnoticed, so its results expire. They aren't kept at all if the store is probed
// or is still being written.
func (d *Reader) lifetime(v *layout.View, r span.Range) (ttl time.Duration, keep bool) {
	if !v.StabsExternal(r, func(p *layout.Piece) bool { return p.Info.External }) {
		return 0, true
	}
	return d.ForeignTTL, !v.StabsExternal(r, func(p *layout.Piece) bool {
		_, probed := v.Probed[p.Entry]
		return probed || p.Info.External && p.End == span.Max
	})
}

// key identifies a request in the cache. Only the first of its windows may have a From.
func (r *Request) key(kind string) string {
	key := slices.Grow(make([]byte, 0, 128), 16*len(r.Windows))
	for _, text := range []string{kind, r.FromID, r.AfterOrigin} {
		key = append(binary.AppendUvarint(key, uint64(len(text))), text...)
	}
	key = strconv.AppendBool(key, r.Partial)
	for i := range r.Where {
		key = r.Where[i].Expr().Append(append(key, 1))
	}
	key = append(key, 0)
	for i, w := range r.Windows {
		if i == 0 {
			key = binary.LittleEndian.AppendUint64(key, uint64(w.From))
		}
		key = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(key, uint64(w.EndsAfter)), uint64(w.StartsBefore))
	}
	if len(key) > 256 {
		sum := sha256.Sum256(key)
		return string(sum[:])
	}
	return string(key)
}

// PurgeRecord drops the cached results that may depend on the record with that id, and returns
// their number. The record's time is unknown, so only the pages without it stay.
func (d *Reader) PurgeRecord(id string) int {
	return d.Results.PurgeIf(func(value any) bool {
		page, ok := value.(result[Page])
		return !ok || slices.ContainsFunc(page.value.Records, func(r shardstore.Record) bool { return r.ID == id })
	})
}
