package router

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/timesplice/timesplice/router/internal/datadir"
)

// CheckName returns an error unless the name is allowed for a dataset.
func CheckName(dataset string) error { return datadir.CheckName(dataset) }

// Datasets returns the names of the datasets, sorted. In a cluster, it fails if
// other nodes may hold more.
func (r *Router) Datasets() ([]string, error) {
	remote, incomplete := r.allRemoteDatasets(r.ctx)
	names, err := r.datasetsWith(remote)
	return names, cmp.Or(err, incomplete)
}

func (r *Router) datasetsWith(remote []string) ([]string, error) {
	entries, err := os.ReadDir(r.root.Path)
	names := append([]string{}, remote...)
	for _, e := range entries {
		if CheckName(e.Name()) == nil && (e.IsDir() || isDataset(r.pathOf(e.Name()))) {
			names = append(names, e.Name())
		}
	}
	slices.Sort(names)
	return slices.Compact(names), err
}

func (r *Router) pathOf(dataset string) string { return filepath.Join(r.root.Path, dataset) }

// isDataset counts a broken link, such as one to a disk that isn't mounted, as a dataset that
// can't be read. Other nodes would treat a missing dataset as empty.
func isDataset(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir() || err != nil && datadir.Exists(path)
}

// Dataset returns the dataset of that name, once its directory has been read.
func (r *Router) Dataset(ctx context.Context, name string) (*Dataset, error) {
	d := r.loaded(name)
	if d == nil {
		var err error
		if d, err = r.load(name); errors.Is(err, ErrNotFound) {
			if remote, incomplete := r.allRemoteDatasets(ctx); slices.Contains(remote, name) {
				d, err = r.create(name)
			} else if incomplete != nil {
				err = incomplete
			}
		}
		if err != nil {
			return nil, err
		}
	}
	select {
	case <-d.loaded:
		return d, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (r *Router) loaded(name string) *Dataset {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.datasets[name]
}

func (r *Router) allLoaded() []*Dataset { return r.loadedIf(func(*Dataset) bool { return true }) }

func (r *Router) loadedIf(wanted func(*Dataset) bool) (datasets []*Dataset) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, d := range r.datasets {
		if wanted(d) {
			datasets = append(datasets, d)
		}
	}
	return datasets
}

// load begins to load a dataset, unless it is loaded.
func (r *Router) load(name string) (*Dataset, error) {
	if err := CheckName(name); err != nil {
		return nil, err
	}
	exists := isDataset(r.pathOf(name))
	defer r.closeIfGone(name) // the directory may be removed before the lock is taken
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.datasets == nil:
		return nil, errClosed
	case r.datasets[name] != nil:
	case !exists:
		return nil, datadir.NotFound(name)
	default:
		r.datasets[name] = openDataset(r, name)
	}
	return r.datasets[name], nil
}

// create makes a dataset's directory, and begins to load it.
func (r *Router) create(name string) (*Dataset, error) {
	r.closeIfGone(name)
	if err := r.root.Disk.Mkdir(r.pathOf(name)); err != nil && !datadir.IsDir(r.pathOf(name)) {
		return nil, fmt.Errorf("can't make dataset %q: %w", name, err)
	}
	if err := r.root.Disk.SyncDir(r.root.Path); err != nil {
		return nil, err
	}
	return r.load(name)
}

// closeIfGone closes a loaded dataset whose directory no longer exists.
func (r *Router) closeIfGone(name string) {
	d := r.loaded(name)
	if d == nil || isDataset(d.dir.Path) {
		return
	}
	r.mu.Lock()
	current := r.datasets[name] == d
	if current {
		delete(r.datasets, name)
	}
	r.mu.Unlock()
	if current {
		d.dir.Log.Info("dataset removed")
		d.close(datadir.NotFound(name))
	}
}

// syncDatasets loads the datasets that are new and closes those that are gone.
func (r *Router) syncDatasets() ([]*Dataset, error) {
	names, err := r.datasetsWith(r.remoteDatasets(r.ctx))
	if err != nil {
		return nil, err
	}
	// Closing comes first, since a new dataset may be an old one renamed.
	for _, d := range r.allLoaded() {
		if _, listed := slices.BinarySearch(names, d.dir.Name); (!listed || r.opts.Cluster != nil) && !datadir.Exists(d.dir.Path) {
			r.closeIfGone(d.dir.Name)
		}
	}
	var datasets []*Dataset
	for _, name := range names {
		if d, err := r.Dataset(r.ctx, name); err == nil {
			datasets = append(datasets, d)
		}
	}
	return datasets, nil
}
