package promproxy

import (
	"cmp"
	"context"
	"slices"
	"sort"
	"sync"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql"
	"github.com/prometheus/prometheus/promql/parser"

	"github.com/timesplice/timesplice/shardstore/metrics"
)

// split answers a range query across seams: each server evaluates the steps that
// read it alone, and only the rest is evaluated here. It returns nil if the query
// is better evaluated as a whole, or must be.
func (r *Request) split(q Query, statement *parser.EvalStmt) (*run, error) {
	// Series take more bytes as JSON than as chunks, unless they are aggregated.
	if r.partial || !aggregates(statement.Expr) || !r.stepwise(q) {
		return nil, nil
	}
	all, step := q.steps(), q.Step.Milliseconds()
	servers, shares, err := r.shares(q, statement)
	if err != nil || len(servers) == 0 {
		return nil, err
	}
	var passed []*run
	var passing sync.WaitGroup
	passing.Go(func() {
		passed, _ = gather(r, servers, func(ctx context.Context, s *source) (*run, error) { // its error is r.err()
			return r.passSteps(ctx, s, q.only(shares[s]))
		})
	})
	var runs []*run
	for i, next := 0, all.first; i <= len(servers) && err == nil; i++ {
		between := steps{next, all.last}
		if i < len(servers) {
			share := shares[servers[i]]
			between.last, next = share.first-step, share.last+step
		}
		if between.first <= between.last {
			var seam *run
			seam, err = r.evaluate(q.only(between))
			runs = append(runs, seam)
		}
	}
	passing.Wait()
	if err = cmp.Or(r.err(), err); err != nil {
		return nil, err
	}
	// A note is about the query as a whole, and can't be told for some of its steps.
	if runs = append(runs, passed...); slices.ContainsFunc(runs, func(r *run) bool { return r == nil || len(r.notes) > 0 }) {
		return nil, nil
	}
	slices.SortFunc(runs, func(a, b *run) int { return cmp.Compare(a.first, b.first) })
	if whole := join(runs, all); whole.series.TotalSamples() <= r.engine.opts.MaxSamples {
		return whole, nil
	}
	return nil, nil // for the engine to refuse
}

// aggregates reports whether each selector of expr lies within an aggregation.
func aggregates(expr parser.Expr) bool {
	all := true
	parser.Inspect(expr, func(node parser.Node, path []parser.Node) error {
		if _, selects := node.(*parser.VectorSelector); selects {
			all = all && slices.ContainsFunc(path, func(n parser.Node) bool {
				_, ok := n.(*parser.AggregateExpr)
				return ok
			})
		}
		return nil
	})
	return all
}

// shares returns the servers that can be passed some of q's steps, in time order,
// and those steps.
func (r *Request) shares(q Query, statement *parser.EvalStmt) ([]*source, map[*source]steps, error) {
	all, step := q.steps(), q.Step.Milliseconds()
	firstStep := func(where func(mint, maxt int64) bool) int64 {
		return all.first + step*int64(sort.Search(int((all.last-all.first)/step)+1, func(i int) bool {
			t := all.first + step*int64(i)
			return where(reads(*statement, steps{t, t}))
		}))
	}
	sources, shares := r.stab(reads(*statement, all)), map[*source]steps{}
	var servers []*source
	for _, s := range sources {
		if _, ok := s.Shard.(metrics.Server); !ok {
			continue
		}
		from, to := s.alone(sources)
		share := steps{
			first: firstStep(func(mint, _ int64) bool { return mint >= from }),
			last:  firstStep(func(_, maxt int64) bool { return maxt > to }) - step,
		}
		if share.first <= share.last && share != all { // all of them is a matter for pass
			servers, shares[s] = append(servers, s), share
		}
	}
	unfit, err := gather(r, servers, func(ctx context.Context, s *source) (*source, error) {
		traits, err := s.Shard.(metrics.Server).Traits(ctx)
		if _, ok := r.engine.translate(q, traits); !ok {
			return s, err
		}
		return nil, err
	})
	servers = slices.DeleteFunc(servers, func(s *source) bool { return slices.Contains(unfit, s) })
	slices.SortFunc(servers, func(a, b *source) int { return cmp.Compare(shares[a].first, shares[b].first) })
	return servers, shares, err
}

// alone returns a stretch of s's milliseconds that no other source covers. It may be empty.
func (s *source) alone(sources []*source) (from, to int64) {
	from, to = s.mint, s.maxt
	for _, other := range sources {
		switch {
		case other == s:
		case other.mint <= s.mint:
			from = max(from, other.maxt+1)
		default:
			to = min(to, other.mint-1)
		}
	}
	return from, to
}

// passSteps returns the server's answer to a range query, or nil if it isn't beyond doubt.
func (r *Request) passSteps(ctx context.Context, s *source, q Query) (*run, error) {
	answer, want := &run{steps: q.steps()}, r.shapeOf(q, parser.ValueTypeMatrix)
	want.keep = &answer.series
	var reply Result
	if err := r.passTo(ctx, s.Shard.(metrics.Server), q, want, &reply); err != nil || reply.JSON == nil {
		return nil, err
	}
	reply.Close()
	answer.notes = reply.Annotations
	slices.SortFunc(answer.series, func(a, b promql.Series) int { return labels.Compare(a.Metric, b.Metric) })
	if n := len(answer.series); n != len(slices.CompactFunc(answer.series, func(a, b promql.Series) bool { return labels.Equal(a.Metric, b.Metric) })) {
		return nil, nil
	}
	return answer, nil
}
