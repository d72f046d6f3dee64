//go:build gms_pure_go

package pushdown

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/expression/function"
	"github.com/dolthub/go-mysql-server/sql/plan"
	"github.com/dolthub/go-mysql-server/sql/transform"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// isConstant reports whether e has one value throughout the statement.
func isConstant(ctx *gms.Context, e gms.Expression) bool {
	return !transform.InspectExpr(ctx, e, func(_ *gms.Context, e gms.Expression) bool {
		_, isField := e.(*expression.GetField)
		return isField || IsVolatile(e)
	})
}

// IsVolatile reports whether e itself may give different values for the same row.
func IsVolatile(e gms.Expression) bool {
	switch e := e.(type) {
	case *plan.Subquery, *expression.BindVar, *function.Sleep:
		return true
	case gms.NonDeterministicExpression:
		return e.IsNonDeterministic()
	}
	return false
}

// evaluate returns the value of a constant that brings no collation or special type of its own.
func (t *translator) evaluate(e gms.Expression) (_ any, ok bool) {
	if !isConstant(t.ctx, e) {
		return nil, false
	}
	typ := e.Type(t.ctx)
	collation, coercibility := gms.GetCoercibility(t.ctx, e)
	if types.IsText(typ) && coercibility <= 2 && collation != gms.Collation_utf8mb4_0900_bin ||
		!types.IsTextOnly(typ) && !types.IsNumber(typ) && !types.IsTime(typ) && typ != types.Null {
		return nil, false
	}
	v, err := e.Eval(t.ctx, nil)
	if text, isText := v.(string); isText && types.IsTime(typ) {
		v, _, err = typ.Convert(t.ctx, text)
	}
	return v, err == nil
}

// doubleDigits is how many decimal digits survive a conversion to a double and back.
const doubleDigits = 15

var plainNumber = regexp.MustCompile(`^-?\d+(\.\d+)?$`)

// constant returns v as a value that compares with the column's as v does in SQL, if there is one.
func (t *translator) constant(c *expr.Column, v any) (_ expr.Value, ok bool) {
	switch c.Type {
	case expr.Text:
		text, ok := v.(string)
		value, _ := c.Constant(text)
		return value, ok && value.Text == text
	case expr.Time:
		instant, ok := t.instant(v)
		return expr.TimeValue(span.FromTime(instant)), ok
	case expr.JSON:
		return expr.Value{}, false
	}
	text, asDouble := numberText(v)
	if !plainNumber.MatchString(text) || c.Type == expr.Boolean && text != "0" && text != "1" {
		return expr.Value{}, false
	}
	// SQL compares as doubles here, which is the same as comparing exactly if both sides have few digits.
	if asDouble && c.Type != expr.Float {
		if len(strings.TrimPrefix(text, "-")) > doubleDigits || c.Type == expr.Number && (c.Unbounded || int(c.Whole)+int(c.Scale) > doubleDigits) {
			return expr.Value{}, false
		}
	}
	return c.Constant(text)
}

// numberText returns the digits of a number, and whether SQL takes it as a double.
func numberText(v any) (text string, asDouble bool) {
	switch v := v.(type) {
	case bool:
		return map[bool]string{false: "0", true: "1"}[v], false
	case int, int8, int16, int32, int64, uint, uint8, uint16, uint32, uint64:
		return fmt.Sprint(v), false
	case *apd.Decimal:
		return v.Text('f'), false
	case float64:
		return strconv.FormatFloat(v, 'f', -1, 64), true
	case string:
		return v, true
	}
	return "", false
}

// instant converts the other side of a comparison with a time, as the engine does. Where that is no
// time, the engine would go on with a part of it or with none, so the statement fails.
func (t *translator) instant(v any) (_ time.Time, ok bool) {
	converted, _, err := types.DatetimeMaxPrecision.Convert(t.ctx, v)
	_, isText := v.(string)
	_, isTime := v.(time.Time)
	if instant, ok := converted.(time.Time); ok && err == nil && (isText || isTime) {
		return instant, span.FromTime(instant).Valid()
	}
	t.err = classed.Errorf(classed.ErrInvalid, "a time is compared with %.60q, which is no time: write it as '2024-03-01 12:00:00', or use from_unixtime()", fmt.Sprint(v))
	return time.Time{}, false
}
