package watcher

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"syscall"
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
// replaced, or on a symlink whose target changed. An unchanged directory costs one stat. If the system
// allows too few watches, the first directories get them, and the others are left to the timer.
func (w *Watcher) Watch(key string, dirs ...string) {
	infos := stat(dirs) // outside the lock, since a file system may be slow
	w.mu.Lock()
	defer w.mu.Unlock()
	w.set(key, infos)
}

// namedDir is a directory as the caller has named it.
type namedDir struct {
	name string
	info fs.FileInfo // nil if it can't be found
}

func stat(names []string) (dirs []namedDir) {
	seen := make(map[string]bool, len(names))
	for _, name := range names {
		if !seen[name] {
			info, _ := os.Stat(name) // the caller's own scan reports the error
			dirs, seen[name] = append(dirs, namedDir{name, info}), true
		}
	}
	return dirs
}

// renew sets every key's directories again.
func (w *Watcher) renew() {
	for key, dirs := range w.keys {
		w.set(key, stat(slices.Sorted(maps.Keys(dirs))))
	}
}

func (w *Watcher) set(key string, infos []namedDir) {
	old := w.keys[key]
	dirs := make(map[string]*watch, len(infos))
	kept := make(map[*watch]bool, len(infos))
	full := false
	for _, dir := range infos {
		d := old[dir.name]
		if !w.live(d) || !os.SameFile(d.info, dir.info) {
			d = w.watchFor(dir, &full)
		}
		dirs[dir.name], kept[d] = d, true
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
// it can't be watched now. It sets full when the system has no more watches to give.
func (w *Watcher) watchFor(dir namedDir, full *bool) *watch {
	name, info := dir.name, dir.info
	if w.notify == nil || info == nil || *full && w.byInode[inode(info)] == nil {
		return nil
	}
	path, err := realPath(name)
	if err != nil {
		return nil // gone since the stat
	}
	for _, d := range append(slices.Clone(w.byInode[inode(info)]), w.watches[path]) {
		if !w.live(d) {
			continue
		}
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
	if err := w.add(w.notify, path); err != nil {
		if *full = errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EMFILE); !errors.Is(err, fs.ErrNotExist) {
			w.warnOnce(fmt.Errorf("%s: %w", name, err))
		}
		return nil
	}
	d := &watch{path: path, info: info, keys: map[string]struct{}{}}
	w.watches[path], w.byInode[inode(info)] = d, append(w.byInode[inode(info)], d)
	return d
}

func (w *Watcher) drop(d *watch) {
	delete(w.watches, d.path)
	n := inode(d.info)
	if w.byInode[n] = slices.DeleteFunc(w.byInode[n], func(other *watch) bool { return other == d }); len(w.byInode[n]) == 0 {
		delete(w.byInode, n)
	}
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
