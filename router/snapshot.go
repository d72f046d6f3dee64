package router

import (
	"context"
	"slices"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/shardstore"
)

// Snapshot is the shards of a dataset at one moment. They stay open
// until it is closed. It is safe for concurrent use.
type Snapshot struct {
	view    *view
	results *cache.Scope
	epoch   cache.Epoch
	now     time.Time
	only    string // the id of the one shard that it shows, if not empty
}

// Source is a shard that a read stabs.
type Source struct {
	ID, Name, Kind string
	// Range is the time for which the shard may be asked.
	Range span.Range
	// Remote is set if it lies on another node, whose changes purge nothing here.
	Remote bool
	// Failing is set if it didn't answer when last asked for its range.
	Failing bool
	// Shard is nil if the entry is unread, and then Err says why.
	Shard shardstore.Shard
	Err   error
}

// Blame returns err as the fault of s.
func (s Source) Blame(err error) error { return &ShardError{ID: s.ID, Name: s.Name, Err: err} }

// Metrics pins the shards of a dataset that holds metrics, or nothing yet.
func (d *Dataset) Metrics() (*Snapshot, error) {
	epoch := d.results.Epoch()
	v, err := d.freshView(d.ctx, span.All(), false)
	if err != nil {
		return nil, err
	}
	if v.holds == holdsRecords {
		v.release()
		return nil, classed.Errorf(ErrInvalid, "dataset %q holds records, not metrics", d.name)
	}
	return &Snapshot{view: v, results: d.results, epoch: epoch, now: d.router.opts.Now()}, nil
}

// Snapshot pins the shards of a dataset that holds records, or nothing yet.
func (d *Dataset) Snapshot(ctx context.Context) (*Snapshot, error) {
	v, err := d.recordsView(ctx, span.All())
	if err != nil {
		return nil, err
	}
	return &Snapshot{view: v, now: d.router.opts.Now()}, nil
}

// HeldMetrics pins the one shard of [Dataset.Holdings] that has the id, for
// another node. Its series come as they are stored, whatever the settings.
func (d *Dataset) HeldMetrics(id string) (*Snapshot, error) {
	v, err := d.localView()
	if err != nil {
		return nil, err
	}
	if v.holds != holdsMetrics || !v.shardIDs()[id] {
		v.release()
		return nil, classed.Errorf(ErrNotFound, "dataset %q has no metrics in a shard with the id %q", d.name, id)
	}
	return &Snapshot{view: v, now: d.router.opts.Now(), only: id}, nil
}

// Now returns the router's time when s was taken.
func (s *Snapshot) Now() time.Time { return s.now }

// Stab returns the shards that r stabs, in time order.
func (s *Snapshot) Stab(r span.Range) []Source {
	stabbed, _ := s.view.stab.Stab(nil, r)
	if s.only != "" {
		stabbed = slices.DeleteFunc(stabbed, func(i int) bool { return s.view.pieces[i].info.ID != s.only })
	}
	sources := make([]Source, len(stabbed))
	for i, index := range stabbed {
		p := s.view.pieces[index]
		sources[i] = Source{ID: p.info.ID, Name: p.name, Kind: p.info.Kind, Range: p.Range, Remote: p.remote != nil, Failing: p.health() != nil, Err: p.err}
		if p.err == nil {
			sources[i].Shard = p.shard
		}
	}
	return sources
}

// Target describes s to the group of [Snapshot.FanOut].
func (s Source) Target() fanout.Shard {
	return fanout.Shard{ID: s.ID, Name: s.Name, Kind: s.Kind, Range: s.Range, Err: s.Err}
}

// FanOut returns the group through which timesplice's own packages call the shards for a request.
func (s *Snapshot) FanOut(ctx context.Context, opts fanout.Options) *fanout.Group {
	opts.Trace = s.view.account(ctx)
	return fanout.New(ctx, opts)
}

// Cache returns, for timesplice's own packages, the dataset's cached results and their
// epoch when s was taken. The scope is nil if results of s must not be cached.
func (s *Snapshot) Cache() (*cache.Scope, cache.Epoch) { return s.results, s.epoch }

// Account notes one call on a shard: how long it took, the rows that it gave, and its
// fault. Explain, the slow-query log and the metrics are made of these notes.
type Account func(s Source, took time.Duration, rows int, err error)

// Account returns the account of the request of ctx. It is safe for concurrent use.
func (s *Snapshot) Account(ctx context.Context) Account {
	account := s.view.account(ctx)
	return func(s Source, took time.Duration, rows int, err error) {
		account.Add(trace.Work{ID: s.ID, Name: s.Name, Kind: s.Kind, Took: took, Rows: int64(rows), Err: err})
	}
}

// Notices returns what the reply to a read of r must say, as [Effort] has it.
func (s *Snapshot) Notices(r span.Range) []string {
	if s.only != "" { // the node that asks has them from the roster
		return nil
	}
	return s.view.noticesIn(r)
}

// Unread returns an error for each entry that is meant as a shard and can't be read.
// [Snapshot.Stab] returns them too, for their time.
func (s *Snapshot) Unread() (faults []error) {
	for _, source := range s.Stab(span.All()) {
		if source.Err != nil {
			faults = append(faults, source.Blame(source.Err))
		}
	}
	return faults
}

// Find returns some shard that matches, even one whose time has moved away, or nil.
func (s *Snapshot) Find(matches func(shardstore.Shard) bool) shardstore.Shard {
	for _, e := range s.view.entries {
		if e.shard != nil && matches(e.shard) {
			return e.shard
		}
	}
	return nil
}

// Dedup reports whether equal records of different origins count once.
func (s *Snapshot) Dedup() bool { return s.view.settings.Dedup }

// ReplicaLabels returns the labels that only tell the servers of an HA pair apart.
func (s *Snapshot) ReplicaLabels() []string {
	if s.only != "" {
		return nil
	}
	return s.view.settings.ReplicaLabels
}

// Close releases the shards. It must be called once.
func (s *Snapshot) Close() { s.view.release() }
