package local

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/durable"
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
	f := File{Format: firstFormat, Origin: datadir.RandomID(), Generation: 1, Floor: int64(span.Min), Expired: int64(span.Min), Folders: true}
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

// Commit replaces the state old with next on disk, and moves the written shards into the
// dataset. The retired shards are to be deleted by [Dir.DeleteRetired]. If committed is
// true, the rewrite has taken effect even if there is an error, and [Dir.Open] finishes it.
func (d *Dir) Commit(old, next *State, written, retired []string) (committed bool, _ error) {
	f := next.File()
	f.Publish, f.Retire = written, retired
	if err := f.Write(d.dataset.Disk, d.Path); err != nil {
		return f.mayBeIn(d.Path), err
	}
	if err := d.moveShardsOut(written); err != nil {
		return true, err
	}
	old.Store.obsolete.Store(old.Store != next.Store)
	return true, nil
}

// recover finishes a rewrite that was committed, and deletes the files of one that wasn't.
func (d *Dir) recover(f File) error {
	if err := d.moveShardsOut(f.Publish); err != nil {
		return err
	}
	var err error
	for _, name := range f.Retire {
		err = errors.Join(err, d.deleteShard(name))
	}
	files, listErr := os.ReadDir(d.Path)
	err = errors.Join(err, listErr, d.clearRetired())
	for _, file := range files {
		if file.Name() != FileName && file.Name() != f.Store {
			err = errors.Join(err, d.dataset.Disk.RemoveAll(d.Join(file.Name())))
		}
	}
	if err != nil && !durable.ReadOnly(err) { // leftover files change no answer
		d.dataset.Log.Warn("can't delete the leftover files of a rewrite", "error", err)
	}
	return nil
}

// moveShardsOut moves new shards into the dataset, except for those that are there already.
func (d *Dir) moveShardsOut(names []string) error {
	if len(names) == 0 {
		return nil
	}
	files, err := os.ReadDir(d.Path) // at a start there may be thousands of names, and usually none is here
	if err != nil {
		return err
	}
	here := make(map[string]bool, len(files))
	for _, file := range files {
		here[file.Name()] = true
	}
	if names = slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !here[name] }); len(names) == 0 {
		return nil
	}
	disk := d.dataset.Disk
	for _, name := range names {
		if err := disk.Rename(d.Join(name), d.dataset.Join(name)); err != nil {
			return err
		}
	}
	return errors.Join(disk.SyncDir(d.dataset.Path), disk.SyncDir(d.Path))
}

// DeleteRetired deletes a retired shard that has no readers left, and reports whether it did.
// After a failure the state file still lists the shard, and [Dir.Open] tries again.
func (d *Dir) DeleteRetired(name string) (deleted bool, _ error) {
	if f, err := ReadFile(d.Path); err != nil || !slices.Contains(f.Retire, name) {
		return false, nil // the dataset's directory has been replaced meanwhile
	}
	if err := d.deleteShard(name); err != nil {
		return false, err
	}
	return true, d.clearRetired()
}

// deleteShard moves the shard out of the dataset first, so that no scan sees a part of it.
func (d *Dir) deleteShard(name string) error {
	if err := d.dataset.Disk.Rename(d.dataset.Join(name), d.Join(name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return d.dataset.Disk.RemoveAll(d.Join(name))
}

// clearRetired empties the list of retired shards once all are deleted. Otherwise a
// shard that is put back from a backup would be deleted again.
func (d *Dir) clearRetired() error {
	f, err := ReadFile(d.Path)
	if err != nil || len(f.Retire) == 0 || slices.ContainsFunc(f.Retire, d.hasShard) {
		return err
	}
	if err := d.dataset.Disk.SyncDir(d.dataset.Path); err != nil {
		return err
	}
	f.Retire = nil
	return f.Write(d.dataset.Disk, d.Path)
}
