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

// WriteBlock writes the series, of which one at least has a sample, as a block
// in dir, and returns its path. The block covers just the time of its samples.
func WriteBlock(tb testing.TB, dir string, all []Series) string {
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
		metas, err := storage.ExpandChunks(storage.NewSeriesToChunkEncoder(s.Storage()).Iterator(nil))
		must(tb, err)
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
	text, err := json.Marshal(meta)
	must(tb, err)
	must(tb, os.WriteFile(filepath.Join(tmp, "meta.json"), text, 0o600))
	must(tb, os.Rename(tmp, path))
	return path
}

func symbols(all []Series) []string {
	set := map[string]bool{}
	for _, s := range all {
		s.Labels.Range(func(l labels.Label) { set[l.Name], set[l.Value] = true, true })
	}
	return slices.Sorted(maps.Keys(set))
}

// Delete gives the block at path tombstones, as Prometheus's delete_series does.
func Delete(tb testing.TB, path string, mint, maxt int64, matchers ...*labels.Matcher) {
	tb.Helper()
	block, err := tsdb.OpenBlock(nil, path, nil, nil)
	must(tb, err)
	defer block.Close()
	must(tb, block.Delete(context.Background(), mint, maxt, matchers...))
}

// Compact has Prometheus's compactor merge blocks into a new one in dir, and
// returns its path. The parents stay.
func Compact(tb testing.TB, dir string, parents ...string) string {
	tb.Helper()
	compactor, err := tsdb.NewLeveledCompactorWithOptions(context.Background(), nil, nil, []int64{1}, nil,
		tsdb.LeveledCompactorOptions{MaxBlockChunkSegmentSize: 4 << 20})
	must(tb, err)
	ids, err := compactor.Compact(dir, parents, nil)
	must(tb, err)
	return filepath.Join(dir, ids[0].String())
}

// Storage returns s in Prometheus's form.
func (s Series) Storage() storage.Series {
	list := make([]chunks.Sample, len(s.Samples))
	for i := range s.Samples {
		list[i] = listed{&s.Samples[i]}
	}
	return storage.NewListSeries(s.Labels, list)
}

// listed makes a Sample a [chunks.Sample].
type listed struct{ p *Sample }

func (l listed) T() int64                { return l.p.T }
func (l listed) ST() int64               { return 0 }
func (l listed) F() float64              { return l.p.F }
func (l listed) H() *histogram.Histogram { return l.p.H.Copy() }
func (l listed) Copy() chunks.Sample     { return l }

func (l listed) FH() *histogram.FloatHistogram {
	if l.p.H != nil {
		return l.p.H.ToFloat(nil)
	}
	return l.p.FH.Copy()
}

func (l listed) Type() chunkenc.ValueType {
	switch {
	case l.p.H != nil:
		return chunkenc.ValHistogram
	case l.p.FH != nil:
		return chunkenc.ValFloatHistogram
	}
	return chunkenc.ValFloat
}
