package tsdb

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/shardstore"
)

// markDelay is how long a block is served after it was marked for deletion, unless another replaces it.
// It is the default of Thanos's store, and half of the delay after which Thanos's compactor deletes the
// block.
const markDelay = 24 * time.Hour

func (m *meta) withdrawn(now time.Time) bool {
	return m.Marked != nil && *m.Marked < now.Add(-markDelay).Unix()
}

// describe returns meta.json with the deletion mark. It may return an error too, as [readMeta] does.
// Thanos uploads meta.json last. It deletes meta.json first, and the mark last.
func describe(ctx context.Context, dir directory, now time.Time) (*meta, error) {
	m, err := recall(ctx, dir)
	switch _, noMark := dir.size(markName); {
	case absent(err) && noMark == nil:
		return nil, classed.Errorf(shardstore.ErrWithdrawn, "it is being deleted: it has a %s and no %s", markName, metaName)
	case absent(err):
		return nil, classed.Errorf(shardstore.ErrUnfinished, "%w", err)
	case m != nil && m.withdrawn(now):
		return nil, classed.Errorf(shardstore.ErrWithdrawn, "it was marked for deletion at %s", time.Unix(*m.Marked, 0).UTC().Format(time.RFC3339))
	}
	return m, err
}

// readMark returns the time of the deletion mark. As in Thanos, a mark that isn't valid JSON is ignored.
func readMark(ctx context.Context, dir directory) (*int64, error) {
	text, err := readSmall(ctx, dir, markName, maxMetaBytes)
	var mark struct {
		Time int64 `json:"deletion_time"`
	}
	switch {
	case err == nil && json.Unmarshal(text, &mark) == nil:
		return &mark.Time, nil
	case transient(err):
		return nil, err
	}
	return nil, nil
}

// remembered is what the [shardstore.Memory] of a block in a bucket holds.
type remembered struct {
	Versions string          `json:"versions"` // of meta.json and the deletion mark
	Meta     json.RawMessage `json:"meta"`
	Marked   *int64          `json:"marked,omitempty"`
}

// recall reads meta.json and the mark, unless the block's memory has them.
func recall(ctx context.Context, dir directory) (*meta, error) {
	var memory shardstore.Memory
	var versions string
	if listed, ok := dir.(listedDir); ok && listed.Memory != nil {
		file, _ := listed.find(metaName) // a missing file gives an empty version
		mark, _ := listed.find(markName)
		if file.Version != "" {
			memory, versions = listed.Memory, fmt.Sprint(file.Version, " ", file.Size, " ", mark.Version)
		}
	}
	var known remembered
	if memory != nil && json.Unmarshal([]byte(memory.Learnt()), &known) == nil && known.Versions == versions {
		if m, err := parseMeta(known.Meta); err == nil {
			m.Marked = known.Marked
			return m, nil
		}
	}
	m, err := readMeta(ctx, dir)
	if m == nil {
		return nil, err
	}
	var markErr error
	if m.Marked, markErr = readMark(ctx, dir); err != nil || markErr != nil || memory == nil {
		return m, cmp.Or(markErr, err)
	}
	known = remembered{Versions: versions, Marked: m.Marked}
	known.Meta, _ = json.Marshal(m) // these types always encode
	text, _ := json.Marshal(known)
	memory.KeepLearnt(string(text))
	return m, nil
}
