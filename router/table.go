package router

import (
	"context"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/query"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Table is a dataset at one moment, as a table with typed columns. It is safe for concurrent
// use, and must be closed.
type Table struct {
	*expr.Table
	view    *layout.View
	cache   read.Cache
	types   *query.Types
	dataset *Dataset
}

// Table pins the dataset, which must hold records or nothing yet.
func (d *Dataset) Table(ctx context.Context) (*Table, error) {
	cache := d.reader.Cache()
	v, err := d.holdingRecords(d.freshView(ctx, span.All(), false))
	if err != nil {
		return nil, err
	}
	types, err := d.types(ctx, v)
	if err != nil {
		v.Release()
		return nil, err
	}
	return &Table{types.Table, v, cache, types, d}, nil
}

// Close releases the shards. It must be called once. Rows that are still open stay valid.
func (t *Table) Close() { t.view.Release() }

// Notices name the shards whose types aren't known for certain.
func (t *Table) Notices() []string { return slices.Clone(t.types.Notices) }

// Blame returns err, which refuses a column, or the error of a shard that can't be read and may have the column.
func (t *Table) Blame(err error) error { return t.types.Blame(err) }

// Estimate returns about how many records the table has, from what the shards say of themselves.
func (t *Table) Estimate() (records int64) {
	for _, p := range t.view.Shards(span.All()) {
		records += max(t.view.Info(p.Entry).Records, 0)
	}
	return records
}

// Selection is a read of a [Table].
type Selection struct {
	// Where is made by [expr.Column.Test] from the table's columns. Its tests of the start and the
	// end choose the shards. Nil selects all records.
	Where *expr.Expr
	// Columns are those that the caller will read, with [shardstore.Record.Read]. The records may lack the others.
	Columns []*expr.Column
	// Limit, if positive, is how many records the caller expects to take.
	Limit int
	// Descending reverses the order of the keys, or with OnlyStarts that of the starts. Records that
	// tie keep their order.
	Descending, OnlyStarts bool
	// Top, if set, lets [Table.Select] leave out the records that aren't among the first in its order.
	// It has no effect with Descending, or if its N is over [MaxTop].
	Top *agg.Top
}

// MaxTop is the largest N of a [Selection.Top] that the shards are sent.
const MaxTop = read.MaxTop

func (t *Table) request(s *Selection) read.Request {
	r := read.Request{Descending: s.Descending, Ties: read.SameKey, Table: t.Table, Cache: t.cache}
	if s.OnlyStarts {
		r.Ties = read.SameStart
	}
	if r.Need, r.Limit = shardstore.NeedTimes, s.Limit; s.Where != nil {
		r.Where = shardstore.NewFilter(s.Where)
	}
	if r.AddColumns(s.Columns); s.Top != nil {
		for _, by := range s.Top.By {
			r.AddColumns([]*expr.Column{by.Column})
		}
		r.Top = s.Top
	}
	return r.Within(layout.Window(span.All()))
}

// Select returns the records that s selects, in key order or its reverse.
func (t *Table) Select(ctx context.Context, s Selection) (*Rows, error) {
	request := t.request(&s)
	rows, err := read.Scan(ctx, t.view, request)
	if err != nil {
		return nil, err
	}
	return &Rows{rows, t.noticesOf(&request), t.dataset}, nil
}

// Count returns how many records [Table.Select] would give.
func (t *Table) Count(ctx context.Context, s Selection) (int64, QueryStats, error) {
	request := t.request(&s)
	n, stats, err := read.Total(ctx, t.view, request)
	stats.Notices = t.noticesOf(&request)
	return n, QueryStats(stats), err
}

// Group returns the groups of the records that s.Where selects. Without records there is no group,
// even if the spec, which must be valid, has no keys. The caller must not change the result.
func (t *Table) Group(ctx context.Context, s Selection, spec *agg.Spec) (*agg.Groups, QueryStats, error) {
	request := t.request(&Selection{Where: s.Where})
	groups, stats, err := read.Group(ctx, t.view, request, spec)
	stats.Notices = t.noticesOf(&request)
	return groups, QueryStats(stats), err
}

func (t *Table) noticesOf(request *read.Request) []string {
	return slices.Concat(t.types.Notices, t.view.NoticesIn(request.Range()))
}

// Check returns the notices about the uses of columns in a read of s: how many values don't fit
// their type, in the time that s selects, and which readings are guesses. It fails if a column's
// values have two readings.
func (t *Table) Check(ctx context.Context, s Selection, uses []expr.Use) ([]string, error) {
	return query.Check(ctx, t.view, t.request(&s), uses)
}

// ShardPlan is what a read asks of one piece of a shard.
type ShardPlan struct {
	ID, Name, Kind string
	Range          span.Range
	// Skipped says why the shard isn't asked. The texts below are then empty.
	Skipped string
	// Times describes the times that the shard is asked for, and Handed the rest of its request, a line
	// for each part. Blocks, which may be empty, says how many blocks the statistics spare.
	Times, Handed, Blocks string
}

// Explain tells what a read of s would ask of each shard, in time order. Spec is nil unless the read is a
// [Table.Group]. It reads no records.
func (t *Table) Explain(ctx context.Context, s Selection, spec *agg.Spec) (plans []ShardPlan) {
	request := t.request(&s)
	if request.Group = spec; spec != nil {
		request.AddColumns(spec.Columns())
	}
	pieces := read.Explain(ctx, t.view, request)
	for _, p := range t.view.Stab(span.All()) {
		plan := pieces[p]
		plans = append(plans, ShardPlan{p.Info.ID, p.Name, p.Info.Kind, p.Range, plan.Skipped, plan.Times, plan.Handed, plan.Blocks})
	}
	return plans
}
