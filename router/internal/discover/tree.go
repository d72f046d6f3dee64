package discover

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/parallel"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/lake"
	"github.com/timesplice/timesplice/router/internal/archive"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/shardstore"
)

// remoteOpens is how many entries of one mount are opened at once. Each mostly waits for a server.
const remoteOpens = 32

// tree turns one listing of a mount into entries. It uses nothing that the scanner's lock guards.
type tree struct {
	*mount
	kinds []shardstore.Kind
	known map[string]knownShard
	last  map[string]*layout.Entry

	items   []item
	decided map[string]*layout.Entry
	notice  string // see [tree.noticeOfGaps]
}

// find returns the entries. The caller becomes a user of those that aren't in t.last.
func (t *tree) find() (found map[string]*layout.Entry, err error) {
	if t.store == nil {
		if t.store, err = t.s.Objects.Open(t.location, t.s.Path); err != nil {
			return nil, err
		}
	}
	files, err := t.store.List(t.ctx, "")
	if err != nil {
		return nil, fmt.Errorf("%s can't be listed: %w", t.store, err)
	}
	if !t.listedBefore() {
		if table, inside := t.enclosingTable(); inside {
			return nil, tableError(table)
		}
	}
	t.items, t.decided = nil, map[string]*layout.Entry{}
	if err := t.add("", files); err != nil {
		return nil, err
	}
	for last, passes, again := t.last, 0, true; again && passes < 4; passes++ {
		entries := make([]*layout.Entry, len(t.items))
		parallel.Each(len(entries), remoteOpens, func(i int) { entries[i] = t.examine(t.items[i], last[t.items[i].name]) })
		found = make(map[string]*layout.Entry, len(entries)+len(t.decided))
		for _, e := range entries {
			found[e.Name] = e
		}
		releaseOthers(last, found, t.last)
		last = found
		again = t.s.choices.endPass(func(name string) bool { return found[name] != nil || !isBelow(name, t.name) })
	}
	for name, e := range t.decided {
		if found[name] != nil { // a bucket allows a file and a folder of one name
			name += "/"
			e.Name = name
		}
		found[name] = sameOr(t.last[name], labeled(e, t.labels))
	}
	t.notice = t.noticeOfGaps(files, found)
	return found, nil
}

// noticeOfGaps returns a notice if the listing is empty, or has a gap between the shards of an archive.
// The listing can't tell whether objects were lost or were deleted on purpose, so no read fails.
func (t *tree) noticeOfGaps(files []shardstore.FileInfo, found map[string]*layout.Entry) string {
	if len(files) == 0 {
		return fmt.Sprintf("%s is empty, so this answer has nothing from it", t.store)
	}
	var archived []*shardstore.Info
	for _, e := range found {
		if e.Info.Generation > 0 && holds(files, archive.OwnersDir+"/"+e.Info.Origin) {
			archived = append(archived, &e.Info)
		}
	}
	slices.SortFunc(archived, func(a, b *shardstore.Info) int {
		return cmp.Or(cmp.Compare(a.Range.Start, b.Range.Start), cmp.Compare(a.Origin, b.Origin))
	})
	reached := map[string]span.Time{}
	for _, info := range archived {
		end, follows := reached[info.Origin]
		if follows && end < info.Range.Start {
			return fmt.Sprintf("the archive %s has no shard for %s, so an answer about that time may lack records", t.store, span.Range{Start: end, End: info.Range.Start})
		} else if !follows || end < info.Range.End {
			reached[info.Origin] = info.Range.End
		}
	}
	return ""
}

func isBelow(name, dir string) bool {
	return len(name) > len(dir) && name[len(dir)] == '/' && strings.HasPrefix(name, dir)
}

// below returns the sorted files whose names have that prefix.
func below(files []shardstore.FileInfo, prefix string) []shardstore.FileInfo {
	from, _ := slices.BinarySearchFunc(files, prefix, func(f shardstore.FileInfo, p string) int { return strings.Compare(f.Name, p) })
	to := from
	for to < len(files) && strings.HasPrefix(files[to].Name, prefix) {
		to++
	}
	return files[from:to:to]
}

func holds(files []shardstore.FileInfo, name string) bool {
	same := below(files, name)
	return len(same) > 0 && same[0].Name == name
}

// add adds the entries of the folder whose files have that prefix. An error refuses the folder.
func (t *tree) add(prefix string, files []shardstore.FileInfo) error {
	if len(below(files, prefix+local.DirName+"/")) > 0 {
		return errOtherDataset
	}
	for _, table := range lake.Tables() {
		if slices.ContainsFunc(below(files, prefix+table.Folder+"/"), func(f shardstore.FileInfo) bool { return table.Shows(f.Name) }) {
			return tableError(table)
		}
	}
	if prefix == "" && looksLikeShard(prefix, files) {
		return errShardAsFolder
	}
	parent := &folder{fields: lake.Fields(prefix), rootLength: len(t.name) + 1, match: t.match}
	for len(files) > 0 {
		base, _, isDir := strings.Cut(files[0].Name[len(prefix):], "/")
		name, inside := prefix+base, files[:1:1]
		if isDir {
			inside = below(files, name+"/")
		}
		files = files[len(inside):]
		it := item{name: t.name + "/" + name, parent: parent, labels: t.labels, source: &shardstore.Source{Files: t.store, Name: name, Listed: inside, Remote: t.store.Remote()}}
		switch {
		case base == "" && !isDir: // a marker of the folder itself
		case base != "" && (lake.Hidden(base, func() bool { return isDir }) || lake.Temporary(base) || madeBySystem(base)):
		case !isDir:
			if it.selected() && !lake.BesideBlocks(name) {
				t.items = append(t.items, it)
			}
		case lake.IsBlock(name, inside) || t.known[it.name].Metrics:
			if it.selected() {
				t.items = append(t.items, it)
			}
		case local.IsShardName(base) && !holdsBlocks(name+"/", inside) || looksLikeShard(name+"/", inside):
			t.addShard(it)
		case t.match.MayMatchBelow(name):
			e := &layout.Entry{Name: it.name, Err: errFolder}
			if err := t.add(name+"/", inside); err != nil {
				e.Err, e.Info, e.Fix = err, layout.AnyTime(it.name), fixInMount
			}
			t.decided[it.name] = e
		}
	}
	return nil
}

const fixInMount = "repair, replace or delete it, or leave it out with the descriptor's match"

// looksLikeShard reports whether a directory has the files of a sealed shard or of a TSDB block.
func looksLikeShard(prefix string, files []shardstore.FileInfo) bool {
	onlyManifests := len(files) == 1 || len(files) == 2 && holds(files, prefix+manifestName) // other programs write a MANIFEST too
	return holds(files, prefix+"meta.json") && holds(files, prefix+"index") || holds(files, prefix+"MANIFEST") && onlyManifests ||
		slices.ContainsFunc(files, func(f shardstore.FileInfo) bool {
			return strings.HasSuffix(f.Name, ".sst") && !strings.Contains(f.Name[len(prefix):], "/")
		})
}

// holdsBlocks tells a snapshot of Prometheus from a sealed shard, which is named in the same way.
func holdsBlocks(prefix string, files []shardstore.FileInfo) bool {
	return slices.ContainsFunc(files, func(f shardstore.FileInfo) bool { return lake.InBlock(f.Name[len(prefix):]) })
}

func (t *tree) addShard(it item) {
	switch {
	case !it.selected():
	case holds(it.source.Listed, it.source.Name+"/"+manifestName):
		t.items = append(t.items, it)
	default:
		t.decided[it.name] = withoutManifest(it.name)
	}
}

// examine returns the entry for an item, which is old unless its files have changed.
func (t *tree) examine(it item, old *layout.Entry) *layout.Entry {
	s := t.s
	var listing []byte
	var modified time.Time
	for _, f := range it.source.Listed {
		if listing = fmt.Appendln(listing, f.Name, f.Size, f.Version); f.Modified.After(modified) {
			modified = f.Modified
		}
	}
	fingerprint := hash(listing) + t.settings
	if old != nil && old.Fingerprint == fingerprint && !worthRetrying(old.Err) && !old.Arriving && !s.mustReopen(old) {
		return old
	}
	before, wasServed := t.known[it.name]
	kinds := t.kinds
	if fingerprint == before.Fingerprint { // an earlier kind would read the object, only to decline it again
		kinds = kinds[max(slices.IndexFunc(kinds, func(k shardstore.Kind) bool {
			named, ok := k.(interface{ Name() string })
			return ok && named.Name() == before.Kind
		}), 0):]
	}
	shard, err := s.openShard(t.ctx, it, kinds, fingerprint != before.Fingerprint)
	if err == nil {
		e := s.newEntry(it, fingerprint, shard)
		e.InFolder, e.URL = true, t.urlOf(it)
		if it.source.Remote && it.source.IsFile() && !e.Info.GlobalID {
			e.Info.ID, e.Info.GlobalID = t.objectID(it.source.Listed[0]), true
			e.Info.Origin = e.Info.ID
		}
		s.findFirstRange(e, before)
		return e
	}
	if absent := absentEntry(it, fingerprint, err, wasServed); absent != nil {
		return sameOr(old, labeled(absent, t.labels))
	}
	e := &layout.Entry{Name: it.name, Fingerprint: fingerprint, Err: err, Fix: fixInMount, Info: describedBy(it.name, err), URL: t.urlOf(it)}
	switch {
	case wasServed && fingerprint == before.Fingerprint && !before.Range.Range().Empty():
		e.Info, e.WasServed, e.Unlisted = before.info(), true, true
		e.Info.External = before.Generation == 0
	case wasServed && before.Metrics: // the range of a block is fixed
		if e.WasServed = true; !e.Info.Metrics {
			e.Info = before.info()
			e.Info.External = true
		}
	case !wasServed && errors.Is(err, layout.ErrNoShard):
		e.Info = shardstore.Info{}
	default: // an object appears whole, but those of a directory may come in any order
		e.Arriving = !wasServed && !it.source.IsFile() && errors.Is(err, shardstore.ErrIncomplete) && s.recent(modified)
	}
	return sameOr(old, labeled(e, t.labels))
}

// urlOf returns the URL of an item in a bucket, or "".
func (t *tree) urlOf(it item) string {
	if !it.source.Remote {
		return ""
	}
	return strings.TrimRight(t.store.String(), "/") + "/" + it.source.Name
}

// objectID is the same for every descriptor and node that serves an object, which thus counts once.
// The version tells apart the objects of two servers, whose addresses may differ from node to node.
func (t *tree) objectID(f shardstore.FileInfo) string {
	return strings.TrimRight(t.store.String(), "/") + "/" + f.Name + "@" + hash(fmt.Append(nil, f.Size, " ", f.Version))
}

// errOfNoFileKind returns the error for an item of a mount that no kind accepts.
func errOfNoFileKind(from *shardstore.Source, kinds []shardstore.Kind) error {
	switch base := path.Base(from.Name); {
	case !from.IsFile():
		return classed.Errorf(shardstore.ErrDamaged, "a directory of this kind can't be read in a bucket: copy it to a disk")
	case descriptor.NamesDatabase(base, kinds):
		return classed.Errorf(shardstore.ErrDamaged, "a database file can't be read in a bucket: copy it to a disk")
	case isDescriptor(base):
		return classed.Errorf(shardstore.ErrDamaged, "a descriptor isn't read in a bucket: copy it to the dataset's directory")
	}
	return layout.ErrNoShard
}
