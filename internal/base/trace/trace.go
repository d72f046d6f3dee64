// Package trace follows one request: its id, and what each shard did for it.
//
// A trace travels in the request's context. Whoever asks a shard notes that in it,
// and explain, the slow-query log and the metrics are all read from those notes.
// The methods that take notes are safe for concurrent use, and do nothing on nil,
// which is what a context without a trace gives.
package trace

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

// Header carries the id: from a client, back to it, and on to other nodes.
const Header = "X-Request-Id"

// Trace is the record of one request.
type Trace struct {
	id      string
	began   time.Time
	explain bool

	mu       sync.Mutex
	datasets []*Dataset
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

// Explain asks for a full account: no cache answers, and each record is timed. It
// must be called before any shard is asked.
func (t *Trace) Explain() { t.explain = true }

// Explaining reports whether [Trace.Explain] was called.
func (t *Trace) Explaining() bool { return t != nil && t.explain }

// Dataset is the part of a trace that is about one dataset.
type Dataset struct {
	trace  *Trace
	name   string
	shards int
	asked  []Shard
	places map[string]int // in asked, by id, of all but the first few
}

// Reading notes that the request reads a dataset which has that many shards.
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

// Add adds w to its shard's account.
func (d *Dataset) Add(w Work) {
	if d == nil {
		return
	}
	d.trace.mu.Lock()
	defer d.trace.mu.Unlock()
	s := d.shard(w)
	s.took += w.Took
	s.Seconds, s.Rows = seconds(s.took), s.Rows+w.Rows
	// One that is cut short because another has failed, or the client left, isn't to blame.
	if w.Err != nil && !errors.Is(w.Err, context.Canceled) {
		s.Error = w.Err.Error()
	}
}

// few is how many shards are searched in turn. Most requests ask one, and a map would
// cost them more than the shard does.
const few = 8

// shard returns the account that w belongs to, which it opens if need be.
func (d *Dataset) shard(w Work) *Shard {
	for i := range d.asked[:min(len(d.asked), few)] {
		if d.asked[i].ID == w.ID {
			return &d.asked[i]
		}
	}
	if i, ok := d.places[w.ID]; ok {
		return &d.asked[i]
	}
	if len(d.asked) == few {
		d.places = map[string]int{}
	}
	if d.places != nil {
		d.places[w.ID] = len(d.asked)
	}
	d.asked = append(d.asked, Shard{Dataset: d.name, ID: w.ID, Name: w.Name, Kind: w.Kind})
	return &d.asked[len(d.asked)-1]
}

// skipped isn't negative even if the request has seen the dataset grow.
func (d *Dataset) skipped() int { return max(d.shards-len(d.asked), 0) }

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
	Seconds float64 `json:"seconds"` // of the request so far
	Skipped int     `json:"skipped"`
	Shards  []Shard `json:"shards"` // the slowest first
}

// Report returns the account so far.
func (t *Trace) Report() *Report {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := &Report{Seconds: seconds(time.Since(t.began)), Shards: []Shard{}}
	for _, d := range t.datasets {
		r.Skipped += d.skipped()
		r.Shards = append(r.Shards, d.asked...)
	}
	slices.SortFunc(r.Shards, func(a, b Shard) int { return cmp.Or(cmp.Compare(b.Seconds, a.Seconds), cmp.Compare(a.ID, b.ID)) })
	return r
}

// seconds spares a reader digits that mean nothing.
func seconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1e6 }
