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
	"github.com/timesplice/timesplice/router/promproxy/internal/gapfill"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

const (
	// pageSteps is the most steps in one cache entry. Pages are aligned to a fixed grid, so
	// a sliding window finds the same pages again.
	pageSteps = 128
	// ingestWindow is how far behind its newest sample a Prometheus accepts new samples by
	// default. Steps that read this window aren't cached.
	ingestWindow = time.Hour
	// cacheTTL bounds how long the cache hides any other change in a server's data.
	cacheTTL = 5 * time.Minute
)

// stepCache answers a range query from cached steps, and evaluates the steps that are missing.
type stepCache struct {
	*plan
	scope    *cache.Scope
	epoch    cache.Epoch
	now      time.Time
	step     int64
	repeated bool // the same expression and step were queried recently, for any range
}

// page is the steps of a query that lie in one cell of the grid.
type page struct {
	stepRange
	key           string
	cellEnd       int64     // the last step of the cell
	lastCacheable int64     // less than first if no step may be cached
	cached        *fragment // includes the first step; nil on a miss
}

// stepCache returns nil unless the query's steps are independent and the first may be
// cached. It also records the query in the cache, to recognise a repeat.
func (p *plan) stepCache() *stepCache {
	scope, epoch := p.snapshot.Cache()
	if scope == nil || p.query.Step == 0 {
		return nil
	}
	c := &stepCache{plan: p, scope: scope, epoch: epoch, now: p.snapshot.Now(), step: p.query.Step.Milliseconds()}
	key, first := fmt.Sprintf("asked %p %d %s", p.engine, c.step, p.query.Expr), p.query.Start.UnixMilli()
	_, c.repeated = scope.Get(key) // a repeat is known to have independent steps, which saves a parse
	if !c.repeated && !p.independentSteps() || !c.cacheable(stepRange{first, first}) {
		return nil
	}
	if !c.repeated {
		scope.Put(epoch, key, cache.Entry{Read: cache.During(metrics.Range(first, first)), Expires: cacheTTL})
	}
	return c
}

// sources returns the shards that the steps read.
func (c *stepCache) sources(s stepRange) []*source { return c.stab(c.readRange(s)) }

// cacheable reports whether the data that the steps read is unlikely to change without a
// purge of the cache.
func (c *stepCache) cacheable(s stepRange) bool {
	for _, source := range c.sources(s) {
		if source.Err != nil || source.Remote || source.Failing || source.maxt >= c.mutableFrom(source) {
			return false
		}
	}
	return true
}

// mutableFrom returns the first millisecond for which s may still receive samples.
func (c *stepCache) mutableFrom(s *source) int64 {
	server := s.server()
	if server == nil {
		return math.MaxInt64
	}
	newest := c.now.UnixMilli()
	switch traits, err := server.Traits(c.group.Context()); {
	case err != nil, !traits.PromQL && s.Range.End == span.Max: // it may accept samples for any time
		return math.MinInt64
	case traits.PromQL:
		newest = max(min(newest, traits.Newest), math.MinInt64/2)
	}
	return newest - ingestWindow.Milliseconds()
}

// key returns the cache key of the steps. It includes the client's forwarded headers,
// since a server may answer each tenant differently.
func (c *stepCache) key(prefix string, s stepRange) string {
	sum := sha256.New()
	fmt.Fprintf(sum, "%s %q %d %d %d %p", prefix, c.query.Expr, c.query.Lookback, c.step, s.first, c.engine)
	for _, source := range c.sources(s) {
		if server := source.server(); server != nil {
			for _, name := range server.ForwardHeaders() {
				fmt.Fprintf(sum, " %q %q", name, metrics.Headers(c.ctx).Values(name))
			}
		}
	}
	return string(sum.Sum(nil))
}

// pages cuts the query's steps into pages, and looks each page up in the cache.
func (c *stepCache) pages() []page {
	var pages []page
	all := c.query.steps()
	first, last := all.first, all.last
	for first <= last {
		cell := stepRange{first: first - mod((first-mod(first, c.step))/c.step, pageSteps)*c.step}
		cell.last = cell.first + (pageSteps-1)*c.step
		p := page{stepRange: stepRange{first, min(cell.last, last)}, key: c.key("page", cell), cellEnd: cell.last}
		p.lastCacheable = p.last
		if !c.cacheable(p.stepRange) {
			n := sort.Search(int((p.last-first)/c.step), func(i int) bool { return !c.cacheable(stepRange{first, first + int64(i)*c.step}) })
			p.lastCacheable = first + int64(n-1)*c.step
		}
		if found, ok := c.scope.Get(p.key); ok {
			// A fragment from a later epoch may come from shards that this snapshot lacks.
			if f := found.(*fragment); f.epoch <= c.epoch && f.first <= first && first <= f.last {
				p.cached = f
			}
		}
		pages, first = append(pages, p), p.last+c.step
	}
	return pages
}

// mod is the remainder that is never negative.
func mod(a, b int64) int64 { return (a%b + b) % b }

// answer returns nil if the query must be evaluated as a whole.
func (c *stepCache) answer() (*Result, error) {
	pages := c.pages()
	var fragments []*fragment
	evaluated := false
	for i := 0; i < len(pages); {
		p := pages[i]
		missing := p.stepRange
		if p.cached != nil {
			fragments, missing.first = append(fragments, p.cached), p.cached.last+c.step
			c.countAsAsked(p.cached.asked, stepRange{p.first, min(p.last, p.cached.last)})
		}
		if missing.first > missing.last {
			i++
			continue
		}
		end := i + 1
		for ; end < len(pages) && pages[end].cached == nil; end++ {
			missing.last = pages[end].last
		}
		ahead := end == len(pages) && len(fragments) > 0 && c.readAhead(&missing, &pages[end-1])
		fresh, unjoinable, err := c.evaluateShared(missing)
		switch {
		case err != nil && ahead: // the error may come from steps that the client didn't ask for
			return nil, c.group.Err()
		case fresh == nil && missing == c.query.steps():
			return unjoinable, err
		case fresh == nil:
			return nil, err
		}
		c.store(pages[i:end], fresh)
		c.countAsAsked(fresh.asked, missing)
		fragments, i, evaluated = append(fragments, fresh), end, true
	}
	result := c.assemble(fragments)
	if result != nil {
		result.Cached = !evaluated
	}
	return result, nil
}

// readAhead extends the missing steps at the end of a sliding window, and the last page, by
// the steps that the window will reach before the page expires. That pays because most of
// the cost of reading a server is per request. It reports false, and changes nothing,
// unless the extended steps are cacheable and read no shard that begins or ends within them.
func (c *stepCache) readAhead(missing *stepRange, last *page) bool {
	extended := stepRange{missing.first, min(missing.last+cacheTTL.Milliseconds()/c.step*c.step, last.cellEnd)}
	mint, maxt := c.readRange(extended)
	sources := c.sources(extended)
	if extended == *missing || len(sources) == 0 || !c.cacheable(extended) ||
		slices.ContainsFunc(sources, func(s *source) bool { return s.mint > mint || s.maxt < maxt }) {
		return false
	}
	*missing, last.lastCacheable = extended, extended.last
	return true
}

// countAsAsked adds to [Request.Asked] those of a fragment's shards that the steps read.
func (c *stepCache) countAsAsked(asked []string, s stepRange) {
	sources := c.sources(s)
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, source := range sources {
		if _, found := slices.BinarySearch(asked, source.Name); found {
			c.alsoAsked = append(c.alsoAsked, source.Name)
		}
	}
}

// evaluateShared evaluates the steps. If they are cacheable, concurrent identical requests
// share one evaluation. If the result can't be a fragment, only the request that evaluated
// it gets it, as unjoinable.
func (c *stepCache) evaluateShared(s stepRange) (_ *fragment, unjoinable *Result, _ error) {
	scope := c.scope
	if c.partial || !c.cacheable(s) {
		scope = nil // which shares nothing
	}
	fresh, _, err := scope.Do(c.ctx, c.epoch, c.key(fmt.Sprint("steps to ", s.last), s), func() (cache.Entry, error) {
		result, err := c.evaluate(c.query.only(s))
		if err != nil {
			return cache.Entry{}, err
		}
		fresh := c.newFragment(s, result)
		if fresh == nil || scope != nil && c.degraded() {
			fresh, unjoinable = nil, result
		} else {
			result.Close()
		}
		return cache.Entry{Value: fresh}, nil
	})
	if err != nil {
		return nil, nil, err
	}
	return fresh.(*fragment), unjoinable, nil
}

// store caches the cacheable steps of the pages, unless a shard was missing or sent a warning.
func (c *stepCache) store(pages []page, fresh *fragment) {
	if c.degraded() {
		return
	}
	for _, p := range pages {
		fragments, steps, expires := []*fragment{fresh}, stepRange{p.first, p.lastCacheable}, c.now.Add(cacheTTL)
		if p.cached != nil { // extending a page doesn't postpone its expiry
			fragments, steps.first, expires = []*fragment{p.cached, fresh}, p.cached.first, p.cached.expires
		}
		if p.lastCacheable < max(p.first, fresh.first) || !expires.After(c.now) {
			continue
		}
		entry := join(fragments, steps)
		entry.epoch, entry.expires, entry.asked = c.epoch, expires, c.Asked()
		c.scope.Put(c.epoch, p.key, cache.Entry{
			Value: entry, Read: cache.During(metrics.Range(gapfill.Widen(c.readRange(steps)))), Bytes: int64(entry.bytes()), Expires: expires.Sub(c.now),
		})
	}
}
