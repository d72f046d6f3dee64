package discover

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/gofrs/flock"

	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/lake"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/shardstore"
)

// PassedFileName lists the files and folders of a dataset that aren't served, since their rows may
// be in its shards. It is apart from the known shards, so that users can edit it.
const PassedFileName = ".passed-over"

// passedList has the reason for each name. Each line of the file is a reason and a name.
type passedList map[string]string

const (
	passedOld       = "old"       // it was there when a version that read no files or folders had the dataset
	passedImported  = "imported"  // its rows are in the shards
	passedImporting = "importing" // an import of it is under way, or was killed

	// upgraded is listed as old once the old names are, even if there are none.
	upgraded = "."
)

// passedPaths is [Scanner.knownPaths] for the list. A list that exists stays where it is.
func (s *Scanner) passedPaths() []string {
	paths := s.statePaths(PassedFileName, PassedFileName)
	if outside := paths[len(paths)-1:]; datadir.Exists(outside[0]) {
		return outside
	}
	return paths
}

func (s *Scanner) readPassed() (passedList, error) {
	list, path := passedList{}, s.passedPaths()[0]
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return list, nil
	}
	for i, line := range strings.Split(strings.TrimPrefix(string(text), "\uFEFF"), "\n") {
		reason, quoted, _ := strings.Cut(strings.TrimSpace(line), " ")
		if reason == "" || reason[0] == '#' {
			continue
		}
		name, err := strconv.Unquote(strings.TrimSpace(quoted))
		if err != nil || !slices.Contains([]string{passedOld, passedImported, passedImporting}, reason) {
			return nil, fmt.Errorf(`%s: line %d must look like: old "trips.csv"`, path, i+1)
		}
		list[name] = reason
	}
	return list, err
}

// byPlainName indexes the listed names by [lake.Uncompressed].
func (l passedList) byPlainName() map[string]string {
	names := map[string]string{}
	for name := range l {
		plain := lake.Uncompressed(name)
		names[plain] = max(names[plain], name) // so that the map's order doesn't matter
	}
	return names
}

func (l passedList) text() []byte {
	text := []byte("# These entries aren't served, since their rows may be in the shards. To serve one, delete its line.\n")
	for _, name := range slices.Sorted(maps.Keys(l)) {
		text = fmt.Appendf(text, "%s %q\n", l[name], name)
	}
	return text
}

// editPassed changes the list on disk. A command may do so while a server has the dataset open.
func (s *Scanner) editPassed(edit func(passedList)) error {
	lock := flock.New(filepath.Join(s.Root.Path, PassedFileName+"-lock"))
	if err := lock.Lock(); err != nil && !durable.ReadOnly(err) {
		return err
	}
	defer lock.Close()
	list, err := s.readPassed()
	if err != nil {
		return err
	}
	edit(list)
	return writeFirst(s.Disk, s.passedPaths(), list.text())
}

// mustUpgrade reports whether a version that read no files or folders was the last to have the dataset.
func (s *Scanner) mustUpgrade(state *local.State, list passedList) bool {
	switch k := &s.known; {
	case s.unsavedOld != nil:
		return false
	case k.Format == 0 || k.damaged || s.entries != nil && state != s.local: // the directory may have been replaced
		if state != nil || list[upgraded] != "" {
			return list[upgraded] == "" && !state.Folders
		}
		file, err := local.ReadFile(s.dir.Path) // the active store may be what can't be opened
		return err == nil && !file.Folders
	case k.Folders:
		return false
	case datadir.Exists(s.Join(KnownFileName)) || state != nil:
		return true
	}
	for name := range s.known.Shards { // a list outside the directory may be that of an earlier link
		if datadir.Exists(s.Join(name)) {
			return true
		}
	}
	return false
}

// finishUpgrade stores the names that a walk has found to be old. Until that works, the list of
// known shards doesn't say that the upgrade is done.
func (s *Scanner) finishUpgrade(w *walk) {
	if len(w.old) > 0 {
		maps.Copy(w.old, s.unsavedOld)
		s.unsavedOld = w.old
	}
	if s.unsavedOld != nil && s.editPassed(func(list passedList) { maps.Copy(list, s.unsavedOld) }) == nil {
		s.unsavedOld, s.known.unsaved = nil, true
	}
	s.known.Folders = s.unsavedOld == nil
}

// passesOver adds the entry of a file or a folder that is passed over, and reports whether it is one.
func (w *walk) passesOver(it item, isFolder bool) bool {
	reason := w.passed[it.name]
	if reason == "" && w.upgrading && it.parent.name == "" && w.wasUnread(it, isFolder) {
		reason, w.old[it.name] = passedOld, passedOld
	}
	if reason == "" {
		return w.passesOverCopy(it)
	}
	why := map[string]string{
		passedOld:       "an earlier version didn't read it, and its rows may be in the shards",
		passedImported:  "it has been imported",
		passedImporting: "an import of it hasn't finished",
	}[reason]
	e := &layout.Entry{Name: it.name}
	e.Err = layout.NoShard(fmt.Sprintf("it is passed over, since %s: to serve it, rename it, or delete its line in %s", why, w.s.passedPaths()[0]))
	if reason == passedImporting {
		e.Notice = it.name + " is being imported, so this answer may lack its rows: if that import was killed, run it again"
	}
	w.decide(e)
	return true
}

// passesOverCopy passes over an item whose name differs from a listed one only in a suffix for
// compression, and reports whether it did. The contents aren't compared, so replies have a notice.
func (w *walk) passesOverCopy(it item) bool {
	listed := w.plain[lake.Uncompressed(it.name)]
	if listed == "" {
		return false
	}
	why := "it is passed over as a copy of " + listed + ", whose rows may be in the shards: if it is one, put _ before its name; if not, give it another name"
	w.decide(&layout.Entry{Name: it.name, Err: layout.NoShard(why), Notice: it.name + ": " + why})
	return true
}

// wasUnread reports whether this version would read an item that an earlier one didn't.
func (w *walk) wasUnread(it item, isFolder bool) bool {
	s := w.s
	if _, served := s.known.Shards[it.name]; served {
		return false
	}
	if isFolder {
		for name := range s.known.Shards { // after a downgrade
			if isBelow(name, it.name) {
				return false
			}
		}
		files, err := os.ReadDir(it.path)
		return len(files) > 0 || err != nil
	}
	if isDescriptor(it.name) || descriptor.NamesDatabase(it.name, s.settings.Kinds) {
		return false
	}
	ended, end := context.WithCancel(s.Ctx) // so that a kind claims the file without reading it
	end()
	return slices.ContainsFunc(s.settings.Kinds, func(kind shardstore.Kind) bool {
		fileKind, ok := kind.(shardstore.FileKind)
		from, err := s.sourceOf(it)
		if !ok || err != nil {
			return false
		}
		shard, err := fileKind.OpenFiles(ended, from)
		if err == nil {
			_ = shard.Close() // nothing was read
		}
		return !errors.Is(err, shardstore.ErrOtherKind)
	})
}

// BeginImport passes over those of the files that lie in the dataset, and returns their names. The
// caller must call end with the outcome of their import. Another process may have the dataset open.
func BeginImport(dataset *datadir.Dataset, files []fs.FileInfo) (names []string, end func(imported bool) error, _ error) {
	s := NewScanner(dataset, new(Config), local.NewDir(dataset), nil)
	end = func(bool) error { return nil }
	if !datadir.IsDir(s.Path) {
		return nil, end, nil
	}
	if err := s.loadKnown(false); err != nil {
		return nil, nil, err
	}
	w, err := s.walk(nil, nil, false)
	if err != nil {
		return nil, nil, err
	}
	for _, it := range w.items {
		if it.mode.IsDir() {
			continue
		}
		if info, err := os.Stat(it.path); err == nil && slices.ContainsFunc(files, func(f fs.FileInfo) bool { return os.SameFile(f, info) }) {
			if _, served := s.known.Shards[it.name]; served && len(it.parent.fields) > 0 {
				return nil, nil, fmt.Errorf("%s is already served, with the field %q from a folder's name, which an import may lose: to import it, move it out of the dataset",
					it.name, it.parent.fields[0].Name)
			}
			names = append(names, it.name)
		}
	}
	if names == nil {
		return nil, end, nil
	}
	var before passedList
	err = s.editPassed(func(list passedList) {
		before = maps.Clone(list)
		for _, name := range names {
			list[name] = cmp.Or(list[name], passedImporting)
		}
	})
	return names, func(imported bool) error {
		return s.editPassed(func(list passedList) {
			for _, name := range names {
				if imported {
					list[name] = passedImported
				} else if before[name] == "" {
					delete(list, name)
				}
			}
		})
	}, err
}

// ScanIfPassedChanged scans if the list has changed since the last scan, as it does before an import.
func (s *Scanner) ScanIfPassedChanged() {
	if list, err := s.readPassed(); err == nil && len(list) > 0 {
		s.mu.Lock()
		defer s.mu.Unlock()
		if !maps.Equal(list, s.passed) {
			s.scan()
		}
	}
}
