// Package trace records one request's id, and the work that each shard did for it.
//
// A trace travels in the request's context. Every call to a shard is added to it, and explain, the
// slow-query log and the metrics all read from it. The methods that record are safe for concurrent
// use. They do nothing on a nil trace, which is what a context without a trace gives.
package trace

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"
)

// Header is the HTTP header for the request id: in a request, in its reply, and in requests to peers.
const Header = "X-Request-Id"

// Trace is the record of one request.
type Trace struct {
	id      string
	began   time.Time
	explain bool

	mu       sync.Mutex
	datasets []*Dataset
	pruned   map[string][]string // the names of shards, by the reason
}

// New begins the trace of the request with that id.
func New(id string) *Trace { return &Trace{id: id, began: time.Now()} }

type key struct{}

// With returns a context that carries t.
func With(ctx context.Context, t *Trace) context.Context { return context.WithValue(ctx, key{}, t) }

// From returns the trace that ctx carries, or nil.
func From(ctx context.Context) *Trace {
	t, _ := ctx.Value(key{}).(*Trace)
	return t
}

// ID returns the request's id.
func (t *Trace) ID() string {
	if t == nil {
		return ""
	}
	return t.id
}

// Began returns when the request began. Without a trace, it returns the current time.
func (t *Trace) Began() time.Time {
	if t == nil {
		return time.Now()
	}
	return t.began
}

// Explain turns on detailed tracing: caches are bypassed, and each record is timed. Call it before
// any shard is read.
func (t *Trace) Explain() { t.explain = true }

// Explaining reports whether [Trace.Explain] was called.
func (t *Trace) Explaining() bool { return t != nil && t.explain }

// Dataset is the part of a trace that is about one dataset.
type Dataset struct {
	trace  *Trace
	name   string
	shards int
	needed int // the most shards that one read has needed, if the cache answered for some
	asked  []Shard
	index  map[string]int // the index in asked by shard id, for all but the first linearSearch shards
}

// Reading records that the request reads a dataset with that many shards.
func (t *Trace) Reading(dataset string, shards int) *Dataset {
	if t == nil {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, d := range t.datasets {
		if d.name == dataset {
			return d
		}
	}
	d := &Dataset{trace: t, name: dataset, shards: shards}
	t.datasets = append(t.datasets, d)
	return d
}

// Explaining reports whether [Trace.Explain] was called.
func (d *Dataset) Explaining() bool { return d != nil && d.trace.explain }

// Shard is what one shard has done for a request.
type Shard struct {
	Dataset string  `json:"dataset"`
	ID      string  `json:"id"`
	Name    string  `json:"name"`
	Kind    string  `json:"kind"`
	Seconds float64 `json:"seconds"`
	Rows    int64   `json:"rows"`
	Error   string  `json:"error,omitempty"`

	took time.Duration
}

// Work is one call on a shard.
type Work struct {
	ID, Name, Kind string // of the shard
	Took           time.Duration
	Rows           int64
	Err            error
}

// Add adds w to its shard's totals.
func (d *Dataset) Add(w Work) {
	if d == nil {
		return
	}
	d.trace.mu.Lock()
	defer d.trace.mu.Unlock()
	s := d.shard(w)
	s.took += w.Took
	s.Seconds, s.Rows = seconds(s.took), s.Rows+w.Rows
	// A call that was canceled, because another shard failed or the client left, isn't the shard's error.
	if w.Err != nil && !errors.Is(w.Err, context.Canceled) {
		s.Error = w.Err.Error()
	}
}

// linearSearch is how many shards are found by linear search. Most requests read one shard, and a
// map would cost more than that read.
const linearSearch = 8

// shard returns the totals of w's shard, and creates them if needed.
func (d *Dataset) shard(w Work) *Shard {
	for i := range d.asked[:min(len(d.asked), linearSearch)] {
		if d.asked[i].ID == w.ID {
			return &d.asked[i]
		}
	}
	if i, ok := d.index[w.ID]; ok {
		return &d.asked[i]
	}
	if len(d.asked) == linearSearch {
		d.index = map[string]int{}
	}
	if d.index != nil {
		d.index[w.ID] = len(d.asked)
	}
	d.asked = append(d.asked, Shard{Dataset: d.name, ID: w.ID, Name: w.Name, Kind: w.Kind})
	return &d.asked[len(d.asked)-1]
}

// Needs records that a read depends on n shards. Those for which the cache answers count neither as
// asked nor as skipped.
func (d *Dataset) Needs(n int) {
	if d == nil {
		return
	}
	d.trace.mu.Lock()
	defer d.trace.mu.Unlock()
	d.needed = max(d.needed, n)
}

// Prune records why a selector doesn't read the named shard.
func (d *Dataset) Prune(shard, reason string) {
	if !d.Explaining() {
		return
	}
	d.trace.mu.Lock()
	defer d.trace.mu.Unlock()
	if d.trace.pruned == nil {
		d.trace.pruned = map[string][]string{}
	}
	d.trace.pruned[reason] = append(d.trace.pruned[reason], shard)
}

// skipped returns how many shards weren't needed. The dataset may have grown during the request.
func (d *Dataset) skipped() int { return max(d.shards-max(len(d.asked), d.needed), 0) }

// Totals calls visit with the numbers of shards of each dataset that was read.
func (t *Trace) Totals(visit func(dataset string, asked, skipped, failed int)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, d := range t.datasets {
		failed := 0
		for i := range d.asked {
			if d.asked[i].Error != "" {
				failed++
			}
		}
		visit(d.name, len(d.asked), d.skipped(), failed)
	}
}

// Report is the member "explain" of a reply.
type Report struct {
	Seconds float64  `json:"seconds"` // of the request so far
	Skipped int      `json:"skipped"`
	Shards  []Shard  `json:"shards"` // the slowest first
	Pruned  []Pruned `json:"pruned,omitempty"`
}

// Pruned is the shards that were ruled out for one reason.
type Pruned struct {
	Reason string   `json:"reason"`
	Shards []string `json:"shards"` // names
}

// Report returns the totals so far.
func (t *Trace) Report() *Report {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := &Report{Seconds: seconds(time.Since(t.began)), Shards: []Shard{}}
	for _, d := range t.datasets {
		r.Skipped += d.skipped()
		r.Shards = append(r.Shards, d.asked...)
	}
	for _, reason := range slices.Sorted(maps.Keys(t.pruned)) {
		r.Pruned = append(r.Pruned, Pruned{reason, slices.Compact(slices.Sorted(slices.Values(t.pruned[reason])))})
	}
	slices.SortFunc(r.Shards, func(a, b Shard) int { return cmp.Or(cmp.Compare(b.Seconds, a.Seconds), cmp.Compare(a.ID, b.ID)) })
	return r
}

// seconds converts d to seconds, truncated to microseconds for readability.
func seconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1e6 }
