package router

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// entry is what one name in a dataset's directory was found to be: a shard, a
// lost shard (err and info are both set), or something rejected (only err is).
// A change on disk makes a new one.
type entry struct {
	pin
	name  string
	role  role
	stamp string // of its files when it was opened
	info  shardstore.Info
	shard shardstore.Shard // nil if err is set, and for the roles of the active store
	err   error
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

var (
	errNoShard  = errors.New("not a shard of any known kind")
	errMisnamed = fmt.Errorf("%w: a descriptor is called NAME.shard.yaml, and the settings %s", errNoShard, settingsName)
)

// known reports whether the entry has a place in time.
func (e *entry) known() bool { return e.info.ID != "" }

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
	for _, kind := range d.settings.kinds {
		shard, err := kind.Open(ctx, path)
		if errors.Is(err, shardstore.ErrOtherKind) {
			continue
		}
		if err == nil && verify {
			if err = shard.Verify(ctx); err != nil {
				return nil, errors.Join(err, shard.Close())
			}
		}
		return shard, err
	}
	if ext := strings.ToLower(filepath.Ext(path)); (ext == ".yaml" || ext == ".yml") && !isDescriptor(path) {
		return nil, errMisnamed
	}
	return nil, errNoShard
}

// newEntry takes over shard.
func (d *Dataset) newEntry(name, stamp string, shard shardstore.Shard) *entry {
	e := &entry{name: name, stamp: stamp, info: shard.Info(), shard: shard}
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
