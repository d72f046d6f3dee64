package query

import (
	"cmp"
	"context"
	"strings"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/router/internal/semijoin"
	"github.com/timesplice/timesplice/shardstore"
)

// Join counts, for each record of a query, the records of another dataset that overlap it.
type Join struct {
	Query
	Other       *Reader
	OtherWhere  shardstore.Filter
	OtherFilter Filter
	// If Top is positive, the answer is that many records with the highest counts. Otherwise
	// it is a page of Limit records.
	Top, Limit int
}

// Counted is a record, and how many records of another dataset overlap it.
type Counted struct {
	shardstore.Record
	Count int64
}

// Joined is the answer to a [Join].
type Joined struct {
	Records []Counted
	Next    string
	Stats   read.Stats
}

// Join answers j.
func (d *Reader) Join(ctx context.Context, j Join) (joined Joined, err error) {
	join := j.page
	if j.Top > 0 {
		join = j.top
	}
	// The records of the range may overlap any time of the other dataset.
	other := Query{Ranges: []span.Range{span.All()}, Where: j.OtherWhere, Filter: j.OtherFilter, Partial: j.Partial, parameter: "other_where"}
	err = d.Read(ctx, span.All(), func(v *layout.View) error {
		left, err := d.bind(ctx, v, &j.Query)
		if err != nil {
			return err
		}
		with := func(v *layout.View) error {
			right, err := j.Other.bind(ctx, v, &other)
			if err == nil {
				joined, err = join(ctx, &left, &right)
			}
			joined.Stats.AddNotices(left.allNotices(nil, j.hull()))
			joined.Stats.AddNotices(right.allNotices(nil, span.All()))
			return err
		}
		if j.Other == d {
			return with(v)
		}
		return j.Other.Read(ctx, span.All(), with)
	})
	if err != nil {
		return Joined{}, err
	}
	return joined, nil
}

// page reads a page, and then counts in the extents of its records. Shards count by rank, so
// a long record costs no more than a short one.
func (j *Join) page(ctx context.Context, left, right *bound) (Joined, error) {
	page, err := left.page(ctx, j.Limit)
	if err != nil {
		return Joined{}, err
	}
	records := page.value.Records
	const countedBytes = 112 // a record's extent, its count and its place in the result
	if err := quota.From(ctx).Hold(int64(len(records)) * countedBytes); err != nil {
		return Joined{}, err
	}
	extents := make([]span.Range, len(records))
	for i := range records {
		extents[i] = records[i].Extent()
	}
	counts, err := right.countEach(ctx, extents)
	if err != nil {
		return Joined{}, err
	}
	joined := Joined{make([]Counted, len(records)), page.value.Next, page.stats.Plus(counts.stats)}
	for i, r := range records {
		joined.Records[i] = Counted{r, counts.value[i]}
	}
	return joined, nil
}

// top sweeps over keys and times alone, and then fetches the records with the highest counts.
func (j *Join) top(ctx context.Context, left, right *bound) (Joined, error) {
	request := left.whole()
	keys := request
	keys.Need, keys.Keep = shardstore.NeedKeys, nil
	reach := span.Range{Start: span.Max, End: span.Min}
	for _, p := range keys.Pieces(left.view) {
		reach.End = max(reach.End, left.view.Reach(p.Entry).End)
		if p.Info.External { // the store may have gained a longer record since its last refresh
			reach.End = span.Max
		}
	}
	ours, err := read.Scan(ctx, left.view, keys)
	if err != nil {
		return Joined{}, err
	}
	defer ours.Close()
	record := ours.Next()
	if record != nil {
		reach.Start = record.Start
	}
	right.query.Ranges = []span.Range{reach}
	times := right.whole()
	times.Need = shardstore.NeedTimes
	theirs, err := read.Scan(ctx, right.view, times)
	if err != nil {
		return Joined{}, err
	}
	defer theirs.Close()

	top, err := semijoin.Top(ctx, j.Top, func(yield func(read.Position, span.Range) bool) {
		for ; record != nil && theirs.Err() == nil; record = ours.Next() {
			at := ours.Last()
			if at.ID = strings.Clone(at.ID); !yield(at, record.Extent()) { // the id would keep its block in memory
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
	copies := read.NewCopier(ctx)
	joined := Joined{Records: make([]Counted, len(top)), Stats: ours.Stats().Plus(theirs.Stats())}
	for i, winner := range top {
		if joined.Records[i].Record, err = recordAt(ctx, left.view, request, winner.Item, copies); err != nil {
			return Joined{}, err
		}
		joined.Records[i].Count = winner.Count
	}
	if _, err = left.noteMisfits(ctx, request, &joined.Stats); err == nil {
		_, err = right.noteMisfits(ctx, times, &joined.Stats)
	}
	return joined, err
}

func recordAt(ctx context.Context, v *layout.View, request read.Request, at read.Position, copies *read.Copier) (shardstore.Record, error) {
	request = request.Starting(at.Start, at.Start).After(read.Position{Key: at.Key})
	request.Origin, request.Limit = at.Origin, 1
	rows, err := read.Scan(ctx, v, request)
	if err != nil {
		return shardstore.Record{}, err
	}
	defer rows.Close()
	if r := rows.Next(); r != nil && r.Key() == at.Key {
		return copies.Keep(r)
	}
	return shardstore.Record{}, cmp.Or(rows.Err(), classed.Errorf(classed.ErrUnavailable, "record %q was deleted during the join", at.ID))
}
