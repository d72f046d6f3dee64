package tsdb

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/oklog/ulid/v2"
	"github.com/prometheus/prometheus/tsdb"

	"github.com/timesplice/timesplice/internal/test/promtest"
	"github.com/timesplice/timesplice/shardstore"
)

func TestThanosReplaces(t *testing.T) {
	type labels = map[string]string
	ids := func(numbers ...byte) (ids []ulid.ULID) {
		for _, n := range numbers {
			ids = append(ids, ulid.ULID{n})
		}
		return ids
	}
	block := func(id byte, external labels, sources ...byte) *meta {
		m := new(meta)
		m.ULID, m.MaxTime, m.Thanos.Labels, m.Compaction.Sources = ulid.ULID{id}, 10, external, ids(sources...)
		return m
	}
	with := func(m *meta, edit func(*meta)) *meta {
		edit(m)
		return m
	}
	eu, euA := labels{"cluster": "eu"}, labels{"cluster": "eu", "replica": "a"}
	for name, c := range map[string]struct {
		winner, loser *meta
		replaces      bool
	}{
		"merged replicas":     {block(3, eu, 1, 2), block(1, euA, 1), true},
		"no label remains":    {block(3, labels{"replica": "deduped"}, 1, 2), block(1, labels{"replica": "a"}, 1), true},
		"another region":      {block(3, labels{"cluster": "us"}, 1, 2), block(1, euA, 1), false},
		"labels are lost":     {block(3, nil, 1, 2), block(1, eu, 1), false},
		"repeated compaction": {block(3, eu, 1, 2), block(4, eu, 1, 2), true},
		"parts of a split":    {block(3, nil, 1, 2), block(4, nil, 1, 2), false},
		"repair":              {block(4, eu, 1, 2), with(block(3, eu, 1, 2), func(m *meta) { m.Marked = new(int64(1)) }), true},
		"applied tombstones":  {with(block(4, eu, 1), func(m *meta) { m.Compaction.Parents = []tsdb.BlockDesc{{ULID: ulid.ULID{1}}} }), block(1, eu, 1), true},
		"rewrite":             {with(block(4, eu, 4), func(m *meta) { m.Thanos.Rewrites = []rewrite{{ids(1, 2)}} }), block(3, eu, 1, 2), true},
		"downsampled":         {block(4, eu, 1, 2), with(block(3, eu, 1), func(m *meta) { m.Thanos.Downsample.Resolution = 300_000 }), false},
	} {
		if got, reverse := c.winner.replaces(c.loser), c.loser.replaces(c.winner); got != c.replaces || reverse {
			t.Errorf("%s: got %v, and %v in reverse", name, got, reverse)
		}
	}
}

func TestMarkedBlockIsServedForADay(t *testing.T) {
	k, now, all := NewKind(0), time.Unix(1_700_000_000, 0), promtest.Synthetic(1, 2, 0, 10, 1)
	k.now = func() time.Time { return now }
	path := promtest.WriteBlock(t, t.TempDir(), all)
	mark := filepath.Join(path, markName)
	must(t, os.WriteFile(mark, fmt.Appendf(nil, `{"version": 1, "deletion_time": %d}`, now.Unix()), 0o600))
	now = now.Add(markDelay)
	b := open(t, k, path)
	if holds(t, b, all); b.Expired() {
		t.Error("it has expired early")
	}
	now = now.Add(time.Second)
	if err := admit(t, k, path); !b.Expired() || !errors.Is(err, shardstore.ErrWithdrawn) {
		t.Errorf("expired: %v; opening: %v", b.Expired(), err)
	}
	must(t, os.WriteFile(mark, []byte(`{"version": 1, "del`), 0o600))
	must(t, admit(t, k, path))
}

func TestUploadedFiles(t *testing.T) {
	k, all := NewKind(0), promtest.Synthetic(1, 2, 0, 10, 1)
	for want, edits := range map[error][]func(*meta){
		shardstore.ErrIncomplete: {
			func(m *meta) { m.Thanos.Files = []uploadedFile{{indexName, 1 << 20}} },
			func(m *meta) { m.Thanos.Files = []uploadedFile{{"chunks/000002", 8}} },
			func(m *meta) { m.Thanos.SegmentFiles = []string{"000001", "000002"} },
		},
		shardstore.ErrDamaged: {func(m *meta) { m.Thanos.Files = []uploadedFile{{firstSegment, 8}} }},
		nil: {
			func(m *meta) { m.Thanos.Files = []uploadedFile{{metaName, 0}, {"index-header", 8}} },
			func(m *meta) { m.Thanos.SegmentFiles, m.Thanos.Rewrites = []string{"000001", "000002"}, []rewrite{{}} },
		},
	} {
		for i, edit := range edits {
			path := promtest.WriteBlock(t, t.TempDir(), all)
			if editMeta(t, path, edit); !errors.Is(admit(t, k, path), want) {
				t.Errorf("case %d of %v: %v", i, want, admit(t, k, path))
			}
		}
	}

	path := promtest.WriteBlock(t, t.TempDir(), all)
	editMeta(t, path, func(m *meta) { m.Thanos.Source, m.Stats.NumTombstones = "sidecar", 1 })
	must(t, os.Remove(filepath.Join(path, tombstonesName)))
	b := open(t, k, path)
	if holds(t, b, all); len(b.Info().Notices) != 1 {
		t.Errorf("without its tombstones it has the notices %v", b.Info().Notices)
	}
}
