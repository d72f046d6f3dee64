package router

import (
	"cmp"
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
	"github.com/timesplice/timesplice/shardstore"
)

// An entry that can't be opened is one of three things:
//
//   - stray, if nothing says that it is meant as a shard. It changes no answer.
//   - arriving, if it is plainly incomplete, was never served, and has changed within
//     the last minute. The replies that it might change name it in a notice.
//   - unread otherwise. Reads of its time fail, which is all time unless it is known.

// arrivingFor is how long after its last change an incomplete entry counts as a copy under way.
const arrivingFor = time.Minute

var (
	errNoShard  = errors.New("not a shard of any known kind")
	errMisnamed = errors.New("its name is wrong: a descriptor is called NAME.shard.yaml, and the settings " + settingsName)
)

// madeBySystem reports whether an operating system has put that name there. A kind
// might claim it for its suffix, or because it can't be read.
func madeBySystem(name string) bool {
	return slices.Contains([]string{"thumbs.db", "ehthumbs.db", "lost+found", "$recycle.bin", "system volume information"}, strings.ToLower(name))
}

// unclaimed returns the fault of an entry that no kind takes.
func unclaimed(path string, kinds []shardstore.Kind) error {
	name := strings.TrimSuffix(strings.ToLower(filepath.Base(path)), ".txt") // as some editors save it
	stem, isYAML := strings.CutSuffix(strings.Replace(name, ".yml", ".yaml", 1), ".yaml")
	switch {
	case isDescriptor(path):
		return descriptor.UnknownKind(path, kinds)
	case sealedName.MatchString(filepath.Base(path)) && isDir(path):
		return fmt.Errorf("%w: it is named as a sealed shard, and has none of its files", shardstore.ErrIncomplete)
	case !isYAML:
		return errNoShard
	case stem == "dataset" && !exists(filepath.Join(filepath.Dir(path), settingsName)), strings.HasSuffix(stem, ".shard"):
		return errMisnamed
	}
	if _, like := descriptor.Peek(path, kinds); like {
		return errMisnamed
	}
	return fmt.Errorf("%w: a descriptor is called NAME.shard.yaml, and the settings %s", errNoShard, settingsName)
}

// failedEntry returns the entry for a name that can't be opened.
func (d *Dataset) failedEntry(name, stamp string, err error) *entry {
	path := filepath.Join(d.dir, name)
	e := &entry{name: name, stamp: stamp, err: err}
	var told shardstore.Info
	if open, ok := errors.AsType[*shardstore.OpenError](err); ok {
		told = open.Info
	}
	before, wasServed := d.ledger.Shards[name]
	switch {
	case wasServed:
		e.info, e.wasServed = before.info(), true
		e.info.External = before.Generation == 0 && before.Kind != ""
		// A file that is refused although it hasn't changed was read wrongly, and so was its time.
		misread := stamp == before.Stamp && !isDir(path) && errors.Is(err, shardstore.ErrDamaged)
		if e.info.Range.Empty() || misread || told.ID != "" && told.ID != e.info.ID {
			e.info.Origin, e.info.Range, e.info.Reach = name, span.All(), span.All()
		}
		// A sealed shard or a block keeps its time. A database or a descriptor may not.
		e.assumed = !isDir(path) && e.info.Range != span.All()
	case d.ledger.damaged && (isDir(path) || !errors.Is(err, errNoShard)):
		e.info, e.wasServed = anyTime(name), true // for all we know, and with any range
	case errors.Is(err, errNoShard):
	default:
		if e.info = told; told.ID == "" {
			e.info = anyTime(name)
		}
		if isDescriptor(name) {
			if stated, like := descriptor.Peek(path, d.settings.kinds); like {
				e.info.Range, e.info.Reach = stated.Range, stated.Reach
			}
		}
		changed, files, blank := lastChange(path)
		if errors.Is(err, shardstore.ErrIncomplete) || blank && errors.Is(err, shardstore.ErrDamaged) {
			e.changed, e.unfilled = changed, files == 0
			e.arriving = d.arrives(e)
		}
	}
	return e
}

// arrives reports whether e counts as a copy under way. rsync makes all directories first,
// with the times of their sources, so an unfilled one counts for as long as the copy goes on.
func (d *Dataset) arrives(e *entry) bool {
	return d.recent(e.changed) || e.unfilled && d.recent(d.copiedAt)
}

// noteCopies looks for progress of a copy between two passes of a scan, and reports
// whether an entry that was found unread now counts as arriving.
func (d *Dataset) noteCopies(last, found map[string]*entry) (again bool) {
	for name, e := range found {
		old := last[name]
		switch {
		case last != nil && old == nil && e.unfilled, old != nil && old.arriving && old.stamp != e.stamp:
			d.copiedAt = d.router.opts.Now()
		case d.recent(e.changed) && e.changed.After(d.copiedAt):
			d.copiedAt = e.changed
		}
	}
	for _, e := range found {
		again = again || e.unfilled && !e.arriving && d.arrives(e)
	}
	return again
}

// recent allows for a file server whose clock is ahead.
func (d *Dataset) recent(t time.Time) bool { return d.router.opts.Now().Sub(t).Abs() < arrivingFor }

// anyTime describes an unread entry of which nothing is known.
func anyTime(name string) shardstore.Info {
	return shardstore.Info{ID: name, Origin: name, Range: span.All(), Reach: span.All()}
}

// lastChange returns when the files at path last changed, how many there are, and whether
// one is blank: empty, or with zeros at its end, since some programs size a file before they fill it.
func lastChange(path string) (changed time.Time, files int, blank bool) {
	path, _, _ = followLink(path)
	_ = filepath.Walk(path, func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.ModTime().After(changed) {
			changed = info.ModTime()
		}
		if err == nil && info.Mode().IsRegular() {
			files, blank = files+1, blank || endsInZeros(path, info.Size())
		}
		return nil // what can't be read shows no change
	})
	return changed, files, blank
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

// withCures returns the error for the reads that an unread entry fails.
func (e *entry) withCures() error {
	if e.err == nil || e.name == homeDir || e.remote != nil || errors.As(e.err, new(unanswered)) {
		return e.err
	}
	return fmt.Errorf("%w (mend or replace it, or take it out of the dataset: delete it, or rename it to _%s; a partial read answers without it)", e.err, e.name)
}

const assumedUnchanged = " doesn't answer, and is assumed to hold only the time that it held before"

// notice returns what replies must say of an entry that fails no read of theirs.
func (e *entry) notice() (shardstore.Notice, bool) {
	say := func(r span.Range, format string, args ...any) (shardstore.Notice, bool) {
		return shardstore.Notice{Range: r, Text: fmt.Sprintf(format, args...)}, true
	}
	switch {
	case e.arriving:
		return say(e.info.Range.Hull(e.info.Reach), "%s is still arriving, and this answer lacks it: %v", e.name, e.err)
	case e.assumed:
		return say(span.All(), "%s can't be read, and is assumed to hold only the time that it held before, %s: %v", e.name, e.info.Range, e.err)
	case e.health() != nil && e.holding() == holdsRecords && e.envelope() != e.info.Range:
		return say(e.info.Range, "%s"+assumedUnchanged, e.name)
	case errors.Is(e.err, errBadEdit):
		return say(span.All(), "%s has an error, so %v", e.name, e.err)
	}
	return shardstore.Notice{}, false
}

// collectNotices returns the notices of the layout's entries and of other nodes.
func (l *layout) collectNotices() (notices []shardstore.Notice) {
	for _, e := range l.entries {
		if n, ok := e.notice(); ok && !l.misplaced(e) {
			notices = append(notices, n)
		}
	}
	for group, r := range l.rosters {
		if r != nil && r.node != l.self {
			for _, n := range r.notices {
				notices = append(notices, shardstore.Notice{Range: n.Range, Text: "on " + group.name + ": " + n.Text})
			}
		}
	}
	slices.SortFunc(notices, func(a, b shardstore.Notice) int { return cmp.Compare(a.Text, b.Text) }) // for the roster's version
	return notices
}

// noticesIn returns what the reply to a read of r must say.
func (l *layout) noticesIn(r span.Range) (texts []string) {
	for _, n := range l.notices {
		if n.Overlaps(r) {
			texts = append(texts, n.Text)
		}
	}
	for group, known := range l.rosters {
		// From known.settled on, a read asks the node itself.
		if known != nil && group.health() != nil && r.Overlaps(span.Range{Start: group.info.Range.Start, End: known.settled}) {
			texts = append(texts, group.name+assumedUnchanged)
		}
	}
	slices.Sort(texts)
	return texts
}
