// Package discover finds a dataset's shards and publishes them.
//
// A scan reads the directory as it is, so it is idempotent and needs no file event to be
// right. It opens only the entries whose fingerprint has changed. The list of known shards
// is kept on disk, so that a shard which becomes unreadable fails reads instead of vanishing.
//
// A folder's entries count as the dataset's, and are named by their path. A bucket is a mount: it
// is listed, and its entries are opened, with no lock held, so that it delays no write.
//
// Live stores and other nodes change without a change to the directory. They are refreshed
// on a timer and before the reads that they could affect, with no lock held.
package discover

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/router/internal/settings"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/watcher"
)

// Config is what the scanners of one router share.
type Config struct {
	Watcher *watcher.Watcher // nil unless the directory is watched

	kinds    []shardstore.Kind
	readOnly bool
	// The suffixes of all side files, and of those that hold content.
	sideFiles, sideContent []string
}

// NewConfig returns the configuration for those kinds of shard. They are tried in order.
func NewConfig(kinds []shardstore.Kind, readOnly bool) *Config {
	c := &Config{kinds: kinds, readOnly: readOnly}
	for _, kind := range kinds {
		if filer, ok := kind.(shardstore.SideFiler); ok {
			content, other := filer.SideFiles()
			c.sideFiles, c.sideContent = slices.Concat(c.sideFiles, content, other), append(c.sideContent, content...)
		}
	}
	return c
}

// Scanner follows the directory of one dataset.
type Scanner struct {
	// PauseWrites runs publish while no write is under way, and tells the writer that the shards
	// may have changed. It must be set before the first scan.
	PauseWrites func(publish func())

	*datadir.Dataset
	config     *Config
	dir        *local.Dir
	views      *layout.Publisher
	choices    choices
	openings   openings
	retryUntil atomic.Int64 // see [Scanner.WantsRetry]; Unix nanoseconds

	mounts      atomic.Pointer[[]*mount] // changed under mu
	origin      atomic.Value             // the string of the local state, if any
	syncs       atomic.Int64             // how many mounts are being listed
	rescans     rescans
	folderFiles atomic.Pointer[[]string]       // the descriptors of kind folder, for a backup
	removed     atomic.Pointer[[]removedShard] // those of known, for readers

	// mu is held while the directory is read or changed, and guards the rest. No read waits for it.
	mu         sync.Mutex
	closed     bool
	local      *local.State // nil before the first write
	retired    []string     // replaced shards that are still on disk
	settings   settings.File
	known      knownShards
	passed     passedList // as of the last scan
	unsavedOld passedList // what an upgrade has yet to add to the list on disk
	entries    map[string]*layout.Entry
	badEdits   map[string]*layout.Entry // listed beside the versions that stay in force
	targets    map[string]target        // by the name of the descriptor
	// descriptors are those of kind folder, by name.
	descriptors map[string]folderDescriptor
	dirs        []string  // the paths of the dataset's directory and its folders
	links       []string  // the paths of symbolic links, and those in descriptors
	swept       bool      // no entry has left since [Scanner.sweepDerived]
	copiedAt    time.Time // when a copy into the directory last made progress
	idle        idleDir
}

// NewScanner does no I/O.
func NewScanner(dataset *datadir.Dataset, config *Config, dir *local.Dir, views *layout.Publisher) *Scanner {
	s := &Scanner{Dataset: dataset, config: config, dir: dir, views: views}
	s.mounts.Store(new([]*mount))
	s.folderFiles.Store(new([]string))
	s.choices.save = s.SaveKnownIfIdle
	return s
}

// Scan brings the dataset up to date with its directory.
func (s *Scanner) Scan() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.scan()
}

func (s *Scanner) scan() {
	if s.closed {
		return
	}
	defer s.watchDirs()
	// The local state comes first, since opening it finishes a rewrite that a crash interrupted.
	state, localErr := s.local, error(nil)
	if state == nil || !state.Store.Current() {
		state, s.retired, localErr = s.dir.Open()
	}
	if state != nil {
		s.origin.Store(state.Origin)
	}
	changed := s.reloadSettings() || state != s.local
	found, badEdits, err := s.findEntries(state)
	if err == nil && localErr != nil {
		found[local.DirName] = s.unreadLocalState(localErr)
	} else {
		s.retryUntil.Store(0)
	}
	before := s.views.Peek()
	if err != nil {
		if state == s.local && before.Err == nil && outOfDescriptors(err) {
			s.Log.Warn("can't read the directory for now", "error", err)
			return
		}
		s.PauseWrites(func() {
			if s.setLocal(state); datadir.Exists(s.Path) {
				s.views.Fail(err)
			} else {
				s.views.FailWith(datadir.NotFound(s.Name))
			}
		})
		return
	}
	changed = s.setBadEdits(badEdits) || changed || !maps.Equal(found, s.entries) || s.openings.shown
	s.openings.shown = false
	s.logChanges(found)
	if len(found) <= longList {
		s.saveKnown(found)
	} else if s.noteKnown(found); time.Since(s.known.written) > longListPause {
		defer s.writeKnown()
	}
	defer s.sweepDerived()
	if !changed && s.views.Peek().Err == nil {
		return
	}
	s.PauseWrites(func() {
		s.setLocal(state)
		s.setEntries(found)
		if s.settings.Good {
			s.views.Publish(s.content())
		} else { // settings change answers, so there is no safe default
			s.views.Fail(fmt.Errorf("%s: %w", settings.FileName, s.settings.Err))
		}
	})
	if now := s.views.Peek(); now.Err == nil && (before.Err != nil || before.UnappliedSettings() == nil) {
		for _, note := range now.UnappliedSettings() {
			s.Log.Warn(note)
		}
	}
}

func (s *Scanner) content() layout.Content {
	entries := slices.AppendSeq(listed(s.entries), maps.Values(s.badEdits))
	return layout.Content{Entries: entries, Local: s.local, Settings: s.settings.Settings}
}

// setEntries releases the entries that are no longer there.
func (s *Scanner) setEntries(entries map[string]*layout.Entry) {
	for name, e := range s.entries {
		if entries[name] != e {
			e.Release()
			s.swept = s.swept && entries[name] != nil && !entries[name].Stray()
		}
	}
	s.entries = entries
}

func (s *Scanner) setLocal(state *local.State) {
	if s.local != nil && s.local != state {
		s.local.Release()
	}
	s.local = state
}

// Close makes every later read fail with why. Reads under way run to their end.
func (s *Scanner) Close(why error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.PauseWrites(func() { s.views.FailWith(why) })
	s.setEntries(nil)
	s.setMounts(nil)
	if !datadir.Exists(s.Path) {
		s.deleteDerived("")
	} else if s.known.changed {
		s.writeKnown()
	}
	s.setLocal(nil)
}

// unreadLocalState returns the entry for an active store that can't be opened. Its overlay
// may change any time, so it fails every read.
func (s *Scanner) unreadLocalState(err error) *layout.Entry {
	if old := s.entries[local.DirName]; old != nil && old.Err.Error() == err.Error() {
		return old
	}
	s.retryUntil.Store(time.Now().Add(time.Minute).UnixNano())
	return &layout.Entry{Name: local.DirName, Err: err, Info: layout.AnyTime(local.DirName)}
}

// WantsRetry reports whether the active store has just failed to open. It may be a copy
// under way, whose end causes no file event in the watched directories.
func (s *Scanner) WantsRetry() bool { return time.Now().UnixNano() < s.retryUntil.Load() }

func outOfDescriptors(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}

// reloadSettings reports whether the settings, or their error, have changed.
func (s *Scanner) reloadSettings() bool {
	changed := s.settings.Reload(s.Path, s.config.kinds)
	switch {
	case !changed:
	case !s.settings.Good:
		s.Log.Error("bad settings: reads and writes fail until they are corrected", "name", settings.FileName, "error", s.settings.Err)
	case s.settings.Err == nil && s.entries != nil:
		s.Log.Info("settings reloaded", "name", settings.FileName)
	}
	return changed
}

// setBadEdits stores the errors of edited files, and reports whether they have changed.
func (s *Scanner) setBadEdits(errs map[string]error) bool {
	if s.settings.Good && s.settings.Err != nil {
		errs[settings.FileName] = s.settings.Err
	}
	edits := make(map[string]*layout.Entry, len(errs))
	for name, err := range errs {
		e := &layout.Entry{Name: name, Err: fmt.Errorf("%w: %w", layout.ErrBadEdit, err)}
		if old := s.badEdits[name]; old != nil && old.Err.Error() == e.Err.Error() {
			e = old
		} else {
			s.Log.Warn("bad edit: "+layout.ErrBadEdit.Error(), "name", name, "error", err)
		}
		edits[name] = e
	}
	changed := !maps.Equal(edits, s.badEdits)
	s.badEdits = edits
	return changed
}

func (s *Scanner) logChanges(found map[string]*layout.Entry) {
	first, stray := s.entries == nil, 0
	for name, e := range found {
		switch old := s.entries[name]; {
		case e == old || s.Ctx.Err() != nil:
		case e.Err == nil && isDescriptor(name) && old != nil:
			s.Log.Info("descriptor reloaded", "name", name)
		case e.Err == nil && e.Info.External && old != nil && old.Err == nil: // a log may change many times a second
			s.Log.Debug("shard changed", "name", name, "range", e.Info.Range.String())
		case e.Err == nil && !first:
			s.Log.Info("shard found", "name", name, "range", e.Info.Range.String())
		case e.Err == nil || e.Unlisted || errors.Is(e.Err, errNotListed):
		case e.Stray() && !errors.Is(e.Err, layout.ErrNoShard):
			s.Log.Warn("can't list a folder: reads of the time that it held fail", "name", name, "error", e.Err)
		case errors.Is(e.Err, errAbsent) && old != nil && old.Served():
			s.Log.Info("shard removed", "name", name, "reason", e.Err)
		case e.Stray():
			stray++
		case !e.Arriving:
			s.Log.Warn("entry unread: reads that it could change fail", "name", name, "error", e.Err)
		case old == nil || !old.Arriving:
			s.Log.Info("entry arriving", "name", name, "error", e.Err)
		}
	}
	for name, e := range s.entries {
		if found[name] == nil && e.Served() {
			s.Log.Info("shard removed", "name", name)
		}
	}
	if stray > 0 {
		s.Log.Debug("entries that are not shards", "count", stray)
	}
	if first {
		s.Log.Info("dataset loaded", "entries", len(found))
	}
}
