package promproxy

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/prometheus/prometheus/promql/parser"
)

// leastSplit is the shortest query that is split. The seam's own read fetches about
// that much, so a split would save no raw samples, and add an exchange with each server.
const leastSplit = 2 * time.Hour

// share is the steps of a query that read one server alone, and what to send it.
type share struct {
	steps
	*translation
}

// split answers a range query across seams: each server evaluates the steps that
// read it alone, and only the rest is evaluated here. It returns nil if the query
// is better evaluated as a whole, or must be.
func (p *plan) split() (*Result, error) {
	// Series take more bytes as JSON than as chunks, unless they are aggregated.
	if p.partial || p.query.End.Sub(p.query.Start) < leastSplit || !aggregates(p.statement.Expr) {
		return nil, nil
	}
	shares, err := p.shares()
	if err != nil || len(shares) == 0 {
		return nil, err
	}
	var passed []*run
	var passing sync.WaitGroup
	passing.Go(func() {
		passed, _ = gather(p.Request, slices.Collect(maps.Keys(shares)), func(ctx context.Context, s *source) (*run, error) { // its error is p.group.Err()
			return p.passSteps(ctx, shares[s])
		})
	})
	runs, err := p.evaluateBetween(shares)
	passing.Wait()
	if err = cmp.Or(p.group.Err(), err); err != nil {
		return nil, err
	}
	if runs = append(runs, passed...); slices.Contains(runs, nil) {
		return nil, nil
	}
	slices.SortFunc(runs, func(a, b *run) int { return cmp.Compare(a.first, b.first) })
	result := p.result(runs)
	if result != nil {
		result.Split = true
	}
	return result, nil
}

// evaluateBetween evaluates the steps that are in no share. A run that can't be joined is nil.
func (p *plan) evaluateBetween(shares map[*source]share) (runs []*run, _ error) {
	all, step := p.query.steps(), p.query.Step.Milliseconds()
	inOrder := slices.SortedFunc(maps.Values(shares), func(a, b share) int { return cmp.Compare(a.first, b.first) })
	next := all.first
	for _, s := range append(inOrder, share{steps: steps{first: all.last + step}}) {
		if next < s.first {
			seam := steps{next, s.first - step}
			result, err := p.evaluate(p.query.only(seam))
			if err != nil {
				return nil, err
			}
			runs = append(runs, p.run(seam, result))
			result.Close()
		}
		next = s.last + step
	}
	return runs, nil
}

// aggregates reports whether each selector of expr lies within an aggregation.
func aggregates(expr parser.Expr) bool {
	return !anyNode(expr, func(node parser.Node, path []parser.Node) bool {
		return is[*parser.VectorSelector](node) && !slices.ContainsFunc(path, is[*parser.AggregateExpr])
	})
}

func is[N parser.Node](node parser.Node) bool {
	_, ok := node.(N)
	return ok
}

// shares returns those of the servers that can be passed some of the steps.
func (p *plan) shares() (map[*source]share, error) {
	all, step := p.query.steps(), p.query.Step.Milliseconds()
	firstStep := func(where func(mint, maxt int64) bool) int64 {
		return all.first + step*int64(sort.Search(int((all.last-all.first)/step)+1, func(i int) bool {
			t := all.first + step*int64(i)
			return where(p.reads(steps{t, t}))
		}))
	}
	sources, shares := p.stab(p.reads(all)), map[*source]share{}
	var servers []*source
	for _, s := range sources {
		if s.server() == nil {
			continue
		}
		from, to := s.alone(sources)
		own := steps{
			first: firstStep(func(mint, _ int64) bool { return mint >= from }),
			last:  firstStep(func(_, maxt int64) bool { return maxt > to }) - step,
		}
		if own.first <= own.last && own != all { // all of them is a matter for pass
			servers, shares[s] = append(servers, s), share{steps: own}
		}
	}
	if len(servers) == 0 || !p.stepwise() {
		return nil, nil
	}
	translations, err := gather(p.Request, servers, func(ctx context.Context, s *source) (*translation, error) {
		return p.translate(ctx, s.server())
	})
	for i, s := range servers {
		shares[s] = (share{shares[s].steps, translations[i]})
		if translations[i] == nil {
			delete(shares, s)
		}
	}
	return shares, err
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

// passSteps returns the server's answer for its share, or nil if it isn't beyond doubt.
func (p *plan) passSteps(ctx context.Context, s share) (*run, error) {
	q := p.query.only(s.steps)
	want := p.shapeOf(q)
	want.WithSeries = true
	answer, err := s.send(ctx, q, want, new([]byte))
	if answer == nil || len(answer.Annotations) > 0 {
		return nil, err
	}
	return &run{steps: s.steps, series: answer.Series}, nil
}
