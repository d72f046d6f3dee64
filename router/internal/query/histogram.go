package query

import (
	"context"
	"fmt"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
)

// Bar is one step of a histogram.
type Bar struct {
	span.Range
	Count int64 `json:"count"`
}

// Histogram counts the records in each step of the query's one range. The result may be
// shared, and must not be changed.
func (d *Reader) Histogram(ctx context.Context, q Query, step calendar.Step) ([]Bar, read.Stats, error) {
	if step.Zone() == nil {
		return nil, read.Stats{}, classed.Errorf(classed.ErrInvalid, "a histogram needs a step")
	}
	_, offset := q.Ranges[0].Start.Time().In(step.Zone()).Zone() // fixed zones may share a name
	kind := fmt.Sprint("histogram ", step, step.Zone(), offset)
	return cached(ctx, d, &q, kind, func(b bound) (r result[[]Bar], err error) {
		var search read.Stats
		steps, err := b.steps(ctx, step, &search)
		if err != nil {
			return r, err
		}
		counts, stats, err := read.CountSteps(ctx, b.view, b.each(steps), steps)
		if err != nil {
			return r, err
		}
		r = result[[]Bar]{value: make([]Bar, len(counts)), stats: stats, bytes: 24 * len(counts)}
		for i, n := range counts {
			r.value[i] = Bar{steps[i], n}
		}
		r.stats.AddMissing(search.Missing)
		r.complete, err = b.noteMisfits(ctx, b.whole(), &r.stats)
		return r, err
	})
}

// steps returns the ranges of the bars. An unbounded side ends where the records do, and
// search gets the shards that were missing when that was looked up.
func (b *bound) steps(ctx context.Context, step calendar.Step, search *read.Stats) (steps []span.Range, _ error) {
	asked := b.query.Ranges[0]
	bounds := asked
	if bounds.Start == span.Min || bounds.End == span.Max {
		times, err := b.times(ctx, search)
		if err != nil || times.Empty() {
			return nil, err
		}
		if bounds.Start == span.Min {
			bounds.Start = step.Floor(times.Start)
		}
		if bounds.End == span.Max {
			bounds.End = max(times.End, bounds.Start+1)
		}
	}
	tooMany := func() error {
		return classed.Errorf(classed.ErrTooLarge, "%s has over %d steps of that size, which is the limit: take a longer step or a shorter range", bounds, read.MaxRanges)
	}
	if length := span.Time(step.Length().Microseconds()); length > 0 && (bounds.End-bounds.Start-1)/length >= read.MaxRanges {
		return nil, tooMany()
	}
	for n, start := 1, bounds.Start; start < bounds.End; n++ {
		if n > read.MaxRanges {
			return nil, tooMany()
		}
		end := step.After(bounds.Start, n)
		if !end.Valid() {
			end = span.Max
		}
		if end = min(end, asked.End); end > start { // a zone may skip a day
			steps, start = append(steps, span.Range{Start: start, End: end}), end
		}
	}
	return steps, nil
}

// times returns the hull of the records' ends if the query selects by end, and else of their starts.
// For those it reads the first record, and the last if the range has no end.
func (b *bound) times(ctx context.Context, search *read.Stats) (times span.Range, _ error) {
	request := b.whole()
	if b.query.By == read.ByEnd {
		stats, err := read.ScanTimes(ctx, b.view, request, func(r *shardstore.Record) { times = times.Hull(read.EndOf(r)) })
		search.AddMissing(stats.Missing)
		return times, err
	}
	request.Need, request.Limit, request.Descending = shardstore.NeedTimes, 1, false
	addFirst := func() error {
		rows, err := read.Scan(ctx, b.view, request)
		if err != nil {
			return err
		}
		defer rows.Close()
		if r := rows.Next(); r != nil {
			times = times.Hull(span.At(r.Start))
		}
		search.AddMissing(rows.Stats().Missing)
		return rows.Err()
	}
	err := addFirst()
	if err == nil && !times.Empty() && b.query.Ranges[0].End == span.Max {
		request.Descending = true
		err = addFirst()
	}
	return times, err
}
