package active

import (
	"context"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
)

// Count counts in the active shard.
func (v *View) Count(ctx context.Context, q shardstore.Query) (int64, error) {
	t := &v.sum.Shard
	first := shardstore.Key{Start: span.Time(t.First)}
	if len(q.Where) == 0 && q.From.Compare(first) <= 0 && q.EndsAfter <= first.Start && q.StartsBefore > span.Time(t.Last) {
		return t.Count, ctx.Err()
	}
	return v.count(ctx, false, nil, q)
}

// CountEach returns the count in the active shard for each window.
func (v *View) CountEach(ctx context.Context, b shardstore.Batch) ([]int64, error) {
	return v.countEach(ctx, false, nil, &b)
}

func (o overlaid) Count(ctx context.Context, q shardstore.Query) (n int64, err error) {
	if o.base != nil {
		if n, err = o.base.Count(ctx, q); err != nil {
			return 0, err
		}
	}
	by, err := o.view.count(ctx, true, o.base, q)
	return n + by, err
}

func (o overlaid) CountEach(ctx context.Context, b shardstore.Batch) ([]int64, error) {
	counts, err := o.view.countEach(ctx, true, o.base, &b)
	if err != nil || o.base == nil {
		return counts, err
	}
	inBase, err := shardstore.CountEach(ctx, o.base, b)
	for i, n := range inBase {
		counts[i] += n
	}
	return counts, err
}

// count returns what a table adds to the count of a base, which may be nil.
func (v *View) count(ctx context.Context, late bool, base Base, q shardstore.Query) (n int64, err error) {
	if !v.table(late).mayHold(&q) {
		return 0, ctx.Err()
	}
	x := v.rankIndex(late, base, &q)
	if x != nil {
		counts, err := x.countEach(ctx, v, []shardstore.Window{{From: q.From.Start, StartsBefore: q.StartsBefore, EndsAfter: q.EndsAfter}})
		if err != nil {
			return 0, err
		} else if counts != nil {
			return counts[0], nil
		}
	}
	read, err := v.correct(ctx, late, base, q, func(_ span.Range, by int64) { n += by })
	if x != nil {
		x.heat.Add(read)
	}
	return n, err
}

// countEach is count for each window of a batch.
func (v *View) countEach(ctx context.Context, late bool, base Base, b *shardstore.Batch) ([]int64, error) {
	hull := b.Hull()
	if !v.table(late).mayHold(&hull) {
		return make([]int64, len(b.Windows)), ctx.Err()
	}
	x := v.rankIndex(late, base, &hull)
	if x != nil {
		if counts, err := x.countEach(ctx, v, b.Windows); counts != nil || err != nil {
			return counts, err
		}
	}
	tally := shardstore.NewTally(b.Loose())
	read, err := v.correct(ctx, late, base, hull, tally.Add)
	if x != nil {
		x.heat.Add(read)
	}
	return tally.Counts(), err
}

// rankIndex returns nil if q can't be counted by rank.
func (v *View) rankIndex(late bool, base Base, q *shardstore.Query) *rankIndex {
	sealed, ok := base.(*native.Shard)
	if v.cache == nil || len(q.Where) > 0 || q.From.ID != "" || base != nil && !ok {
		return nil
	}
	return v.cache.index(subject{late, sealed})
}

// correct tells what a table's entries add to the base's answer and take from it, so
// that a few of them don't turn a count into a scan. It returns how many it has read.
func (v *View) correct(ctx context.Context, late bool, base Base, q shardstore.Query, add func(extent span.Range, by int64)) (read int64, err error) {
	if q.Need = shardstore.NeedAll; len(q.Where) == 0 {
		q.Need = shardstore.NeedKeys
	}
	inBase := func(k shardstore.Key) (*shardstore.Record, error) { return base.Get(ctx, k) }
	if sealed, ok := base.(*native.Shard); ok {
		inBase = sealed.Getter(ctx, q.Need)
	}
	changes := v.scan(ctx, v.table(late), q)
	defer changes.Close()
	for c := changes.next(); c != nil; c = changes.next() {
		if read++; !c.Deleted && q.Matches(&c.Record) {
			add(c.Extent(), 1)
		}
		if base == nil {
			continue
		}
		old, err := inBase(c.Key())
		if err != nil {
			return read, err
		}
		if old != nil && q.Matches(old) {
			add(old.Extent(), -1)
		}
	}
	return read, changes.err
}
