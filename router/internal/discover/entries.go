package discover

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/parallel"
	"github.com/timesplice/timesplice/router/internal/archive"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

// findEntries returns an entry for each name in the directory and its folders, and reuses those
// that haven't changed. After a bad edit a descriptor keeps its entry, and badEdits has the error.
//
// It may take several passes. A name that vanishes during a pass may have been renamed to
// one that the pass didn't list. A store that is unsure of its table is opened again when the
// other stores have chosen theirs. An empty directory is judged again when other entries
// show that a copy is under way.
func (s *Scanner) findEntries(state *local.State) (found map[string]*layout.Entry, badEdits map[string]error, err error) {
	var w *walk
	for last, passes, again := s.entries, 0, true; again && passes < 4; passes++ {
		if w, found, err = s.pass(last, state); err != nil {
			again = false
		} else {
			s.addUnlisted(found)
			again = s.choices.endPass(func(name string) bool { return found[name] != nil || w.mounted(name) }) || w.vanished
			again = s.noteCopies(last, found) || again || len(w.dirs) > 1 && w.lost(last, found)
		}
		releaseOthers(last, found, s.entries)
		last = found
	}
	if err != nil {
		return nil, nil, err
	}
	s.descriptors, s.dirs, s.links = w.descriptors, w.dirs, w.links
	var files []string
	for _, d := range w.descriptors {
		if file := s.inside(d.path); file != "" {
			files = append(files, file)
		}
	}
	s.folderFiles.Store(&files)
	s.setMounts(w.mounts)
	s.addMounted(found)
	s.addUnlisted(found)
	return found, w.badEdits, nil
}

// lost reports whether a shard of the last pass is gone. It may have moved to a folder that had been read.
func (w *walk) lost(last, found map[string]*layout.Entry) bool {
	for name, e := range last {
		if e.Served() && found[name] == nil && !w.mounted(name) {
			return true
		}
	}
	return false
}

// mounted reports whether a name is that of a mount, or of an entry in one.
func (w *walk) mounted(name string) bool {
	return slices.ContainsFunc(w.mounts, func(m mountSpec) bool { return name == m.name || isBelow(name, m.name) })
}

// pass walks the directory once, and opens what it finds.
func (s *Scanner) pass(last map[string]*layout.Entry, state *local.State) (*walk, map[string]*layout.Entry, error) {
	if err := s.loadKnown(state != nil && state.Generation > 1); err != nil {
		return nil, nil, err
	}
	passed, err := s.readPassed()
	if err != nil {
		return nil, nil, err
	}
	s.passed = passed
	maps.Copy(passed, s.unsavedOld)
	w, err := s.walk(last, passed, s.mustUpgrade(state, passed))
	if err != nil {
		return nil, nil, err
	}
	s.finishUpgrade(w)
	items, found := s.findTargets(w.items), w.decided
	for i := range items {
		items[i].labels = labelsAt(w.descriptors, items[i].name)
	}
	entries, errs := make([]*layout.Entry, len(items)), make([]error, len(items))
	s.showOpenings(func() {
		parallel.Each(len(items), fanout.DefaultLimit, func(i int) { entries[i], errs[i] = s.examine(items[i], last[items[i].name]) })
	})
	for i, e := range entries {
		if e == nil {
			w.vanished = true
			continue
		}
		// A block that is being deleted may have a successor that this pass came too early for.
		if old := last[e.Name]; e.Err != nil && (old == nil || old.Err == nil) && (e.Info.Metrics || errors.Is(e.Err, errAbsent)) {
			w.vanished = true
		}
		if found[e.Name] = e; errs[i] != nil {
			w.badEdits[e.Name] = errs[i]
		}
	}
	return w, found, nil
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
func (s *Scanner) examine(it item, old *layout.Entry) (_ *layout.Entry, badEdit error) {
	name, path := it.name, it.path
	fingerprint, fileIDs, err := s.fingerprint(it)
	replaced := old != nil && old.FileIDs != "" && old.FileIDs != fileIDs
	unchanged := old != nil && err == nil && !replaced && fingerprint == old.Fingerprint && old.Arriving == s.isArriving(old) && !s.mustReopen(old) &&
		(old.Folder == nil || !s.isOwn(old)) && old.FolderLabels.Equal(it.labels)
	if unchanged && !worthRetrying(old.Err) || old != nil && outOfDescriptors(err) {
		return old, nil
	}
	loaded := s.entries != nil // until then no reply could name the entry
	if served := s.entries[name]; loaded && (served == nil || replaced || !sameContent(served.Fingerprint, fingerprint)) {
		defer s.openings.begin(name, served)()
	}
	if err == nil && archive.IsStub(name) {
		var e *layout.Entry
		if e, err = s.openStub(s.Ctx, it, fingerprint); err == nil {
			return e, nil
		}
	} else if err == nil {
		known := s.known.Shards[name]
		var shard shardstore.Shard
		if shard, err = s.openShard(s.Ctx, it, s.settings.Kinds, replaced || !sameContent(fingerprint, known.Fingerprint)); err == nil {
			e := s.newEntry(it, fingerprint, shard)
			if e.Companion, e.FileIDs = s.targets[name].inside, fileIDs; !isDescriptor(name) {
				e.FileID, _, _ = strings.Cut(fileIDs, "\x00")
				e.Linked = it.mode&fs.ModeSymlink != 0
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
	e := s.failedEntry(it, fingerprint, err)
	e.FileIDs = fileIDs
	return sameOr(old, labeled(e, it.labels)), nil
}

// mustReopen reports whether an entry whose files haven't changed may now give another shard.
func (s *Scanner) mustReopen(e *layout.Entry) bool {
	shard, expires := e.Shard.(shardstore.Expiring)
	moved := e.Archived != nil && e.Archived.Location != s.settings.Archive.Location
	return moved || expires && shard.Expired() || s.choices.mustReopen(e.Name)
}

// openStub returns the entry of an archived shard. Its files were verified when they were uploaded.
func (s *Scanner) openStub(ctx context.Context, it item, fingerprint string) (*layout.Entry, error) {
	shard, files, err := archive.Open(ctx, s.Dataset, s.settings.Archive.Location, it.path)
	if err != nil {
		return nil, err
	}
	e := s.newEntry(it, fingerprint, shard)
	e.Archived = files
	return e, nil
}

// worthRetrying reports whether opening the same files again might succeed.
func worthRetrying(err error) bool {
	return err != nil && !errors.Is(err, shardstore.ErrDamaged) && !errors.Is(err, layout.ErrNoShard)
}

// openShard opens the item with the first kind that accepts it.
func (s *Scanner) openShard(ctx context.Context, it item, kinds []shardstore.Kind, verify bool) (shardstore.Shard, error) {
	if madeBySystem(path.Base(it.name)) {
		return nil, layout.ErrNoShard
	}
	for _, kind := range kinds {
		shard, err := s.openAs(ctx, it, kind)
		if errors.Is(err, shardstore.ErrOtherKind) {
			continue
		}
		if _, isPeer := shard.(shardstore.Group); isPeer && err == nil && strings.Contains(it.name, "/") { // it would ask for the folder's name
			return nil, errors.Join(errPeerInFolder, shard.Close())
		}
		if err == nil && verify {
			if err = shard.Verify(ctx); err != nil {
				return nil, &shardstore.OpenError{Info: shard.Info(), Err: errors.Join(err, shard.Close())}
			}
		}
		return shard, err
	}
	if it.source != nil {
		return nil, errOfNoFileKind(it.source, kinds)
	}
	return nil, s.errOfNoKind(it.path)
}

var errPeerInFolder = errors.New("a descriptor of a peer belongs in the dataset's directory, and not in a folder")

func (s *Scanner) openAs(ctx context.Context, it item, kind shardstore.Kind) (shardstore.Shard, error) {
	chooser, chooses := kind.(shardstore.Chooser)
	fileKind, readsFiles := kind.(shardstore.FileKind)
	switch {
	case it.source != nil && !readsFiles:
		return nil, shardstore.ErrOtherKind
	case it.source == nil && chooses:
		return chooser.OpenWith(ctx, it.path, s.choices.memoryOf(it.name))
	case !readsFiles || it.source == nil && (it.mode.IsDir() || !it.mode.IsRegular() && datadir.IsDir(it.path)):
		return kind.Open(ctx, it.path)
	}
	from, err := s.sourceOf(it)
	if err != nil {
		return nil, err
	}
	from.Memory = s.choices.memoryOf(it.name)
	return fileKind.OpenFiles(ctx, from)
}

func (s *Scanner) sourceOf(it item) (from shardstore.Source, err error) {
	if it.source != nil {
		from = *it.source
	} else {
		from, err = objstore.SourceOf(it.path)
	}
	from.Derived = filepath.Join(s.derivedDir(), derivedName(it.name))
	return from, err
}

// newEntry returns an entry whose last user closes the shard.
func (s *Scanner) newEntry(it item, fingerprint string, shard shardstore.Shard) *layout.Entry {
	name := it.name
	e := &layout.Entry{Name: name, Path: it.path, Fingerprint: fingerprint, Info: layout.Identify(name, shard.Info()), Shard: shard, OnError: s.noteFailure}
	if labeled(e, it.labels); it.parent != nil {
		e.Folder, e.InFolder = it.parent.fields, it.parent.name != ""
	}
	if s.isOwn(e) { // late changes and rewrites know only what the shard stores
		e.Folder = nil
	}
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

func (s *Scanner) isOwn(e *layout.Entry) bool { return s.origin.Load() == e.Info.Origin }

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
	before.assume(e)
}
