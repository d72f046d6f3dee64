package promapi

import (
	"strconv"

	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/internal/app/wire"
)

type object = map[string]any

// tree returns expr in the format of parse_query, which Prometheus's web UI reads.
// Prometheus doesn't export its own translation.
func tree(expr parser.Expr) object {
	switch n := expr.(type) {
	case *parser.NumberLiteral:
		return object{"type": "numberLiteral", "val": strconv.FormatFloat(n.Val, 'f', -1, 64)}
	case *parser.StringLiteral:
		return object{"type": "stringLiteral", "val": n.Val}
	case *parser.ParenExpr:
		return object{"type": "parenExpr", "expr": tree(n.Expr)}
	case *parser.UnaryExpr:
		return object{"type": "unaryExpr", "op": n.Op.String(), "expr": tree(n.Expr)}
	case *parser.BinaryExpr:
		return object{
			"type": "binaryExpr", "op": n.Op.String(), "bool": n.ReturnBool,
			"lhs": tree(n.LHS), "rhs": tree(n.RHS), "matching": matchingTree(n.VectorMatching),
		}
	case *parser.AggregateExpr:
		return object{
			"type": "aggregation", "op": n.Op.String(), "without": n.Without, "grouping": wire.List(n.Grouping),
			"param": tree(n.Param), "expr": tree(n.Expr),
		}
	case *parser.Call:
		args := make([]object, len(n.Args))
		for i, arg := range n.Args {
			args[i] = tree(arg)
		}
		f := n.Func
		signature := object{"name": f.Name, "argTypes": f.ArgTypes, "variadic": f.Variadic, "returnType": f.ReturnType}
		return object{"type": "call", "func": signature, "args": args}
	case *parser.VectorSelector:
		matchers := make([]object, len(n.LabelMatchers))
		for i, m := range n.LabelMatchers {
			matchers[i] = object{"type": m.Type.String(), "name": m.Name, "value": m.Value}
		}
		o := object{"type": "vectorSelector", "name": n.Name, "matchers": matchers, "anchored": n.Anchored, "smoothed": n.Smoothed}
		setDuration(o, "offset", n.OriginalOffset.Milliseconds(), n.OriginalOffsetExpr)
		return setAt(o, n.Timestamp, n.StartOrEnd)
	case *parser.MatrixSelector:
		o := tree(n.VectorSelector)
		o["type"] = "matrixSelector"
		setDuration(o, "range", n.Range.Milliseconds(), n.RangeExpr)
		return o
	case *parser.SubqueryExpr:
		o := object{"type": "subquery", "expr": tree(n.Expr)}
		setDuration(o, "range", n.Range.Milliseconds(), n.RangeExpr)
		setDuration(o, "step", n.Step.Milliseconds(), n.StepExpr)
		setDuration(o, "offset", n.OriginalOffset.Milliseconds(), n.OriginalOffsetExpr)
		return setAt(o, n.Timestamp, n.StartOrEnd)
	case *parser.DurationExpr:
		if n != nil {
			return object{"type": "durationExpr", "op": n.Op.String(), "wrapped": n.Wrapped, "lhs": operandTree(n.LHS), "rhs": operandTree(n.RHS)}
		}
	}
	return nil
}

// operandTree is tree for an operand of a duration expression.
func operandTree(expr parser.Expr) object {
	o := tree(expr)
	if number, ok := expr.(*parser.NumberLiteral); ok {
		o["duration"] = number.Duration
	}
	return o
}

func matchingTree(m *parser.VectorMatching) object {
	if m == nil {
		return nil
	}
	return object{
		"card": m.Card.String(), "on": m.On, "labels": wire.List(m.MatchingLabels), "include": wire.List(m.Include),
		"fillValues": object{"lhs": m.FillValues.LHS, "rhs": m.FillValues.RHS},
	}
}

func setDuration(o object, key string, millis int64, computed *parser.DurationExpr) {
	o[key], o[key+"Expr"] = millis, tree(computed)
}

func setAt(o object, timestamp *int64, startOrEnd parser.ItemType) object {
	o["timestamp"], o["startOrEnd"] = timestamp, nil
	if startOrEnd != 0 {
		o["startOrEnd"] = startOrEnd.String()
	}
	return o
}
