// Package analyze decides from a PromQL syntax tree whether a query may be cut into
// ranges of steps, or sent to another Prometheus, without changing its answer.
//
// Every check errs on the safe side. No function does I/O or changes its argument.
package analyze

import (
	"slices"
	"strings"
	"time"

	"github.com/prometheus/prometheus/model/labels"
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

// Port rewrites expr so that it has the same meaning on another release of Prometheus, if
// that is possible. closedWindows is true for 2.x, whose windows include their left edge.
//
// Only selecting and counting have always meant the same. The extrapolation in rate and
// related functions has changed, floating-point sums have become compensated, and every
// function of a sample's value has changed for native histograms, which any series may
// hold: in 2.42, even last_over_time turns them into 0.
func Port(expr parser.Expr, closedWindows bool) (_ parser.Expr, ok bool) {
	switch n := expr.(type) {
	case *parser.ParenExpr:
		return Port(n.Expr, closedWindows)
	case *parser.VectorSelector:
		// The lookback is a window too, and 2.x servers have no parameter to shorten it.
		ported, ok := portSelector(*n)
		return ported, ok && !closedWindows
	case *parser.MatrixSelector:
		ported := *n
		if closedWindows {
			ported.Range -= time.Millisecond
		}
		ported.VectorSelector, ok = portSelector(*n.VectorSelector.(*parser.VectorSelector))
		return &ported, ok && n.RangeExpr == nil && n.Range%time.Millisecond == 0 && n.Range > time.Millisecond
	case *parser.Call:
		if isCount(n) {
			arg, ok := Port(n.Args[0], closedWindows)
			return &parser.Call{Func: n.Func, Args: parser.Expressions{arg}}, ok
		}
	case *parser.AggregateExpr:
		ported := *n
		ported.Expr, ok = Port(n.Expr, closedWindows)
		return &ported, ok && isCount(n)
	}
	return nil, false
}

// MayPort is a quick test that [Port] may succeed. It also works on a tree that the engine has prepared.
func MayPort(expr parser.Expr) bool {
	return !anyNode(expr, func(node parser.Node, _ []parser.Node) bool {
		call, ok := node.(*parser.Call)
		return ok && !isCount(call) || is[*parser.BinaryExpr](node)
	})
}

func portSelector(s parser.VectorSelector) (_ *parser.VectorSelector, ok bool) {
	s.LabelMatchers = slices.Clone(s.LabelMatchers)
	for i, m := range s.LabelMatchers {
		// Before 3.0, a dot didn't match a line break.
		if (m.Type == labels.MatchRegexp || m.Type == labels.MatchNotRegexp) && strings.Contains(m.Value, ".") {
			s.LabelMatchers[i] = &labels.Matcher{Type: m.Type, Name: m.Name, Value: "(?s:" + m.Value + ")"} // only printed, so not compiled
		}
	}
	return &s, s.Timestamp == nil && s.StartOrEnd == 0 && !s.Anchored && !s.Smoothed &&
		s.OriginalOffsetExpr == nil && s.OriginalOffset%time.Millisecond == 0
}

// isCount reports whether expr yields integers, which add up exactly in any order.
func isCount(expr parser.Expr) bool {
	switch n := expr.(type) {
	case *parser.ParenExpr:
		return isCount(n.Expr)
	case *parser.Call:
		return n.Func.Name == "count_over_time" || n.Func.Name == "present_over_time"
	case *parser.AggregateExpr:
		return n.Op == parser.COUNT || n.Op == parser.GROUP ||
			(n.Op == parser.SUM || n.Op == parser.MIN || n.Op == parser.MAX) && isCount(n.Expr)
	}
	return false
}

// Selectors returns matchers of which every series that expr reads matches one set. The function
// info reads series that its selectors don't name, so it adds an empty set.
func Selectors(expr parser.Expr) [][]*labels.Matcher {
	selectors := parser.ExtractSelectors(expr)
	parser.Inspect(expr, func(node parser.Node, _ []parser.Node) error {
		if call, ok := node.(*parser.Call); ok && call.Func.Name == "info" {
			selectors = append(selectors, nil)
		}
		return nil
	})
	return selectors
}
