package shardstore

import (
	"context"
	"errors"
	"slices"

	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Request is a read of records: a page, a count, a histogram or a batch. The caller
// must not change its slices until the read is over, and an [Executor] never does.
type Request struct {
	// Windows are answered independently. They may overlap and come in any order.
	Windows []Window
	// FromID and Windows[0].From together are the least key wanted. It may be set
	// only if there is exactly one window.
	FromID string
	Where  Filter
	Need   Need
	// Given, Fields and Limit are as in [Query]. An executor may ignore them.
	Given  int
	Fields []string
	Limit  int
	// Group, if set, makes [Executor.Aggregate] return the groups of each window. Select ignores it.
	Group *agg.Spec
	// Top, if set, lets [Executor.Select] leave out the records that aren't among the first of
	// their window in its order. An executor may ignore it. Need and Fields cover its columns.
	Top *agg.Top
}

// Request returns q as a request with one window.
func (q *Query) Request() Request {
	return Request{Windows: []Window{q.Window()}, FromID: q.From.ID, Where: q.Where, Need: q.Need, Given: q.Given, Fields: q.Fields, Limit: q.Limit}
}

// Query returns the query for one of the request's windows.
func (r *Request) Query(w Window) Query {
	return Query{
		From: Key{w.From, r.FromID}, StartsBefore: w.StartsBefore, EndsAfter: w.EndsAfter,
		Where: r.Where, Need: r.Need, Given: r.Given, Fields: r.Fields, Limit: r.Limit,
	}
}

// Hull returns a query that selects every record that any window selects.
func (r *Request) Hull() Query { return r.Query(hull(r.Windows)) }

// Loosen returns a request with plain conditions only. It selects all that r does, with the parts
// that r's filter reads.
func (r Request) Loosen() Request {
	need, fields := r.Where.Needs()
	if r.Need != NeedAll {
		r.Fields = []string{}
	}
	if r.Where, r.Need, r.Limit, r.Top = r.Where.Loosen(), min(r.Need, need), 0, nil; r.Fields != nil {
		r.Fields = append(slices.Clip(r.Fields), slices.DeleteFunc(fields, func(name string) bool { return slices.Contains(r.Fields, name) })...)
	}
	return r
}

// AddColumns widens Need and Fields, so that the records have the columns too.
func (r *Request) AddColumns(columns []*expr.Column) {
	for _, c := range columns {
		switch {
		case c.Part == expr.ID:
			r.Need = min(r.Need, NeedKeys)
		case c.Part != expr.Field:
		case r.Need != NeedAll:
			r.Need, r.Fields = NeedAll, append([]string{}, c.Stored...)
		case r.Fields != nil:
			for _, name := range c.Stored {
				if !slices.Contains(r.Fields, name) {
					r.Fields = append(slices.Clip(r.Fields), name)
				}
			}
		}
	}
}

// NewTally returns a tally for the request's windows. Only records that
// [Request.Hull] selects may be added to it.
func (r *Request) NewTally() *Tally { return NewTally(new(r.batch()).Loose()) }

// Features is a set of the optional parts of a [Request]. Every executor supports
// the basic request: one window, no FromID and no filter.
type Features uint32

// The features of an executor.
const (
	FeatureWindows Features = 1 << iota // any number of windows
	FeatureFromID                       // [Request.FromID]
	FeatureWhere                        // plain conditions in [Request.Where]
	FeatureNoSkip                       // the executor never returns [ErrSkip]
	FeatureExpr                         // any condition in [Request.Where], and in the [Query] of its Scan and Count
	FeatureGroup                        // [Request.Group]
	FeatureTop                          // the executor makes use of [Request.Top]

	// AllFeatures grows with Request. An executor outside this module should list its features instead.
	AllFeatures = FeatureWindows | FeatureFromID | FeatureWhere | FeatureNoSkip | FeatureExpr | FeatureGroup | FeatureTop
)

// Supports reports whether f has every feature that r uses.
func (f Features) Supports(r *Request) bool {
	return (len(r.Windows) == 1 || f&FeatureWindows != 0) &&
		(r.Group == nil || f&FeatureGroup != 0) &&
		(r.FromID == "" || f&FeatureFromID != 0) &&
		(len(r.Where) == 0 || f&FeatureExpr != 0 || f&FeatureWhere != 0 && r.Where.IsPlain())
}

// ErrSkip is returned by an [Executor] that declines a request, which [Adapt] then
// answers by scanning. Select must not skip the basic request (see [Features]),
// and [Rows.Err] never returns ErrSkip.
var ErrSkip = errors.New("the shard leaves this request to a scan")

// Executor answers requests. It receives only those that its Features support.
type Executor interface {
	// Features returns the same set on every call.
	Features() Features
	// Select returns the records of each window. A failure may come from Select
	// or from the rows.
	Select(ctx context.Context, r Request) (Rows, error)
	// Aggregate returns one Partial per window, in a slice that the caller owns.
	Aggregate(ctx context.Context, r Request) ([]agg.Partial, error)
}

// Rows yields the records of a request, ordered by window and then by key. A record
// is repeated for each window that selects it.
type Rows interface {
	Iterator
	// Window returns the index in [Request.Windows] for the record that Next returned last.
	Window() int
}

// BulkRows are [Rows] with a faster way to deliver all records than Next, in the
// manner of [io.WriterTo]. Callers use [Each].
type BulkRows interface {
	Rows
	// Each is the function [Each], except that it leaves the rows open. It is called
	// at most once, and instead of Next.
	Each(visit func(window int, r *Record)) error
}

// Each calls visit with every record of rows, on which Next must not have been
// called, and closes them. Calls for one window come one at a time and in key order;
// calls for different windows may be concurrent. A record is valid during the call.
func Each(rows Rows, visit func(window int, r *Record)) error {
	defer rows.Close()
	if bulk, ok := rows.(BulkRows); ok {
		return bulk.Each(visit)
	}
	return visitAll(rows, visit)
}

func visitAll(rows Rows, visit func(window int, r *Record)) error {
	for r := rows.Next(); r != nil; r = rows.Next() {
		visit(rows.Window(), r)
	}
	return rows.Err()
}
