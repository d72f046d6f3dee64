package discover

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/timesplice/timesplice/shardstore"
)

// target is the local file that a descriptor names.
type target struct {
	path    string
	inside  string // the path within the dataset's directory, if the file is there
	current bool   // false while a bad edit leaves the descriptor's last good version in force
}

// findTargets reads the descriptors among files. It removes from files those that a
// descriptor names, under any name or link, so that they aren't served twice.
func (s *Scanner) findTargets(files []fs.DirEntry) []fs.DirEntry {
	targets, named := map[string]target{}, map[string]fs.FileInfo{}
	for _, f := range files {
		if t := s.targetOf(f.Name()); t.path != "" {
			targets[f.Name()] = t
			if info, err := os.Stat(t.path); err == nil && info.Mode().IsRegular() {
				named[f.Name()] = info
			}
		}
	}
	if s.targets = targets; len(named) == 0 {
		return files
	}
	return slices.DeleteFunc(files, func(f fs.DirEntry) (isNamed bool) {
		if f.IsDir() || isDescriptor(f.Name()) {
			return false
		}
		info, err := os.Stat(s.Join(f.Name()))
		for descriptor, other := range named {
			if err == nil && os.SameFile(info, other) {
				s.choices.inherit(descriptor, f.Name())
				isNamed = true
			}
		}
		return isNamed
	})
}

func (s *Scanner) targetOf(name string) target {
	for _, kind := range s.settings.Kinds {
		if referrer, ok := kind.(shardstore.Referrer); ok && isDescriptor(name) {
			path, err := referrer.Target(s.Join(name))
			switch last := s.targets[name]; {
			case err != nil:
				return target{last.path, last.inside, false}
			case filepath.IsAbs(path):
				return target{path, "", true}
			case filepath.IsLocal(path):
				return target{s.Join(path), path, true}
			case path != "":
				return target{s.Join(path), "", true}
			}
		}
	}
	return target{}
}

// files returns the paths of the file and its side files, after following a link.
func (t target) files(suffixes []string) []string {
	if t.path == "" {
		return nil
	}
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
