package router

import (
	"cmp"
	"context"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router/internal/semijoin"
	"github.com/timesplice/timesplice/shardstore"
)

// Join counts, for each record of q, how many records of other overlap it,
// wherever those lie. A point lasts a microsecond, and where other is d a record
// counts itself.
func (d *Dataset) Join(ctx context.Context, other *Dataset, q JoinQuery) (joined Joined, err error) {
	if err := q.check(); err != nil {
		return Joined{}, err
	}
	join := joinPage
	if q.Top > 0 {
		join = joinTop
	}
	err = d.readFresh(ctx, span.All(), func(left *view) error {
		with := func(right *view) (err error) {
			joined, err = join(ctx, left, right, q)
			// The records of the range may overlap any time of the other dataset.
			if joined.Notices = right.noticesIn(span.All()); right != left {
				joined.Notices = append(left.noticesIn(q.Range), joined.Notices...)
			}
			return err
		}
		if other == d {
			return with(left)
		}
		return other.readFresh(ctx, span.All(), with)
	})
	if err != nil {
		return Joined{}, err
	}
	return joined, nil
}

func (q *JoinQuery) check() error {
	switch {
	case q.Top < 0:
		return classed.Errorf(ErrInvalid, "top must be positive")
	case q.Top > MaxBatchRanges:
		return classed.Errorf(ErrTooLarge, "top is over the limit of %d", MaxBatchRanges)
	case q.Top > 0:
		return q.checkWhole("a join with top")
	}
	return checkRange(q.Range)
}

// joinPage counts by rank, so that a long record costs no more than a short one.
func joinPage(ctx context.Context, left, right *view, q JoinQuery) (Joined, error) {
	resume, err := checkPage(q.Query, q.Limit)
	if err != nil {
		return Joined{}, err
	}
	read, err := left.page(ctx, q.Query, resume, q.Limit)
	if err != nil {
		return Joined{}, err
	}
	records := read.value.Records
	const countedBytes = 112 // a record's extent, its count and its place in the result
	if err := quota.From(ctx).Hold(int64(len(records)) * countedBytes); err != nil {
		return Joined{}, err
	}
	extents := make([]span.Range, len(records))
	for i := range records {
		extents[i] = records[i].Extent()
	}
	counts, effort, err := right.countEach(ctx, Batch{Ranges: extents, Where: q.OtherWhere, Partial: q.Partial})
	if err != nil {
		return Joined{}, err
	}
	joined := Joined{make([]Counted, len(records)), read.value.Next, both(read.effort, effort)}
	for i, r := range records {
		joined.Records[i] = Counted{r, counts[i]}
	}
	return joined, nil
}

func both(a, b Effort) Effort {
	return Effort{Asked: a.Asked + b.Asked, Missing: withMissing(a.Missing, b.Missing)}
}

// joinTop sweeps over the keys and times alone, and then fetches the winners.
func joinTop(ctx context.Context, left, right *view, q JoinQuery) (Joined, error) {
	keys := q.Query
	keys.need = shardstore.NeedKeys
	chains := left.chains(q.Range)
	reach := span.Range{Start: span.Max, End: span.Min}
	for _, chain := range chains {
		for _, p := range chain {
			reach.End = max(reach.End, left.reach(p.entry).End)
			if p.info.External { // it may have gained a longer record since it last told
				reach.End = span.Max
			}
		}
	}
	ours, err := left.rows(ctx, chains, keys, beginning())
	if err != nil {
		return Joined{}, err
	}
	defer ours.Close()
	record := ours.Next()
	if record != nil {
		reach.Start = record.Start
	}
	theirs, err := right.rows(ctx, right.chains(reach), Query{Range: reach, Where: q.OtherWhere, Partial: q.Partial, need: shardstore.NeedTimes}, beginning())
	if err != nil {
		return Joined{}, err
	}
	defer theirs.Close()

	top, err := semijoin.Top(ctx, q.Top, func(yield func(position, span.Range) bool) {
		for ; record != nil && theirs.Err() == nil; record = ours.Next() {
			at := ours.last
			if at.ID = strings.Clone(at.ID); !yield(at, record.Extent()) { // the id alone would keep its block alive
				return
			}
		}
	}, func() span.Range {
		if r := theirs.Next(); r != nil {
			return r.Extent()
		}
		return span.Range{}
	})
	if err := cmp.Or(err, ours.Err(), theirs.Err()); err != nil {
		return Joined{}, err
	}
	keeper := newKeeper(ctx)
	joined := Joined{Records: make([]Counted, len(top)), Effort: both(ours.Effort(), theirs.Effort())}
	for i, winner := range top {
		if joined.Records[i].Record, err = left.recordAt(ctx, q.Query, winner.Item, keeper); err != nil {
			return Joined{}, err
		}
		joined.Records[i].Count = winner.Count
	}
	return joined, nil
}

// recordAt returns the record that q gave at a position.
func (v *view) recordAt(ctx context.Context, q Query, at position, keeper *keeper) (shardstore.Record, error) {
	rows, err := v.rows(ctx, v.originChain(at.origin, q.Range), q, position{Key: at.Key})
	if err != nil {
		return shardstore.Record{}, err
	}
	defer rows.Close()
	if r := rows.Next(); r != nil && r.Key() == at.Key {
		return keeper.keep(r)
	}
	return shardstore.Record{}, cmp.Or(rows.Err(), classed.Errorf(ErrUnavailable, "record %q went away during the join", at.ID))
}
