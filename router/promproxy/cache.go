package promproxy

import (
	"crypto/sha256"
	"fmt"
	"math"
	"slices"
	"sort"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

const (
	// pageSteps is how many steps one entry of the cache holds at most. Pages lie on
	// a fixed grid, so a window that slides finds the same ones again.
	pageSteps = 128
	// recent is how far behind a server's newest sample another may come and still
	// show at once. It is what Prometheus accepts by default.
	recent = time.Hour
	// keepFor bounds how long any other change that a store makes stays hidden.
	keepFor = 5 * time.Minute
)

// stepCache answers a range query from the steps that are cached, and evaluates the rest.
type stepCache struct {
	*plan
	scope *cache.Scope
	since cache.Epoch
	now   time.Time
	step  int64
	again bool // the query has come of late, for any range
}

// page is the part of a query's steps that lies in one cell of the grid.
type page struct {
	steps
	key string
	end int64 // the last step of the cell
	// settled is the last of them that may be cached, and before the first if none.
	settled int64
	held    *run // from the first on, if the cache has any
}

// stepCache returns nil unless the query is stepwise, and its first step may be cached.
// If so, it notes that the query has come.
func (p *plan) stepCache() *stepCache {
	scope, since := p.snapshot.Cache()
	if scope == nil || p.query.Step == 0 {
		return nil
	}
	c := &stepCache{plan: p, scope: scope, since: since, now: p.snapshot.Now(), step: p.query.Step.Milliseconds()}
	key, first := fmt.Sprintf("asked %p %d %s", p.engine, c.step, p.query.Expr), p.query.Start.UnixMilli()
	_, c.again = scope.Get(key) // and then it is known to be stepwise, which spares a parse
	if !c.again && !p.stepwise() || !c.settled(steps{first, first}) {
		return nil
	}
	if !c.again {
		scope.Put(since, key, cache.Entry{Read: cache.During(metrics.Range(first, first)), Expires: keepFor})
	}
	return c
}

// stabbed returns the shards that the steps read.
func (c *stepCache) stabbed(s steps) []*source { return c.stab(c.reads(s)) }

// settled reports whether what the steps read can't change without a purge, or
// is at least unlikely to.
func (c *stepCache) settled(s steps) bool {
	for _, source := range c.stabbed(s) {
		if source.Err != nil || source.Remote || source.Failing || source.maxt >= c.changesFrom(source) {
			return false
		}
	}
	return true
}

// changesFrom returns the first millisecond for which s may still get samples.
func (c *stepCache) changesFrom(s *source) int64 {
	server := s.server()
	if server == nil {
		return math.MaxInt64
	}
	newest := c.now.UnixMilli()
	switch traits, err := server.Traits(c.group.Context()); {
	case err != nil, !traits.PromQL && s.Range.End == span.Max: // nothing bounds what it takes
		return math.MinInt64
	case traits.PromQL:
		newest = max(min(newest, traits.Newest), math.MinInt64/2)
	}
	return newest - recent.Milliseconds()
}

// key names the steps' answer for this client: servers that are sent some of
// its headers may answer each tenant differently.
func (c *stepCache) key(what string, s steps) string {
	sum := sha256.New()
	fmt.Fprintf(sum, "%s %q %d %d %d %p", what, c.query.Expr, c.query.Lookback, c.step, s.first, c.engine)
	for _, source := range c.stabbed(s) {
		if server := source.server(); server != nil {
			for _, name := range server.ForwardHeaders() {
				fmt.Fprintf(sum, " %q %q", name, metrics.Headers(c.ctx).Values(name))
			}
		}
	}
	return string(sum.Sum(nil))
}

// pages cuts the query's steps at the grid, and looks each part up.
func (c *stepCache) pages() []page {
	var pages []page
	all := c.query.steps()
	first, last := all.first, all.last
	for first <= last {
		cell := steps{first: first - mod((first-mod(first, c.step))/c.step, pageSteps)*c.step}
		cell.last = cell.first + (pageSteps-1)*c.step
		p := page{steps: steps{first, min(cell.last, last)}, key: c.key("page", cell), end: cell.last}
		p.settled = p.last
		if !c.settled(p.steps) {
			n := sort.Search(int((p.last-first)/c.step), func(i int) bool { return !c.settled(steps{first, first + int64(i)*c.step}) })
			p.settled = first + int64(n-1)*c.step
		}
		if found, ok := c.scope.Get(p.key); ok {
			// A later request may have seen other shards than this one does.
			if held := found.(*run); held.since <= c.since && held.first <= first && first <= held.last {
				p.held = held
			}
		}
		pages, first = append(pages, p), p.last+c.step
	}
	return pages
}

func mod(a, b int64) int64 { return (a%b + b) % b }

// answer returns nil if the query must be evaluated as a whole.
func (c *stepCache) answer() (*Result, error) {
	pages := c.pages()
	var runs []*run
	evaluated := false
	for i := 0; i < len(pages); {
		p := pages[i]
		missing := p.steps
		if p.held != nil {
			runs, missing.first = append(runs, p.held), p.held.last+c.step
			c.credit(p.held.asked, steps{p.first, min(p.last, p.held.last)})
		}
		if missing.first > missing.last {
			i++
			continue
		}
		end := i + 1
		for ; end < len(pages) && pages[end].held == nil; end++ {
			missing.last = pages[end].last
		}
		ahead := end == len(pages) && len(runs) > 0 && c.readAhead(&missing, &pages[end-1])
		fresh, unjoinable, err := c.evaluateOnce(missing)
		switch {
		case err != nil && ahead: // it may lie in steps that weren't asked for
			return nil, c.group.Err()
		case fresh == nil && missing == c.query.steps():
			return unjoinable, err
		case fresh == nil:
			return nil, err
		}
		c.keep(pages[i:end], fresh)
		c.credit(fresh.asked, missing)
		runs, i, evaluated = append(runs, fresh), end, true
	}
	result := c.result(runs)
	if result != nil {
		result.Cached = !evaluated
	}
	return result, nil
}

// readAhead extends the missing steps at the end of a window that has slid, and their
// page, by those that it will reach before the page expires. Each evaluation has a
// fixed cost, which for a server is most of it. It reports whether it could: the
// further steps must be settled, and read no other shard.
func (c *stepCache) readAhead(missing *steps, last *page) bool {
	further := steps{missing.first, min(missing.last+keepFor.Milliseconds()/c.step*c.step, last.end)}
	if further == *missing || c.sole(c.reads(further)) == nil || !c.settled(further) {
		return false
	}
	*missing, last.settled = further, further.last
	return true
}

// credit counts as asked those shards of an earlier request that the steps stab.
func (c *stepCache) credit(asked []string, s steps) {
	sources := c.stabbed(s)
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, source := range sources {
		if _, found := slices.BinarySearch(asked, source.Name); found {
			c.cachedFrom = append(c.cachedFrom, source.Name)
		}
	}
}

// evaluateOnce shares its work with equal requests, if it may be cached. If the steps
// make no run, the request that evaluated them gets their result instead.
func (c *stepCache) evaluateOnce(s steps) (_ *run, unjoinable *Result, _ error) {
	scope := c.scope
	if c.partial || !c.settled(s) {
		scope = nil
	}
	fresh, _, err := scope.Do(c.ctx, c.since, c.key(fmt.Sprint("run to ", s.last), s), func() (cache.Entry, error) {
		result, err := c.evaluate(c.query.only(s))
		if err != nil {
			return cache.Entry{}, err
		}
		fresh := c.run(s, result)
		if fresh == nil || scope != nil && c.doubtful() {
			fresh, unjoinable = nil, result
		} else {
			result.Close()
		}
		return cache.Entry{Value: fresh}, nil
	})
	if err != nil {
		return nil, nil, err
	}
	return fresh.(*run), unjoinable, nil
}

// keep stores the settled steps of the pages, unless a shard was missing or had a warning.
func (c *stepCache) keep(pages []page, fresh *run) {
	if c.doubtful() {
		return
	}
	for _, p := range pages {
		runs, kept, deadline := []*run{fresh}, steps{p.first, p.settled}, c.now.Add(keepFor)
		if p.held != nil { // which grows no younger by growing longer
			runs, kept.first, deadline = []*run{p.held, fresh}, p.held.first, p.held.deadline
		}
		if p.settled < max(p.first, fresh.first) || !deadline.After(c.now) {
			continue
		}
		entry := join(runs, kept)
		entry.since, entry.deadline, entry.asked = c.since, deadline, c.Asked()
		c.scope.Put(c.since, p.key, cache.Entry{
			Value: entry, Read: cache.During(metrics.Range(c.reads(kept))), Bytes: int64(entry.bytes()), Expires: deadline.Sub(c.now),
		})
	}
}
