package promproxy

import (
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/promjson"
)

// plan is a valid query of a request, and what is known of it before it is evaluated.
type plan struct {
	*Request
	query Query
	// statement is the engine's, in which start(), end() and computed durations have
	// been replaced by their values. It tells what the query reads.
	statement parser.EvalStmt
	// written returns the expression as it was written. It is shared, and never changes.
	written func() parser.Expr
}

func (r *Request) plan(q Query, prepared promql.Query) *plan {
	return &plan{r, q, *prepared.Statement().(*parser.EvalStmt), sync.OnceValue(func() parser.Expr {
		expr, _ := r.engine.parser.ParseExpr(q.Expr) // as it has just done for the engine
		return expr
	})}
}

// shortcut answers from servers or from the cache. It returns nil if the query is
// better evaluated here as a whole, or must be.
func (p *plan) shortcut() (*Result, error) {
	q := p.query
	if !q.JSON || q.Stats || len(p.snapshot.ReplicaLabels()) > 0 || len(parser.ExtractSelectors(p.statement.Expr)) == 0 ||
		!span.FromTime(q.Start).Valid() || !span.FromTime(q.End).Valid() || q.Step%time.Millisecond != 0 {
		return nil, nil
	}
	cached := p.stepCache()
	// What servers evaluate isn't kept, so a query that comes again stays here.
	if cached == nil || !cached.again {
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

func (p *plan) resultType() parser.ValueType {
	if p.query.Step == 0 {
		return p.statement.Expr.Type()
	}
	return parser.ValueTypeMatrix
}

// steps are the first and the last of some steps, in milliseconds.
type steps struct{ first, last int64 }

// stepwise reports whether each step has an answer of its own, whatever steps are
// asked for with it. With delayed name removal, a series' first step decides for all
// whether it keeps its name.
func (p *plan) stepwise() bool {
	return p.query.Step != 0 && !p.engine.dialect.delayedNameRemoval && !anyNode(p.written(), knowsItsRange)
}

// knowsItsRange reports whether a step of node may depend on the query's bounds.
// The engine evaluates what has an @, and at times the parameter of an aggregation,
// at the first step alone.
func knowsItsRange(node parser.Node, path []parser.Node) bool {
	switch n := node.(type) {
	case *parser.VectorSelector:
		return n.Timestamp != nil || n.StartOrEnd != 0 || n.OriginalOffsetExpr != nil
	case *parser.MatrixSelector:
		return n.RangeExpr != nil
	case *parser.SubqueryExpr:
		return n.Timestamp != nil || n.StartOrEnd != 0 || n.OriginalOffsetExpr != nil || n.RangeExpr != nil || n.StepExpr != nil
	case *parser.Call: // sorting draws a warning, unless there is just one step
		return slices.Contains([]string{"start", "end", "range", "step", "info"}, n.Func.Name) || strings.HasPrefix(n.Func.Name, "sort")
	case *parser.AggregateExpr: // its groups come in the order of the series that all steps read
		computed := n.Param != nil && n.Param.Type() == parser.ValueTypeScalar && !is[*parser.NumberLiteral](n.Param)
		return computed || slices.ContainsFunc(path, choosesByOrder)
	}
	return false
}

// choosesByOrder reports whether node chooses among equal series by the order in which they come.
func choosesByOrder(node parser.Node) bool {
	n, ok := node.(*parser.AggregateExpr)
	return ok && (n.Op == parser.TOPK || n.Op == parser.BOTTOMK || n.Op == parser.LIMITK)
}

// anyNode reports whether some node of expr matches, given the nodes around it.
func anyNode(expr parser.Expr, matches func(node parser.Node, path []parser.Node) bool) (found bool) {
	parser.Inspect(expr, func(node parser.Node, path []parser.Node) error {
		found = found || matches(node, path)
		return nil
	})
	return found
}

// steps returns all those of a stepwise query.
func (q Query) steps() steps {
	first, step := q.Start.UnixMilli(), q.Step.Milliseconds()
	return steps{first, first + (q.End.UnixMilli()-first)/step*step}
}

// only returns the query for some of q's steps.
func (q Query) only(s steps) Query {
	q.Start, q.End = time.UnixMilli(s.first), time.UnixMilli(s.last)
	return q
}

// reads returns the milliseconds that those steps read, both included.
func (p *plan) reads(s steps) (mint, maxt int64) {
	statement := p.statement
	statement.Start, statement.End = time.UnixMilli(s.first), time.UnixMilli(s.last)
	return promql.FindMinMaxTime(&statement)
}

// sole returns the shard that covers all of those milliseconds, if no other covers any.
func (p *plan) sole(mint, maxt int64) *source {
	if sources := p.stab(mint, maxt); len(sources) == 1 && sources[0].mint == mint && sources[0].maxt == maxt {
		return sources[0]
	}
	return nil
}

// run returns the result of some steps as a run, or nil if it can't be joined with
// others: it is too large, or has a note, which is about a query as a whole.
func (p *plan) run(s steps, result *Result) *run {
	series := result.Value.(promql.Matrix)
	if len(result.Annotations) > 0 || series.TotalSamples() > maxRunSamples {
		return nil
	}
	return &run{steps: s, series: promjson.Encode(series), asked: p.Asked()}
}
