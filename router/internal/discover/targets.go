package discover

import (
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

// findTargets reads the descriptors among items. It removes from items the files that a
// descriptor names, under any name or link, so that they aren't served twice.
func (s *Scanner) findTargets(items []item) []item {
	targets, named := map[string]target{}, map[string][]string{}
	for _, it := range items {
		if t := s.targetOf(it); t.path != "" {
			targets[it.name] = t
			if id := regularID(t.path); id != "" {
				named[id] = append(named[id], it.name)
			}
		}
	}
	if s.targets = targets; len(named) == 0 {
		return items
	}
	return slices.DeleteFunc(items, func(it item) bool {
		if it.mode.IsDir() || isDescriptor(it.name) {
			return false
		}
		descriptors := named[regularID(it.path)]
		for _, descriptor := range descriptors {
			s.choices.inherit(descriptor, it.name)
		}
		return descriptors != nil
	})
}

// regularID returns the [fileID] of the regular file that path leads to, or else "".
func regularID(path string) string {
	if resolved, info, err := followLink(path); err == nil && info.Mode().IsRegular() {
		return fileID(resolved, info)
	}
	return ""
}

func (s *Scanner) targetOf(it item) target {
	for _, kind := range s.settings.Kinds {
		if referrer, ok := kind.(shardstore.Referrer); ok && isDescriptor(it.name) {
			file, err := referrer.Target(it.path)
			switch last := s.targets[it.name]; {
			case err != nil:
				return target{last.path, last.inside, false}
			case filepath.IsAbs(file):
				return target{file, "", true}
			case file != "":
				file = filepath.Join(it.parent.path, file)
				return target{file, s.inside(file), true}
			}
		}
	}
	return target{}
}

// inside returns the path relative to the dataset's directory, or "" if it leads elsewhere.
func (s *Scanner) inside(path string) string {
	if relative, err := filepath.Rel(s.Path, path); err == nil && filepath.IsLocal(relative) {
		return relative
	}
	return ""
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
