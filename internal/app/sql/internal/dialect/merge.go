//go:build gms_pure_go

package dialect

import (
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	engine "github.com/dolthub/go-mysql-server/sql/expression/function/aggregation"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/timesplice/timesplice/shardstore/agg"
)

// Mergeable is an aggregate that doesn't depend on the order of its rows, and so can take groups of them.
type Mergeable interface {
	// Children are its arguments.
	Children() []gms.Expression
	// NewWeightedBuffer returns a buffer in which each row counts as often as *times then says.
	NewWeightedBuffer(times *int64) gms.AggregationBuffer
	// Op returns what a state of the first argument must keep. Single is false if other arguments count too.
	Op() (_ agg.Op, single bool)
	// Finish returns the result for such a state. ValueOf gives its values the argument's type.
	Finish(ctx *gms.Context, s *agg.State, valueOf func(agg.Value) (any, error)) (any, error)
}

// MergeableOf returns nil unless e is such an aggregate.
func MergeableOf(ctx *gms.Context, e gms.Expression) Mergeable {
	if a, ok := e.(*aggregation); ok && !a.grows {
		return a
	} else if CountsRows(e) {
		return RowCount(ctx)
	}
	return nil
}

// CountsRows reports whether e is count(*).
func CountsRows(e gms.Expression) bool {
	_, is := e.(*engine.Count) // Package rewrite leaves the engine no other count
	return is
}

// RowCount returns count(*).
func RowCount(ctx *gms.Context) Mergeable {
	return newAggregation(ctx, "count", []gms.Expression{expression.NewLiteral(int64(1), types.Int64)})
}

func (a *aggregation) NewWeightedBuffer(times *int64) gms.AggregationBuffer {
	return &buffer{aggregation: a, accumulator: a.start(), row: make(values, len(a.args)), times: times}
}

func (a *aggregation) Op() (_ agg.Op, single bool) {
	if a.distinct > 0 {
		return agg.Values, a.distinct == 1
	}
	switch empty := a.empty.(type) {
	case *summary:
		return empty.formula.op, true
	case *best:
		return map[int]agg.Op{-1: agg.Min, 1: agg.Max}[empty.sign], true
	}
	return agg.Count, true
}

func (a *aggregation) Finish(ctx *gms.Context, s *agg.State, valueOf func(agg.Value) (any, error)) (any, error) {
	switch empty := a.empty.(type) {
	case *count:
		if a.distinct > 0 {
			return int64(s.Distinct()), nil
		}
		return s.Count, nil
	case *summary:
		if a.distinct == 0 {
			return a.finish(empty.formula.of(ctx, s))
		}
	case *best:
		if a.distinct == 0 {
			return a.finish(result(valueOf(s.Best())))
		}
	}
	once := a.start()
	for v := range s.All() {
		value, err := valueOf(v)
		if err == nil {
			err = once.add(ctx, values{canonical(value)}, 1)
		}
		if err != nil {
			return nil, err
		}
	}
	return a.finish(once.result(ctx))
}
