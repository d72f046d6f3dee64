package promtest

import (
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/oklog/ulid/v2"
	"github.com/prometheus/prometheus/model/histogram"
	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/storage"
	"github.com/prometheus/prometheus/tsdb"
	"github.com/prometheus/prometheus/tsdb/chunkenc"
	"github.com/prometheus/prometheus/tsdb/chunks"
	"github.com/prometheus/prometheus/tsdb/index"
	"github.com/prometheus/prometheus/tsdb/tombstones"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// WriteBlock writes the series as a block in dir, and returns its path. There must be at
// least one sample, and the block covers exactly the range of the samples.
//
// tsdb.CreateBlock isn't used: it appends through a head block, which rejects old samples,
// and it preallocates 512 MiB for each chunk file.
func WriteBlock(tb testing.TB, dir string, all []Series) string {
	tb.Helper()
	return writeBlock(tb, dir, all, nil, rawChunks)
}

// writeBlock adds Thanos's section to meta.json, unless it is nil.
func writeBlock(tb testing.TB, dir string, all []Series, thanos map[string]any, encode func(testing.TB, Series) []chunks.Meta) string {
	tb.Helper()
	all = Sorted(Cut(all, math.MinInt64, math.MaxInt64))
	if len(all) == 0 {
		tb.Fatal("a block needs a sample")
	}
	meta := tsdb.BlockMeta{Version: 1, ULID: ulid.Make(), MinTime: math.MaxInt64, MaxTime: math.MinInt64}
	meta.Compaction = tsdb.BlockMetaCompaction{Level: 1, Sources: []ulid.ULID{meta.ULID}}
	path := filepath.Join(dir, meta.ULID.String())
	tmp := path + ".tmp"

	chunkFiles, err := chunks.NewWriter(filepath.Join(tmp, "chunks"), chunks.WithSegmentSize(4<<20))
	must(tb, err)
	indexFile, err := index.NewWriter(context.Background(), filepath.Join(tmp, "index"))
	must(tb, err)
	for _, symbol := range symbols(all) {
		must(tb, indexFile.AddSymbol(symbol))
	}
	for i, s := range all {
		metas := encode(tb, s)
		must(tb, chunkFiles.WriteChunks(metas...))
		must(tb, indexFile.AddSeries(storage.SeriesRef(i), s.Labels, metas...))
		meta.MinTime = min(meta.MinTime, s.Samples[0].T)
		meta.MaxTime = max(meta.MaxTime, s.Samples[len(s.Samples)-1].T+1)
		meta.Stats.NumSeries++
		meta.Stats.NumChunks += uint64(len(metas))
		meta.Stats.NumSamples += uint64(len(s.Samples))
	}
	must(tb, chunkFiles.Close())
	must(tb, indexFile.Close())
	_, err = tombstones.WriteFile(slog.New(slog.DiscardHandler), tmp, tombstones.NewMemTombstones())
	must(tb, err)
	text, err := json.Marshal(struct {
		tsdb.BlockMeta
		Thanos map[string]any `json:"thanos,omitempty"`
	}{meta, thanos})
	must(tb, err)
	must(tb, os.WriteFile(filepath.Join(tmp, "meta.json"), text, 0o600))
	must(tb, os.Rename(tmp, path))
	return path
}

// Label gives the block at path external labels, as Thanos does when it uploads one.
func Label(tb testing.TB, path string, external map[string]string) {
	tb.Helper()
	path = filepath.Join(path, "meta.json")
	text, err := os.ReadFile(path)
	must(tb, err)
	var meta map[string]json.RawMessage
	must(tb, json.Unmarshal(text, &meta))
	meta["thanos"], err = json.Marshal(map[string]any{"labels": external, "source": "sidecar"})
	must(tb, err)
	text, err = json.Marshal(meta)
	must(tb, err)
	must(tb, os.WriteFile(path, text, 0o600))
}

func symbols(all []Series) []string {
	set := map[string]bool{}
	for _, s := range all {
		s.Labels.Range(func(l labels.Label) { set[l.Name], set[l.Value] = true, true })
	}
	return slices.Sorted(maps.Keys(set))
}

// Delete adds tombstones to the block at path, as Prometheus's delete_series does.
func Delete(tb testing.TB, path string, mint, maxt int64, matchers ...*labels.Matcher) {
	tb.Helper()
	block, err := tsdb.OpenBlock(nil, path, nil, nil)
	must(tb, err)
	defer block.Close()
	must(tb, block.Delete(context.Background(), mint, maxt, matchers...))
}

// Compact uses Prometheus's compactor to merge blocks into a new one in dir, and
// returns its path. The parents aren't deleted.
func Compact(tb testing.TB, dir string, parents ...string) string {
	tb.Helper()
	compactor, err := tsdb.NewLeveledCompactorWithOptions(context.Background(), nil, nil, []int64{1}, nil,
		tsdb.LeveledCompactorOptions{MaxBlockChunkSegmentSize: 4 << 20})
	must(tb, err)
	ids, err := compactor.Compact(dir, parents, nil)
	must(tb, err)
	return filepath.Join(dir, ids[0].String())
}

// Storage returns s as a [storage.Series].
func (s Series) Storage() storage.Series {
	list := make([]chunks.Sample, len(s.Samples))
	for i := range s.Samples {
		list[i] = chunkSample{&s.Samples[i]}
	}
	return storage.NewListSeries(s.Labels, list)
}

// chunkSample adapts a Sample to [chunks.Sample].
type chunkSample struct{ p *Sample }

func (s chunkSample) T() int64                { return s.p.T }
func (s chunkSample) ST() int64               { return 0 }
func (s chunkSample) F() float64              { return s.p.F }
func (s chunkSample) H() *histogram.Histogram { return s.p.H.Copy() }
func (s chunkSample) Copy() chunks.Sample     { return s }

func (s chunkSample) FH() *histogram.FloatHistogram {
	if s.p.H != nil {
		return s.p.H.ToFloat(nil)
	}
	return s.p.FH.Copy()
}

func (s chunkSample) Type() chunkenc.ValueType {
	switch {
	case s.p.H != nil:
		return chunkenc.ValHistogram
	case s.p.FH != nil:
		return chunkenc.ValFloatHistogram
	}
	return chunkenc.ValFloat
}
