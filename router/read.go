package router

import (
	"context"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/plan"
	"github.com/timesplice/timesplice/router/internal/query"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/router/internal/verify"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/splitplan"
)

// Rows is the answer to a query: records in the order of start, id and origin, or its reverse.
// It shows the dataset as it was when the query began, opens a shard only when its records are
// due, and must be closed. It is a [shardstore.Iterator].
type Rows struct {
	rows    *read.Rows
	notices []string
	dataset *Dataset
}

// Records answers q. A strict query fails at once if it stabs a shard that is known to be
// unreadable. Any other failure ends the rows with an error.
func (d *Dataset) Records(ctx context.Context, q Query) (*Rows, error) {
	request, err := q.request()
	if err != nil {
		return nil, err
	}
	v, err := d.holdingRecords(d.freshView(ctx, span.All(), false)) // all time, since Fields covers all shards
	if err != nil {
		return nil, err
	}
	defer v.Release()
	rows, notices, err := d.reader.Scan(ctx, v, request)
	if err != nil {
		return nil, err
	}
	return &Rows{rows, notices, d}, nil
}

// Next returns the next record, or nil at the end or after a failure. The
// record is valid until the next call; [shardstore.Record.Clone] keeps it.
func (r *Rows) Next() *shardstore.Record { return r.rows.Next() }

// Err returns the failure that ended the rows, if any.
func (r *Rows) Err() error { return r.rows.Err() }

// Cursor returns the text that resumes the query after the last record that Next returned.
// It names a key and no shard, so it stays valid across rollovers and restarts.
func (r *Rows) Cursor() string { return r.rows.Last().Cursor() }

// Stats tells of the shards that have been asked so far.
func (r *Rows) Stats() QueryStats {
	stats := QueryStats(r.rows.Stats())
	stats.Notices = r.notices
	return stats
}

// Fields returns the field names of the whole dataset, in order of first appearance, or
// the stored names of the query's Select, in its order. It must be called before Close.
func (r *Rows) Fields() (names []string) {
	v, seen := r.rows.View(), map[string]bool{}
	for _, p := range v.Shards(span.All()) {
		for _, name := range v.Info(p.Entry).Fields {
			if !seen[name] {
				seen[name], names = true, append(names, name)
			}
		}
	}
	selected, limited := r.rows.Selected()
	if !limited {
		return names
	}
	names = nil
	for _, c := range selected { // a declared name or alias may be in no shard
		listed := slices.DeleteFunc(slices.Clone(c.Stored), func(name string) bool { return !seen[name] })
		if names = append(names, listed...); len(listed) == 0 {
			names = append(names, c.Stored...)
		}
	}
	return names
}

// Table returns the dataset's typed columns, as of the rows. It must be called before Close.
func (r *Rows) Table(ctx context.Context) (*expr.Table, error) {
	types, err := r.dataset.types(ctx, r.rows.View())
	if err != nil {
		return nil, err
	}
	return types.Table, nil
}

// Close releases the shards. It may be called more than once.
func (r *Rows) Close() { r.rows.Close() }

// Page returns the first limit records of q, or fewer if they exceed [MaxReplyBytes]. The
// result may be shared with other callers, and must not be changed.
func (d *Dataset) Page(ctx context.Context, q Query, limit int) (Page, error) {
	request, err := q.pageRequest(limit)
	if err != nil {
		return Page{}, err
	}
	page, stats, err := d.reader.Page(ctx, request, limit)
	return Page{page.Records, page.Next, QueryStats(stats)}, err
}

// Count returns how many records [Dataset.Records] would give for q, which must have no cursor.
func (d *Dataset) Count(ctx context.Context, q Query) (int64, QueryStats, error) {
	request, err := q.wholeRequest("a count")
	if err == nil && len(q.Where) > shardstore.MaxConditions {
		err = invalid("%w", shardstore.ErrManyConditions)
	}
	if err != nil {
		return 0, QueryStats{}, err
	}
	n, stats, err := d.reader.Count(ctx, request)
	if err != nil {
		return 0, QueryStats(stats), err
	}
	return n, QueryStats(stats), nil
}

// CountEach returns the count for each range of the batch. The result may be
// shared with other callers, and must not be changed.
func (d *Dataset) CountEach(ctx context.Context, b Batch) ([]int64, QueryStats, error) {
	request, err := b.request()
	if err != nil {
		return nil, QueryStats{}, err
	}
	counts, stats, err := d.reader.CountEach(ctx, request)
	return counts, QueryStats(stats), err
}

// RecordsEach returns the records of each range of the batch, in key order. It
// counts first, so a batch beyond [MaxBatchRecords] is refused before any record is read.
func (d *Dataset) RecordsEach(ctx context.Context, b Batch) ([][]shardstore.Record, QueryStats, error) {
	request, err := b.request()
	if err != nil {
		return nil, QueryStats{}, err
	}
	if b.IDsOnly {
		request.Need = shardstore.NeedKeys
	}
	records, stats, err := d.reader.Collect(ctx, request)
	return records, QueryStats(stats), err
}

// Histogram counts the records in each step of q's range, empty steps included.
// The range's end cuts the last step short. Without a start, the steps begin at a round time
// before the first record. Without an end, they continue past the last record's start. With
// [ByEnd], the records' ends take the place of their starts. The result may be shared with other callers, and must not be changed.
func (d *Dataset) Histogram(ctx context.Context, q Query, step Step) ([]Bar, QueryStats, error) {
	request, err := q.wholeRequest("a histogram")
	if err != nil {
		return nil, QueryStats{}, err
	}
	bars, stats, err := d.reader.Histogram(ctx, request, step)
	return bars, QueryStats(stats), err
}

// Join counts, for each record of q, how many records of other overlap it, wherever those
// lie. A point lasts a microsecond. If other is d, a record counts itself.
func (d *Dataset) Join(ctx context.Context, other *Dataset, q JoinQuery) (Joined, error) {
	request, err := q.request()
	if err != nil {
		return Joined{}, err
	}
	joined, err := d.reader.Join(ctx, query.Join{
		Query: request, Other: &other.reader, OtherWhere: q.OtherWhere, OtherFilter: q.OtherFilter.forReader(), Top: q.Top, Limit: q.Limit,
	})
	return Joined{joined.Records, joined.Next, QueryStats(joined.Stats)}, err
}

// PlanOptions steer [Dataset.Plan]: the Goal, and whether to count records ByStart alone.
type PlanOptions = plan.Options

// Plan returns the optimal cuts for the records of the dataset, of every origin. The first
// plan reads the records. Later plans don't, as long as all records are in native shards
// of this node and their extents fit in memory, unless they go by start, by bytes or by a range.
func (d *Dataset) Plan(ctx context.Context, opts PlanOptions) (report splitplan.Report, err error) {
	err = d.WithExtents(ctx, opts, func(extents Extents) (err error) {
		report, err = extents.Report(opts.Goal)
		return err
	})
	return report, err
}

// Extents are records that can be planned for, and counted at any instants as package
// splitplan/forecast needs them. A [splitplan.Builder] is one.
type Extents = plan.Extents

// WithExtents calls use with the records that [Dataset.Plan] would count, all from one snapshot.
// They are valid only during that call, which may be repeated with a newer snapshot. Other plans of
// the dataset wait meanwhile.
func (d *Dataset) WithExtents(ctx context.Context, opts PlanOptions, use func(Extents) error) error {
	return d.planner.With(ctx, &d.reader, opts, use)
}

// Verified is what [Dataset.Verify] found: how many Shards and Records it checked, the
// shards with Faults, and the entries that are Ignored.
type Verified = verify.Result

// Verify checks the shards in the dataset's directory, and changes nothing. It compares
// every file with its checksum, reads every record of a native shard, and checks that
// neighbours agree on the records that cross between them.
func (d *Dataset) Verify(ctx context.Context) (Verified, error) {
	v, err := d.views.PinLocal()
	if err != nil {
		return Verified{}, err
	}
	defer v.Release()
	return verify.View(ctx, v)
}

// PurgeRange drops the cached results that a change to records within r would affect, and
// returns their number. It is for a foreign store that has changed unnoticed.
func (d *Dataset) PurgeRange(r span.Range) (int, error) {
	return inspect(d, r, func(*layout.View) (int, error) {
		return d.reader.Results.Purge([]cache.Footprint{cache.Within(r)}, nil), nil
	})
}

// PurgeID does the same for the whole shard with that id. If there is no such shard, the id
// is taken as a record's. That record's time is unknown, so only the pages without it stay.
func (d *Dataset) PurgeID(id string) (int, error) {
	return inspect(d, span.All(), func(v *layout.View) (int, error) {
		var changes []cache.Footprint
		for _, p := range v.Pieces {
			if p.Info.ID == id {
				changes = append(changes, v.Footprint(p))
			}
		}
		if changes == nil {
			return d.reader.PurgeRecord(id), nil
		}
		return d.reader.Results.Purge(changes, nil), nil
	})
}
