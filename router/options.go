package router

import (
	"cmp"
	"syscall"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/shardstore"
)

// The defaults of [Options].
const (
	DefaultShardRecords = 1_000_000
	DefaultMemory       = 1 << 30
	DefaultCacheMemory  = 512 << 20
	DefaultCacheDisk    = 10 << 30
	DefaultWriteMemory  = 384 << 20
)

// Options configure a [Router]. The zero value works.
type Options struct {
	// ShardRecords is the most records in a shard, copies of crossing records included.
	ShardRecords int
	// Memory is how many bytes planning may take before it uses the disk.
	Memory int64
	// CacheMemory is how many bytes all caches take together. Results get a
	// quarter, and the shards' blocks and indexes the rest.
	CacheMemory int64
	// CacheDisk is how many bytes of objects in buckets are kept in the data directory.
	CacheDisk int64
	// WriteMemory is how many bytes writing takes in all datasets together. Half is
	// for the open active stores, and half for the rewrites that run in the background.
	WriteMemory int64
	// NoResultCache turns the cache of results off.
	NoResultCache bool
	// Watch loads every dataset in the background, follows the directory, and runs the
	// timed tasks: compaction, rollover by age and retention. Without it, a dataset's
	// directory is read when it is first used, and again by [Router.Rescan].
	Watch bool
	// ReadOnly changes nothing in the datasets' directories, and fails writes.
	ReadOnly bool
	// RescanEvery is how often a watched directory is read even without a file
	// event. The default is 10 seconds.
	RescanEvery time.Duration
	// CompactAfter is how long a dataset must have gone without a late change
	// before compaction begins. The default is 5 seconds.
	CompactAfter time.Duration
	// Kinds are the kinds of shard to recognise beside the native one.
	Kinds []shardstore.Kind
	// Cluster, if set, adds the shards of other nodes to every dataset.
	Cluster Cluster
	Logger  hclog.Logger
	Now     func() time.Time

	// For tests to change.
	disk          durable.Disk
	minAllowance  int
	grain         int
	writePatience time.Duration
}

func (o *Options) setDefaults() error {
	if o.ShardRecords < 0 || o.Memory < 0 || o.CacheMemory < 0 || o.CacheDisk < 0 || o.WriteMemory < 0 || o.RescanEvery < 0 || o.CompactAfter < 0 {
		return invalid("a limit or an interval is negative")
	}
	o.ShardRecords = cmp.Or(o.ShardRecords, DefaultShardRecords)
	o.Memory = cmp.Or(o.Memory, DefaultMemory)
	o.CacheMemory = cmp.Or(o.CacheMemory, DefaultCacheMemory)
	o.CacheDisk = cmp.Or(o.CacheDisk, DefaultCacheDisk)
	o.WriteMemory = cmp.Or(o.WriteMemory, DefaultWriteMemory)
	o.RescanEvery = cmp.Or(o.RescanEvery, 10*time.Second)
	o.CompactAfter = cmp.Or(o.CompactAfter, 5*time.Second)
	if o.Logger == nil {
		o.Logger = hclog.NewNullLogger()
	}
	if o.Now == nil {
		o.Now = time.Now
	}
	if o.ReadOnly {
		o.disk = func(string, string) error { return syscall.EROFS }
	}
	return nil
}
