package router

import (
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// DefaultShardRecords is the most records in a shard unless set otherwise.
const DefaultShardRecords = 1_000_000

// Options configure a [Router]. The zero value works.
type Options struct {
	// ShardRecords is the most records in a shard, copies of crossing records included.
	ShardRecords int
	// Watch loads every dataset in the background and follows the directory.
	// Without it a dataset is read when first used, and again by [Router.Rescan].
	Watch bool
	// RescanEvery is how often a watched directory is read although no event
	// came. The default is 10 seconds.
	RescanEvery time.Duration
	// Kinds are the sorts of shard to recognise beside the native one.
	Kinds  []shardstore.Kind
	Logger hclog.Logger
	Now    func() time.Time
}

// Query selects records of a dataset.
type Query struct {
	Range span.Range // records must overlap it; [span.All] for everything
	Where shardstore.Filter
	// Cursor resumes after the record at which [Rows.Cursor] was taken.
	Cursor string
	// Partial answers from the shards that work, where the default is to fail.
	Partial bool
}

// Effort tells how an answer came about.
type Effort struct {
	Asked   int       // the number of shards that were read
	Missing []Missing // what a partial answer lacks
}

// Missing is a shard that a partial answer had to do without.
type Missing struct {
	Shard string `json:"shard"` // its id
	span.Range
	Reason string `json:"reason"`
}

// The states of a shard.
const (
	StateActive   = "active"
	StateSealed   = "sealed"
	StateExternal = "external"
)

// ShardInfo describes a shard that is being served.
type ShardInfo struct {
	shardstore.Info
	Name  string // the directory entry
	State string
	// Pieces are the parts of its range that no higher generation has taken.
	Pieces []span.Range
	// LateChanges counts the writes and deletes that wait in the overlay.
	// Records doesn't include them until they are folded in.
	LateChanges int64
}

// Rejected is a directory entry that isn't served, and why.
type Rejected struct {
	Name   string `json:"name"`
	Reason string `json:"reason"`
}

// Listing is the content of a dataset's directory.
type Listing struct {
	Shards   []ShardInfo // in time order
	Rejected []Rejected  // by name
}

// Bucket is a longest range in which the same shards lie.
type Bucket struct {
	span.Range
	Shards []string `json:"shards"` // ids
}

// Route says where a range leads.
type Route struct {
	Shards []string     `json:"shards"` // ids, in time order
	Probes int          `json:"probes"` // what the search of the catalog cost
	Gaps   []span.Range `json:"gaps"`   // time that no shard covers
}

// ImportOptions steer [Router.Import]. At most one of Shards and ShardRecords is set.
type ImportOptions struct {
	Shards       int  // cut into at most this many shards
	ShardRecords int  // or into the fewest of this size; by default the router's
	Force        bool // start afresh any time whose shard was removed
	// Progress, if set, hears how many records have been packed so far.
	Progress func(done, total int64)
}

// Outcome tells what an import or a seal did.
type Outcome struct {
	Records   int64    `json:"records"`   // imported
	Unchanged int64    `json:"unchanged"` // of those, how many were there already
	Shards    []string `json:"shards"`    // the directory entries that were written
	Largest   int64    `json:"largest"`   // the records in the largest of them
	Notices   []string `json:"notices"`
}
