package router

import (
	"context"
	"os"
	"path/filepath"
	"slices"
)

// newcomer is a dataset that was made for changes which are still under way.
type newcomer struct {
	changes int  // under way
	wanted  bool // one has succeeded
}

// change calls do with a dataset, which it makes if there is none. A dataset that
// was made only for changes that have failed is removed again.
func (r *Router) change(ctx context.Context, name string, do func(*Dataset) error) error {
	if err := CheckName(name); err != nil {
		return err
	}
	n, err := r.beginChange(name)
	if err != nil {
		return err
	}
	d, err := r.Dataset(ctx, name)
	if err == nil {
		err = do(d)
	}
	if n != nil {
		// Readers may be using the directory, for what other nodes hold.
		r.endChange(name, n, err == nil || slices.Contains(r.elsewhere(r.ctx), name))
	}
	return err
}

// beginChange sees to it that the dataset has a directory. It returns nil unless
// the dataset is a newcomer.
func (r *Router) beginChange(name string) (*newcomer, error) {
	r.creating.Lock()
	defer r.creating.Unlock()
	n := r.newcomers[name]
	if !isDir(filepath.Join(r.dir, name)) {
		if _, err := r.makeDir(name); err != nil {
			return nil, err
		}
		if n == nil {
			n = &newcomer{}
			r.newcomers[name] = n
		}
	}
	if n != nil {
		n.changes++
	}
	return n, nil
}

func (r *Router) endChange(name string, n *newcomer, wanted bool) {
	r.creating.Lock()
	defer r.creating.Unlock()
	n.changes, n.wanted = n.changes-1, n.wanted || wanted
	if n.changes > 0 {
		return
	}
	delete(r.newcomers, name)
	if d := r.loaded(name); d != nil && !n.wanted {
		if err := d.removeIfBare(); err != nil {
			d.log.Warn("can't remove the empty dataset that a failed change has made", "error", err)
		}
		r.forget(name)
	}
}

// removeIfBare deletes the directory unless it has more than an empty home. It can't
// take along a file that is put there meanwhile.
func (d *Dataset) removeIfBare() error {
	d.scanMu.Lock()
	defer d.scanMu.Unlock()
	files, err := os.ReadDir(d.dir)
	if err != nil || slices.ContainsFunc(files, func(f os.DirEntry) bool { return f.Name() != homeDir }) {
		return err
	}
	disk, home := d.router.disk, d.inHome("")
	if len(files) > 0 {
		if !d.homeIsEmpty() {
			return nil
		}
		d.closing.Lock() // a failed import has a store of its own in there
		defer d.closing.Unlock()
		if err := disk.Rename(home, home+".tmp"); err != nil { // so that it is never seen half gone
			return err
		}
		if err := disk.RemoveAll(home + ".tmp"); err != nil {
			return err
		}
	}
	if err := disk.Allow("remove", d.dir); err != nil {
		return err
	}
	return os.Remove(d.dir)
}

func (d *Dataset) homeIsEmpty() bool {
	v, err := d.view()
	if err != nil {
		return false
	}
	defer v.release()
	return v.home != nil && v.home.store.Current() && v.head.Info().Records == 0
}
