package shardstore

import (
	"context"
	"errors"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// ErrRemote marks the failure of a store on the network: it is down or too slow,
// refuses the request, or sends an invalid reply.
var ErrRemote = errors.New("the remote store failed")

// Live is a shard whose range changes while its directory entry doesn't. The
// router serves the intersection of its stated and discovered ranges. [Info.Range]
// contains every range that Stated will ever return.
type Live interface {
	// Stated returns the range that the user has configured; a missing bound is
	// infinite. The router passes the same now to all shards, so that ranges that
	// meet at a relative time leave no gap.
	Stated(now time.Time) span.Range
	// Discover asks the store for a range that contains all its data, or an empty
	// range if it has none. The router calls Discover on opening and at each periodic
	// rescan, and keeps the last range if the call fails. After a success the router
	// reads Info again, where anything but the identity and Range may have changed.
	Discover(ctx context.Context) (span.Range, error)
}

// Probed is a [Live] shard whose store doesn't announce changes but is cheap to query.
// The router probes it before reading time that lies in the stated range but outside
// the discovered range, and never caches its results.
type Probed interface {
	// Probe is [Live.Discover], but may reuse a result that is newer than the request of ctx.
	Probe(ctx context.Context) (span.Range, error)
}

// Profiled is a shard that knows its own types, but must read its records to find them. Its
// [Info.Schema] is nil until the first call of Profile, and is kept current from then on.
type Profiled interface {
	// Profile returns the current schema, which must not be changed, and is cheap once it has. If ctx
	// ends first, the next call may continue the work. Another node's shard may return [ErrSkip].
	Profile(ctx context.Context) (*expr.Schema, error)
}

// Expiring is a shard that may have to be opened again although its entry hasn't changed.
type Expiring interface {
	// Expired reports whether opening would now give another shard. Each scan calls it, so it does no I/O.
	Expired() bool
}

// Successor is a shard that may have been compacted from shards of other origins.
type Successor interface {
	// Replaces reports whether this shard makes other, which overlaps it, obsolete.
	Replaces(other Shard) bool
}

// Derived is an error of [Kind.Open] or [Shard.Verify] for an entry whose data may
// also be in other shards.
type Derived interface {
	error
	// RedundantBeside reports whether the served shards hold all of the entry's data.
	// If so, the error fails no read.
	RedundantBeside(served []Shard) bool
}

// Group is a directory entry that represents the local shards of a peer. The router
// reads its members, never the group itself.
type Group interface {
	// Roster returns the members, or nil if their version is still known. The router
	// calls it on opening, at each periodic rescan, and before any read whose answer
	// a new roster could change.
	Roster(ctx context.Context, known string) (*Roster, error)
}

// Roster lists the shards of a [Group] at one moment.
type Roster struct {
	// Version changes when a member is added or removed, or changes its range or fields.
	Version string
	// Origin is the origin that the peer writes, if any. A member of that origin
	// returns the peer's current data for its range, even after the peer has
	// rewritten its shards with other boundaries.
	Origin string
	// Node identifies the peer's running process, or is empty if unknown.
	Node string
	// Stated, unless it is empty, selects the members' records by their start.
	Stated  span.Range
	Members []Member
	// Notices are those that the peer adds to its own replies. Version changes with them.
	Notices []Notice
	// Outdated, if set, reports whether a reply from a member carried another version.
	Outdated func() bool
	// Watch, if set, returns a function that reports whether a reply from a member has
	// confirmed Version since Watch was called. That saves a request for the roster.
	Watch func() (confirmed func() bool)
}

// Notice is a warning that data may be missing from a range. Every reply to a read
// that overlaps the range must include it.
type Notice struct {
	span.Range
	Text string
}

// Member is one piece of a shard on another node.
type Member struct {
	// Shard has the piece's range in its Info. It is neither verified nor closed.
	Shard Shard
	Name  string // its directory entry on that node
	State string // as that node lists it
	Err   error  // why that node can't read it
	// Parochial is set if the id is node-local: the same id and origin may name a
	// different shard on another node.
	Parochial bool
}

// Configured is a [Kind] that has a section of its own in dataset.yaml.
type Configured interface {
	Section() string
	// With returns the kind for a dataset that has the section. Decode fills a
	// struct from it, and refuses unknown keys.
	With(decode func(into any) error) (Kind, error)
}

// SideFiler is a [Kind] whose shards have side files, named by adding a suffix to
// the shard's name, such as SQLite's "-wal".
type SideFiler interface {
	// SideFiles returns the suffixes. A change to a content file is a change to the
	// shard. The other files are ignored.
	SideFiles() (content, other []string)
}
