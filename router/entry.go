package router

import (
	"cmp"
	"context"
	"errors"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// entry is what one name in a dataset's directory was found to be: a shard, an
// unread or arriving entry (err and info are both set), or a stray one (only err
// is). A change on disk makes a new entry.
type entry struct {
	pin
	name   string
	role   role
	stamp  string // of its files when it was opened
	target target // the file that it stands for, if it is a descriptor
	info   shardstore.Info
	shard  shardstore.Shard // nil if err is set, and for the roles of the active store
	err    error
	// Of an entry whose err is set:
	wasServed bool      // its info comes from the ledger
	assumed   bool      // and it may since have been given other time
	arriving  bool      // it fails no read
	changed   time.Time // when its files last did, if it is incomplete
	unfilled  bool      // it is incomplete, and a directory with no file in it
	// file identifies a shard that is one file, and linked says that name is a symbolic link to it.
	file   string
	linked bool
	// retired is set once a rewrite has replaced it: its last reader deletes it.
	retired atomic.Bool
	// Of a live shard or a group: what it last told, and how asking last failed.
	discovered atomic.Pointer[span.Range]
	latest     atomic.Pointer[shardstore.Info]
	roster     atomic.Pointer[roster]
	failure    atomic.Pointer[error]
	hangs      atomic.Bool
	remote     *remote // set for a member of a group
}

type role uint8

const (
	storedShard role = iota
	activeShard
	// earlyShard covers late writes from before the first sealed shard. They are
	// in the overlay alone until a seal writes the shard out.
	earlyShard
)

// known reports whether the entry has a place in time.
func (e *entry) known() bool { return e.info.ID != "" }

// served reports whether the entry is a shard, or has been one.
func (e *entry) served() bool { return e.err == nil || e.wasServed }

// settled reports whether opening the same files again would give the same result.
func (e *entry) settled() bool {
	return e.err == nil || errors.Is(e.err, shardstore.ErrDamaged) || errors.Is(e.err, errNoShard)
}

// described returns e's Info as last read.
func (e *entry) described() *shardstore.Info { return cmp.Or(e.latest.Load(), &e.info) }

// health returns why e, or its node, didn't answer when last asked.
func (e *entry) health() error {
	if e.remote != nil {
		e = e.remote.group
	}
	if err := e.failure.Load(); err != nil {
		return *err
	}
	return nil
}

func (e *entry) state() string {
	switch {
	case e.remote != nil:
		return e.remote.state
	case e.role == activeShard:
		return StateActive
	case e.info.External:
		return StateExternal
	}
	return StateSealed
}

func (e *entry) blame(err error) error { return &ShardError{ID: e.info.ID, Name: e.name, Err: err} }

// sideFile reports whether name belongs to another of the names.
func (r *Router) sideFile(name string, names map[string]bool) bool {
	return slices.ContainsFunc(r.sideFiles, func(suffix string) bool {
		stem, ok := strings.CutSuffix(name, suffix)
		return ok && names[stem]
	})
}

// openShard opens the entry at path with the first kind that takes it.
func (d *Dataset) openShard(ctx context.Context, path string, verify bool) (shardstore.Shard, error) {
	if madeBySystem(filepath.Base(path)) {
		return nil, errNoShard
	}
	for _, kind := range d.settings.kinds {
		shard, err := d.openAs(ctx, kind, path)
		if errors.Is(err, shardstore.ErrOtherKind) {
			continue
		}
		if err == nil && verify {
			if err = shard.Verify(ctx); err != nil {
				return nil, &shardstore.OpenError{Info: shard.Info(), Err: errors.Join(err, shard.Close())}
			}
		}
		return shard, err
	}
	return nil, unclaimed(path, d.settings.kinds)
}

func (d *Dataset) openAs(ctx context.Context, kind shardstore.Kind, path string) (shardstore.Shard, error) {
	if chooser, ok := kind.(shardstore.Chooser); ok {
		return chooser.OpenWith(ctx, path, d.memoryOf(filepath.Base(path)))
	}
	return kind.Open(ctx, path)
}

// newEntry takes over shard.
func (d *Dataset) newEntry(name, stamp string, shard shardstore.Shard) *entry {
	e := &entry{name: name, stamp: stamp, target: d.targets[name], info: shard.Info(), shard: shard}
	e.freeInBackground(&d.router.tasks, func() {
		if err := shard.Close(); err != nil {
			d.log.Warn("can't close a shard", "name", name, "error", err)
		}
		if e.retired.Load() {
			d.discard(name)
		}
	})
	return e
}
