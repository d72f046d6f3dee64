package router

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/timesplice/timesplice/shardstore"
)

// target is the local file that a descriptor stands for.
type target struct {
	path    string
	inside  string // its path from the dataset's directory, if a copy of that needs the file
	current bool   // false while a bad edit leaves the descriptor's last good version in force
}

// findTargets reads the descriptors among files, and returns the files that none of
// them names, under whichever name or link. It needs scanMu.
func (d *Dataset) findTargets(files []fs.DirEntry) []fs.DirEntry {
	targets, named := map[string]target{}, map[string]fs.FileInfo{}
	for _, f := range files {
		if t := d.targetOf(f.Name()); t.path != "" {
			targets[f.Name()] = t
			if info, err := os.Stat(t.path); err == nil && info.Mode().IsRegular() {
				named[f.Name()] = info
			}
		}
	}
	if d.targets = targets; len(named) == 0 {
		return files
	}
	return slices.DeleteFunc(files, func(f fs.DirEntry) (taken bool) {
		if f.IsDir() || isDescriptor(f.Name()) {
			return false
		}
		info, err := os.Stat(filepath.Join(d.dir, f.Name()))
		for descriptor, other := range named {
			if err == nil && os.SameFile(info, other) {
				d.choices.inherit(descriptor, f.Name())
				taken = true
			}
		}
		return taken
	})
}

func (d *Dataset) targetOf(name string) target {
	for _, kind := range d.settings.kinds {
		if referrer, ok := kind.(shardstore.Referrer); ok && isDescriptor(name) {
			path, err := referrer.Target(filepath.Join(d.dir, name))
			switch last := d.targets[name]; {
			case err != nil:
				return target{last.path, last.inside, false}
			case filepath.IsAbs(path):
				return target{path, "", true}
			case filepath.IsLocal(path):
				return target{filepath.Join(d.dir, path), path, true}
			case path != "":
				return target{filepath.Join(d.dir, path), "", true}
			}
		}
	}
	return target{}
}

// stamp is [stampOf] the file and its side files. It is empty if there is no file.
func (t target) stamp(sideContent []string) (stamp string) {
	if t.path == "" {
		return ""
	}
	for _, path := range t.files(sideContent) {
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
			more, _ := stampOf(path, 0) // if it has just gone, the next scan sees that
			stamp += "+" + more
		}
	}
	return stamp
}

// files returns the paths of the file and its side files, which lie beside what a link leads to.
func (t target) files(suffixes []string) []string {
	file, _, err := followLink(t.path)
	if err != nil {
		file = t.path
	}
	paths := []string{file}
	for _, suffix := range suffixes {
		paths = append(paths, file+suffix)
	}
	return paths
}
