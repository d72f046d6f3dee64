package discover

import (
	"errors"
	"fmt"
	"path"
	"path/filepath"
	"strings"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/lake"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

const manifestName = "manifest.json"

// folderDescriptor is the last good version of a descriptor of kind folder.
type folderDescriptor struct {
	objstore.Location
	match  lake.Pattern
	labels shardstore.Labels
	path   string // of the descriptor
	dir    string // the local folder; empty for a bucket
}

func (s *Scanner) loadFolder(file string) (folderDescriptor, error) {
	d := folderDescriptor{path: file}
	f, err := descriptor.LoadFolder(file, &d.S3, s.settings.Kinds)
	if err != nil {
		return d, err
	}
	if d.URL, d.match, d.labels = f.URL, f.Match, f.Labels; !strings.Contains(d.URL, "://") {
		if d.dir = filepath.Clean(d.URL); !filepath.IsAbs(d.dir) {
			d.dir = filepath.Join(filepath.Dir(file), d.dir)
		}
	}
	return d, d.Check()
}

// addDescriptor reports whether the item is a descriptor of kind folder, and adds the folder if so.
func (w *walk) addDescriptor(it item) bool {
	d, err := w.s.loadFolder(it.path)
	if err != nil {
		var wasGood bool
		if d, wasGood = w.s.descriptors[it.name]; !wasGood || errors.Is(err, shardstore.ErrOtherKind) || !datadir.Exists(it.path) {
			return false
		}
		w.badEdits[it.name] = err
	}
	if d.labels.ReplicaGroup != "" {
		d.labels.Member = it.name // descriptors in two folders may have one name
	}
	w.descriptors[it.name] = d
	if d.dir == "" {
		w.mounts = append(w.mounts, mountSpec{name: it.name, location: d.Location, match: d.match, labels: labelsAt(w.descriptors, it.name)})
		return true
	}
	w.links = append(w.links, d.dir)
	if w.isShard(item{name: d.dir, path: d.dir}) && datadir.IsDir(d.dir) && !w.s.known.damaged {
		w.refuse(it.name, errShardAsFolder, "")
		return true
	}
	if id, err := dirID(d.dir); err == nil {
		w.claimed[id] = it.name
	}
	w.later = append(w.later, &folder{name: it.name, path: d.dir, rootLength: len(it.name) + 1, match: d.match})
	return true
}

var errShardAsFolder = errors.New("its url names a shard, and not a folder of shards")

// withoutManifest returns the entry for a sealed shard, in the folder of a descriptor, that has no
// manifest. An archive gets the manifest last and loses it first, so such a shard doesn't exist.
func withoutManifest(name string) *layout.Entry {
	return &layout.Entry{
		Name: name, Numerous: true, Err: layout.NoShard("it has no " + manifestName + ", as while it is being copied or deleted"),
		Notice: name + " has no " + manifestName + ", so this answer lacks it unless other shards have its records",
	}
}

// errAbsent is the error of a stray entry that its writer is still uploading, or has withdrawn.
var errAbsent = fmt.Errorf("%w", layout.ErrNoShard)

// absentEntry returns the entry for an item if err, from opening it, shows it to be unfinished or withdrawn. Otherwise it returns nil.
func absentEntry(it item, fingerprint string, err error, wasServed bool) *layout.Entry {
	e := &layout.Entry{Name: it.name, Path: it.path, Fingerprint: fingerprint}
	switch {
	case errors.Is(err, shardstore.ErrWithdrawn):
		e.Err = classed.Errorf(errAbsent, "%v", err)
	case errors.Is(err, shardstore.ErrUnfinished) && !wasServed && it.parent.rootLength > 0:
		// An upload may take hours, or be given up, and looks the same as a block that has lost the file.
		e.Err, e.Numerous = classed.Errorf(errAbsent, "its upload hasn't finished: %v", err), true
		e.Notice = it.name + " has no meta.json, as during an upload, so this answer lacks it unless other shards have its samples: " +
			"if no upload is under way, restore that file or delete the block"
	default:
		return nil
	}
	return e
}

// addUnlisted adds an unread entry for each shard that was served from a folder that can't be listed
// now. That keeps what is known of the shard, and fails the reads of its time.
func (s *Scanner) addUnlisted(found map[string]*layout.Entry) {
	for name, known := range s.known.Shards {
		if found[name] != nil {
			continue
		}
		for dir := path.Dir(name); dir != "." && dir != "/"; dir = path.Dir(dir) {
			if f := found[dir]; f != nil && f.Err != nil && !errors.Is(f.Err, layout.ErrNoShard) {
				e := &layout.Entry{Name: name, Fingerprint: known.Fingerprint, Info: known.info(), WasServed: true, Unlisted: true}
				e.Err, e.Fix = errors.New(fmt.Sprint(dir, ": ", f.Err)), f.FixOrDefault() // not wrapped, so that it is opened again
				if e.Info.External = known.Generation == 0; e.Info.Range.Empty() {
					e.Info = layout.AnyTime(name)
				}
				found[name] = sameOr(s.entries[name], labeled(e, f.FolderLabels))
				break
			}
		}
	}
}

// listed returns the entries that users see. A folder that holds shards is represented by them, and
// any other folder represents all that is in it.
func listed(entries map[string]*layout.Entry) []*layout.Entry {
	plain := func(e *layout.Entry) bool { return errors.Is(e.Err, layout.ErrNoShard) && e.Stray() && e.Notice == "" }
	holdsShards := map[string]bool{".": true}
	for name, e := range entries {
		for dir := path.Dir(name); !holdsShards[dir] && !plain(e); dir = path.Dir(dir) {
			holdsShards[dir] = true
		}
	}
	shown := make([]*layout.Entry, 0, len(entries))
	for name, e := range entries {
		if !plain(e) || !holdsShards[name] && holdsShards[path.Dir(name)] {
			shown = append(shown, e)
		}
	}
	return shown
}
