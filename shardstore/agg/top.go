package agg

import "github.com/timesplice/timesplice/shardstore/expr"

// Top asks for the first N records in an order. Values compare as by [expr.Value.Compare], null is
// the least value, and records that tie go by ascending key.
type Top struct {
	By []Sort
	N  int
}

// Sort is one column of an order.
type Sort struct {
	Column     *expr.Column
	Descending bool
}
