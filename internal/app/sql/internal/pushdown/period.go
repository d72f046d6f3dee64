//go:build gms_pure_go

package pushdown

import (
	"math"
	"strconv"
	"time"

	gms "github.com/dolthub/go-mysql-server/sql"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/app/sql/internal/dialect"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// comparePeriod translates a comparison of v with the day or the year of a column of times.
func (t *translator) comparePeriod(op expr.Op, left gms.Expression, v any) *expr.Expr {
	name, c := t.functionOfTime(left)
	var from, to time.Time // the times for which left equals v
	switch name {
	case "date":
		day, ok := t.instant(v)
		if !ok || !day.Equal(day.Truncate(24*time.Hour)) {
			return nil
		}
		from, to = day, day.AddDate(0, 0, 1)
	case "year":
		text, _ := numberText(v)
		year, err := strconv.ParseInt(text, 10, 16)
		if err != nil {
			return nil
		}
		from = time.Date(int(year), 1, 1, 0, 0, 0, 0, time.UTC)
		to = from.AddDate(1, 0, 0)
	default:
		return nil
	}
	if !span.FromTime(from).Valid() || !span.FromTime(to).Valid() {
		return nil
	}
	first, next := expr.TimeValue(span.FromTime(from)), expr.TimeValue(span.FromTime(to))
	switch op {
	case expr.Eq:
		return expr.And(c.Test(expr.Ge, first), c.Test(expr.Lt, next))
	case expr.Ne:
		return expr.Or(c.Test(expr.Lt, first), c.Test(expr.Ge, next))
	case expr.Lt, expr.Ge:
		return c.Test(op, first)
	}
	return c.Test(wanted(expr.Lt, op == expr.Le), next)
}

// functionOfTime returns the name and the argument of a function of one column of times.
func (t *translator) functionOfTime(e gms.Expression) (name string, c *expr.Column) {
	if e = dialect.Compared(e); len(e.Children()) != 1 {
		return "", nil
	}
	if c = t.use(e.Children()[0]); c == nil || c.Type != expr.Time {
		return "", nil
	}
	if f, ok := e.(gms.FunctionExpression); ok {
		return f.FunctionName(), c
	}
	return "", nil
}

// nearUnixTime returns a condition that holds wherever a comparison of unix_timestamp(column) with
// a constant has the wanted value. It is loose by a second.
func (t *translator) nearUnixTime(e gms.Expression, want bool) *expr.Expr {
	op, left, right := comparisonOf(e)
	if left == nil {
		return expr.And()
	}
	if op = wanted(op, want); isConstant(t.ctx, left) {
		op, left, right = mirrored[op], right, left
	}
	name, c := t.functionOfTime(left)
	v, _ := t.evaluate(right)
	text, _ := numberText(v)
	seconds, err := strconv.ParseFloat(text, 64)
	if name != "unix_timestamp" || err != nil || !(seconds > 0 && seconds < math.MaxUint32) || op == expr.Ne {
		return expr.And()
	}
	at := func(d time.Duration) expr.Value {
		return expr.TimeValue(span.FromTime(time.Unix(int64(seconds), 0).Add(d)))
	}
	notBefore, notAfter := c.Test(expr.Ge, at(-time.Second)), c.Test(expr.Le, at(time.Second))
	switch op {
	case expr.Gt, expr.Ge:
		return notBefore
	case expr.Lt, expr.Le:
		return notAfter
	}
	return expr.And(notBefore, notAfter)
}
