package read

import (
	"context"
	"fmt"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// Bar is one step of a histogram.
type Bar struct {
	span.Range
	Count int64 `json:"count"`
}

// Histogram counts the records in each step of the request's one window. The result may be
// shared, and must not be changed.
func (d *Reader) Histogram(ctx context.Context, request Request, step Step) ([]Bar, Stats, error) {
	if step.zone == nil {
		return nil, Stats{}, classed.Errorf(classed.ErrInvalid, "a histogram needs a step")
	}
	_, offset := request.Range().Start.Time().In(step.zone).Zone() // fixed zones may share a name
	kind := fmt.Sprint("histogram ", int64(step.length), step.days, step.months, step.zone, offset)
	return cached(ctx, d, &request, kind, func(v *layout.View) (r result[[]Bar], err error) {
		var search Stats
		steps, err := stepsOf(ctx, v, request, step, &search)
		if err != nil {
			return r, err
		}
		counts, stats, err := Count(ctx, v, request.over(steps...))
		if err != nil {
			return r, err
		}
		bars := make([]Bar, len(counts))
		for i, n := range counts {
			bars[i] = Bar{steps[i], n}
		}
		stats.addMissing(search.Missing)
		return result[[]Bar]{value: bars, stats: stats, bytes: 24 * len(bars)}, nil
	})
}

// stepsOf returns the ranges of the bars. An unbounded side ends where the records do, and
// search gets the shards that were missing when that was looked up.
func stepsOf(ctx context.Context, v *layout.View, request Request, step Step, search *Stats) (steps []span.Range, _ error) {
	asked := request.Range()
	bounds := asked
	if bounds.Start == span.Min || bounds.End == span.Max {
		starts, err := startsOf(ctx, v, request, search)
		if err != nil || starts.Empty() {
			return nil, err
		}
		if bounds.Start == span.Min {
			bounds.Start = step.floor(starts.Start)
		}
		if bounds.End == span.Max {
			bounds.End = max(starts.End, bounds.Start+1)
		}
	}
	tooMany := func() error {
		return tooLarge("%s has over %d steps of that size, which is the limit: take a longer step or a shorter range", bounds, MaxRanges)
	}
	if step.length > 0 && (bounds.End-bounds.Start-1)/step.length >= MaxRanges {
		return nil, tooMany()
	}
	for n, start := 1, bounds.Start; start < bounds.End; n++ {
		if n > MaxRanges {
			return nil, tooMany()
		}
		end := step.after(bounds.Start, n)
		if !end.Valid() {
			end = span.Max
		}
		if end = min(end, asked.End); end > start { // a zone may skip a day
			steps, start = append(steps, span.Range{Start: start, End: end}), end
		}
	}
	return steps, nil
}

// startsOf returns the hull of the records' starts. It reads the first record, and, if the
// window has no end, the last piece of each origin that has any records.
func startsOf(ctx context.Context, v *layout.View, request Request, search *Stats) (starts span.Range, _ error) {
	request.Need = shardstore.NeedTimes
	scan := func(pieces []*layout.Piece, from span.Time, firstOnly bool) (found bool, _ error) {
		rows, err := scanPieces(ctx, v, request.After(Position{Key: shardstore.Key{Start: from}}), pieces)
		if err != nil {
			return false, err
		}
		defer rows.Close()
		for r := rows.Next(); r != nil; r = rows.Next() {
			if starts, found = starts.Hull(span.At(r.Start)), true; firstOnly {
				break
			}
		}
		search.addMissing(rows.Stats().Missing)
		return found, rows.Err()
	}
	pieces := request.pieces(v)
	found, err := scan(pieces, span.Min, true)
	if err != nil || !found || request.Range().End != span.Max {
		return starts, err
	}
	for own := range byOrigin(pieces) {
		for i, found := len(own)-1, false; i >= 0 && !found; i-- {
			from := span.Min
			if i > 0 {
				from = own[i-1].End
			}
			if found, err = scan(own[i:i+1], from, false); err != nil {
				return starts, err
			}
		}
	}
	return starts, nil
}
