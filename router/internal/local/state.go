// Package local keeps the directory .active, which holds a dataset's local state: the
// origin that this node writes, its active store, and new shards until they are committed.
//
// Replacing the state file commits a rewrite. That file lists the shards to move into
// the dataset and those to delete, so [Dir.Open] can finish the work after a crash.
// Callers serialize the methods of [Dir] that change the state file or the dataset.
package local

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"sync/atomic"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/internal/base/pin"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/native/active"
)

const (
	// DirName starts with a dot, so that "cp -r a/* b" doesn't copy the origin.
	DirName = ".active"
	// FileName is the state file in that directory.
	FileName = "state.json"

	// A state file gets stubsFormat with the first archived shard. The first release would leave
	// those shards out of its answers, and fails every read at that number.
	firstFormat, stubsFormat = 1, 2

	// How many runs the state file, and each shard, list.
	runsInState = 256
	runsInShard = 8
)

// State is the local state between two rewrites. Once published, it doesn't change.
type State struct {
	pin.Pin
	Origin     string
	Generation uint64 // of the next shard
	Lineage    []shardstore.Run
	// Floor is the earliest time that a shard of the origin has ever covered. From
	// there on its shards leave no gap, so a gap means that a shard was removed.
	Floor    span.Time
	Expired  span.Time    // retention has dropped all shards before this time
	Chosen   []span.Range // ascending; a user asked for the cuts here, so compaction keeps them
	Names    expr.Names   // that imported files had for the id, the start and the end
	Folders  bool         // the version that made the dataset served its files and folders
	HasStubs bool         // whether a shard has ever been archived
	Store    *Store
}

// Store is an active store. It stays open for as long as a [State] uses it.
type Store struct {
	pin.Pin
	*active.Store
	Name string
	// obsolete makes the last user delete the store.
	obsolete atomic.Bool
}

// Next returns a copy of s that takes over the caller's reference to store.
func (s *State) Next(store *Store) *State { return s.File().state(store) }

// Abandon releases a state that was never committed. If its store isn't that of the
// current state, the store is deleted.
func (s *State) Abandon(current *State) {
	if s.Store != current.Store {
		s.Store.obsolete.Store(true)
	}
	s.Release()
}

// ShardLineage returns the runs for a new shard to list.
func (s *State) ShardLineage() []shardstore.Run { return lastRuns(s.Lineage, runsInShard) }

// beginRun adds a run, which will write the generation from. Each opening begins a run,
// so a copied directory and its original disagree on who wrote every later generation.
func beginRun(lineage []shardstore.Run, from uint64) []shardstore.Run {
	lineage = slices.DeleteFunc(slices.Clone(lineage), func(r shardstore.Run) bool { return r.From >= from })
	return lastRuns(append(lineage, shardstore.Run{ID: datadir.RandomID(), From: from}), runsInState)
}

func lastRuns(lineage []shardstore.Run, n int) []shardstore.Run {
	return lineage[max(0, len(lineage)-n):]
}

// File is the content of the state file. [State] describes the fields that both have.
type File struct {
	Format     int                   `json:"format"`
	Origin     string                `json:"origin"`
	Generation uint64                `json:"generation"`
	Lineage    []shardstore.Run      `json:"lineage,omitempty"`
	Store      string                `json:"store"` // the active store's directory
	Floor      int64                 `json:"floor"`
	Expired    int64                 `json:"expired"`
	Chosen     []datadir.StoredRange `json:"chosen,omitempty"`
	Names      expr.Names            `json:"names,omitzero"`
	Folders    bool                  `json:"folders,omitempty"`
	Publish    []string              `json:"publish,omitempty"` // new shards to move into the dataset
	Retire     []string              `json:"retire,omitempty"`  // replaced shards to delete
}

// File returns s as it is stored.
func (s *State) File() File {
	f := File{
		Format: firstFormat, Origin: s.Origin, Generation: s.Generation, Lineage: s.Lineage, Store: s.Store.Name,
		Floor: int64(s.Floor), Expired: int64(s.Expired), Names: s.Names, Folders: s.Folders,
	}
	for _, r := range s.Chosen {
		f.Chosen = append(f.Chosen, datadir.StoreRange(r))
	}
	if s.HasStubs {
		f.Format = stubsFormat
	}
	return f
}

// WithoutStubs returns the file for a copy of the dataset that has all its shards on disk.
func (f File) WithoutStubs() File {
	f.Format = firstFormat
	return f
}

func (f File) state(store *Store) *State {
	s := &State{Origin: f.Origin, Generation: f.Generation, Lineage: f.Lineage, Floor: span.Time(f.Floor), Expired: span.Time(f.Expired), Names: f.Names, Folders: f.Folders, Store: store}
	for _, r := range f.Chosen {
		s.Chosen = append(s.Chosen, r.Range())
	}
	s.HasStubs, s.Free = f.Format >= stubsFormat, store.Release
	return s
}

// ReadFile reads the state file in dir.
func ReadFile(dir string) (File, error) {
	var f File
	data, err := os.ReadFile(filepath.Join(dir, FileName))
	if err != nil {
		return f, err
	}
	err = json.Unmarshal(data, &f)
	if f.Format > stubsFormat {
		return f, fmt.Errorf("it has format version %d, and this timesplice reads up to %d", f.Format, stubsFormat)
	}
	notPlain := func(name string) bool { return datadir.CheckName(name) != nil }
	if err != nil || f.Format < 1 || f.Origin == "" || slices.ContainsFunc(slices.Concat(f.Publish, f.Retire, []string{f.Store}), notPlain) {
		return f, fmt.Errorf("%w: %s is not valid", shardstore.ErrDamaged, FileName)
	}
	return f, nil
}

// Write atomically replaces the state file in dir.
func (f File) Write(disk durable.Disk, dir string) error {
	data, err := f.encode()
	if err != nil {
		return err
	}
	return disk.Replace(filepath.Join(dir, FileName), data)
}

func (f File) encode() ([]byte, error) {
	data, err := json.MarshalIndent(f, "", "  ")
	return append(data, '\n'), err
}

// mayBeIn is false only if the state file in dir is known to be another one.
func (f File) mayBeIn(dir string) bool {
	onDisk, readErr := os.ReadFile(filepath.Join(dir, FileName))
	data, _ := f.encode() // if that fails, f wasn't written
	return readErr != nil || bytes.Equal(onDisk, data)
}

var shardName = regexp.MustCompile(`^\d{8}T\d{6}Z-[0-9a-f]{16}$`)

// ShardName returns the name for a new sealed shard. Such names sort by time, and stay
// unique wherever the shard is copied.
func ShardName(r span.Range, id string) string {
	return r.Start.Time().Format("20060102T150405Z") + "-" + id
}

// IsShardName reports whether [ShardName] could have returned the name.
func IsShardName(name string) bool { return shardName.MatchString(name) }
