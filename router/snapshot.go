package router

import (
	"context"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/router/internal/cache"
	"github.com/timesplice/timesplice/router/internal/labeling"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// Snapshot is the shards of a dataset at one moment, for callers that read the shards
// themselves. They stay open until it is closed. It is safe for concurrent use.
type Snapshot struct {
	view    *layout.View
	views   *layout.Publisher
	results *cache.Scope
	epoch   cache.Epoch
	now     time.Time
	only    string // if set, the id of the only shard that it shows
}

// Source is a shard that a read stabs.
type Source struct {
	ID, Name, Kind string
	// Range is the time for which the shard may be asked.
	Range span.Range
	// Remote is set if the shard is on another node, whose changes purge no cached result here.
	Remote bool
	// Failing is set if the shard didn't answer when last asked for its range.
	Failing bool
	// Shard is nil if the entry is unread, and then Err says why.
	Shard shardstore.Shard
	Err   error

	piece *layout.Piece
	rule  *labeling.Rule
}

// Blame returns err as a [ShardError] of s.
func (s Source) Blame(err error) error { return s.Target().Blame(err) }

// Target describes s to the group of [Snapshot.FanOut].
func (s Source) Target() fanout.Shard {
	target := fanout.Shard{ID: s.ID, Name: s.Name, Kind: s.Kind, Range: s.Range, Err: s.Err}
	if s.piece != nil {
		target.OnError = s.piece.OnError
	}
	return target
}

// Metrics pins the shards of a dataset that holds metrics, or nothing yet.
func (d *Dataset) Metrics() (*Snapshot, error) {
	epoch := d.reader.Results.Epoch()
	v, err := d.freshView(d.dir.Ctx, span.All(), false)
	if err != nil {
		return nil, err
	}
	if v.Holds == layout.Records {
		v.Release()
		return nil, invalid("dataset %q holds records, not metrics", d.dir.Name)
	}
	return &Snapshot{view: v, views: d.views, results: d.reader.Results, epoch: epoch, now: d.dir.Now()}, nil
}

// Rescan reads the dataset's directory and lists its buckets again, unless ctx ends first. A read
// that has failed with [shardstore.ErrChanged] may then succeed.
func (d *Dataset) Rescan(ctx context.Context) { d.scanner.Rescan(ctx) }

// Snapshot pins the shards of a dataset that holds records, or nothing yet.
func (d *Dataset) Snapshot(ctx context.Context) (*Snapshot, error) {
	v, err := d.holdingRecords(d.freshView(ctx, span.All(), false))
	if err != nil {
		return nil, err
	}
	return &Snapshot{view: v, now: d.dir.Now()}, nil
}

// Now returns the router's time when s was taken.
func (s *Snapshot) Now() time.Time { return s.now }

// Stab returns the shards that r stabs, in time order.
func (s *Snapshot) Stab(r span.Range) []Source {
	pieces := s.view.Stab(r)
	sources := make([]Source, 0, len(pieces))
	for _, p := range pieces {
		if s.only != "" && p.Info.ID != s.only {
			continue
		}
		source := Source{ID: p.Info.ID, Name: p.Name, Kind: p.Info.Kind, Range: p.Range, Remote: p.Remote(), Failing: p.Health() != nil, Err: s.view.PieceErr(context.Background(), p)}
		if source.piece = p; source.Err == nil {
			source.Shard = p.Shard
		}
		if s.only == "" {
			source.rule = p.Rule
		}
		sources = append(sources, source)
	}
	return sources
}

// FanOut returns the group through which timesplice's own packages call the shards for a request.
func (s *Snapshot) FanOut(ctx context.Context, opts fanout.Options) *fanout.Group {
	opts.Trace = s.view.Trace(ctx)
	return fanout.New(ctx, opts)
}

// Cache returns, for timesplice's own packages, the dataset's cached results and their
// epoch when s was taken. The scope is nil if results of s must not be cached.
func (s *Snapshot) Cache() (*cache.Scope, cache.Epoch) { return s.results, s.epoch }

// Account records one call to a shard: its time, its rows and its error. Explain, the
// slow-query log and the metrics report these calls.
type Account func(s Source, took time.Duration, rows int, err error)

// Account returns the account of the request of ctx. It is safe for concurrent use.
func (s *Snapshot) Account(ctx context.Context) Account {
	traced := s.view.Trace(ctx)
	return func(s Source, took time.Duration, rows int, err error) {
		traced.Add(trace.Work{ID: s.ID, Name: s.Name, Kind: s.Kind, Took: took, Rows: int64(rows), Err: err})
	}
}

// Notices returns the notices for the reply to a read of r, as in [QueryStats].
func (s *Snapshot) Notices(r span.Range) []string {
	if s.only != "" { // the node that asks has them from the roster
		return nil
	}
	return s.view.NoticesIn(r)
}

// Unread returns an error for each entry that is meant as a shard and can't be read.
// [Snapshot.Stab] returns those entries too, for their time.
func (s *Snapshot) Unread() (errs []error) {
	for _, source := range s.Stab(span.All()) {
		if source.Err != nil {
			errs = append(errs, source.Blame(source.Err))
		}
	}
	return errs
}

// Find returns some local shard that matches, even one that covers no time now, or nil.
func (s *Snapshot) Find(matches func(shardstore.Shard) bool) shardstore.Shard {
	for _, e := range s.view.Entries {
		if e.Shard != nil && matches(e.Shard) {
			return e.Shard
		}
	}
	return nil
}

// Dedup reports whether equal records of different origins count once.
func (s *Snapshot) Dedup() bool { return s.view.Settings.Dedup }

// ReplicaLabels returns the labels that differ only between the servers of an HA pair.
func (s *Snapshot) ReplicaLabels() []string {
	if s.only != "" {
		return nil
	}
	return s.view.Settings.ReplicaLabels
}

// Close releases the shards. It must be called once.
func (s *Snapshot) Close() { s.view.Release() }
