package router

import (
	"encoding/json"
	"fmt"
	"os"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/durable"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	// homeDir holds what this node writes, but for its sealed shards. The dot
	// keeps "cp -r a/* b" from taking it along.
	homeDir   = ".active"
	stateName = "state.json"
	// format is the version of the state file, the active store and the ledger.
	format = 1
)

// state is the content of the state file. Replacing that file commits a rewrite.
type state struct {
	Format     int              `json:"format"`
	Origin     string           `json:"origin"`
	Generation uint64           `json:"generation"` // of the next shard
	Lineage    []shardstore.Run `json:"lineage,omitempty"`
	Store      string           `json:"store"` // the active store's directory
	// Floor is the earliest time that a shard of this origin has ever covered.
	// From there on they leave no gap, so a gap is a shard that was removed.
	Floor instant `json:"floor"`
	// Expired is the time before which retention has dropped all shards.
	Expired instant `json:"expired"`
	// Chosen is the time whose cuts were asked for, and so aren't merged away.
	Chosen  [][2]instant `json:"chosen,omitempty"`
	Publish []string     `json:"publish,omitempty"` // new shards to move out of the home
	Retire  []string     `json:"retire,omitempty"`  // replaced shards to delete
}

func readState(path string) (state, error) {
	var s state
	data, err := os.ReadFile(path)
	if err != nil {
		return s, err
	}
	err = json.Unmarshal(data, &s)
	if s.Format > format {
		return s, fmt.Errorf("it has format version %d, and this timesplice reads up to %d", s.Format, format)
	}
	notPlain := func(name string) bool { return CheckName(name) != nil }
	if err != nil || s.Format < 1 || s.Origin == "" || slices.ContainsFunc(slices.Concat(s.Publish, s.Retire, []string{s.Store}), notPlain) {
		return s, fmt.Errorf("%w: %s makes no sense", shardstore.ErrDamaged, stateName)
	}
	return s, nil
}

func writeState(disk durable.Disk, path string, s state) error {
	data, err := json.MarshalIndent(s, "", "  ")
	if err != nil {
		return err
	}
	return disk.Replace(path, append(data, '\n'))
}

// instant is a time that JSON holds as a number, so that its sign survives when
// it is unbounded.
type instant int64

func pack(r span.Range) [2]instant { return [2]instant{instant(r.Start), instant(r.End)} }

func unpack(r [2]instant) span.Range { return span.Range{Start: span.Time(r[0]), End: span.Time(r[1])} }
