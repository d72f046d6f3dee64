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
	// keeps the last answer while it fails.
	Discover(ctx context.Context) (span.Range, error)
}

// Successor is a shard that may have been compacted from shards of other origins.
type Successor interface {
	// Replaces reports whether this shard makes other, which overlaps it, obsolete.
	Replaces(other Shard) bool
}
