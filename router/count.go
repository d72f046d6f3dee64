package router

import (
	"context"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/shardstore"
)

// Count returns how many records [Dataset.Records] would give for q, which must
// have no cursor.
func (d *Dataset) Count(ctx context.Context, q Query) (int64, Effort, error) {
	if err := q.checkWhole("a count"); err != nil {
		return 0, Effort{}, err
	}
	counts, effort, err := d.CountEach(ctx, Batch{Ranges: []span.Range{q.Range}, Where: q.Where, Partial: q.Partial})
	if err != nil {
		return 0, effort, err
	}
	return counts[0], effort, nil
}

// checkWhole checks the query of a read that has no pages.
func (q *Query) checkWhole(read string) error {
	if q.Cursor != "" {
		return classed.Errorf(ErrInvalid, "%s takes no cursor", read)
	}
	return checkRange(q.Range)
}

// CountEach returns the count for each range of the batch. The result may be
// shared with other callers, and must not be changed.
func (d *Dataset) CountEach(ctx context.Context, b Batch) ([]int64, Effort, error) {
	hull, err := b.check()
	if err != nil {
		return nil, Effort{}, err
	}
	key := func() string { return cacheKey("count", b.Ranges, b.Where, b.Partial) }
	return cached(ctx, d, hull, key, func(v *view) (result[[]int64], error) {
		counts, effort, err := v.countEach(ctx, b)
		return result[[]int64]{counts, effort, cache.During(hull), 8 * len(counts)}, err
	})
}

func (v *view) countEach(ctx context.Context, b Batch) ([]int64, Effort, error) {
	if v.settings.Dedup {
		var hull span.Range
		for _, r := range b.Ranges {
			hull = hull.Hull(r)
		}
		if chains := v.chains(hull); len(chains) > 1 {
			return v.countMerged(ctx, b, chains, hull)
		}
	}
	return v.countAdded(ctx, b.asking())
}

// countAdded adds up the counts of the pieces.
func (v *view) countAdded(ctx context.Context, b asking) ([]int64, Effort, error) {
	counts := make([]int64, len(b.windows))
	s := scatter[int64]{
		view: v, batch: b,
		ask: func(ctx context.Context, reader shardstore.Reader, windows []shardstore.Window) ([]int64, error) {
			return shardstore.CountEach(ctx, reader, shardstore.Batch{Windows: windows, Where: b.where})
		},
		rows:   func(n int64) int64 { return n },
		gather: func(i int, n int64) { counts[i] += n },
	}
	effort, err := s.run(ctx)
	return counts, effort, err
}

// countMerged counts in one sweep over the records, since only they can tell
// whether two origins repeat each other.
func (v *view) countMerged(ctx context.Context, b Batch, chains [][]*piece, hull span.Range) ([]int64, Effort, error) {
	// Leave out the pieces that lie between the ranges.
	stabbed := map[*piece]bool{}
	var indexes []int
	for _, r := range b.Ranges {
		indexes, _ = v.stab.Stab(indexes[:0], r)
		for _, index := range indexes {
			stabbed[v.pieces[index]] = true
		}
	}
	for i := range chains {
		chains[i] = slices.DeleteFunc(chains[i], func(p *piece) bool { return !stabbed[p] })
	}
	rows, err := v.rows(ctx, chains, Query{Range: hull, Where: b.Where, Partial: b.Partial}, beginning())
	if err != nil {
		return nil, Effort{}, err
	}
	defer rows.Close()
	tally := shardstore.NewTally(b.asking().windows)
	for r := rows.Next(); r != nil; r = rows.Next() {
		tally.Add(r.Extent(), 1)
	}
	return tally.Counts(), rows.Effort(), rows.Err()
}
