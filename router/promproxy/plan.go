package promproxy

import (
	"slices"
	"time"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/promproxy/internal/analyze"
)

// plan is a valid query and what is known about it before evaluation.
type plan struct {
	*Request
	query Query
	// statement comes from the engine, which has replaced start(), end() and computed
	// durations by their values. It tells which time ranges the query reads.
	statement parser.EvalStmt
	selectors [][]*labels.Matcher
}

func (r *Request) plan(q Query, prepared promql.Query) *plan {
	statement := prepared.Statement().(*parser.EvalStmt)
	return &plan{r, q, *statement, analyze.Selectors(statement.Expr)}
}

// parse returns a new syntax tree of the query, without the engine's replacements.
func (p *plan) parse() parser.Expr {
	expr, _ := p.engine.parser.ParseExpr(p.query.Expr) // the engine has parsed the same text
	return expr
}

// stab is [Request.stabWide] for the query's selectors.
func (p *plan) stab(mint, maxt int64) []*source { return p.stabWide(mint, maxt, p.selectors...) }

// shortcut answers from servers or from the cache. It returns nil if the whole query
// should be evaluated locally.
func (p *plan) shortcut() (*Result, error) {
	q := p.query
	if !q.JSON || q.Stats || len(p.selectors) == 0 ||
		!span.FromTime(q.Start).Valid() || !span.FromTime(q.End).Valid() || q.Step%time.Millisecond != 0 {
		return nil, nil
	}
	cached := p.stepCache()
	// Answers from servers aren't cached, so a repeated query is evaluated locally.
	if cached == nil || !cached.repeated {
		if result, err := p.pass(); result != nil || err != nil {
			return result, err
		}
		if result, err := p.split(); result != nil || err != nil {
			return result, err
		}
	}
	if cached == nil {
		return nil, nil
	}
	return cached.answer()
}

// addSelectorNotices records the notices for the time that each selector reads. It works
// from the syntax tree, since a shortcut answers without running any selector.
func (p *plan) addSelectorNotices() {
	resolutions := resolutionsRead{}
	parser.Inspect(p.statement.Expr, func(node parser.Node, path []parser.Node) error {
		selector, ok := node.(*parser.VectorSelector)
		if !ok {
			return nil
		}
		isolated := p.statement
		isolated.Expr = selector
		for _, ancestor := range slices.Backward(path) {
			switch n := ancestor.(type) {
			case *parser.MatrixSelector:
				isolated.Expr = n
			case *parser.SubqueryExpr:
				subquery := *n
				subquery.Expr, isolated.Expr = isolated.Expr, &subquery
			}
		}
		mint, maxt := promql.FindMinMaxTime(&isolated)
		p.addNotices(mint, maxt, selector.LabelMatchers)
		resolutions.add(p.downsampledSources(mint, maxt, selector.LabelMatchers), path, p.query.Lookback)
		return nil
	})
	p.warnOfResolutions(resolutions)
}

// independentSteps reports whether the query's steps can be evaluated separately. With
// delayed name removal they can't: a series' first step decides whether it keeps its name.
func (p *plan) independentSteps() bool {
	return p.query.Step != 0 && !p.engine.enabled(delayedNameRemoval) && analyze.IndependentSteps(p.parse())
}

// stepRange is consecutive steps of a query, given by the times of the first and the last
// in milliseconds.
type stepRange struct{ first, last int64 }

// steps returns all the steps of a range query.
func (q Query) steps() stepRange {
	first, step := q.Start.UnixMilli(), q.Step.Milliseconds()
	return stepRange{first, first + (q.End.UnixMilli()-first)/step*step}
}

// only returns q restricted to some of its steps.
func (q Query) only(s stepRange) Query {
	q.Start, q.End = time.UnixMilli(s.first), time.UnixMilli(s.last)
	return q
}

// readRange returns the inclusive range of milliseconds that the steps read.
func (p *plan) readRange(s stepRange) (mint, maxt int64) {
	statement := p.statement
	statement.Start, statement.End = time.UnixMilli(s.first), time.UnixMilli(s.last)
	return promql.FindMinMaxTime(&statement)
}

// soleSource returns the shard that covers the whole range, if no other shard overlaps it
// and no replica can change its samples.
func (p *plan) soleSource(mint, maxt int64) *source {
	if sources := p.stab(mint, maxt); len(sources) == 1 && sources[0].mint <= mint && sources[0].maxt >= maxt {
		return sources[0]
	}
	return nil
}
