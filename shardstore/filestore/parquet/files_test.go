package parquet

import (
	"bytes"
	"context"
	"fmt"
	"iter"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/compress"
	"github.com/parquet-go/parquet-go/deprecated"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

// synthetic is a column of made-up values. The zero Value is null.
type synthetic struct {
	name  string
	node  parquet.Node
	value func(row int) parquet.Value
}

func pick[T any](rng *rand.Rand, from ...T) T { return from[rng.IntN(len(from))] }

func text(s string) parquet.Value { return parquet.ByteArrayValue([]byte(s)) }

const firstSecond = 1_700_000_000

func micros(name string, second func(row int) int) synthetic {
	return synthetic{name, parquet.Timestamp(parquet.Microsecond), func(row int) parquet.Value {
		if second(row) < 0 {
			return parquet.Value{}
		}
		return parquet.Int64Value((firstSecond + int64(second(row))) * 1e6)
	}}
}

func listed[T any](values ...T) func(int) T { return func(row int) T { return values[row] } }

func texts(name string, values ...string) synthetic {
	return synthetic{name, parquet.String(), func(row int) parquet.Value { return text(values[row]) }}
}

// write writes optional columns, and returns the file's path.
func write(t testing.TB, rows int, columns []synthetic, options ...parquet.WriterOption) string {
	t.Helper()
	group := parquet.Group{}
	for _, c := range columns {
		group[c.name] = parquet.Optional(c.node)
	}
	schema, file := parquet.NewSchema("t", group), new(bytes.Buffer)
	w, row := parquet.NewWriter(file, append(options, schema)...), make(parquet.Row, len(columns))
	for i := range rows {
		for _, c := range columns {
			leaf, _ := schema.Lookup(c.name)
			if v := c.value(i); v.IsNull() {
				row[leaf.ColumnIndex] = v.Level(0, 0, leaf.ColumnIndex)
			} else {
				row[leaf.ColumnIndex] = v.Level(0, 1, leaf.ColumnIndex)
			}
		}
		if _, err := w.WriteRows([]parquet.Row{row}); err != nil {
			t.Fatal(err)
		}
	}
	path := filepath.Join(t.TempDir(), "a.parquet")
	if err := w.Close(); err != nil {
		t.Fatal(err)
	} else if err := os.WriteFile(path, file.Bytes(), 0o644); err != nil {
		t.Fatal(err)
	}
	return path
}

// randomFile writes a file with random types, encodings and order. Its ids, if any, are distinct.
func randomFile(t testing.TB, rng *rand.Rand, rows int) string {
	seconds, spread := make([]int64, rows), pick(rng, 3, rows/4+1, 100*rows)
	for i := range seconds {
		seconds[i] = firstSecond + int64(rng.IntN(spread))
	}
	if rng.IntN(3) > 0 {
		slices.Sort(seconds)
	}
	fine := pick(rng, 1, 1, 3)
	clock := pick(rng, []struct {
		node parquet.Node
		at   func(second int64) parquet.Value
	}{
		{parquet.Timestamp(parquet.Microsecond), func(s int64) parquet.Value { return parquet.Int64Value(s * 1e6) }},
		{parquet.TimestampAdjusted(parquet.Millisecond, false), func(s int64) parquet.Value { return parquet.Int64Value(s * 1e3) }},
		{parquet.Timestamp(parquet.Nanosecond), func(s int64) parquet.Value { return parquet.Int64Value(s*1e9 + s%int64(fine)) }},
		{parquet.Date(), func(s int64) parquet.Value { return parquet.Int32Value(int32(s / 86400)) }},
		{parquet.Int(32), func(s int64) parquet.Value { return parquet.Int32Value(int32(s)) }},
		{parquet.Int(64), func(s int64) parquet.Value { return parquet.Int64Value(s*1e9 + s%int64(fine)) }},
		{parquet.Leaf(parquet.Int96Type), func(s int64) parquet.Value {
			n := uint64(s%86400*1e9 + s%int64(fine))
			return parquet.Int96Value(deprecated.Int96{uint32(n), uint32(n >> 32), uint32(s/86400 + 2440588)})
		}},
	}...)
	all := []synthetic{{"started_at", clock.node, func(row int) parquet.Value { return clock.at(seconds[row]) }}}
	if open := pick(rng, 0, 0, 5); rng.IntN(4) > 0 {
		all = append(all, synthetic{"ended_at", clock.node, func(row int) parquet.Value {
			if open > 0 && row%open == 1 {
				return parquet.Value{}
			}
			return clock.at(seconds[row] + pick[int64](rng, 0, 1, 600))
		}})
	}
	switch gaps := pick(rng, rows, rows, 4); rng.IntN(3) {
	case 0:
		all = append(all, synthetic{"id", parquet.Int(64), func(row int) parquet.Value { return parquet.Int64Value(int64(row + gaps)) }})
	case 1:
		all = append(all, synthetic{"id", parquet.String(), func(row int) parquet.Value {
			if row%gaps == gaps-1 && gaps < rows {
				return pick(rng, parquet.Value{}, text(""))
			}
			return text(pick(rng, "", "k ", "é") + strconv.Itoa(row))
		}})
	}
	i64, f64 := parquet.Int64Value, parquet.DoubleValue
	wide := func(n int64) parquet.Value {
		b := bytes.Repeat([]byte{byte(n >> 63)}, 16)
		for i := range 8 {
			b[15-i] = byte(n >> (8 * i))
		}
		return parquet.FixedLenByteArrayValue(b)
	}
	for _, c := range []struct {
		name   string
		node   parquet.Node
		usual  func(n int64) parquet.Value
		others []parquet.Value
	}{
		{"n", parquet.Int(64), i64, []parquet.Value{i64(math.MinInt64), i64(math.MaxInt64), i64(1e18)}},
		{"small", parquet.Int(32), func(n int64) parquet.Value { return parquet.Int32Value(int32(n)) }, nil},
		{"u32", parquet.Uint(32), func(n int64) parquet.Value { return parquet.Int32Value(int32(n)) }, nil},
		{"u64", parquet.Uint(64), func(n int64) parquet.Value { return i64(n * n) }, []parquet.Value{i64(-1)}},
		{"amount", parquet.Decimal(2, 9, parquet.Int32Type), func(n int64) parquet.Value { return parquet.Int32Value(int32(n * 25)) }, nil},
		{"big", parquet.Decimal(3, 38, parquet.FixedLenByteArrayType(16)), wide, []parquet.Value{parquet.FixedLenByteArrayValue([]byte("0123456789abcdef"))}},
		{"x", parquet.Leaf(parquet.DoubleType), func(n int64) parquet.Value { return f64(float64(n) / 8) },
			[]parquet.Value{f64(math.NaN()), f64(math.Copysign(0, -1)), f64(math.Inf(1)), f64(1e-9), f64(1e25)}},
		{"y", parquet.Leaf(parquet.FloatType), func(n int64) parquet.Value { return parquet.FloatValue(float32(n) / 10) },
			[]parquet.Value{parquet.FloatValue(1e-6), parquet.FloatValue(7.038531e-26), parquet.FloatValue(float32(math.NaN()))}},
		{"flag", parquet.Leaf(parquet.BooleanType), func(n int64) parquet.Value { return parquet.BooleanValue(n > 0) }, nil},
		{"colour", parquet.String(), func(n int64) parquet.Value { return text(fmt.Sprint("c", n)) },
			[]parquet.Value{text(""), text("NA"), text("7"), text("7.0"), text("a\"\n é "), text(string(bytes.Repeat([]byte("long"), 50)))}},
		{"blob", parquet.Leaf(parquet.ByteArrayType), func(n int64) parquet.Value { return text(string([]byte{byte(n)})) }, nil},
		{"doc", parquet.JSON(), func(n int64) parquet.Value { return text(fmt.Sprintf(`{"a": %d}`, n)) }, []parquet.Value{text(`"a\n"`), text("null"), text("{")}},
		{"due", parquet.TimestampAdjusted(parquet.Nanosecond, rng.IntN(2) == 0), func(n int64) parquet.Value { return i64(n * 1234567891) }, []parquet.Value{i64(math.MaxInt64)}},
		{"born", parquet.Date(), func(n int64) parquet.Value { return parquet.Int32Value(int32(n)) }, []parquet.Value{parquet.Int32Value(-800_000)}},
	} {
		values, nulls, odd, rising := pick[int64](rng, 1, 3, 200, 20_000), pick(rng, 0, 0, 0.1, 1), pick(rng, 0, 0, 0.02), rng.IntN(3) == 0
		if rng.IntN(2) == 0 && c.name != "flag" {
			c.node = parquet.Encoded(c.node, &parquet.RLEDictionary)
		}
		if rng.IntN(5) < 2 {
			all = append(all, synthetic{c.name, c.node, func(row int) parquet.Value {
				switch x := rng.Float64(); {
				case x < nulls:
					return parquet.Value{}
				case x > 1-odd && c.others != nil:
					return pick(rng, c.others...)
				case rising:
					return c.usual(values * int64(row) / int64(rows))
				}
				return c.usual(rng.Int64N(values) - values/3)
			}})
		}
	}
	options := []parquet.WriterOption{
		parquet.MaxRowsPerRowGroup(int64(rows/pick(rng, 1, 1, 3, 7) + 1)), parquet.PageBufferSize(pick(rng, 512, 1<<14, 1<<16)), parquet.DataPageVersion(pick(rng, 1, 2)),
		parquet.Compression(pick[compress.Codec](rng, &parquet.Uncompressed, &parquet.Snappy, &parquet.Zstd)), parquet.DictionaryMaxBytes(pick[int64](rng, 0, 2000)),
	}
	if rng.IntN(2) == 0 {
		var filters []parquet.BloomFilterColumn
		for _, c := range all {
			filters = append(filters, parquet.SplitBlockFilter(10, c.name))
		}
		options = append(options, parquet.BloomFilters(filters...))
	}
	if rng.IntN(5) == 0 {
		options = append(options, parquet.SkipPageBounds("started_at"), parquet.SkipPageBounds("id"))
	}
	return write(t, rows, all, options...)
}

// imported returns the records that an import makes of a file.
func imported(t *testing.T, path string, s descriptor.SQL) (records []shardstore.Record, _ error) {
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	batch := ingest.NewBatch(64<<20, t.TempDir())
	defer batch.Close()
	opts := ingest.Options{Start: s.Start, End: s.End, ID: s.ID, TimeUnit: s.TimeUnit, Epoch: s.Epoch, SkipBad: s.SkipBad}
	if _, err = batch.ReadFile(t.Context(), "file", bytes.NewReader(data), opts); err == nil {
		err = batch.Sort(t.Context())
	}
	if err != nil {
		return nil, err
	}
	err = batch.Feed(t.Context(), func(_ context.Context, sorted iter.Seq[*shardstore.Record]) error {
		for r := range sorted {
			records = append(records, r.Clone())
		}
		return nil
	})
	return records, err
}

// site is a file, and all that its shard is opened with.
type site struct {
	shardstore.Source
	settings descriptor.SQL

	choice   shardstore.Choice
	siblings []shardstore.Choice

	mu     sync.Mutex
	learnt string
	reads  int
	bytes  int
	trips  int // the longest chain of reads of which each began after the last had ended
	delay  time.Duration
	fault  error
}

func newSite(t testing.TB, path string, remote bool) *site {
	from, err := objstore.SourceOf(path)
	if err != nil {
		t.Fatal(err)
	}
	s := &site{Source: from}
	s.Files, s.Remote, s.Memory = countedFiles{from.Files, s}, remote, s
	return s
}

func (s *site) Recall() (shardstore.Choice, bool) { return s.choice, false }
func (s *site) Keep(c shardstore.Choice)          { s.choice = c }
func (s *site) Siblings() []shardstore.Choice     { return s.siblings }
func (s *site) Learnt() string                    { return s.learnt }

func (s *site) KeepLearnt(text string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.learnt = text
}

type countedFiles struct {
	shardstore.Files
	site *site
}

type countedFile struct {
	shardstore.File
	site *site
}

func (f countedFiles) Open(ctx context.Context, info shardstore.FileInfo) (shardstore.File, error) {
	file, err := f.Files.Open(ctx, info)
	return countedFile{file, f.site}, err
}

func (f countedFile) ReadAt(ctx context.Context, p []byte, at int64) error {
	s := f.site
	s.mu.Lock()
	before := s.trips
	s.mu.Unlock()
	time.Sleep(s.delay)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.reads, s.bytes, s.trips = s.reads+1, s.bytes+len(p), max(s.trips, before+1); s.fault != nil {
		return s.fault
	}
	return f.File.ReadAt(ctx, p, at)
}

// try opens the file as a new process would.
func (s *site) try(t testing.TB) (*shard, error) {
	kind := NewKind()
	kind.settings = s.settings
	opened, err := kind.OpenFiles(t.Context(), s.Source)
	if err != nil {
		return nil, err
	}
	t.Cleanup(func() { _ = opened.Close() })
	return opened.(*shard), nil
}

func (s *site) open(t testing.TB) *shard {
	t.Helper()
	opened, err := s.try(t)
	if err != nil {
		t.Fatal(err)
	}
	return opened
}

// uncache leaves a shard no room in its cache, so that each query is like the first.
func uncache(s *shard) {
	s.kind.cache = native.NewKind(0, 1)
	s.slot = s.kind.cache.NewSlot()
}

var everything = shardstore.Overlapping(span.All())

func readAll(ctx context.Context, r shardstore.Reader, q shardstore.Query) (records []shardstore.Record, _ error) {
	it := r.Scan(ctx, q)
	defer it.Close()
	for r := it.Next(); r != nil; r = it.Next() {
		records = append(records, r.Clone())
	}
	return records, it.Err()
}

// expect fails unless the shard has exactly those records, and its description covers them.
func expect(t *testing.T, s *shard, want []shardstore.Record) {
	t.Helper()
	got, err := readAll(t.Context(), s, everything)
	n, countErr := s.Count(t.Context(), everything)
	if err != nil || countErr != nil || len(got) != len(want) || n != int64(len(want)) {
		t.Fatalf("got %d records (%v) and the count %d (%v), want %d", len(got), err, n, countErr, len(want))
	}
	info := s.Info()
	for i, r := range want {
		if !r.Equal(&got[i]) || !slices.Equal(r.Fields, got[i].Fields) {
			t.Fatalf("record %d is\n%+v, want\n%+v", i, got[i], r)
		} else if info.Range.Hull(r.Extent()) != info.Range {
			t.Fatalf("the range %s lacks %s", info.Range, r.Extent())
		}
		for _, f := range r.Fields {
			if !slices.Contains(info.Fields, f.Name) {
				t.Fatalf("the fields %q lack %q", info.Fields, f.Name)
			}
		}
	}
}
