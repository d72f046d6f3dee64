package discover

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/router/internal/settings"
	"github.com/timesplice/timesplice/shardstore"
)

// arrivingFor is how long after its last change an incomplete entry counts as a copy under way.
const arrivingFor = time.Minute

var (
	errMisnamed = errors.New("its name is wrong: a descriptor is called NAME.shard.yaml, and the settings " + settings.FileName)
	errZip      = layout.NoShard("a zip archive is not served in place: unpack it, or import it")
)

// madeBySystem reports whether an operating system creates that name. A kind might
// otherwise claim it for its suffix, or because it can't be read.
func madeBySystem(name string) bool {
	return slices.Contains([]string{"thumbs.db", "ehthumbs.db", "lost+found", "$recycle.bin", "system volume information"}, strings.ToLower(name))
}

// errOfNoKind returns the error for a path that no kind accepts.
func (s *Scanner) errOfNoKind(path string) error {
	kinds := s.settings.Kinds
	name := strings.TrimSuffix(strings.ToLower(filepath.Base(path)), ".txt") // some editors add it
	stem, isYAML := strings.CutSuffix(strings.Replace(name, ".yml", ".yaml", 1), ".yaml")
	switch {
	case isDescriptor(path):
		if _, err := s.loadFolder(path); err != nil && !errors.Is(err, shardstore.ErrOtherKind) {
			return err
		}
		return descriptor.UnknownKind(path, kinds)
	case local.IsShardName(filepath.Base(path)) && datadir.IsDir(path):
		return fmt.Errorf("%w: it is named as a sealed shard, and has none of its files", shardstore.ErrIncomplete)
	case strings.HasSuffix(name, ".zip") && !datadir.IsDir(path):
		return errZip
	case !isYAML:
		return layout.ErrNoShard
	case stem == "dataset" && filepath.Dir(path) != s.Path:
		return layout.NoShard("settings apply only in the dataset's own directory")
	case stem == "dataset" && !datadir.Exists(filepath.Join(filepath.Dir(path), settings.FileName)), strings.HasSuffix(stem, ".shard"):
		return errMisnamed
	}
	if _, like := descriptor.Peek(path, kinds); like {
		return errMisnamed
	}
	return fmt.Errorf("%w: a descriptor is called NAME.shard.yaml, and the settings %s", layout.ErrNoShard, settings.FileName)
}

// failedEntry returns the stray, arriving or unread entry for a name that can't be opened.
func (s *Scanner) failedEntry(it item, fingerprint string, err error) *layout.Entry {
	name, path := it.name, it.path
	e := &layout.Entry{Name: name, Path: path, Fingerprint: fingerprint, Err: err}
	described := labeledID(describedBy(name, err), it.labels)
	before, wasServed := s.known.Shards[name]
	if absent := absentEntry(it, fingerprint, err, wasServed); absent != nil {
		return absent
	}
	switch {
	case wasServed && errors.Is(err, layout.ErrNoShard) && before.Range.Range().Empty() && !datadir.IsDir(path):
		// It held nothing, and its first content shows that it isn't meant to.
	case wasServed && described.External && described.Records > 0 && described.ID == before.ID: // it knows its time better
		e.Info, e.WasServed = described, true
	case wasServed:
		e.Info, e.WasServed = before.info(), true
		e.Info.External = before.Generation == 0 && before.Kind != ""
		// If an unchanged file is refused now, it was misread before, and so was its range.
		misread := fingerprint == before.Fingerprint && !datadir.IsDir(path) && errors.Is(err, shardstore.ErrDamaged)
		if e.Info.Range.Empty() || misread || described.Kind != "" && described.ID != e.Info.ID {
			e.Info.Origin, e.Info.Range, e.Info.Reach = name, span.All(), span.All()
		}
		// The range of a sealed shard or a block is fixed. That of a database or a descriptor isn't.
		e.RangeAssumed = !datadir.IsDir(path) && e.Info.Range != span.All()
	case s.known.damaged && (datadir.IsDir(path) || !errors.Is(err, layout.ErrNoShard)):
		e.Info, e.WasServed = layout.AnyTime(name), true // without the list, assume the worst
	case errors.Is(err, errZip): // it may hold records, but failing would change the answers of the first release
		e.Notice, e.Numerous = fmt.Sprintf("this answer lacks what %s holds, since %v; then %s", name, errZip, layout.Removal(name)), true
	case errors.Is(err, layout.ErrNoShard):
	default:
		if e.Info = described; isDescriptor(name) {
			if stated, like := descriptor.Peek(path, s.settings.Kinds); like {
				e.Info.Range, e.Info.Reach = stated.Range, stated.Reach
			}
		}
		modified, files, blank := lastChange(path)
		if errors.Is(err, shardstore.ErrIncomplete) || blank && errors.Is(err, shardstore.ErrDamaged) {
			e.Modified, e.Unfilled = modified, files == 0
			e.Arriving = s.isArriving(e)
		}
	}
	return e
}

// describedBy returns what the error of opening an entry says of its shard.
func describedBy(name string, err error) shardstore.Info {
	if open, ok := errors.AsType[*shardstore.OpenError](err); ok && open.Info.ID != "" {
		return layout.Identify(name, open.Info)
	}
	return layout.AnyTime(name)
}

// isArriving reports whether e counts as a copy under way. rsync creates all directories
// first, with the times of their sources, so an empty one counts while any copy goes on.
func (s *Scanner) isArriving(e *layout.Entry) bool {
	return s.recent(e.Modified) || e.Unfilled && s.recent(s.copiedAt)
}

// recent allows for a file server whose clock is ahead.
func (s *Scanner) recent(t time.Time) bool { return s.Now().Sub(t).Abs() < arrivingFor }

// noteCopies looks for the progress of a copy between two passes, and reports whether an
// unread entry now counts as arriving.
func (s *Scanner) noteCopies(last, found map[string]*layout.Entry) (again bool) {
	for name, e := range found {
		old := last[name]
		switch {
		case last != nil && old == nil && e.Unfilled, old != nil && old.Arriving && old.Fingerprint != e.Fingerprint:
			s.copiedAt = s.Now()
		case s.recent(e.Modified) && e.Modified.After(s.copiedAt):
			s.copiedAt = e.Modified
		}
	}
	for _, e := range found {
		again = again || e.Unfilled && !e.Arriving && s.isArriving(e)
	}
	return again
}

// lastChange returns when the files at path last changed, how many there are, and whether one
// is blank: empty, or with zeros at its end, since some programs size a file before they fill it.
func lastChange(path string) (modified time.Time, files int, blank bool) {
	path, _, _ = followLink(path)
	_ = filepath.Walk(path, func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.ModTime().After(modified) {
			modified = info.ModTime()
		}
		if err == nil && info.Mode().IsRegular() {
			files, blank = files+1, blank || endsInZeros(path, info.Size())
		}
		return nil // an unreadable file counts as unchanged
	})
	return modified, files, blank
}

func endsInZeros(path string, size int64) bool {
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer f.Close()
	end := make([]byte, min((size+1)/2, 4096))
	_, err = f.ReadAt(end, size-int64(len(end)))
	return err == nil && !slices.ContainsFunc(end, func(b byte) bool { return b != 0 })
}
