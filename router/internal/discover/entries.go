package discover

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/parallel"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/settings"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

// findEntries returns an entry for each name in the directory, and reuses those that
// haven't changed. After a bad edit a descriptor keeps its entry, and badEdits has the error.
//
// It may take several passes. A name that vanishes during a pass may have been renamed to
// one that the pass didn't list. A store that is unsure of its table is opened again when the
// other stores have chosen theirs. An empty directory is judged again when other entries
// show that a copy is under way.
func (s *Scanner) findEntries(expectKnown bool) (found map[string]*layout.Entry, badEdits map[string]error, err error) {
	for last, passes, again := s.entries, 0, true; again && passes < 4; passes++ {
		if found, badEdits, again, err = s.pass(last, expectKnown); err == nil {
			again = s.choices.endPass(found) || again
			again = s.noteCopies(last, found) || again
		}
		for name, e := range last {
			if e != found[name] && e != s.entries[name] {
				e.Release()
			}
		}
		last = found
	}
	return found, badEdits, err
}

// pass lists the directory once, and reports whether a listed name has vanished since.
func (s *Scanner) pass(last map[string]*layout.Entry, expectKnown bool) (found map[string]*layout.Entry, badEdits map[string]error, vanished bool, _ error) {
	files, err := os.ReadDir(s.Path)
	if err == nil {
		err = s.loadKnown(expectKnown)
	}
	if err != nil {
		return nil, nil, false, err
	}
	names := make(map[string]bool, len(files))
	for _, f := range files {
		names[f.Name()] = true
	}
	files = slices.DeleteFunc(files, func(f fs.DirEntry) bool {
		name := f.Name()
		return datadir.Ignored(name) || name == settings.FileName || slices.Contains(s.retired, name) || s.isSideFile(name, names)
	})
	files = s.findTargets(files)
	s.links = s.links[:0]
	for _, f := range files {
		if f.Type()&fs.ModeSymlink != 0 {
			s.links = append(s.links, s.Join(f.Name()))
		}
	}
	entries, errs := make([]*layout.Entry, len(files)), make([]error, len(files))
	parallel.Each(len(files), fanout.DefaultLimit, func(i int) { entries[i], errs[i] = s.examine(files[i], last[files[i].Name()], names) })
	found, badEdits = make(map[string]*layout.Entry, len(entries)), map[string]error{}
	for i, e := range entries {
		if e != nil {
			found[e.Name] = e
		}
		if errs[i] != nil {
			badEdits[e.Name] = errs[i]
		}
	}
	return found, badEdits, len(found) < len(files), nil
}

// isSideFile reports whether name belongs to another of the names, as a database's log does.
func (s *Scanner) isSideFile(name string, names map[string]bool) bool {
	return slices.ContainsFunc(s.config.sideFiles, func(suffix string) bool {
		stem, ok := strings.CutSuffix(name, suffix)
		return ok && names[stem]
	})
}

func isDescriptor(name string) bool { return strings.HasSuffix(name, ".shard.yaml") }

// examine returns the entry for a file, or nil if the file is gone. After a bad edit it
// returns the old entry and the error.
func (s *Scanner) examine(file fs.DirEntry, old *layout.Entry, names map[string]bool) (_ *layout.Entry, badEdit error) {
	name, path := file.Name(), s.Join(file.Name())
	fingerprint, err := s.fingerprint(file, names)
	unchanged := old != nil && err == nil && fingerprint == old.Fingerprint && old.Arriving == s.isArriving(old) && !s.choices.mustReopen(name)
	if unchanged && !worthRetrying(old.Err) || old != nil && outOfDescriptors(err) {
		return old, nil
	}
	if err == nil {
		known := s.known.Shards[name]
		var shard shardstore.Shard
		if shard, err = s.openShard(path, fingerprint != known.Fingerprint); err == nil {
			e := s.newEntry(name, fingerprint, shard)
			if !file.IsDir() && !isDescriptor(name) {
				if resolved, info, err := followLink(path); err == nil && info.Mode().IsRegular() {
					e.FileID, e.Linked = fileID(resolved, info), resolved != path
				}
			}
			s.findFirstRange(e, known)
			return e, nil
		}
	}
	if !datadir.Exists(path) {
		return nil, nil
	}
	// An error of the store that a descriptor names is no bad edit: the edit may have moved the store.
	if old != nil && old.Shard != nil && isDescriptor(name) && !errors.Is(err, shardstore.ErrRemote) && !s.targets[name].current {
		return old, err
	}
	e := s.failedEntry(name, fingerprint, err)
	if old != nil && old.Err != nil && old.Fingerprint == fingerprint && old.Err.Error() == err.Error() && old.Arriving == e.Arriving {
		return old, nil
	}
	return e, nil
}

// worthRetrying reports whether opening the same files again might succeed.
func worthRetrying(err error) bool {
	return err != nil && !errors.Is(err, shardstore.ErrDamaged) && !errors.Is(err, layout.ErrNoShard)
}

// openShard opens the path with the first kind that accepts it.
func (s *Scanner) openShard(path string, verify bool) (shard shardstore.Shard, err error) {
	if madeBySystem(filepath.Base(path)) {
		return nil, layout.ErrNoShard
	}
	for _, kind := range s.settings.Kinds {
		switch name := filepath.Base(path); k := kind.(type) {
		case shardstore.Chooser:
			shard, err = k.OpenWith(s.Ctx, path, s.choices.memoryOf(name))
		case shardstore.FileKind:
			var from shardstore.Source
			if from, err = objstore.SourceOf(path); err == nil {
				from.Memory, from.Derived = s.choices.memoryOf(name), filepath.Join(s.Root.Path, datadir.CacheDir, "derived", s.Name, name)
				shard, err = k.OpenFiles(s.Ctx, from)
			}
		default:
			shard, err = kind.Open(s.Ctx, path)
		}
		if errors.Is(err, shardstore.ErrOtherKind) {
			continue
		}
		if err == nil && verify {
			if err = shard.Verify(s.Ctx); err != nil {
				return nil, &shardstore.OpenError{Info: shard.Info(), Err: errors.Join(err, shard.Close())}
			}
		}
		return shard, err
	}
	return nil, errOfNoKind(path, s.settings.Kinds)
}

// newEntry returns an entry whose last user closes the shard.
func (s *Scanner) newEntry(name, fingerprint string, shard shardstore.Shard) *layout.Entry {
	e := &layout.Entry{Name: name, Fingerprint: fingerprint, Companion: s.targets[name].inside, Info: shard.Info(), Shard: shard}
	e.FreeInBackground(&s.Tasks, func() {
		if err := shard.Close(); err != nil {
			s.Log.Warn("can't close a shard", "name", name, "error", err)
		}
		if e.Retired.Load() {
			s.deleteRetired(name)
		}
	})
	return e
}

// findFirstRange gives a new live shard or group a range: the one that its store reports,
// or else the one from before the restart.
func (s *Scanner) findFirstRange(e *layout.Entry, before knownShard) {
	switch e.Shard.(type) {
	case shardstore.Group: // the first read asks it; its node may be loading, and waiting for this one
	case shardstore.Live:
		e.Refresh(s.Ctx, true, s.Log)
	default:
		return
	}
	if known := before.info(); e.Fingerprint == before.Fingerprint && !known.Range.Empty() {
		e.Assume(known)
	}
}
