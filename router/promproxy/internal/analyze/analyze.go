// Package analyze decides from a PromQL syntax tree whether a query may be cut into
// ranges of steps, or sent to another Prometheus, without changing its answer.
//
// Every check errs on the safe side. No function does I/O or changes its argument.
package analyze

import (
	"slices"
	"strings"

	"github.com/prometheus/prometheus/promql/parser"
)

// IndependentSteps reports whether each step of a range query has the same answer whatever
// the query's start and end are.
func IndependentSteps(expr parser.Expr) bool { return !anyNode(expr, dependsOnBounds) }

// dependsOnBounds reports whether a step of node may depend on the query's start or end.
// The engine evaluates an expression with @, and sometimes an aggregation's parameter, at
// the first step only.
func dependsOnBounds(node parser.Node, path []parser.Node) bool {
	switch n := node.(type) {
	case *parser.VectorSelector:
		return n.Timestamp != nil || n.StartOrEnd != 0 || n.OriginalOffsetExpr != nil
	case *parser.MatrixSelector:
		return n.RangeExpr != nil
	case *parser.SubqueryExpr:
		return n.Timestamp != nil || n.StartOrEnd != 0 || n.OriginalOffsetExpr != nil || n.RangeExpr != nil || n.StepExpr != nil
	case *parser.Call: // sort functions add a warning unless there is only one step
		return slices.Contains([]string{"start", "end", "range", "step", "info"}, n.Func.Name) || strings.HasPrefix(n.Func.Name, "sort")
	case *parser.AggregateExpr: // the order of its groups depends on the series of all steps
		computed := n.Param != nil && n.Param.Type() == parser.ValueTypeScalar && !is[*parser.NumberLiteral](n.Param)
		return computed || slices.ContainsFunc(path, breaksTiesByOrder)
	}
	return false
}

// Aggregated reports whether every selector of expr is inside an aggregation.
func Aggregated(expr parser.Expr) bool {
	return !anyNode(expr, func(node parser.Node, path []parser.Node) bool {
		return is[*parser.VectorSelector](node) && !slices.ContainsFunc(path, is[*parser.AggregateExpr])
	})
}

// Repeatable reports whether the same release of the engine gives the same answer on
// another server, whose storage may order series differently. sameSubqueryStep says
// whether that server has our default step for subqueries.
func Repeatable(expr parser.Expr, sameSubqueryStep bool) bool {
	return !anyNode(expr, func(node parser.Node, _ []parser.Node) bool {
		if n, ok := node.(*parser.SubqueryExpr); ok {
			return n.Step == 0 && n.StepExpr == nil && !sameSubqueryStep
		}
		return breaksTiesByOrder(node)
	})
}

// breaksTiesByOrder reports whether node chooses among equal series by their input order.
func breaksTiesByOrder(node parser.Node) bool {
	n, ok := node.(*parser.AggregateExpr)
	return ok && (n.Op == parser.TOPK || n.Op == parser.BOTTOMK || n.Op == parser.LIMITK)
}

// anyNode reports whether some node of expr matches. path holds the node's ancestors.
func anyNode(expr parser.Expr, matches func(node parser.Node, path []parser.Node) bool) (found bool) {
	parser.Inspect(expr, func(node parser.Node, path []parser.Node) error {
		found = found || matches(node, path)
		return nil
	})
	return found
}

func is[N parser.Node](node parser.Node) bool {
	_, ok := node.(N)
	return ok
}
