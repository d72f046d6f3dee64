package promproxy

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
	"sort"
	"sync"
	"time"

	"github.com/timesplice/timesplice/router/promproxy/internal/analyze"
	"github.com/timesplice/timesplice/router/promproxy/internal/gapfill"
)

// minSplitRange is the shortest query that is split. The steps at a shard boundary fetch
// about this much anyway, so splitting a shorter query would only add round trips.
const minSplitRange = 2 * time.Hour

// assignment is the steps of a query that read only one server, and the PromQL to send it.
type assignment struct {
	stepRange
	*translation
}

// split answers a range query that crosses shard boundaries. Each server evaluates the
// steps that read only that server, and the remaining steps are evaluated locally. It
// returns nil if the whole query should be evaluated locally.
func (p *plan) split() (*Result, error) {
	// Unaggregated series take more bytes as JSON than as raw chunks.
	if p.partial || p.query.End.Sub(p.query.Start) < minSplitRange || !analyze.Aggregated(p.statement.Expr) {
		return nil, nil
	}
	assigned, err := p.assignSteps()
	if err != nil || len(assigned) == 0 {
		return nil, err
	}
	var remote []*fragment
	var servers sync.WaitGroup
	servers.Go(func() { // its error is read from the group below
		remote, _ = gather(p.Request, slices.Collect(maps.Keys(assigned)), func(ctx context.Context, s *source) (*fragment, error) {
			return p.passSteps(ctx, assigned[s])
		})
	})
	fragments, err := p.evaluateUnassigned(assigned)
	servers.Wait()
	if err = cmp.Or(p.group.Err(), err); err != nil {
		return nil, err
	}
	if fragments = append(fragments, remote...); slices.Contains(fragments, nil) {
		return nil, nil
	}
	slices.SortFunc(fragments, func(a, b *fragment) int { return cmp.Compare(a.first, b.first) })
	result := p.assemble(fragments)
	if result != nil {
		result.Split = true
	}
	return result, nil
}

// evaluateUnassigned evaluates the steps that no server was assigned. A fragment is nil
// if it can't be joined with others.
func (p *plan) evaluateUnassigned(assigned map[*source]assignment) (fragments []*fragment, _ error) {
	all, step := p.query.steps(), p.query.Step.Milliseconds()
	inOrder := slices.SortedFunc(maps.Values(assigned), func(a, b assignment) int { return cmp.Compare(a.first, b.first) })
	sentinel := assignment{stepRange: stepRange{first: all.last + step}}
	next := all.first
	for _, a := range append(inOrder, sentinel) {
		if next < a.first {
			gap := stepRange{next, a.first - step}
			result, err := p.evaluate(p.query.only(gap))
			if err != nil {
				return nil, err
			}
			fragments = append(fragments, p.newFragment(gap, result))
			result.Close()
		}
		next = a.last + step
	}
	return fragments, nil
}

// assignSteps returns an assignment for each server that can evaluate some of the steps.
func (p *plan) assignSteps() (map[*source]assignment, error) {
	all, step := p.query.steps(), p.query.Step.Milliseconds()
	firstStep := func(where func(mint, maxt int64) bool) int64 {
		return all.first + step*int64(sort.Search(int((all.last-all.first)/step)+1, func(i int) bool {
			t := all.first + step*int64(i)
			return where(p.readRange(stepRange{t, t}))
		}))
	}
	sources := p.stab(p.readRange(all))
	var servers []*source
	var ranges []stepRange
	for _, s := range sources {
		if s.server() == nil {
			continue
		}
		from, to := s.exclusiveRange(sources)
		own := stepRange{
			first: firstStep(func(mint, _ int64) bool { return mint >= from }),
			last:  firstStep(func(_, maxt int64) bool { return maxt > to }) - step,
		}
		if own.first <= own.last && own != all { // pass has already tried the whole query
			servers, ranges = append(servers, s), append(ranges, own)
		}
	}
	if len(servers) == 0 || !p.independentSteps() {
		return nil, nil
	}
	translations, err := gather(p.Request, servers, p.translate)
	assigned := map[*source]assignment{}
	for i, t := range translations {
		if t != nil {
			assigned[servers[i]] = assignment{ranges[i], t}
		}
	}
	return assigned, err
}

// exclusiveRange returns a part of s's range that no other source overlaps. It may be empty.
func (s *source) exclusiveRange(sources []*source) (from, to int64) {
	from, to = s.mint, s.maxt
	for _, other := range sources {
		first, last := other.mint, other.maxt
		if s.overlapped && other.overlapped { // a replica changes the samples near it
			first, last = gapfill.Widen(first, last)
		}
		switch {
		case other == s:
		case other.mint <= s.mint:
			from = max(from, min(last, math.MaxInt64-1)+1)
		default:
			to = min(to, max(first, math.MinInt64+1)-1)
		}
	}
	return from, to
}

// passSteps returns the server's answer, or nil unless that is a success without warnings.
func (p *plan) passSteps(ctx context.Context, a assignment) (*fragment, error) {
	q := p.query.only(a.stepRange)
	want := p.shapeOf(q)
	want.WithSeries = true
	answer, err := a.send(ctx, q, want, new([]byte))
	if answer == nil || len(answer.Annotations) > 0 {
		return nil, err
	}
	return &fragment{stepRange: a.stepRange, series: answer.Series}, nil
}
