package promproxy

import (
	"slices"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/storage"

	"github.com/timesplice/timesplice/shardstore/metrics"
)

// uses tells how the engine uses the samples of each Select of one statement. It knows a selector by
// its slice of matchers, and so knows nothing of the function info, which selects series by itself.
type uses struct {
	statement *parser.EvalStmt
	// subqueried has the instant selectors. For one that moves with a subquery, the value isn't nil.
	subqueried map[**labels.Matcher]*parser.VectorSelector
}

// of must be called by the engine's goroutine, since the engine changes the statement as it evaluates.
func (u *uses) of(hints *storage.SelectHints, matchers []*labels.Matcher) *metrics.Use {
	if hints.Range > 0 || len(matchers) == 0 {
		return &metrics.Use{Ranges: true}
	}
	if u.subqueried == nil {
		u.subqueried = map[**labels.Matcher]*parser.VectorSelector{}
		parser.Inspect(u.statement.Expr, func(node parser.Node, path []parser.Node) error {
			if n, ok := node.(*parser.VectorSelector); ok && len(n.LabelMatchers) > 0 {
				if u.subqueried[&n.LabelMatchers[0]] = nil; n.Timestamp == nil && slices.ContainsFunc(path, isSubquery) {
					u.subqueried[&n.LabelMatchers[0]] = n
				}
			}
			return nil
		})
	}
	n, known := u.subqueried[&matchers[0]]
	if !known {
		return nil
	}
	lookback := u.statement.LookbackDelta.Milliseconds()
	use := &metrics.Use{First: hints.Start + lookback - 1, Last: hints.End, Step: max(hints.Step, 1), Lookback: lookback}
	if n != nil { // a subquery is evaluated at the multiples of its step
		use.First += mod(-n.OriginalOffset.Milliseconds()-use.First, use.Step)
	}
	return use
}

// withSeams returns use with the ends of the sources.
func withSeams(use *metrics.Use, sources []*source) *metrics.Use {
	if use == nil || use.Ranges || len(sources) < 2 {
		return use
	}
	use = new(*use)
	for _, s := range sources {
		if s.maxt < use.Last {
			use.Seams = append(use.Seams, s.maxt+1)
		}
	}
	slices.Sort(use.Seams)
	return use
}

func isSubquery(node parser.Node) bool {
	_, ok := node.(*parser.SubqueryExpr)
	return ok
}
