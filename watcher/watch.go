package watcher

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
)

// A watch is one directory that fsnotify reports on. The kernel keeps a single
// watch per directory, so all names and keys that lead there must share it.
type watch struct {
	path string // absolute, without symlinks: events are named after it
	info fs.FileInfo
	keys map[string]struct{}
}

// Watch replaces the directories that belong to key. With none, it forgets the key. Keys may share directories.
//
// Call it after every scan: that renews the watch on a directory that was missing or has been
// replaced, or on a symlink whose target changed. An unchanged directory costs one stat.
func (w *Watcher) Watch(key string, dirs ...string) {
	infos := stat(dirs) // outside the lock, since a file system may be slow
	w.mu.Lock()
	defer w.mu.Unlock()
	w.set(key, infos)
}

// stat returns the file info of each name, or nil where that fails.
func stat(names []string) map[string]fs.FileInfo {
	infos := make(map[string]fs.FileInfo, len(names))
	for _, name := range names {
		infos[name], _ = os.Stat(name) // the caller's own scan reports the error
	}
	return infos
}

// renew sets every key's directories again.
func (w *Watcher) renew() {
	for key, dirs := range w.keys {
		w.set(key, stat(slices.Collect(maps.Keys(dirs))))
	}
}

func (w *Watcher) set(key string, infos map[string]fs.FileInfo) {
	old := w.keys[key]
	dirs := make(map[string]*watch, len(infos))
	kept := make(map[*watch]bool, len(infos))
	for name, info := range infos {
		d := old[name]
		if !w.live(d) || !os.SameFile(d.info, info) {
			d = w.watchFor(name, info)
		}
		dirs[name], kept[d] = d, true
		if d == nil {
			continue
		}
		if _, ok := d.keys[key]; !ok {
			d.keys[key] = struct{}{}
			w.scans.trigger(key)
		}
	}
	for _, d := range old {
		if w.live(d) && !kept[d] {
			delete(d.keys, key)
			if len(d.keys) == 0 {
				w.drop(d)
			}
		}
	}
	w.keys[key] = dirs
	if len(dirs) == 0 {
		delete(w.keys, key)
	}
}

func (w *Watcher) live(d *watch) bool { return d != nil && w.watches[d.path] == d }

// watchFor returns the watch on a directory, starting one if need be, or nil if
// it can't be watched now.
func (w *Watcher) watchFor(name string, info fs.FileInfo) *watch {
	if w.notify == nil || info == nil {
		return nil
	}
	path, err := realPath(name)
	if err != nil {
		return nil // gone since the stat
	}
	for _, d := range w.watches {
		same := os.SameFile(d.info, info)
		if same && (d.path == path || d.inPlace()) {
			return d
		}
		// The directory has moved here from d.path, or has replaced d's directory.
		if same || d.path == path {
			w.trigger(d)
			w.drop(d)
		}
	}
	if err := w.notify.Add(path); err != nil {
		if !errors.Is(err, fs.ErrNotExist) {
			w.warnOnce(fmt.Errorf("%s: %w", name, err))
		}
		return nil
	}
	d := &watch{path: path, info: info, keys: map[string]struct{}{}}
	w.watches[path] = d
	return d
}

func (w *Watcher) drop(d *watch) {
	delete(w.watches, d.path)
	_ = w.notify.Remove(d.path) // fails if the directory was deleted, which ended the watch
}

// inPlace reports whether d.path still leads to the watched directory.
func (d *watch) inPlace() bool {
	info, err := os.Stat(d.path)
	return err == nil && os.SameFile(d.info, info)
}

func realPath(name string) (string, error) {
	abs, err := filepath.Abs(name)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(abs)
}
