package router

import (
	"cmp"
	"context"
	"time"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/router/internal/query"
	"github.com/timesplice/timesplice/router/internal/read"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// The limits on one reply. Beyond them a read fails with [ErrTooLarge].
const (
	MaxBatchRanges  = read.MaxRanges  // 100,000; also the bars of a histogram, and a join's top
	MaxBatchRecords = read.MaxRecords // 1,000,000
	MaxReplyBytes   = read.MaxBytes   // 256 MiB of records in memory; a page ends early instead
)

// Query selects records of a dataset.
type Query struct {
	Range span.Range // [span.All] for everything
	By    By         // what of a record must lie in Range
	// Where and Filter must both hold. Plain conditions compare by the field's type.
	Where  shardstore.Filter
	Filter Filter
	// Select, unless it is nil, names the only fields to return, each by any of its names.
	Select []string
	// Descending reverses the order of the records.
	Descending bool
	// Cursor resumes after the record at which [Rows.Cursor] was taken, in the same order.
	Cursor string
	// Partial answers from the shards that work. The default is to fail if any shard does.
	Partial bool
}

// By says what of a record must lie in a range, or in a histogram's step.
type By = read.By

// The values of [By].
const (
	ByOverlap = read.ByOverlap // any of its time
	ByStart   = read.ByStart
	ByEnd     = read.ByEnd // a point's end is its start, and an open end lies in no range
)

// Filter is a condition that needs the dataset's columns, such as one in SQL. The router calls it
// with the table of the view that it reads.
type Filter func(context.Context, *expr.Table) (BoundFilter, error)

// BoundFilter is a [Filter] for one table.
type BoundFilter struct {
	// Where goes to the shards, and chooses them. It is not nil.
	Where *expr.Expr
	// Rest, if not nil, decides the records that pass Where. It reads the columns of Uses, and
	// must not be called concurrently.
	Rest func(*shardstore.Record) (bool, error)
	Uses []expr.Use
}

func (f Filter) forReader() query.Filter {
	if f == nil {
		return nil
	}
	return func(ctx context.Context, t *expr.Table) (query.BoundFilter, error) {
		bound, err := f(ctx, t)
		return query.BoundFilter(bound), err
	}
}

func (q *Query) request() (query.Query, error) {
	request := query.Query{
		Ranges: []span.Range{q.Range}, By: q.By, Where: q.Where, Filter: q.Filter.forReader(),
		Select: q.Select, Descending: q.Descending, Partial: q.Partial,
	}
	if q.Cursor != "" {
		after, err := read.ParseCursor(q.Cursor)
		if err != nil {
			return request, err
		}
		if request.Cursor = new(after); after.Descending != q.Descending {
			return request, invalid("the cursor comes from a page in the opposite order: keep the order, or begin without a cursor")
		}
	}
	return request, cmp.Or(checkBy(q.By), checkRange(q.Range))
}

func checkBy(by By) error {
	if by > ByEnd {
		return invalid("By is %d, and must be ByOverlap, ByStart or ByEnd", by)
	}
	return nil
}

// wholeRequest is for a read that has no pages.
func (q *Query) wholeRequest(what string) (query.Query, error) {
	if q.Cursor != "" {
		return query.Query{}, invalid("%s takes no cursor", what)
	}
	return q.request()
}

func (q *Query) pageRequest(limit int) (query.Query, error) {
	if limit < 1 {
		return query.Query{}, invalid("a page holds at least one record")
	}
	return q.request()
}

// Batch is many queries that differ only in their ranges.
type Batch struct {
	Ranges  []span.Range
	Where   shardstore.Filter
	Partial bool
	IDsOnly bool // records may come without their fields

	// These are as in [Query].
	By         By
	Filter     Filter
	Select     []string
	Descending bool
}

func (b *Batch) request() (request query.Query, _ error) {
	if len(b.Ranges) > MaxBatchRanges {
		return request, classed.Errorf(ErrTooLarge, "a batch of %d ranges is over the limit of %d: send it in parts", len(b.Ranges), MaxBatchRanges)
	}
	if len(b.Where) > shardstore.MaxConditions {
		return request, invalid("%w", shardstore.ErrManyConditions)
	}
	for i, r := range b.Ranges {
		if err := r.Check(); err != nil {
			return request, invalid("ranges[%d]: %w", i, err)
		}
	}
	return query.Query{
		Ranges: b.Ranges, By: b.By, Where: b.Where, Filter: b.Filter.forReader(),
		Select: b.Select, Descending: b.Descending, Partial: b.Partial,
	}, checkBy(b.By)
}

// JoinQuery steers [Dataset.Join].
type JoinQuery struct {
	Query
	// OtherWhere and OtherFilter say which records of the other dataset count.
	OtherWhere  shardstore.Filter
	OtherFilter Filter
	// Top asks for the records with the highest counts, by falling count and then
	// key. If it is zero, the answer is a page of Limit records in key order.
	Top, Limit int
}

func (q *JoinQuery) request() (query.Query, error) {
	switch {
	case q.Top < 0:
		return query.Query{}, invalid("top must be positive")
	case q.Top > MaxBatchRanges:
		return query.Query{}, classed.Errorf(ErrTooLarge, "top is over the limit of %d", MaxBatchRanges)
	case q.Top > 0 && q.Descending:
		return query.Query{}, invalid("top orders the records by their counts, so it takes no other order")
	case q.Top > 0:
		return q.wholeRequest("a join with top")
	}
	return q.pageRequest(q.Limit)
}

// Step is the width of a histogram's bars. [ParseStep] makes one.
type Step = calendar.Step

// ParseStep reads a step such as 90s, 1h30m, 1d, 2w, 1mo or 1y. Whole days, weeks,
// months and years follow the calendar of zone, so a day may have 23 or 25 hours.
// A number alone counts seconds. A nil zone is UTC.
func ParseStep(text string, zone *time.Location) (Step, error) { return calendar.ParseStep(text, zone) }

// QueryStats tells how an answer came about.
type QueryStats struct {
	Asked   int       // the number of shards that were read
	Missing []Missing // what a partial answer lacks
	Cached  bool      // an earlier request did the work, and Asked is what that request read
	// Notices name what might have changed the answer without failing the read, such as
	// a shard that is still being copied in, or values that don't fit their field's type.
	Notices []string
}

// Missing is a shard that a partial answer lacks: its id in Shard, its Range, and the Reason.
type Missing = fanout.Missing

// Page is a part of the answer to a query.
type Page struct {
	Records []shardstore.Record
	Next    string // the cursor for the rest; empty if there is none
	Effort         // the [QueryStats]
}

// Bar is one step of a histogram: a Range and its Count.
type Bar = query.Bar

// Joined is the answer to a join.
type Joined struct {
	Records []Counted
	Next    string // as in a [Page]
	Effort         // the [QueryStats]
}

// Counted is a Record, and the Count of another dataset's records that overlap it.
type Counted = query.Counted
