package tsdb

import (
	"context"
	"encoding/json"
	"errors"
	"strings"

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
		Labels       map[string]string          `json:"labels,omitempty"`
		Downsample   struct{ Resolution int64 } `json:"downsample,omitzero"`
		Source       string                     `json:"source,omitempty"` // the component that uploaded it
		Files        []uploadedFile             `json:"files,omitempty"`
		SegmentFiles []string                   `json:"segment_files,omitempty"`
		Rewrites     []rewrite                  `json:"rewrites,omitempty"`
	} `json:"thanos"`
	// Marked is the time of the deletion mark in Unix seconds, or nil if there is none.
	Marked *int64 `json:"-"`
}

type uploadedFile struct {
	Name string `json:"rel_path"`
	Size int64  `json:"size_bytes,omitempty"`
}

// rewrite has the sources that a block had before series were deleted from it or relabeled.
type rewrite struct {
	Sources []ulid.ULID `json:"sources"`
}

// readMeta reads meta.json. For a resolution that can't be served it returns both the content and an error.
func readMeta(ctx context.Context, dir directory) (*meta, error) {
	text, err := readSmall(ctx, dir, metaName, maxMetaBytes)
	if err != nil {
		return nil, err
	}
	return parseMeta(text)
}

func parseMeta(text []byte) (*meta, error) {
	m := new(meta)
	err := json.Unmarshal(text, m)
	switch syntax, bad := errors.AsType[*json.SyntaxError](err); {
	case bad && syntax.Offset == int64(len(text)):
		return nil, cutShort(metaName, int64(len(text)))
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

// checkFiles returns the names of the chunk files. It fails if the directory plainly lacks a part of the block.
func (m *meta) checkFiles(dir directory) (segments []string, err error) {
	if segments, err = dir.segments(); err != nil {
		return nil, err
	}
	wanted := append([]uploadedFile{{Name: indexName}}, m.Thanos.Files...)
	if m.Stats.NumChunks > 0 {
		wanted = append(wanted, uploadedFile{Name: segmentName(0)})
	}
	if len(m.Thanos.Files)+len(m.Thanos.Rewrites) == 0 { // a rewritten block still lists the original's files
		for _, name := range m.Thanos.SegmentFiles {
			wanted = append(wanted, uploadedFile{Name: chunksName + "/" + name})
		}
	}
	for _, f := range wanted {
		if base, chunk := strings.CutPrefix(f.Name, chunksName+"/"); f.Name != indexName && (!chunk || !isSegment(base)) {
			continue
		}
		switch size, err := dir.size(f.Name); {
		case err != nil:
			return nil, err
		case size < f.Size:
			return nil, cutShort(f.Name, size)
		case size > f.Size && f.Size > 0:
			return nil, damaged("%s has %d bytes, and %s says %d", f.Name, size, metaName, f.Size)
		}
	}
	// A chunk reference holds its file's position in the list, so a gap would make it point into the wrong file.
	for i, name := range segments {
		if name != segmentName(i) {
			return nil, missing(segmentName(i))
		}
	}
	return segments, nil
}

// lostTombstones reports whether the block had tombstones that are now missing, because Thanos doesn't
// upload them.
func (m *meta) lostTombstones(dir directory) bool {
	if m.Stats.NumTombstones == 0 || m.Thanos.Source == "" {
		return false
	}
	_, err := dir.size(tombstonesName)
	return absent(err)
}
