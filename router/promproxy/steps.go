package promproxy

import (
	"time"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/catalog/span"
)

// steps are the first and the last of some steps, in milliseconds.
type steps struct{ first, last int64 }

// stepwise reports whether each step of q has an answer of its own, whatever steps
// are asked for with it.
func (r *Request) stepwise(q Query) bool {
	if q.Step == 0 || q.Step%time.Millisecond != 0 || len(r.snapshot.ReplicaLabels()) > 0 ||
		!span.FromTime(q.Start).Valid() || !span.FromTime(q.End).Valid() {
		return false
	}
	// The engine's statement has had start() and end() replaced by now.
	expr, err := r.engine.parser.ParseExpr(q.Expr)
	return err == nil && len(parser.ExtractSelectors(expr)) > 0 && !knowsItsRange(expr)
}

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

// reads returns the milliseconds that those steps of a statement read, both included.
func reads(statement parser.EvalStmt, s steps) (mint, maxt int64) {
	statement.Start, statement.End = time.UnixMilli(s.first), time.UnixMilli(s.last)
	return promql.FindMinMaxTime(&statement)
}

// evaluate has the engine answer a stepwise query.
func (r *Request) evaluate(q Query) (*run, error) {
	query, err := r.prepare(q)
	if err != nil {
		return nil, err
	}
	defer query.Close()
	evaluated, err := r.exec(query)
	if err != nil {
		return nil, err
	}
	series, err := evaluated.Matrix()
	answer := detached(q.steps(), series)
	answer.notes, answer.asked = evaluated.Warnings, r.Asked()
	return answer, err
}
