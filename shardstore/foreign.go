package shardstore

import (
	"context"
	"errors"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

// ErrRemote marks the fault of a store on the network: it is down, too slow,
// refuses us or answers rubbish.
var ErrRemote = errors.New("the remote store failed")

// Live is a shard whose range changes while its directory entry doesn't. The
// router serves the time that is both stated and discovered. [Info.Range] holds
// all that Stated will ever return.
type Live interface {
	// Stated returns the range that the user has given the shard, unbounded where
	// they gave none. The router passes one now to all shards, so that ranges
	// which meet at a moving bound always do.
	Stated(now time.Time) span.Range
	// Discover asks the store for a range that holds all its data, which is empty
	// if it has none. The router calls it on opening and at each timed rescan, and
	// keeps the last answer while it fails. After each answer it reads Info again,
	// all of which but the identity and Range may have changed.
	Discover(ctx context.Context) (span.Range, error)
}

// Probed is a [Live] shard whose store tells of no change, and is cheap to ask. The router
// probes it before a read of time that is stated and not yet discovered, and caches none of its results.
type Probed interface {
	// Probe is [Live.Discover], but may repeat an answer of a moment ago.
	Probe(ctx context.Context) (span.Range, error)
}

// Successor is a shard that may have been compacted from shards of other origins.
type Successor interface {
	// Replaces reports whether this shard makes other, which overlaps it, obsolete.
	Replaces(other Shard) bool
}

// Derived is an error of [Kind.Open] or [Shard.Verify] for an entry whose data other
// shards may hold too.
type Derived interface {
	error
	// RedundantBeside reports whether the entry could add nothing to the shards that
	// are served. It then fails no read.
	RedundantBeside(served []Shard) bool
}

// Group is an entry that stands for the shards that another node holds itself.
// It is never read: its members are.
type Group interface {
	// Roster returns the members, or nil if their version still is the known one.
	// The router calls it on opening, at each timed rescan, and before a read that
	// a change to it might affect.
	Roster(ctx context.Context, known string) (*Roster, error)
}

// Roster is the shards of a [Group] at one moment.
type Roster struct {
	// Version changes when a member comes, goes, or changes its range or fields.
	Version string
	// Origin is the one that the node writes, if any. A member of that origin
	// answers for its range as the node has it now, however that is cut by then.
	Origin string
	// Node is the same in all rosters of one running node, if it is known.
	Node string
	// Stated, unless it is empty, selects the members' records by their start.
	Stated  span.Range
	Members []Member
	// Notices are what the node's own replies would say. Version changes with them.
	Notices []Notice
	// Outdated, if set, reports whether reading a member has shown that the version
	// has changed.
	Outdated func() bool
	// Watch, if set, returns a function that reports whether reading a member has
	// since shown the version to stand, as asking for the roster would.
	Watch func() (confirmed func() bool)
}

// Notice is a sentence that the replies to reads of some time must carry, because
// they may lack something.
type Notice struct {
	span.Range
	Text string
}

// Member is one piece of a shard on another node.
type Member struct {
	// Shard has the piece's range in its Info. It is neither verified nor closed.
	Shard Shard
	Name  string // its directory entry there
	State string // as that node lists it
	Err   error  // why it can't be read there
	// Parochial is set if its id and origin are unique only on its node.
	Parochial bool
}

// Configured is a [Kind] that has a section of its own in dataset.yaml.
type Configured interface {
	Section() string
	// With returns the kind for a dataset that has the section. Decode fills a
	// struct from it, and refuses unknown keys.
	With(decode func(into any) error) (Kind, error)
}

// SideFiler is a [Kind] whose files have others beside them, named by a suffix.
type SideFiler interface {
	// SideFiles returns the suffixes. A change to a file of the first sort is a
	// change to the shard; the second sort is only ignored.
	SideFiles() (content, other []string)
}
