//go:build gms_pure_go

package dialect

import (
	"slices"
	"strings"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/types"
)

// accumulator computes an aggregate. It is given only rows whose first value isn't NULL, and must
// not keep the slice. More rows may follow a call of result.
type accumulator interface {
	// add counts a row that many times, which is 1 unless the aggregate is [Mergeable].
	add(ctx *gms.Context, v values, times int64) error
	result(ctx *gms.Context) any
}

// canRemove reports whether adding a row -1 times removes it from a, without any error of rounding.
func canRemove(a accumulator) bool {
	switch a.(type) {
	case *count, *summary: // no window has a quantile
		return true
	}
	return false
}

// aggregate describes a function of many rows.
type aggregate struct {
	params string // as those of a [function]
	build  func(ctx *gms.Context, args []gms.Expression) (gms.Type, func() accumulator)
}

var aggregates = map[string]aggregate{
	"count":         {"a*", typed(types.Int64, func() accumulator { return new(count) })},
	"sum":           {"n", summed(false)},
	"avg":           {"n", summed(true)},
	"min":           {"a", minOrMax(-1)},
	"max":           {"a", minOrMax(1)},
	"any_value":     {"a", minOrMax(-1)},
	"median":        {"n", quantileOf},
	"quantile":      {"nn", quantileOf},
	"peak":          {"tt", typed(types.Int64, func() accumulator { return new(peak) })},
	"group_concat":  {"ss|a*", typed(types.LongText, func() accumulator { return new(concatenation) })},
	"json_arrayagg": {"aa", typed(types.JSON, func() accumulator { return new(array) })},
	"variance":      spread(0, false), "var_pop": spread(0, false), "var_samp": spread(1, false),
	"std": spread(0, true), "stddev": spread(0, true), "stddev_pop": spread(0, true), "stddev_samp": spread(1, true),
}

func typed(t gms.Type, start func() accumulator) func(*gms.Context, []gms.Expression) (gms.Type, func() accumulator) {
	return func(*gms.Context, []gms.Expression) (gms.Type, func() accumulator) { return t, start }
}

type count struct{ n int64 }

func (c *count) add(_ *gms.Context, v values, times int64) error {
	if !slices.Contains(v, nil) {
		c.n += times
	}
	return nil
}

func (c *count) result(*gms.Context) any { return c.n }

// minOrMax describes max for the sign 1, and min for -1.
func minOrMax(sign int) func(*gms.Context, []gms.Expression) (gms.Type, func() accumulator) {
	return func(ctx *gms.Context, args []gms.Expression) (gms.Type, func() accumulator) {
		t := plainType(args[0].Type(ctx))
		args[0] = as(ctx, t, args[0])
		return t, func() accumulator { return &best{sign: sign} }
	}
}

type best struct {
	sign  int
	value any
}

func (b *best) add(ctx *gms.Context, v values, _ int64) error {
	if b.value == nil || order(ctx, v[0], b.value)*b.sign > 0 {
		b.value = v[0]
	}
	return nil
}

func (b *best) result(*gms.Context) any { return b.value }

// concatenation takes a text, the separator, and then pairs of a key to sort by and its sign.
type concatenation struct{ rows []values }

func (c *concatenation) add(_ *gms.Context, v values, _ int64) error {
	c.rows = append(c.rows, slices.Clone(v))
	return nil
}

func (c *concatenation) result(ctx *gms.Context) any {
	if len(c.rows) == 0 {
		return nil
	}
	slices.SortStableFunc(c.rows, func(a, b values) int {
		for i := 2; i+1 < len(a); i += 2 {
			if c := order(ctx, a[i], b[i]); c != 0 {
				return c * int(a.int(i+1))
			}
		}
		return 0
	})
	texts := make([]string, len(c.rows))
	for i, v := range c.rows {
		texts[i] = v.text(0)
	}
	return strings.Join(texts, c.rows[0].text(1))
}

// array takes a constant, so that it is given every row, and then the element.
type array struct{ elements []any }

func (a *array) add(ctx *gms.Context, v values, _ int64) (err error) {
	var element any
	if v[1] != nil {
		element, err = toDocument(ctx, v[1]).(gms.JSONWrapper).ToInterface(ctx)
	}
	a.elements = append(a.elements, element)
	return err
}

func (a *array) result(*gms.Context) any {
	if len(a.elements) == 0 {
		return nil
	}
	return types.JSONDocument{Val: slices.Clip(a.elements)}
}
