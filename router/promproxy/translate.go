package promproxy

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/shardstore/metrics"
)

// translation is the text for which a server gives the engine's answer to a query.
type translation struct {
	server metrics.Server
	text   string
	// verbatim is set if it runs the same engine on the same text, so that its
	// warnings, which tell positions in that text, are the engine's too.
	verbatim bool
}

// translate returns nil if the server might answer otherwise, whatever it is sent.
func (p *plan) translate(ctx context.Context, server metrics.Server) (*translation, error) {
	traits, err := server.Traits(ctx)
	if err != nil || !traits.PromQL || traits.RemoteRead || dialectOf(traits.Features) != p.engine.dialect ||
		p.query.Lookback%time.Millisecond != 0 {
		return nil, err
	}
	switch major, _, _ := strings.Cut(traits.Version, "."); {
	case sameRelease(traits.Version):
		if repeatable(p.written(), traits) {
			return &translation{server, p.query.Expr, true}, nil
		}
	case major == "2" || major == "3":
		if ported, ok := (porter{closedWindows: major == "2"}).port(p.written()); ok {
			return &translation{server, ported.String(), false}, nil
		}
	}
	return nil, nil
}

// sameRelease reports whether a version differs from the engine's at most in its patch level.
func sameRelease(version string) bool {
	return strings.HasPrefix(version, Version[:strings.LastIndex(Version, ".")+1])
}

// repeatable reports whether the same engine on another server gives the same answer.
func repeatable(expr parser.Expr, server metrics.Traits) bool {
	return !anyNode(expr, func(node parser.Node, _ []parser.Node) bool {
		if n, ok := node.(*parser.SubqueryExpr); ok {
			return n.Step == 0 && n.StepExpr == nil && server.EvaluationInterval != subqueryStep
		}
		return choosesByOrder(node) // which there is that of its storage
	})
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

// port returns what means on the server what expr means here, if anything does.
// It leaves expr as it is.
func (p porter) port(expr parser.Expr) (_ parser.Expr, ok bool) {
	switch n := expr.(type) {
	case *parser.ParenExpr:
		return p.port(n.Expr)
	case *parser.VectorSelector:
		// The look-back is a window too, and older servers can't be told its length.
		ported, ok := portSelector(*n)
		return ported, ok && !p.closedWindows
	case *parser.MatrixSelector:
		ported := *n
		if p.closedWindows {
			ported.Range -= time.Millisecond
		}
		ported.VectorSelector, ok = portSelector(*n.VectorSelector.(*parser.VectorSelector))
		return &ported, ok && n.RangeExpr == nil && n.Range%time.Millisecond == 0 && n.Range > time.Millisecond
	case *parser.Call:
		if counts(n) {
			arg, ok := p.port(n.Args[0])
			return &parser.Call{Func: n.Func, Args: parser.Expressions{arg}}, ok
		}
	case *parser.AggregateExpr:
		ported := *n
		ported.Expr, ok = p.port(n.Expr)
		return &ported, ok && counts(n)
	}
	return nil, false
}

func portSelector(s parser.VectorSelector) (_ *parser.VectorSelector, ok bool) {
	s.LabelMatchers = slices.Clone(s.LabelMatchers)
	for i, m := range s.LabelMatchers {
		// Before 3.0, a dot didn't match a line break.
		if (m.Type == labels.MatchRegexp || m.Type == labels.MatchNotRegexp) && strings.Contains(m.Value, ".") {
			s.LabelMatchers[i] = &labels.Matcher{Type: m.Type, Name: m.Name, Value: "(?s:" + m.Value + ")"} // only to be printed
		}
	}
	return &s, s.Timestamp == nil && s.StartOrEnd == 0 && !s.Anchored && !s.Smoothed &&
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
