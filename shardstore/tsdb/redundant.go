package tsdb

import (
	"maps"
	"math"
	"path/filepath"
	"slices"

	"github.com/oklog/ulid/v2"
	"github.com/prometheus/prometheus/tsdb"

	"github.com/timesplice/timesplice/shardstore"
)

// blockError is why a block isn't served. It implements [shardstore.Derived].
type blockError struct {
	error
	dir  string
	meta *meta // nil if it can't be read
}

// wrapError adds the block's metadata to err. It returns nil if err is nil.
func (b *Block) wrapError(err error) error {
	if err == nil {
		return nil
	}
	return blockError{err, b.dir, b.meta}
}

func (e blockError) Unwrap() error { return e.error }

// RedundantBeside reports whether a served block was compacted from the failed block, or
// the failed block was downsampled from blocks that are all served.
func (e blockError) RedundantBeside(served []shardstore.Shard) bool {
	var metas []*meta
	for _, shard := range served {
		if b, ok := shard.(*Block); ok {
			metas = append(metas, b.meta)
		}
	}
	if e.meta == nil {
		id, err := ulid.ParseStrict(filepath.Base(e.dir))
		return err == nil && slices.ContainsFunc(metas, func(m *meta) bool { return m.holdsParent(id) })
	}
	return slices.ContainsFunc(metas, func(m *meta) bool { return m.replaces(e.meta) }) ||
		e.meta.Thanos.Downsample.Resolution != 0 && e.meta.coveredBy(metas)
}

// holdsParent reports whether m holds all data of a block of which only the id is known.
// A block with external labels may hold only some of its parents' series.
func (m *meta) holdsParent(id ulid.ULID) bool {
	return len(m.Thanos.Labels) == 0 && slices.ContainsFunc(m.Compaction.Parents, func(p tsdb.BlockDesc) bool {
		return p.ULID == id && m.MinTime <= p.MinTime && p.MaxTime <= m.MaxTime
	})
}

// coveredBy reports whether the raw blocks together cover m's range and include all its sources.
func (m *meta) coveredBy(raw []*meta) bool {
	sources := map[ulid.ULID]bool{}
	var first, last int64 = math.MaxInt64, math.MinInt64
	for _, r := range raw {
		if r.MinTime < m.MaxTime && m.MinTime < r.MaxTime && maps.Equal(r.Thanos.Labels, m.Thanos.Labels) {
			first, last = min(first, r.MinTime), max(last, r.MaxTime)
			for _, id := range r.Compaction.Sources {
				sources[id] = true
			}
		}
	}
	return len(m.Compaction.Sources) > 0 && first <= m.MinTime && m.MaxTime <= last &&
		!slices.ContainsFunc(m.Compaction.Sources, func(id ulid.ULID) bool { return !sources[id] })
}
