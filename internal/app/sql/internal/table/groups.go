//go:build gms_pure_go

package table

import (
	"errors"

	"github.com/cockroachdb/apd/v3"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// ValueOf returns a value of a group as [Table.Row] would. The column must be no JSON.
func ValueOf(c *expr.Column, v agg.Value) (any, error) {
	if v.Kind == agg.Null {
		return nil, nil
	}
	switch c.Type {
	case expr.Integer:
		return v.Int, nil
	case expr.Number:
		if d := v.Decimal(new(apd.Decimal)); quantize(c, d) {
			return d, nil
		}
		return nil, errors.New("a number has more digits than its column")
	case expr.Float:
		return v.Float(), nil
	case expr.Boolean:
		return int8(v.Int), nil
	case expr.Time:
		return span.Time(v.Int).Time(), nil
	}
	return v.Text, nil
}

// MayFail reports whether [Table.Row] is apt to refuse a value of the column, which no group would show.
func MayFail(c *expr.Column) bool {
	precision, scale := digitsOf(c)
	return c.Type == expr.JSON || c.Type == expr.Number && (c.Scale > scale || c.Whole > precision-scale)
}

// Fits reports whether the numbers that a state holds have no more digits than the type of their column.
func Fits(f *agg.Func, s *agg.State) bool {
	switch {
	case f.Column.Type != expr.Number:
	case f.Op == agg.Sum || f.Op == agg.Moments:
		return quantize(f.Column, s.Sum())
	case f.Op == agg.Values:
		for v := range s.All() {
			if v.Kind == agg.Decimal && !quantize(f.Column, v.Decimal(new(apd.Decimal))) {
				return false
			}
		}
	}
	return true
}
