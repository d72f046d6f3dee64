package agg

import (
	"fmt"
	"strings"

	"github.com/timesplice/timesplice/shardstore/expr"
)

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

// ByStart reports whether the order begins with the start.
func (t *Top) ByStart() bool { return len(t.By) > 0 && t.By[0].Column.Part == expr.Start }

// String returns t as text for people, such as "first 10 by amount DESC, id".
func (t *Top) String() string {
	keys := make([]string, len(t.By))
	for i, by := range t.By {
		if keys[i] = by.Column.Name; by.Descending {
			keys[i] += " DESC"
		}
	}
	return fmt.Sprintf("first %d by %s", t.N, strings.Join(keys, ", "))
}
