package discover

import (
	"slices"
	"time"

	"github.com/timesplice/timesplice/internal/format/lake"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/shardstore"
)

// How long a removed shard is named. Users delete foreign stores routinely, and sealed shards rarely.
const (
	foreignNamedFor = 24 * time.Hour
	sealedNamedFor  = 30 * foreignNamedFor
)

// removedShard is a shard that was served until a user took its entry away. It changes no answer.
type removedShard struct {
	Name  string     `json:"name"`
	At    time.Time  `json:"at"`
	Shard knownShard `json:"shard"`
}

func (r removedShard) outdated(now time.Time) bool {
	if r.Shard.Generation > 0 {
		return now.Sub(r.At) > sealedNamedFor
	}
	return now.Sub(r.At) > foreignNamedFor
}

// noteRemoved updates the list of removed shards: it adds the known shards that have no entry any more,
// and drops those that are back. It must be called before served replaces the known shards.
func (s *Scanner) noteRemoved(entries map[string]*layout.Entry, served map[string]knownShard) {
	k, now := &s.known, s.Now()
	// outline returns what a rename leaves unchanged: a sealed shard's id, or a foreign store's kind and range.
	outline := func(shard knownShard) knownShard {
		if shard.Generation > 0 {
			return knownShard{ID: shard.ID}
		}
		return knownShard{Kind: shard.Kind, Range: shard.Range}
	}
	added, compressed := map[knownShard]bool{}, map[string]knownShard{} // the latter by their plain names
	for name, shard := range served {
		if _, ok := k.Shards[name]; !ok && len(k.Shards)+len(k.Removed) > 0 {
			added[outline(shard)] = true
		}
		if plain := lake.Uncompressed(name); plain != name {
			compressed[plain] = shard
		}
	}
	hasCopy := func(name string, shard knownShard) bool { // compressed or unpacked
		plain := lake.Uncompressed(name)
		return outline(compressed[plain]) == outline(shard) || outline(served[plain]) == outline(shard)
	}
	removed := slices.Clone(k.Removed)
	for name, shard := range k.Shards {
		if entries[name] == nil && !slices.Contains(s.retired, name) && !hasCopy(name, shard) {
			removed = append(removed, removedShard{name, now, shard})
		}
	}
	removed = slices.DeleteFunc(removed, func(r removedShard) bool {
		return entries[r.Name] != nil || added[outline(r.Shard)] || r.outdated(now)
	})
	k.Removed = removed
	s.removed.Store(&removed)
}

// Removed returns, by name, the shards that users have lately taken out of the dataset.
func (s *Scanner) Removed() map[string]shardstore.Info {
	infos := map[string]shardstore.Info{}
	if removed := s.removed.Load(); removed != nil {
		for _, r := range *removed {
			if info := r.Shard.info(); !r.outdated(s.Now()) {
				info.External = info.Generation == 0
				infos[r.Name] = info
			}
		}
	}
	return infos
}
