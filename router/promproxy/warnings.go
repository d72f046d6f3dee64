package promproxy

import (
	"errors"
	"slices"

	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"
	"github.com/prometheus/prometheus/util/annotations"

	"github.com/timesplice/timesplice/shardstore/metrics"
)

// Warnings returns what the shards have warned of beside their answers, and the
// dataset's notices for the time that was read, such as that a block is still arriving.
func (r *Request) Warnings() []error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return sortedByText(slices.Concat(r.warnings.AsErrors(), r.notices.AsErrors()))
}

// relay keeps the warnings of a shard.
func (r *Request) relay(s *source, warnings annotations.Annotations) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, warning := range warnings {
		r.warnings.Add(s.Target().Blame(warning))
	}
}

// doubtful reports whether a shard was missing or had a warning. What the request has
// read then mustn't reach another request, which wouldn't say so.
func (r *Request) doubtful() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.group.Missing())+len(r.warnings) > 0
}

// notice keeps the notices for the milliseconds from mint to maxt, both included.
func (r *Request) notice(mint, maxt int64) {
	texts := r.snapshot.Notices(metrics.Range(mint, maxt))
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, text := range texts {
		r.notices.Add(errors.New(text))
	}
}

// noticeSelectors keeps the notices for the time that each selector reads. They come from
// the query and not from its reads, since servers and the cache answer without any.
func (p *plan) noticeSelectors() {
	parser.Inspect(p.statement.Expr, func(node parser.Node, path []parser.Node) error {
		selector, ok := node.(*parser.VectorSelector)
		if !ok {
			return nil
		}
		alone := p.statement
		alone.Expr = selector
		for _, around := range slices.Backward(path) {
			switch n := around.(type) {
			case *parser.MatrixSelector:
				alone.Expr = n
			case *parser.SubqueryExpr:
				subquery := *n
				subquery.Expr, alone.Expr = alone.Expr, &subquery
			}
		}
		p.notice(promql.FindMinMaxTime(&alone))
		return nil
	})
}
