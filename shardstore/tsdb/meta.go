package tsdb

import (
	"encoding/json"
	"errors"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"

	"github.com/oklog/ulid/v2"
	"github.com/prometheus/prometheus/tsdb"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/metrics"
)

const maxMetaBytes = 16 << 20

// meta is a block's meta.json.
type meta struct {
	tsdb.BlockMeta
	Thanos struct {
		Labels     map[string]string
		Downsample struct{ Resolution int64 }
	}
}

// readMeta reads meta.json. For a resolution that can't be served it returns both the content and an error.
func readMeta(dir string) (*meta, error) {
	size, err := regularSize(dir, metaName)
	if err != nil {
		return nil, err
	}
	if size > maxMetaBytes {
		return nil, damaged("%s is too large, at %d bytes", metaName, size)
	}
	text, err := os.ReadFile(filepath.Join(dir, metaName))
	if err != nil {
		return nil, err
	}
	m := new(meta)
	err = json.Unmarshal(text, m)
	switch syntax, bad := errors.AsType[*json.SyntaxError](err); {
	case bad && syntax.Offset == int64(len(text)):
		return nil, incomplete("%s is cut short, at %d bytes", metaName, len(text))
	case err != nil:
		return nil, damaged("%s: %w", metaName, err)
	case m.ULID.IsZero():
		return nil, damaged("%s has no ulid", metaName)
	case m.Version != 1:
		return nil, unsupported("%s has version %d, and only version 1 can be read", metaName, m.Version)
	case m.MaxTime < m.MinTime:
		return nil, damaged("%s has its maxTime before its minTime", metaName)
	}
	return m, m.checkResolution()
}

// covers returns the block's range, with a side unbounded if it is outside the valid times.
func (m *meta) covers() span.Range {
	if m.MinTime == m.MaxTime {
		return span.Range{}
	}
	r := metrics.Range(m.MinTime, m.MaxTime-1)
	if !r.Start.Valid() {
		r.Start = span.Min
	}
	if !r.End.Valid() {
		r.End = span.Max
	}
	return r
}

// replaces reports whether m was compacted from old, or from a proper superset of old's
// sources. A block that holds only part of its parent doesn't replace it: after a split by
// series it has other external labels, and after a split by time it has a shorter range.
// Nor does a downsampled block, which has the parents and sources of its raw block.
func (m *meta) replaces(old *meta) bool {
	if m.ULID == old.ULID || m.resolution() > old.resolution() || m.MinTime > old.MinTime || m.MaxTime < old.MaxTime || !maps.Equal(m.Thanos.Labels, old.Thanos.Labels) {
		return false
	}
	if slices.ContainsFunc(m.Compaction.Parents, func(p tsdb.BlockDesc) bool { return p.ULID == old.ULID }) {
		return true
	}
	ours, theirs := m.Compaction.Sources, old.Compaction.Sources
	return len(theirs) > 0 && len(ours) > len(theirs) &&
		!slices.ContainsFunc(theirs, func(id ulid.ULID) bool { return !slices.Contains(ours, id) })
}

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
	return len(m.Thanos.Labels) == 0 && m.resolution() == 0 && slices.ContainsFunc(m.Compaction.Parents, func(p tsdb.BlockDesc) bool {
		return p.ULID == id && m.MinTime <= p.MinTime && p.MaxTime <= m.MaxTime
	})
}

// coveredBy reports whether the raw blocks together cover m's range and include all its sources.
func (m *meta) coveredBy(raw []*meta) bool {
	sources := map[ulid.ULID]bool{}
	var first, last int64 = math.MaxInt64, math.MinInt64
	for _, r := range raw {
		if r.resolution() == 0 && r.MinTime < m.MaxTime && m.MinTime < r.MaxTime && maps.Equal(r.Thanos.Labels, m.Thanos.Labels) {
			first, last = min(first, r.MinTime), max(last, r.MaxTime)
			for _, id := range r.Compaction.Sources {
				sources[id] = true
			}
		}
	}
	return len(m.Compaction.Sources) > 0 && first <= m.MinTime && m.MaxTime <= last &&
		!slices.ContainsFunc(m.Compaction.Sources, func(id ulid.ULID) bool { return !sources[id] })
}
