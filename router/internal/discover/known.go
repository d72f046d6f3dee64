package discover

import (
	"errors"
	"io/fs"
	"iter"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// KnownFileName is the list of known shards in a dataset's directory.
	KnownFileName = ".served.json"
	knownFormat   = 1

	// A list of more shards than longList takes so long to write that a scan publishes first, and
	// then writes it only if it hasn't within longListPause.
	longList      = 1000
	longListPause = 5 * time.Second
)

// knownShards lists each shard that has been served, and the stores' [choices]. All maps
// are by the entry's name. The first release ignores Choices, Learnt and Removed, and drops them.
type knownShards struct {
	Format  int                     `json:"format"`
	Shards  map[string]knownShard   `json:"shards"`
	Choices map[string]sharedChoice `json:"choices"`
	Learnt  map[string]string       `json:"learnt,omitempty"` // see [shardstore.Memory]
	Removed []removedShard          `json:"removed,omitempty"`
	// Folders is set once [PassedFileName] lists what earlier versions didn't read. They drop it.
	Folders bool `json:"folders,omitzero"`

	loaded  bool
	damaged bool // the file was invalid or missing, and hasn't been replaced yet
	unsaved bool
	changed bool // since the last attempt to write it
	written time.Time
}

// knownShard is what the catalog needs to know of a shard that can't be opened.
type knownShard struct {
	ID          string              `json:"id"`
	Kind        string              `json:"kind"`
	Metrics     bool                `json:"metrics,omitzero"`
	Origin      string              `json:"origin"`
	Generation  uint64              `json:"generation"`
	Range       datadir.StoredRange `json:"range"`
	Reach       datadir.StoredRange `json:"reach"`
	Fingerprint string              `json:"stamp"` // of the files when they were verified

	// The rest is for metrics. The first release ignores it, and drops it.
	GlobalID bool               `json:"global_id,omitzero"`
	Labels   *shardstore.Labels `json:"labels,omitzero"`
	Server   knownServer        `json:"server,omitzero"`
}

// knownServer is what a server has last reported. It is valid while its descriptor names the same store.
type knownServer struct {
	Store string              `json:"store"`
	Range datadir.StoredRange `json:"range"`
	Held  datadir.StoredRange `json:"held"`
}

func (k knownShard) equal(other knownShard) bool {
	own := k.Labels
	k.Labels = other.Labels
	return k == other && own.Equal(other.Labels)
}

// knownJSON lets a name that isn't UTF-8 spoil only its own entry. The file is read at each
// start, for which encoding/json would take twice as long.
func knownJSON() json.Options {
	return json.JoinOptions(json.Deterministic(true), jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))
}

func describe(e *layout.Entry) knownShard {
	info := e.Latest()
	k := knownShard{
		ID: e.Info.ID, Kind: e.Info.Kind, Metrics: e.Info.Metrics, Origin: e.Info.Origin, Generation: e.Info.Generation,
		Range: datadir.StoreRange(e.Envelope()), Reach: datadir.StoreRange(info.Reach), GlobalID: e.Info.Metrics && e.Info.GlobalID, Labels: info.Labels,
	}
	if info.Store != "" && info.Coverage != nil {
		k.Server = knownServer{info.Store, datadir.StoreRange(e.Discovered()), datadir.StoreRange(info.Coverage.Held)}
	}
	if e.Err == nil || e.Unlisted {
		k.Fingerprint = e.Fingerprint
	}
	return k
}

func (k knownShard) info() shardstore.Info {
	sealed := k.Generation > 0 // a foreign store has no generation
	return shardstore.Info{
		ID: k.ID, Kind: k.Kind, Metrics: k.Metrics, Origin: k.Origin, Generation: k.Generation,
		Range: k.Range.Range(), Reach: k.Reach.Range(), GlobalID: sealed || k.GlobalID, Copyable: sealed, Labels: k.Labels,
	}
}

// assume gives a live shard or a group that hasn't answered yet what is known of its store.
func (k knownShard) assume(e *layout.Entry) {
	known := k.info()
	switch {
	case k.Server.Store != "" && k.Server.Store == e.Info.Store:
		known.Range, known.Coverage = k.Server.Range.Range(), &shardstore.Coverage{Held: k.Server.Held.Range()}
		if known.Range.Empty() { // it may have received samples since
			known.Range = span.All()
		}
		e.Assume(known)
	case e.Fingerprint == k.Fingerprint && !known.Range.Empty():
		e.Assume(known)
	}
}

// knownPaths returns where the file may be, in order of preference. It belongs in the
// dataset's directory, so that a copy includes it, unless that directory is read-only or
// is a link to a directory that timesplice has never written to.
func (s *Scanner) knownPaths() []string { return s.statePaths(KnownFileName, ".served") }

func (s *Scanner) statePaths(name, dirOutside string) []string {
	outside := filepath.Join(s.Root.Path, dirOutside, s.Name)
	if info, err := os.Lstat(s.Path); err == nil && info.Mode()&fs.ModeSymlink != 0 && !datadir.IsDir(s.dir.Path) {
		return []string{outside}
	}
	return []string{s.Join(name), outside}
}

// loadKnown reads the file once. If it is expected, its absence counts as damage.
func (s *Scanner) loadKnown(expected bool) error {
	k := &s.known
	if k.loaded {
		return nil
	}
	for _, path := range s.knownPaths() {
		data, err := os.ReadFile(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return err
		}
		if err := json.Unmarshal(data, k, knownJSON()); err != nil || k.Format < 1 || k.Format > knownFormat {
			s.Log.Error("the list of served shards is damaged: any entry that can't be read now counts as lost, and tables and columns are chosen afresh", "path", path)
			k.damaged, k.unsaved = true, true
		}
	}
	k.loaded, k.damaged = true, k.damaged || expected && k.Format == 0
	s.choices.load(k)
	s.removed.Store(new(k.Removed))
	return nil
}

// describeAll yields what is to be known of each entry that is served.
func describeAll(entries map[string]*layout.Entry) iter.Seq2[string, knownShard] {
	successors := layout.SuccessorsOf(slices.Collect(maps.Values(entries)))
	return func(yield func(string, knownShard) bool) {
		for name, e := range entries {
			if !e.Served() {
				continue
			}
			known := describe(e)
			if successors[e] != nil { // a replaced block must not affect which labels are kept, even when unread
				known.Labels = &shardstore.Labels{Unknown: true}
			}
			if !yield(name, known) {
				return
			}
		}
	}
}

// lists reports whether k has exactly those shards. Most scans find no change, and need no new map.
func (k *knownShards) lists(shards iter.Seq2[string, knownShard]) bool {
	n := 0
	for name, shard := range shards {
		if before, ok := k.Shards[name]; !ok || !shard.equal(before) {
			return false
		}
		n++
	}
	return n == len(k.Shards)
}

// noteKnown makes the entries the content of the list, in memory.
func (s *Scanner) noteKnown(entries map[string]*layout.Entry) {
	k, shards := &s.known, describeAll(entries)
	choices, learnt := s.choices.snapshot()
	changed := !k.lists(shards) || !maps.Equal(choices, k.Choices) || !maps.Equal(learnt, k.Learnt)
	if (changed || k.unsaved) && s.Ctx.Err() == nil {
		served := maps.Collect(shards)
		s.noteRemoved(entries, served)
		k.Shards, k.Choices, k.Learnt, k.damaged = served, choices, learnt, false
		k.unsaved, k.changed = true, k.changed || changed
	}
}

// writeKnown stores the list if it differs from the file. A failure matters only after a
// restart, so it is logged, and the next scan tries again.
func (s *Scanner) writeKnown() {
	k := &s.known
	if !k.unsaved || k.damaged {
		return
	}
	err := k.write(s.Disk, s.knownPaths())
	if err != nil && k.changed && !s.config.readOnly {
		s.Log.Warn("can't record which shards are served", "error", err)
	}
	k.unsaved, k.changed, k.written = err != nil, false, time.Now()
}

func (s *Scanner) saveKnown(entries map[string]*layout.Entry) {
	if s.noteKnown(entries); s.Ctx.Err() == nil {
		s.writeKnown()
	}
}

// SaveKnownIfIdle stores what is known of the entries, unless a scan or a listing is under way. Then that scan, or the next, stores it.
func (s *Scanner) SaveKnownIfIdle() {
	if s.syncs.Load() == 0 && s.mu.TryLock() {
		defer s.mu.Unlock()
		if s.views.Peek().Err == nil {
			s.saveKnown(s.entries)
		}
	}
}

func (k *knownShards) write(disk durable.Disk, paths []string) error {
	k.Format = knownFormat
	data, err := json.Marshal(k, knownJSON())
	if err != nil {
		return err
	}
	return writeFirst(disk, paths, data)
}

// writeFirst stores data at the first of one or two paths that is writable.
func writeFirst(disk durable.Disk, paths []string, data []byte) error {
	last := paths[len(paths)-1]
	if len(paths) > 1 {
		if err := disk.Replace(paths[0], data); err == nil {
			return disk.RemoveAll(last)
		} else if !durable.ReadOnly(err) {
			return err
		}
	}
	if err := disk.Mkdir(filepath.Dir(last)); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	return disk.Replace(last, data)
}
