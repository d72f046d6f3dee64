package analyze

import (
	"slices"
	"strings"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
)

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
