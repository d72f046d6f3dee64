package promproxy

import (
	"sync"
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/promjson"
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
// asked for with it.
func (p *plan) stepwise() bool { return p.query.Step != 0 && !knowsItsRange(p.written()) }

// knowsItsRange reports whether a step of expr may depend on the query's bounds.
func knowsItsRange(expr parser.Expr) (knows bool) {
	parser.Inspect(expr, func(node parser.Node, _ []parser.Node) error {
		switch n := node.(type) {
		case *parser.VectorSelector:
			knows = knows || n.StartOrEnd != 0 || n.OriginalOffsetExpr != nil
		case *parser.MatrixSelector:
			knows = knows || n.RangeExpr != nil
		case *parser.SubqueryExpr:
			knows = knows || n.StartOrEnd != 0 || n.OriginalOffsetExpr != nil || n.RangeExpr != nil || n.StepExpr != nil
		case *parser.Call:
			name := n.Func.Name
			knows = knows || name == "start" || name == "end" || name == "range" || name == "info"
		}
		return nil
	})
	return knows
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
