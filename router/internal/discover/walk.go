package discover

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"

	"github.com/timesplice/timesplice/internal/base/fanout"
	"github.com/timesplice/timesplice/internal/base/parallel"
	"github.com/timesplice/timesplice/internal/format/lake"
	"github.com/timesplice/timesplice/router/internal/archive"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/router/internal/settings"
	"github.com/timesplice/timesplice/shardstore"
)

// errFolder is the error of the stray entry for a folder. Users see it only if no shard is below.
var errFolder = fmt.Errorf("%w, and none is in it", layout.ErrNoShard)

var errOtherDataset = errors.New("it is the directory of another dataset, whose active records and late changes can't be read here")

// item is a name that a walk or a listing has found.
type item struct {
	name   string      // of the entry: its path in the dataset, with slashes
	path   string      // empty for an item of a mount
	mode   fs.FileMode // the type, without following a link
	parent *folder
	source *shardstore.Source // set only for an item of a mount
	labels *shardstore.Labels // see [labelsAt]; set when the item is opened
}

// folder is a directory whose entries count as the dataset's.
type folder struct {
	name, path string          // name is empty for the dataset's directory
	names      map[string]bool // all that it holds
	fields     []shardstore.Field
	// Below a descriptor of kind folder: the length of the descriptor's name and a slash, and its pattern.
	rootLength int
	match      lake.Pattern
}

// walk is one reading of the dataset's directory and its folders.
type walk struct {
	s    *Scanner
	last map[string]*layout.Entry

	passed    passedList
	plain     map[string]string // see [passedList.byPlainName]
	upgrading bool              // what an earlier version didn't read is passed over
	old       passedList        // the names that this walk passes over while upgrading

	items       []item                   // what may be shards
	decided     map[string]*layout.Entry // the entries that no kind needs to open
	descriptors map[string]folderDescriptor
	badEdits    map[string]error
	mounts      []mountSpec
	dirs, links []string // to watch
	vanished    bool

	seen    map[seenKey]string // the name under which each directory is read
	claimed map[string]string  // the descriptor that names each directory
	later   []*folder          // those that links and descriptors lead to
}

// seenKey lets descriptors with different patterns each read a directory.
type seenKey struct {
	id    string
	match lake.Pattern
}

// walk reads the directory. Links are followed last, so that a folder keeps its own name, and
// the fields of that name, if a link leads to it too.
func (s *Scanner) walk(last map[string]*layout.Entry, passed passedList, upgrading bool) (*walk, error) {
	w := &walk{
		s: s, last: last, passed: passed, plain: passed.byPlainName(), upgrading: upgrading, old: passedList{},
		decided: map[string]*layout.Entry{}, descriptors: map[string]folderDescriptor{},
		badEdits: map[string]error{}, seen: map[seenKey]string{}, claimed: map[string]string{},
	}
	if upgrading {
		w.old[upgraded] = passedOld
	}
	if err := w.read(&folder{path: s.Path}, isLink(s.Path)); err != nil {
		return nil, err
	}
	for i := 0; i < len(w.later); i++ {
		if err := w.descend(w.later[i], true); err != nil {
			return nil, err
		}
	}
	return w, nil
}

func isLink(path string) bool {
	info, err := os.Lstat(path)
	return err == nil && info.Mode()&fs.ModeSymlink != 0
}

// descend reads a folder. It fails only if the whole scan must be tried again.
func (w *walk) descend(f *folder, linked bool) error {
	w.decide(&layout.Entry{Name: f.name, Err: errFolder})
	switch err := w.read(f, linked); {
	case err == nil || outOfDescriptors(err):
		return err
	case !linked && !datadir.Exists(f.path):
		delete(w.decided, f.name)
		w.vanished = true
	default:
		w.refuse(f.name, fmt.Errorf("the folder can't be listed: %w", err), "")
	}
	return nil
}

// read adds the entries of f. If a link or a descriptor leads to f, its parents haven't been read.
func (w *walk) read(f *folder, linked bool) error {
	id, err := dirID(f.path)
	if err != nil {
		return err
	}
	if first, again := w.seen[seenKey{id, f.match}]; again {
		w.stray(f.name, "it is the same folder as "+first+", and counts once")
		return nil
	}
	if by, claimed := w.claimed[id]; claimed && f.rootLength == 0 {
		w.stray(f.name, "it is read through "+by)
		return nil
	}
	w.seen[seenKey{id, f.match}], w.dirs = path.Clean(f.name), append(w.dirs, f.path)
	files, err := os.ReadDir(f.path)
	if err != nil {
		return err
	}
	f.names, f.fields = make(map[string]bool, len(files)), lake.Fields(f.name[min(f.rootLength, len(f.name)):])
	for _, file := range files {
		f.names[file.Name()] = true
	}
	if f.name != "" && f.names[local.DirName] && id != w.rootID() {
		w.refuse(f.name, errOtherDataset, "copy its sealed shards, or read it through a descriptor of kind peer, or "+layout.Removal(f.name))
		return nil
	}
	if w.refuseTable(f, linked) {
		return nil
	}
	var dirs []item
	for _, file := range files {
		it := item{name: path.Join(f.name, file.Name()), path: f.path + string(filepath.Separator) + file.Name(), mode: file.Type(), parent: f}
		if w.ignores(it, file.Name()) {
			continue
		}
		linked := it.mode&fs.ModeSymlink != 0
		if linked {
			w.links = append(w.links, it.path)
		}
		switch {
		case it.mode.IsDir() || linked && datadir.IsDir(it.path):
			dirs = append(dirs, it)
		case !it.selected() && (!linked || !f.match.MayMatchBelow(it.name[f.rootLength:]) || datadir.IsFile(it.path)): // a dangling link may be a folder
		case w.passesOver(it, false):
		case isDescriptor(it.name) && w.addDescriptor(it):
		default:
			w.items = append(w.items, it)
		}
	}
	return w.addDirs(dirs)
}

func (w *walk) rootID() string {
	id, _ := dirID(w.s.Path) // the walk has begun with it
	return id
}

func dirID(dir string) (string, error) {
	resolved, info, err := followLink(dir)
	if err != nil {
		return "", err
	}
	return fileID(resolved, info), nil
}

// selected reports whether the pattern of the item's descriptor, if any, matches it.
func (it *item) selected() bool { return it.parent.match.Matches(it.name[it.parent.rootLength:]) }

func (w *walk) ignores(it item, base string) bool {
	if _, served := w.s.known.Shards[it.name]; !served && lake.Temporary(base) {
		return true
	}
	isDir := func() bool { return datadir.IsDir(it.path) }
	return lake.Hidden(base, isDir) || lake.BesideBlocks(it.name) || it.name == settings.FileName || slices.Contains(w.s.retired, it.name) || w.s.isSideFile(base, it.parent.names)
}

// addDirs adds the directories that are shards, and descends into the others.
func (w *walk) addDirs(dirs []item) error {
	isShard := make([]bool, len(dirs))
	parallel.Each(len(dirs), fanout.DefaultLimit, func(i int) { isShard[i] = w.isShard(dirs[i]) })
	for i, it := range dirs {
		parent := it.parent
		f := &folder{name: it.name, path: it.path, rootLength: parent.rootLength, match: parent.match}
		switch {
		case isShard[i] && !it.selected():
		case isShard[i] && f.rootLength > 0 && local.IsShardName(path.Base(it.name)) && !datadir.Exists(filepath.Join(it.path, manifestName)):
			w.decide(withoutManifest(it.name))
			w.dirs = append(w.dirs, it.path)
		case isShard[i]:
			w.items = append(w.items, it)
		case !f.match.MayMatchBelow(it.name[f.rootLength:]):
		case madeBySystem(path.Base(it.name)):
			w.decide(&layout.Entry{Name: it.name, Err: layout.ErrNoShard})
		case w.passesOver(it, true):
		case !it.mode.IsDir():
			w.later = append(w.later, f)
		default:
			if err := w.descend(f, false); err != nil {
				return err
			}
		}
	}
	return nil
}

// isShard reports whether a directory is meant as a shard. One that has been served as a shard
// still is when its files are gone.
func (w *walk) isShard(it item) bool {
	s, base := w.s, path.Base(it.name)
	known, served := s.known.Shards[it.name]
	if known.Generation == 0 && local.IsShardName(base) { // Prometheus names its snapshots in the same way
		files, _ := os.ReadDir(it.path) // if it can't be listed, it is unread
		return !slices.ContainsFunc(files, func(f fs.DirEntry) bool { return lake.InBlock(f.Name()) })
	}
	if served && (known.Generation > 0 || known.Metrics || known.Kind == "") || archive.IsStub(base) {
		return true
	}
	if madeBySystem(base) {
		return false
	}
	for _, kind := range s.settings.Kinds {
		shard, err := kind.Open(s.Ctx, it.path)
		if err == nil {
			_ = shard.Close() // nothing was read
		}
		if !errors.Is(err, shardstore.ErrOtherKind) {
			return true
		}
	}
	if s.known.damaged { // an empty directory may be a shard that has lost its files
		files, _ := os.ReadDir(it.path)
		return len(files) == 0
	}
	return false
}

// decide adds an entry that has no shard. It keeps the entry of the last pass if that says the same.
func (w *walk) decide(e *layout.Entry) {
	w.decided[e.Name] = sameOr(w.last[e.Name], labeled(e, labelsAt(w.descriptors, e.Name)))
}

// sameOr returns old if it describes the same failure as e, and otherwise e.
func sameOr(old, e *layout.Entry) *layout.Entry {
	if old != nil && old.Err != nil && old.Err.Error() == e.Err.Error() &&
		old.Fingerprint == e.Fingerprint && old.FileIDs == e.FileIDs && old.Arriving == e.Arriving && old.Notice == e.Notice && old.Stray() == e.Stray() &&
		old.FolderLabels.Equal(e.FolderLabels) {
		return old
	}
	return e
}

func (w *walk) stray(name, why string) {
	w.decide(&layout.Entry{Name: name, Err: layout.NoShard(why)})
}

// refuse adds an unread entry that may hold any time.
func (w *walk) refuse(name string, err error, fix string) {
	w.decide(&layout.Entry{Name: name, Err: err, Fix: fix, Info: layout.AnyTime(name)})
}
