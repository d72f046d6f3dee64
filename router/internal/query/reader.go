// Package query answers the reads of a dataset as their callers state them: pages, counts, histograms
// and joins.
//
// A [Reader] pins a view, and binds a [Query] to the names and types of that view's fields. That gives
// a [read.Request], which package read sends to the shards. The Reader caches whole answers, and adds
// the notices about values that don't fit their types.
package query

import (
	"cmp"
	"context"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
)

// Reader answers the reads of one dataset, from its current view or from the result cache.
type Reader struct {
	// Pin returns a view for a read of r. Recheck, if not nil, is called after the read, and
	// returns a newer view if the read has shown that the first was out of date.
	Pin func(ctx context.Context, r span.Range) (v *layout.View, recheck func() (*layout.View, error), err error)
	// Types returns the table of a view.
	Types func(context.Context, *layout.View) (*Types, error)
	// The clock of Caching also serves conditions such as seen>now-2h.
	read.Caching
}

// Read calls use with a view for r, and once more if that view turns out to be out of date.
func (d *Reader) Read(ctx context.Context, r span.Range, use func(*layout.View) error) error {
	v, recheck, err := d.Pin(ctx, r)
	if err != nil {
		return err
	}
	defer v.Release()
	if err = use(v); recheck == nil {
		return err
	}
	newer, recheckErr := recheck()
	if newer == nil {
		return cmp.Or(recheckErr, err)
	}
	defer newer.Release()
	return use(newer)
}

// Scan streams the records of q in v, and returns the notices for them.
func (d *Reader) Scan(ctx context.Context, v *layout.View, q Query) (*read.Rows, []string, error) {
	b, err := d.bind(ctx, v, &q)
	if err != nil {
		return nil, nil, err
	}
	request, stats := b.resumed(), read.Stats{}
	if _, err := b.noteMisfits(ctx, request, &stats); err != nil {
		return nil, nil, err
	}
	rows, err := read.Scan(ctx, v, request)
	return rows, b.allNotices(stats.Notices, q.hull()), err
}

// ForEach calls visit with each record of q in v, and stops at the first error.
func (d *Reader) ForEach(ctx context.Context, v *layout.View, q Query, visit func(*shardstore.Record) error) error {
	rows, _, err := d.Scan(ctx, v, q)
	if err != nil {
		return err
	}
	return read.VisitAll(rows, visit)
}

// Count returns the number of records in the query's one range.
func (d *Reader) Count(ctx context.Context, q Query) (int64, read.Stats, error) {
	return cached(ctx, d, &q, "count", func(b bound) (r result[int64], err error) {
		request := b.whole()
		if r.value, r.stats, err = read.Total(ctx, b.view, request); err == nil {
			r.complete, err = b.noteMisfits(ctx, request, &r.stats)
		}
		return r, err
	})
}

// Pieces returns the pieces of v that a read of the query's one range would ask. Only a condition
// needs the types of the fields, for which a shard may be read.
func (d *Reader) Pieces(ctx context.Context, v *layout.View, q Query) (_ []*layout.Piece, err error) {
	b := bound{query: q, view: v}
	if len(q.Where) > 0 || q.Filter != nil {
		if b, err = d.bind(ctx, v, &q); err != nil {
			return nil, err
		}
	}
	request := b.whole()
	return request.Pieces(v), nil
}

// CountEach returns the number of records in each range. The result may be shared, and must not be changed.
func (d *Reader) CountEach(ctx context.Context, q Query) ([]int64, read.Stats, error) {
	return cached(ctx, d, &q, "counts", func(b bound) (result[[]int64], error) { return b.countEach(ctx, q.Ranges) })
}

func (b *bound) countEach(ctx context.Context, ranges []span.Range) (r result[[]int64], err error) {
	request := b.each(ranges)
	if r.value, r.stats, err = read.Count(ctx, b.view, request); err == nil {
		r.complete, err = b.noteMisfits(ctx, request, &r.stats)
	}
	r.bytes = 8 * len(r.value)
	return r, err
}

// Collect returns the records of each range. It doesn't use the cache.
func (d *Reader) Collect(ctx context.Context, q Query) (records [][]shardstore.Record, stats read.Stats, err error) {
	hull := q.hull()
	err = d.Read(ctx, hull, func(v *layout.View) error {
		b, err := d.bind(ctx, v, &q)
		if err != nil {
			return err
		}
		request := b.each(q.Ranges)
		if records, stats, err = read.Collect(ctx, v, request); err == nil {
			_, err = b.noteMisfits(ctx, request, &stats)
		}
		stats.Notices = b.allNotices(stats.Notices, hull)
		return err
	})
	if err != nil {
		return nil, read.Stats{}, err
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
	stats    read.Stats // with the notices about the records alone
	complete bool       // as in [bound.noteMisfits]
	bytes    int
	// keys, if set, are the least and the greatest key that the answer depends on.
	keys []shardstore.Key
}

// cached answers from the cache, or else by evaluate. Kind identifies the read, beside the query.
func cached[T any](ctx context.Context, d *Reader, q *Query, kind string, evaluate func(bound) (result[T], error)) (T, read.Stats, error) {
	var answer result[T]
	hull, parts := q.hull(), d.Cache()
	err := d.Read(ctx, hull, func(v *layout.View) error {
		b, err := d.bind(ctx, v, q)
		if err != nil {
			return err
		}
		b.base.Cache = parts
		// Another node's writes purge nothing here, so not even an evaluation under way is shared.
		if d.Results == nil || b.base.Rest != nil || trace.From(ctx).Explaining() || v.StabsExternal(hull, (*layout.Piece).Remote) {
			answer, err = evaluate(b)
		} else {
			var found any
			var shared bool
			found, shared, err = d.Results.Do(ctx, parts.Epoch, b.key(kind), func() (cache.Entry, error) {
				answer, err := evaluate(b)
				entry := cache.Entry{Value: answer, Bytes: int64(answer.bytes)}
				if ttl, keep := d.Lifetime(v, hull); keep && answer.complete && len(answer.stats.Missing) == 0 {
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

// PurgeRecord drops the cached results that may depend on the record with that id, and returns
// their number. The record's time is unknown, so only the pages without it stay.
func (d *Reader) PurgeRecord(id string) int {
	return d.Results.PurgeIf(func(value any) bool {
		page, ok := value.(result[Page])
		return !ok || len(page.stats.Notices) > 0 || slices.ContainsFunc(page.value.Records, func(r shardstore.Record) bool { return r.ID == id })
	})
}
