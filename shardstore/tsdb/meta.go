package tsdb

import (
	"encoding/json"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/oklog/ulid/v2"
	"github.com/prometheus/prometheus/tsdb"

	"github.com/timesplice/timesplice/catalog/span"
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

// readMeta reads meta.json. For a downsampled block it returns both the content and an error.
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
	case m.Thanos.Downsample.Resolution != 0:
		return m, unsupported("Thanos has downsampled it to a resolution of %d s, so it holds aggregates and no raw samples: use the raw block",
			m.Thanos.Downsample.Resolution/1000)
	}
	return m, nil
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
func (m *meta) replaces(old *meta) bool {
	if m.ULID == old.ULID || m.MinTime > old.MinTime || m.MaxTime < old.MaxTime || !maps.Equal(m.Thanos.Labels, old.Thanos.Labels) {
		return false
	}
	if slices.ContainsFunc(m.Compaction.Parents, func(p tsdb.BlockDesc) bool { return p.ULID == old.ULID }) {
		return true
	}
	ours, theirs := m.Compaction.Sources, old.Compaction.Sources
	return len(theirs) > 0 && len(ours) > len(theirs) &&
		!slices.ContainsFunc(theirs, func(id ulid.ULID) bool { return !slices.Contains(ours, id) })
}
