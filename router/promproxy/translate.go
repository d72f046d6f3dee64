package promproxy

import (
	"strings"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/shardstore/metrics"
)

// translate returns the text for which a server gives the engine's answer to q,
// if there is one.
func (e *Engine) translate(q Query, server metrics.Traits) (text string, ok bool) {
	if !server.PromQL || server.RemoteRead || dialectOf(server.Features) != dialectOf(e.opts.Features) ||
		q.Step%time.Millisecond != 0 || q.Lookback%time.Millisecond != 0 {
		return "", false
	}
	expr, err := e.parser.ParseExpr(q.Expr) // afresh: the engine has rewritten its own
	if err != nil {
		return "", false
	}
	if sameRelease(server.Version) {
		return q.Expr, repeatable(expr, server)
	}
	major, _, _ := strings.Cut(server.Version, ".")
	if p := (porter{closedWindows: major == "2"}); (major == "2" || major == "3") && p.port(expr) {
		return expr.String(), true
	}
	return "", false
}

// sameRelease reports whether a version differs from the engine's at most in its patch level.
func sameRelease(version string) bool {
	return strings.HasPrefix(version, Version[:strings.LastIndex(Version, ".")+1])
}

// repeatable reports whether the same engine on another server gives the same answer.
func repeatable(expr parser.Expr, server metrics.Traits) bool {
	ok := true
	parser.Inspect(expr, func(node parser.Node, _ []parser.Node) error {
		switch n := node.(type) {
		case *parser.SubqueryExpr:
			ok = ok && (n.Step != 0 || n.StepExpr != nil || server.EvaluationInterval == subqueryStep)
		case *parser.AggregateExpr:
			// These choose among equals by the order in which the server stores its series.
			ok = ok && n.Op != parser.TOPK && n.Op != parser.BOTTOMK && n.Op != parser.LIMITK
		}
		return nil
	})
	return ok
}

// porter rewrites an expression for another release of Prometheus.
//
// Little has always meant the same. Extrapolation in rate and its kin has changed,
// sums of fractions are now compensated, and whatever computes with a sample's
// value has changed for native histograms, which any series may turn out to hold:
// in 2.42, even last_over_time makes 0 of them. What is left is selecting and counting.
type porter struct {
	// closedWindows is set for 2.x, whose windows include their left edge.
	closedWindows bool
}

// port rewrites expr, and reports whether it now means on the server what it meant here.
func (p porter) port(expr parser.Expr) bool {
	switch n := expr.(type) {
	case *parser.ParenExpr:
		return p.port(n.Expr)
	case *parser.VectorSelector:
		// The look-back is a window too, and older servers can't be told its length.
		return !p.closedWindows && p.portSelector(n)
	case *parser.MatrixSelector:
		if n.RangeExpr != nil || n.Range%time.Millisecond != 0 || n.Range <= time.Millisecond {
			return false
		}
		if p.closedWindows {
			n.Range -= time.Millisecond
		}
		return p.portSelector(n.VectorSelector.(*parser.VectorSelector))
	case *parser.Call:
		return counts(n) && p.port(n.Args[0])
	case *parser.AggregateExpr:
		return counts(n) && p.port(n.Expr)
	}
	return false
}

func (p porter) portSelector(s *parser.VectorSelector) bool {
	for i, m := range s.LabelMatchers {
		// Before 3.0, a dot didn't match a line break.
		if (m.Type == labels.MatchRegexp || m.Type == labels.MatchNotRegexp) && strings.Contains(m.Value, ".") {
			dotAll, err := labels.NewMatcher(m.Type, m.Name, "(?s:"+m.Value+")")
			if err != nil {
				return false
			}
			s.LabelMatchers[i] = dotAll
		}
	}
	return s.Timestamp == nil && s.StartOrEnd == 0 && !s.Anchored && !s.Smoothed &&
		s.OriginalOffsetExpr == nil && s.OriginalOffset%time.Millisecond == 0
}

// counts reports whether expr yields whole numbers, which add up exactly in any order.
func counts(expr parser.Expr) bool {
	switch n := expr.(type) {
	case *parser.ParenExpr:
		return counts(n.Expr)
	case *parser.Call:
		return n.Func.Name == "count_over_time" || n.Func.Name == "present_over_time"
	case *parser.AggregateExpr:
		return n.Op == parser.COUNT || n.Op == parser.GROUP ||
			(n.Op == parser.SUM || n.Op == parser.MIN || n.Op == parser.MAX) && counts(n.Expr)
	}
	return false
}
