package local

import (
	"errors"
	"path/filepath"
	"slices"
	"sync"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

// Dir is the directory .active of one dataset. It needn't exist.
type Dir struct {
	Path    string
	dataset *datadir.Dataset
	// closing is read-locked while a store closes. Badger hangs if its directory is deleted meanwhile.
	closing sync.RWMutex
}

// NewDir does no I/O.
func NewDir(dataset *datadir.Dataset) *Dir {
	return &Dir{Path: dataset.Join(DirName), dataset: dataset}
}

// Join returns the path of a name in the directory.
func (d *Dir) Join(name string) string { return filepath.Join(d.Path, name) }

// Create makes the directory, with a new origin and an empty store. It builds under a
// temporary name, so the directory is complete if it exists.
func (d *Dir) Create() error {
	disk, temp := d.dataset.Disk, d.Path+".tmp"
	defer disk.RemoveAll(temp) //nolint:errcheck // the next attempt removes it
	if err := disk.RemoveAll(temp); err != nil {
		return err
	}
	f := File{Format: fileFormat, Origin: datadir.RandomID(), Generation: 1, Floor: int64(span.Min), Expired: int64(span.Min)}
	if err := d.Build(temp, f, span.Min, func(*active.Store) error { return nil }); err != nil {
		return err
	}
	if err := disk.Rename(temp, d.Path); err != nil {
		return err
	}
	return disk.SyncDir(d.dataset.Path)
}

// Build makes such a directory at another path. It has the state f and a new store, which
// starts at start and which fill writes to.
func (d *Dir) Build(path string, f File, start span.Time, fill func(*active.Store) error) error {
	disk := d.dataset.Disk
	if err := disk.Mkdir(path); err != nil {
		return err
	}
	f.Store = newStoreName()
	store, err := d.dataset.Stores.Create(disk, filepath.Join(path, f.Store), start)
	if err != nil {
		return err
	}
	return errors.Join(fill(store), store.Close(), f.Write(disk, path))
}

// Remove deletes the directory. It is renamed first, so that no scan sees a part of it.
func (d *Dir) Remove() error {
	d.closing.Lock()
	defer d.closing.Unlock()
	if err := d.dataset.Disk.Rename(d.Path, d.Path+".tmp"); err != nil {
		return err
	}
	return d.dataset.Disk.RemoveAll(d.Path + ".tmp")
}

// Open returns the state on disk, or nil if there is none, after recovering from a crash.
// It also returns the replaced shards that it couldn't delete, which must not be served.
func (d *Dir) Open() (_ *State, retired []string, _ error) {
	if !datadir.Exists(d.Path) {
		return nil, nil, nil
	}
	f, err := ReadFile(d.Path)
	if err != nil {
		return nil, nil, err
	}
	store, err := d.dataset.Stores.Open(d.dataset.Disk, d.Join(f.Store))
	if err != nil {
		return nil, nil, err
	}
	if err := d.recover(f); err != nil {
		return nil, nil, errors.Join(err, store.Close())
	}
	f.Lineage = beginRun(f.Lineage, f.Generation)
	return f.state(d.adopt(f.Store, store)), slices.DeleteFunc(f.Retire, func(name string) bool { return !d.hasShard(name) }), nil
}

// NewStore creates an empty store for the next state.
func (d *Dir) NewStore(start span.Time) (*Store, error) {
	name := newStoreName()
	store, err := d.dataset.Stores.Create(d.dataset.Disk, d.Join(name), start)
	if err != nil {
		return nil, errors.Join(err, d.dataset.Disk.RemoveAll(d.Join(name)))
	}
	return d.adopt(name, store), nil
}

func newStoreName() string { return "store-" + datadir.RandomID() }

// adopt wraps an open store, so that its last user closes it.
func (d *Dir) adopt(name string, opened *active.Store) *Store {
	opened.UseCache(d.dataset.Native)
	s := &Store{Store: opened, Name: name}
	s.FreeInBackground(&d.dataset.Tasks, func() {
		d.closing.RLock()
		defer d.closing.RUnlock()
		err := opened.Close()
		if s.obsolete.Load() {
			// A backup that was restored meanwhile may have a store of this name.
			if now, readErr := ReadFile(d.Path); readErr == nil && now.Store != name {
				err = d.dataset.Disk.RemoveAll(d.Join(name))
			}
		}
		if err != nil {
			d.dataset.Log.Warn("can't close the active shard cleanly", "error", err)
		}
	})
	return s
}

func (d *Dir) hasShard(name string) bool { return datadir.IsDir(d.dataset.Join(name)) }
