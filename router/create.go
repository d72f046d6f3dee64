package router

import (
	"context"
	"slices"

	"github.com/timesplice/timesplice/router/internal/datadir"
)

// tentativeDir is a dataset's directory that was created for changes which are still under way.
type tentativeDir struct {
	changes int  // under way
	keep    bool // one has succeeded
}

// change calls do with a dataset, which it creates if there is none. A dataset that was
// created only for changes that have failed is removed again.
func (r *Router) change(ctx context.Context, name string, do func(*Dataset) error) error {
	if err := CheckName(name); err != nil {
		return err
	}
	dir, err := r.beginChange(name)
	if err != nil {
		return err
	}
	d, err := r.Dataset(ctx, name)
	if err == nil {
		err = do(d)
	}
	if dir != nil {
		// If other nodes hold the dataset, readers here may be using the directory.
		r.endChange(name, dir, err == nil || slices.Contains(r.remoteDatasets(r.ctx), name))
	}
	return err
}

// beginChange makes sure that the dataset has a directory. It returns nil unless that is tentative.
func (r *Router) beginChange(name string) (*tentativeDir, error) {
	r.creating.Lock()
	defer r.creating.Unlock()
	dir := r.tentative[name]
	if !datadir.IsDir(r.pathOf(name)) {
		if _, err := r.create(name); err != nil {
			return nil, err
		}
		if dir == nil {
			dir = &tentativeDir{}
			r.tentative[name] = dir
		}
	}
	if dir != nil {
		dir.changes++
	}
	return dir, nil
}

func (r *Router) endChange(name string, dir *tentativeDir, keep bool) {
	r.creating.Lock()
	defer r.creating.Unlock()
	dir.changes, dir.keep = dir.changes-1, dir.keep || keep
	if dir.changes > 0 {
		return
	}
	delete(r.tentative, name)
	if d := r.loaded(name); d != nil && !dir.keep {
		if err := d.scanner.RemoveIfEmpty(); err != nil {
			d.dir.Log.Warn("can't remove the empty dataset that a failed change has made", "error", err)
		}
		r.closeIfGone(name)
	}
}
