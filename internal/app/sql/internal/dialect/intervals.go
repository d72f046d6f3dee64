//go:build gms_pure_go

package dialect

import (
	"math"
	"slices"
	"time"

	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/timesplice/timesplice/catalog/span"
)

var errReversed = invalid("a range ends before it starts: give its start first")

// extent returns the first and the last microsecond of a range. A point has one, and a NULL end is open.
func extent(start time.Time, end any) (first, last int64, err error) {
	first, last = start.UnixMicro(), math.MaxInt64
	if end, ok := end.(time.Time); ok {
		if last = max(end.UnixMicro()-1, first); end.Before(start) {
			return 0, 0, errReversed
		}
	}
	return first, last, nil
}

func overlaps(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	for _, e := range args {
		// Only a NULL that the statement itself has is an open end.
		if kindOf(e.Type(ctx)) != null && !isVariable(e) && constantOf(ctx, e) == nil {
			Refuse("overlaps is given %.60s, which is no time: write it as '2024-03-01 12:00:00'", e)
		}
	}
	for _, i := range [...]int{0, 2} {
		if condition := overlapsConstant(ctx, args[i], args[i+1], args[2-i], args[3-i]); condition != nil {
			return condition
		}
	}
	return newCall(ctx, name, types.Boolean, func(ctx *gms.Context, args []operand, row gms.Row) any {
		var first, last [2]int64
		for i := range 2 {
			start, end := args[2*i].value(ctx, row), args[2*i+1].value(ctx, row)
			if absent(start) {
				return start
			} else if failed(end) {
				return end
			}
			var err error
			if first[i], last[i], err = extent(start.(time.Time), end); err != nil {
				return err
			}
		}
		return first[0] <= last[1] && first[1] <= last[0]
	}, args...)
}

// overlapsConstant returns overlaps as comparisons, which choose shards, if start and end are columns and
// the other range is constant. Otherwise it returns nil.
func overlapsConstant(ctx *gms.Context, start, end, a, b gms.Expression) gms.Expression {
	from, ok := constantOf(ctx, a).(time.Time)
	for _, e := range []gms.Expression{start, end} {
		_, isColumn := e.(*expression.GetField)
		ok = ok && isColumn && e.Type(ctx).Equals(types.DatetimeMaxPrecision)
	}
	if !ok || isVariable(b) {
		return nil
	}
	first, last, err := extent(from, constantOf(ctx, b))
	if err != nil {
		Refuse("%w", err)
	}
	at := func(microsecond int64) gms.Expression {
		return expression.NewLiteral(time.UnixMicro(min(microsecond, int64(span.LastValid))).UTC(), types.DatetimeMaxPrecision)
	}
	reaches := expression.NewOr(expression.NewIsNull(end), expression.NewGreaterThan(end, at(first)))
	return expression.NewAnd(expression.NewLessThanOrEqual(start, at(last)), expression.NewOr(reaches, expression.NewGreaterThanOrEqual(start, at(first))))
}

// peak finds the greatest number of ranges that share an instant, by a sweep in O(n log n).
type peak struct{ firsts, lasts []int64 }

func (p *peak) add(_ *gms.Context, v values, _ int64) error {
	first, last, err := extent(v.time(0), v[1])
	p.firsts, p.lasts = append(p.firsts, first), append(p.lasts, last)
	return err
}

func (p *peak) result(*gms.Context) any {
	slices.Sort(p.firsts)
	slices.Sort(p.lasts)
	most, ended := 0, 0
	for i, first := range p.firsts {
		for p.lasts[ended] < first {
			ended++
		}
		most = max(most, i+1-ended)
	}
	return most
}
