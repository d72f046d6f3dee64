package tsdb

import (
	"maps"
	"slices"

	"github.com/oklog/ulid/v2"
	"github.com/prometheus/prometheus/tsdb"

	"github.com/timesplice/timesplice/shardstore"
)

// This file decides which blocks make others obsolete.

// replaces reports whether m was compacted or rewritten from old, or has all of old's sources. A block
// that holds only part of its parent doesn't replace it: after a split by series it has another external
// label, and after a split by time it has a shorter range.
func (m *meta) replaces(old *meta) bool {
	if m.ULID == old.ULID || m.resolution() != old.resolution() || m.MinTime > old.MinTime || m.MaxTime < old.MaxTime || !m.inheritsLabels(old) {
		return false
	}
	ours, theirs := m.Compaction.Sources, old.Compaction.Sources
	switch {
	case m.hasParent(old.ULID), slices.ContainsFunc(m.Thanos.Rewrites, func(r rewrite) bool { return containsAll(r.Sources, theirs) }):
		return true
	case old.hasParent(m.ULID) || !containsAll(ours, theirs):
		return false
	case len(ours) > len(theirs):
		return true
	case len(m.Thanos.Labels) == 0 || !maps.Equal(m.Thanos.Labels, old.Thanos.Labels): // each may hold a part of the series
		return false
	case (m.Marked == nil) != (old.Marked == nil): // a repair keeps the sources, and marks the original
		return m.Marked == nil
	}
	return m.ULID.Compare(old.ULID) < 0 // a compaction was repeated, and Thanos will delete the later result
}

// inheritsLabels reports whether m has old's external labels, or the subset that Thanos keeps when it
// merges replicas. Thanos removes the replica labels. If no label would remain, it keeps one with the
// value "deduped".
func (m *meta) inheritsLabels(old *meta) bool {
	for name, value := range m.Thanos.Labels {
		if old.Thanos.Labels[name] != value && (value != "deduped" || len(m.Thanos.Labels) > 1) {
			return false
		}
	}
	return len(m.Thanos.Labels) > 0 || len(old.Thanos.Labels) == 0
}

func (m *meta) hasParent(id ulid.ULID) bool {
	return slices.ContainsFunc(m.Compaction.Parents, func(p tsdb.BlockDesc) bool { return p.ULID == id })
}

// containsAll is false if there are no parts.
func containsAll(all, parts []ulid.ULID) bool {
	return len(parts) > 0 && len(all) >= len(parts) && !slices.ContainsFunc(parts, func(id ulid.ULID) bool { return !slices.Contains(all, id) })
}

// blockError is why a block isn't served. It implements [shardstore.Derived].
type blockError struct {
	error
	name string // of the directory
	meta *meta  // nil if it can't be read
}

// wrapError adds the block's metadata to err. It returns nil if err is nil.
func (b *Block) wrapError(err error) error {
	if err == nil {
		return nil
	}
	return blockError{err, b.dir.base(), b.meta}
}

func (e blockError) Unwrap() error { return e.error }

// RedundantBeside reports whether a served block was compacted from the failed block.
func (e blockError) RedundantBeside(served []shardstore.Shard) bool {
	var metas []*meta
	for _, shard := range served {
		if b, ok := shard.(*Block); ok {
			metas = append(metas, b.meta)
		}
	}
	if e.meta == nil {
		id, err := ulid.ParseStrict(e.name)
		return err == nil && slices.ContainsFunc(metas, func(m *meta) bool { return slices.Contains(m.wholeParents(), id.String()) })
	}
	return slices.ContainsFunc(metas, func(m *meta) bool { return m.replaces(e.meta) })
}

// wholeParents returns the ids of the parents whose data m holds in full. A block with external labels
// may hold only some of its parents' series, unless Thanos's compactor wrote it. Mimir's compactor
// splits blocks, and labels the parts with a shard id.
func (m *meta) wholeParents() (ids []string) {
	whole := len(m.Thanos.Labels) == 0 || m.Thanos.Source == "compactor" && m.Thanos.Labels["__compactor_shard_id__"] == ""
	for _, p := range m.Compaction.Parents {
		if whole && m.resolution() == 0 && p.ULID != m.ULID && m.MinTime <= p.MinTime && p.MaxTime <= m.MaxTime {
			ids = append(ids, p.ULID.String())
		}
	}
	return ids
}
