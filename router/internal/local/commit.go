package local

import (
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/durable"
)

// Commit replaces the state old with next on disk, and moves the written shards into the
// dataset. The retired shards are to be deleted by [Dir.DeleteRetired]. If committed is
// true, the rewrite has taken effect even if there is an error, and [Dir.Open] finishes it.
func (d *Dir) Commit(old, next *State, written, retired []string) (committed bool, _ error) {
	f := next.File()
	f.Publish, f.Retire = written, retired
	if err := f.Write(d.dataset.Disk, d.Path); err != nil {
		onDisk, readErr := ReadFile(d.Path)
		return readErr != nil || onDisk.Store != old.Store.Name || onDisk.Expired != int64(old.Expired), err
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
	inside, err := os.ReadDir(d.Path)
	if err != nil {
		return err
	}
	names = slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		_, found := slices.BinarySearchFunc(inside, name, func(f fs.DirEntry, name string) int { return strings.Compare(f.Name(), name) })
		return !found
	})
	if len(names) == 0 {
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
