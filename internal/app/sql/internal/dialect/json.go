//go:build gms_pure_go

package dialect

import (
	"github.com/cockroachdb/apd/v3"
	gms "github.com/dolthub/go-mysql-server/sql"
	"github.com/dolthub/go-mysql-server/sql/expression"
	"github.com/dolthub/go-mysql-server/sql/types"

	"github.com/timesplice/timesplice/internal/app/sql/internal/table"
)

func jsonFunctions() map[string]function {
	return map[string]function{
		"json_extract":       {"js", builtInAs(types.JSON)},
		"json_keys":          {"j|s", builtInAs(types.JSON)},
		"json_length":        {"j|s", builtInAs(types.Int64)},
		"json_type":          {"j", jsonType},
		"json_valid":         {"s", builtInAs(types.Boolean)},
		"json_contains":      {"jj|s", builtInAs(types.Boolean)},
		"json_contains_path": {"jss*", builtInAs(types.Boolean)},
		"json_array":         {"|a*", builtInAs(types.JSON)},
		"json_object":        {"|a*", builtInAs(types.JSON)},
		"json_unquote": {"a", func(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
			if kindOf(args[0].Type(ctx)) != document {
				return builtInAs(types.LongText)(ctx, name, allAs(ctx, types.LongText, args))
			}
			return newCall(ctx, name, types.LongText, strict(func(ctx *gms.Context, v values) any {
				return unquoted(ctx, v[0].(gms.JSONWrapper))
			}), args...)
		}},
		"json_value": {"js", func(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
			return newCall(ctx, name, types.LongText, strict(func(ctx *gms.Context, v values) any {
				if inner, err := v[0].(gms.JSONWrapper).ToInterface(ctx); inner == nil {
					return result(inner, err)
				}
				return unquoted(ctx, v[0].(gms.JSONWrapper))
			}), builtIn(ctx, "json_extract", args))
		}},
	}
}

// jsonType is NULL for NULL, where the engine's gives the text NULL.
func jsonType(ctx *gms.Context, name string, args []gms.Expression) gms.Expression {
	return newCall(ctx, name, types.LongText, strict(func(ctx *gms.Context, v values) any {
		return result(builtIn(ctx, name, []gms.Expression{expression.NewLiteral(v[0], types.JSON)}).Eval(ctx, nil))
	}), args...)
}

// unquoted returns the text of a JSON string, and any other document as it is written.
func unquoted(ctx *gms.Context, doc gms.JSONWrapper) any {
	inner, err := doc.ToInterface(ctx)
	if _, ok := inner.(string); ok || err != nil {
		return result(inner, err)
	}
	return toText(ctx, doc, 0)
}

// toDocument returns a value as a JSON scalar. A text becomes a string, and is not parsed.
func toDocument(ctx *gms.Context, v any) any {
	switch v.(type) {
	case gms.JSONWrapper:
		return v
	case int64, float64:
		return types.JSONDocument{Val: v}
	case *apd.Decimal:
		if !isLong(v) {
			v = toFloat(ctx, v)
		}
		return types.JSONDocument{Val: v}
	}
	return types.JSONDocument{Val: toText(ctx, v, maxPrecision)}
}

// numberOfDocument returns a document's exact value, or nil unless it is a number.
func numberOfDocument(ctx *gms.Context, v any) *apd.Decimal {
	inner, _ := v.(gms.JSONWrapper).ToInterface(ctx) // it has been parsed
	switch inner := inner.(type) {
	case *apd.Decimal:
		return inner
	case int64:
		return apd.New(inner, 0)
	case float64:
		d, _ := new(apd.Decimal).SetFloat64(inner) // JSON has no infinities
		return d
	}
	return nil
}

// asDocument parses e as JSON, unless it is JSON.
func asDocument(ctx *gms.Context, e gms.Expression) gms.Expression {
	if kindOf(e.Type(ctx)) == document {
		return e
	}
	return newCall(ctx, "parse_json", types.JSON, strict(func(ctx *gms.Context, v values) any {
		return result(table.DocumentOf(ctx, v.text(0)))
	}), as(ctx, types.LongText, e))
}
