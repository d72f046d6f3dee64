package router

import (
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

// The defaults of [Options].
const (
	DefaultShardRecords = 1_000_000
	DefaultMemory       = 1 << 30
	DefaultCacheMemory  = 512 << 20
	DefaultWriteMemory  = 384 << 20
)

// The limits on one reply. Past them a read fails with [ErrTooLarge].
const (
	MaxBatchRanges  = 100_000 // also the bars of a histogram, and a join's top
	MaxBatchRecords = 1_000_000
	MaxReplyBytes   = 256 << 20 // of records in memory; a page ends early instead
)

// Options configure a [Router]. The zero value works.
type Options struct {
	// ShardRecords is the most records in a shard, copies of crossing records included.
	ShardRecords int
	// Memory is how many bytes planning may take before it goes to disk.
	Memory int64
	// CacheMemory is how many bytes all caches take together. Results get a
	// quarter, and the shards' blocks and indexes the rest.
	CacheMemory int64
	// WriteMemory is how many bytes writing takes in all datasets together. Half is
	// for the open active stores, and half for the rewrites that run in the background.
	WriteMemory int64
	// NoResultCache has every read evaluated afresh.
	NoResultCache bool
	// Watch loads every dataset in the background, follows the directory, and does
	// the work that goes by the clock: compaction, rollover by age and retention.
	// Without it a dataset is read when first used, and again by [Router.Rescan].
	Watch bool
	// ReadOnly changes nothing in the datasets' directories, and fails writes.
	ReadOnly bool
	// RescanEvery is how often a watched directory is read although no event
	// came. The default is 10 seconds.
	RescanEvery time.Duration
	// CompactAfter is how long a dataset must have gone without a late change
	// before compaction begins. The default is 5 seconds.
	CompactAfter time.Duration
	// Kinds are the sorts of shard to recognise beside the native one.
	Kinds []shardstore.Kind
	// Cluster, if set, adds the shards of other nodes to every dataset.
	Cluster Cluster
	Logger  hclog.Logger
	Now     func() time.Time

	// For tests to change.
	disk           durable.Disk
	leastAllowance int
	writePatience  time.Duration
}

// Query selects records of a dataset.
type Query struct {
	Range span.Range // records must overlap it; [span.All] for everything
	Where shardstore.Filter
	// Cursor resumes after the record at which [Rows.Cursor] was taken.
	Cursor string
	// Partial answers from the shards that work, where the default is to fail.
	Partial bool

	need shardstore.Need
}

// Page is a part of the answer to a query.
type Page struct {
	Records []shardstore.Record
	Next    string // the cursor for the rest; empty if there is none
	Effort
}

// Batch is many queries that differ only in their ranges.
type Batch struct {
	Ranges  []span.Range
	Where   shardstore.Filter
	Partial bool
	IDsOnly bool // records may come without their fields
}

// Bar is one step of a histogram.
type Bar struct {
	span.Range
	Count int64 `json:"count"`
}

// JoinQuery steers [Dataset.Join].
type JoinQuery struct {
	Query
	OtherWhere shardstore.Filter // which records of the other dataset count
	// Top asks for the records with the highest counts, by falling count and then
	// key. If it is zero, the answer is a page of Limit records in key order.
	Top, Limit int
}

// Joined is the answer to a join.
type Joined struct {
	Records []Counted
	Next    string // as in a [Page]
	Effort
}

// Counted is a record, and how many of another dataset overlap it.
type Counted struct {
	shardstore.Record
	Count int64
}

// Effort tells how an answer came about.
type Effort struct {
	Asked   int       // the number of shards that were read
	Missing []Missing // what a partial answer lacks
	Cached  bool      // an earlier request did the work, and Asked is what that read
	// Notices name the entries that might have changed the answer and fail no read,
	// such as a shard that is still being copied in.
	Notices []string
}

// Missing is a shard that a partial answer had to do without.
type Missing = fanout.Missing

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
	Fault       error     // why a store on the network didn't answer when last asked
	Forecast    *Forecast // of the active shard alone
}

// Forecast tells how near the active shard is to rolling over.
type Forecast struct {
	Limit     int64     // the records at which it does, given their present size
	Fill      float64   // its records as a share of Limit
	PerSecond float64   // its growth in records, over the last ten minutes
	RollsAt   span.Time // at that rate, or by age if that is sooner; [span.Max] if unknown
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
	// Lost are the unread entries: the rejected ones that fail the reads of their range.
	Lost []ShardInfo
	// Arriving are the rejected entries that look like copies under way, and fail no read.
	Arriving []ShardInfo
	Holds    string   // "records", "metrics", or empty while no shard tells
	Notices  []string // on the dataset as a whole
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
	Shards       int   // cut into at most this many shards
	ShardRecords int   // or into the fewest of this size; by default the router's
	Force        bool  // start afresh any time whose shard was removed
	Memory       int64 // for planning; by default the router's
	// Expected, if known, is the number of records. It only makes a first import faster.
	Expected int
	// Progress, if set, hears how many records have been packed so far.
	Progress func(done, total int64)
}

// PlanOptions steer [Dataset.Plan].
type PlanOptions struct {
	Goal splitplan.Goal
	// ByStart counts each record at its start alone, as a database does that
	// files a row in one partition.
	ByStart bool
}

// RebalanceOptions steer [Dataset.Rebalance].
type RebalanceOptions struct {
	Goal   splitplan.Goal // by default, the router's limit on a shard
	DryRun bool           // only tell what would be done
}

// Rebalanced tells what a rebalance did, or would do.
type Rebalanced struct {
	Outcome
	Before []Planned `json:"before"`
	After  []Planned `json:"after"`
}

// Planned is a shard before or after a rebalance.
type Planned struct {
	span.Range
	Name    string `json:"name"` // empty for a shard that a dry run would write
	Records int64  `json:"records"`
	Kept    bool   `json:"kept"` // it is the same before and after
}

// Outcome tells what an import, a seal or a rebalance did.
type Outcome struct {
	Records   int64    `json:"records"`   // imported
	Unchanged int64    `json:"unchanged"` // of those, how many were there already
	Shards    []string `json:"shards"`    // the directory entries that were written
	Largest   int64    `json:"largest"`   // the records in the largest of them
	Notices   []string `json:"notices"`
}
