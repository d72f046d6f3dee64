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

// explain returns err, which may be nil, with what is known of the block.
func (b *Block) explain(err error) error {
	if err == nil {
		return nil
	}
	return blockError{err, b.dir, b.meta}
}

func (e blockError) Unwrap() error { return e.error }

// RedundantBeside reports whether a served block was compacted from this one, or this
// one was downsampled from blocks that are all served.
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
		e.meta.Thanos.Downsample.Resolution != 0 && e.meta.madeFrom(metas)
}

// holdsParent reports whether m holds all of a block of which only the id is known.
// A block with external labels may hold only a share of its parents' series.
func (m *meta) holdsParent(id ulid.ULID) bool {
	return len(m.Thanos.Labels) == 0 && slices.ContainsFunc(m.Compaction.Parents, func(p tsdb.BlockDesc) bool {
		return p.ULID == id && m.MinTime <= p.MinTime && p.MaxTime <= m.MaxTime
	})
}

// madeFrom reports whether the raw blocks together span m's time and have all its sources.
func (m *meta) madeFrom(raw []*meta) bool {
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
