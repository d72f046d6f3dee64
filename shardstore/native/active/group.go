package active

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
)

const (
	// recordsPerCut is about how many records can be scanned in the time that one more call to the base
	// takes.
	recordsPerCut = 512
	// freeCuts is how many parts a window may always be split into, even if it has few records.
	freeCuts = 16
)

// group answers a request that has a Group.
func (r *reader) group(ctx context.Context, req shardstore.Request) ([]agg.Partial, error) {
	if r.base == nil {
		return shardstore.GroupByScan(ctx, r, req)
	}
	if hull := req.Hull(); !r.table.mayHold(&hull) {
		return shardstore.Adapt(r.base).Aggregate(ctx, req)
	}
	ctx = quota.WithPool(ctx)
	req.Need, req.Fields, req.Limit = shardstore.NeedKeys, nil, 0
	req.AddColumns(req.Group.Columns())
	partials := make([]agg.Partial, len(req.Windows))
	for i, w := range req.Windows {
		groups, q := agg.NewGroups(ctx, req.Group), req.Query(w)
		if err := shardstore.AddToGroups(groups, r.view.scan(ctx, r.table, q)); err != nil {
			return nil, err
		}
		if err := r.addBase(ctx, groups, q); err != nil {
			return nil, err
		}
		partials[i] = groups.Partial()
	}
	return partials, nil
}

// addBase adds the base's matches of q that no late change hides. A record can't be subtracted from an
// aggregate such as a minimum. So the time ranges that hold hidden records are scanned, without those
// records, and the base aggregates the ranges between them.
func (r *reader) addBase(ctx context.Context, groups *agg.Groups, q shardstore.Query) error {
	memory := quota.NewMeter(ctx)
	defer memory.Release()
	hidden, err := r.hiddenKeys(ctx, q, &memory)
	if err != nil {
		return err
	}
	cuts := int64(freeCuts)
	if len(hidden) > freeCuts {
		n, err := r.base.Count(ctx, shardstore.Query{From: q.From, StartsBefore: q.StartsBefore, EndsAfter: q.EndsAfter})
		if err != nil {
			return err
		}
		cuts += n / recordsPerCut
	}
	for _, keys := range splitAtGaps(hidden, int(cuts)) {
		clean, dirty := q, q
		clean.StartsBefore, dirty.StartsBefore = keys[0].Start, keys[len(keys)-1].Start+1
		if keys[0].Start > q.From.Start {
			dirty.From = shardstore.Key{Start: keys[0].Start}
		}
		if err := r.mergeBase(ctx, groups, clean); err != nil {
			return err
		}
		if err := shardstore.AddToGroups(groups, &skipper{r.base.Scan(ctx, dirty), keys}); err != nil {
			return err
		}
		q.From = shardstore.Key{Start: dirty.StartsBefore}
	}
	return r.mergeBase(ctx, groups, q)
}

// hiddenKeys returns, in order, the keys of the base's matches of q that the table replaces or deletes.
func (r *reader) hiddenKeys(ctx context.Context, q shardstore.Query, memory *quota.Meter) (keys []shardstore.Key, _ error) {
	const keyBytes = 64
	var refused error
	_, err := r.scanCorrections(ctx, q, func(record *shardstore.Record, by int64) {
		if by < 0 && refused == nil {
			keys = append(keys, shardstore.Key{Start: record.Start, ID: strings.Clone(record.ID)})
			refused = memory.Add(keyBytes + len(record.ID))
		}
	})
	return keys, cmp.Or(err, refused)
}

// mergeBase merges the base's own groups for q.
func (r *reader) mergeBase(ctx context.Context, groups *agg.Groups, q shardstore.Query) error {
	if q.From.Start >= q.StartsBefore {
		return nil
	}
	req := q.Request()
	req.Group = groups.Spec()
	partials, err := shardstore.Adapt(r.base).Aggregate(ctx, req)
	if err != nil {
		return err
	}
	defer partials[0].Groups.Release()
	return groups.Merge(partials[0].Groups)
}

// splitAtGaps cuts sorted keys into at most n parts, at the longest gaps between their starts.
func splitAtGaps(keys []shardstore.Key, n int) (parts [][]shardstore.Key) {
	gap := func(i int) span.Time { return keys[i].Start - keys[i-1].Start }
	var cuts []int
	for i := 1; i < len(keys); i++ {
		if gap(i) > 1 {
			cuts = append(cuts, i)
		}
	}
	if len(cuts) >= n {
		slices.SortFunc(cuts, func(a, b int) int { return cmp.Compare(gap(b), gap(a)) })
		cuts = cuts[:n-1]
		slices.Sort(cuts)
	}
	from := 0
	for _, to := range append(cuts, len(keys)) {
		if to > from {
			parts, from = append(parts, keys[from:to]), to
		}
	}
	return parts
}

// skipper wraps an iterator, and omits the records with the given keys.
type skipper struct {
	shardstore.Iterator
	keys []shardstore.Key // of the records to omit, ascending
}

func (s *skipper) Next() *shardstore.Record {
	for ; ; s.keys = s.keys[1:] {
		if r := s.Iterator.Next(); r == nil || len(s.keys) == 0 || r.Key() != s.keys[0] {
			return r
		}
	}
}
