package router

import (
	"context"
	"fmt"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/shardstore"
)

// Histogram counts the records that overlap each step of q's range, empty steps
// included; the range's end cuts the last one short. Without a start, the steps
// begin at a round time before the first record, and without an end they go on
// past the last start. The result may be shared, and must not be changed.
func (d *Dataset) Histogram(ctx context.Context, q Query, step Step) ([]Bar, Effort, error) {
	if err := q.checkWhole("a histogram"); err != nil {
		return nil, Effort{}, err
	}
	if step.zone == nil {
		return nil, Effort{}, classed.Errorf(ErrInvalid, "a histogram needs a step")
	}
	key := func() string {
		_, offset := q.Range.Start.Time().In(step.zone).Zone() // fixed zones may share a name
		read := fmt.Sprint("histogram ", int64(step.length), step.days, step.months, step.zone, offset)
		return cacheKey(read, []span.Range{q.Range}, q.Where, q.Partial)
	}
	return cached(ctx, d, q.Range, key, func(v *view) (r result[[]Bar], err error) {
		steps, err := v.steps(ctx, q, step)
		if err != nil {
			return r, err
		}
		counts, effort, err := v.countEach(ctx, Batch{Ranges: steps.ranges, Where: q.Where, Partial: q.Partial})
		if err != nil {
			return r, err
		}
		bars := make([]Bar, len(counts))
		for i, n := range counts {
			bars[i] = Bar{steps.ranges[i], n}
		}
		effort.Missing = withMissing(effort.Missing, steps.missing)
		return result[[]Bar]{bars, effort, cache.During(q.Range), 24 * len(bars)}, nil
	})
}

// steps are the ranges of a histogram's bars.
type steps struct {
	ranges  []span.Range
	missing []Missing // while looking for an open side
}

func (v *view) steps(ctx context.Context, q Query, step Step) (s steps, err error) {
	bounds := q.Range
	if !bounds.Empty() && (bounds.Start == span.Min || bounds.End == span.Max) {
		starts, err := v.starts(ctx, q, &s.missing)
		if err != nil || starts.Empty() {
			return s, err
		}
		if bounds.Start == span.Min {
			bounds.Start = step.floor(starts.Start)
		}
		if bounds.End == span.Max {
			bounds.End = max(starts.End, bounds.Start+1)
		}
	}
	tooMany := classed.Errorf(ErrTooLarge, "%s has over %d steps of that size, which is the limit: take a longer step or a shorter range", bounds, MaxBatchRanges)
	if step.length > 0 && (bounds.End-bounds.Start-1)/step.length >= MaxBatchRanges {
		return s, tooMany
	}
	for n, start := 1, bounds.Start; start < bounds.End; n++ {
		if n > MaxBatchRanges {
			return s, tooMany
		}
		end := step.after(bounds.Start, n)
		if !end.Valid() {
			end = span.Max
		}
		if end = min(end, q.Range.End); end > start { // a zone may skip a day
			s.ranges, start = append(s.ranges, span.Range{Start: start, End: end}), end
		}
	}
	return s, nil
}

// starts returns the range from the first start of q's records to just past the
// last. It reads the first record, and the last piece of each origin that has any.
func (v *view) starts(ctx context.Context, q Query, missing *[]Missing) (starts span.Range, err error) {
	q.need = shardstore.NeedTimes
	read := func(chains [][]*piece, from span.Time, limit int) (found bool, err error) {
		rows, err := v.rows(ctx, chains, q, position{Key: shardstore.Key{Start: from}})
		if err != nil {
			return false, err
		}
		defer rows.Close()
		for ; limit != 0; limit-- {
			r := rows.Next()
			if r == nil {
				break
			}
			starts, found = starts.Hull(span.At(r.Start)), true
		}
		*missing = withMissing(*missing, rows.Effort().Missing)
		return found, rows.Err()
	}
	if found, err := read(v.chains(q.Range), span.Min, 1); err != nil || !found || q.Range.End != span.Max {
		return starts, err
	}
	for _, chain := range v.chains(q.Range) {
		for i, found := len(chain)-1, false; i >= 0 && !found; i-- {
			from := span.Min
			if i > 0 {
				from = chain[i-1].End
			}
			if found, err = read([][]*piece{{chain[i]}}, from, -1); err != nil {
				return starts, err
			}
		}
	}
	return starts, nil
}

// withMissing returns a and those of b that it lacks.
func withMissing(a, b []Missing) []Missing {
	for _, m := range b {
		if !slices.ContainsFunc(a, func(o Missing) bool { return o.Shard == m.Shard && o.Range == m.Range }) {
			a = append(a, m)
		}
	}
	return a
}
