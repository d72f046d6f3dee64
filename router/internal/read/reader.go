package read

import (
	"cmp"
	"context"
	"slices"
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
	// Types returns the table of a view.
	Types func(context.Context, *layout.View) (*Types, error)
	// Now is the clock for conditions such as seen>now-2h.
	Now func() time.Time
	// Results is nil without a cache.
	Results *cache.Scope
	// ForeignTTL is how long a result from a foreign store may be cached.
	ForeignTTL time.Duration
	// Grain, if positive, is about the fewest records that an aggregate caches on their own.
	Grain int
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

// Scan streams the records of q in v, and returns the notices for them.
func (d *Reader) Scan(ctx context.Context, v *layout.View, q Query) (*Rows, []string, error) {
	b, err := d.bind(ctx, v, &q)
	if err != nil {
		return nil, nil, err
	}
	request, stats := b.resumed(), Stats{}
	if _, err := b.noteMisfits(ctx, request, &stats); err != nil {
		return nil, nil, err
	}
	rows, err := Scan(ctx, v, request)
	return rows, b.allNotices(stats.Notices, q.hull()), err
}

// ForEach calls visit with each record of q in v, and stops at the first error.
func (d *Reader) ForEach(ctx context.Context, v *layout.View, q Query, visit func(*shardstore.Record) error) error {
	rows, _, err := d.Scan(ctx, v, q)
	if err != nil {
		return err
	}
	return visitAll(rows, visit)
}

// Count returns the number of records in the query's one range.
func (d *Reader) Count(ctx context.Context, q Query) (int64, Stats, error) {
	return cached(ctx, d, &q, "count", func(b bound) (r result[int64], err error) {
		request := b.whole()
		if r.value, r.stats, err = Total(ctx, b.view, request); err == nil {
			r.complete, err = b.noteMisfits(ctx, request, &r.stats)
		}
		return r, err
	})
}

// Pieces returns the pieces of v that a read of the query's one range would ask. It reads no records.
func (d *Reader) Pieces(ctx context.Context, v *layout.View, q Query) ([]*layout.Piece, error) {
	b, err := d.bind(ctx, v, &q)
	if err != nil {
		return nil, err
	}
	request := b.whole()
	return request.pieces(v), nil
}

// CountEach returns the number of records in each range. The result may be shared, and must not be changed.
func (d *Reader) CountEach(ctx context.Context, q Query) ([]int64, Stats, error) {
	return cached(ctx, d, &q, "counts", func(b bound) (result[[]int64], error) { return b.countEach(ctx, q.Ranges) })
}

func (b *bound) countEach(ctx context.Context, ranges []span.Range) (r result[[]int64], err error) {
	request := b.each(ranges)
	if r.value, r.stats, err = Count(ctx, b.view, request); err == nil {
		r.complete, err = b.noteMisfits(ctx, request, &r.stats)
	}
	r.bytes = 8 * len(r.value)
	return r, err
}

// Collect returns the records of each range. It doesn't use the cache.
func (d *Reader) Collect(ctx context.Context, q Query) (records [][]shardstore.Record, stats Stats, err error) {
	hull := q.hull()
	err = d.Read(ctx, hull, func(v *layout.View) error {
		b, err := d.bind(ctx, v, &q)
		if err != nil {
			return err
		}
		request := b.each(q.Ranges)
		if records, stats, err = Collect(ctx, v, request); err == nil {
			_, err = b.noteMisfits(ctx, request, &stats)
		}
		stats.Notices = b.allNotices(stats.Notices, hull)
		return err
	})
	if err != nil {
		return nil, Stats{}, err
	}
	return records, stats, nil
}

// allNotices returns the notices for a read of r, given those about its records.
func (b *bound) allNotices(aboutRecords []string, r span.Range) []string {
	return slices.Concat(b.notices, aboutRecords, b.view.NoticesIn(r))
}

// result is an answer as the cache holds it.
type result[T any] struct {
	value    T
	stats    Stats // with the notices about the records alone
	complete bool  // as in [bound.noteMisfits]
	bytes    int
	// keys, if set, are the least and the greatest key that the answer depends on.
	keys []shardstore.Key
}

// cached answers from the cache, or else by evaluate. Kind identifies the read, beside the query.
func cached[T any](ctx context.Context, d *Reader, q *Query, kind string, evaluate func(bound) (result[T], error)) (T, Stats, error) {
	var answer result[T]
	hull, parts := q.hull(), d.Cache()
	err := d.Read(ctx, hull, func(v *layout.View) error {
		b, err := d.bind(ctx, v, q)
		if err != nil {
			return err
		}
		b.base.Cache = parts
		// Another node's writes purge nothing here, so not even an evaluation under way is shared.
		if d.Results == nil || b.base.rest != nil || trace.From(ctx).Explaining() || v.StabsExternal(hull, (*layout.Piece).Remote) {
			answer, err = evaluate(b)
		} else {
			var found any
			var shared bool
			found, shared, err = d.Results.Do(ctx, parts.epoch, b.key(kind), func() (cache.Entry, error) {
				answer, err := evaluate(b)
				entry := cache.Entry{Value: answer, Bytes: int64(answer.bytes)}
				if ttl, keep := d.lifetime(v, hull); keep && answer.complete && len(answer.stats.Missing) == 0 {
					if entry.Read, entry.Expires = cache.During(hull), ttl; answer.keys != nil {
						entry.Read = entry.Read.Keys(answer.keys[0], answer.keys[1])
					}
				}
				return entry, err
			})
			answer, _ = found.(result[T])
			answer.stats.Cached = answer.stats.Cached || shared
		}
		answer.stats.Notices = b.allNotices(answer.stats.Notices, hull)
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
	return d.ForeignTTL, !v.StabsExternal(r, func(p *layout.Piece) bool { return isWritten(v, p) })
}

// isWritten reports whether p is a foreign store that is probed or is still being written.
func isWritten(v *layout.View, p *layout.Piece) bool {
	_, probed := v.Probed[p.Entry]
	return probed || p.Info.External && p.End == span.Max
}

// PurgeRecord drops the cached results that may depend on the record with that id, and returns
// their number. The record's time is unknown, so only the pages without it stay.
func (d *Reader) PurgeRecord(id string) int {
	return d.Results.PurgeIf(func(value any) bool {
		page, ok := value.(result[Page])
		return !ok || len(page.stats.Notices) > 0 || slices.ContainsFunc(page.value.Records, func(r shardstore.Record) bool { return r.ID == id })
	})
}
