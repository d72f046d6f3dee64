package parquet

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/agg"
	"github.com/timesplice/timesplice/shardstore/expr"
	"github.com/timesplice/timesplice/shardstore/shardtest"
)

func at(second int) span.Time { return span.Time(firstSecond+second) * 1e6 }

func integers(name string, value func(row int) int) synthetic {
	return synthetic{name, parquet.Int(64), func(row int) parquet.Value { return parquet.Int64Value(int64(value(row))) }}
}

func where(t *testing.T, q shardstore.Query, text string) shardstore.Query {
	c, err := shardstore.ParseCondition(text)
	if err != nil {
		t.Fatal(err)
	}
	q.Where = shardstore.Filter{c}
	return q
}

// A file's records all have the same fields, so the suite's keys and times are what it can hold.
func TestConformance(t *testing.T) {
	shardtest.RunKeys(t, func(t *testing.T, records []shardstore.Record) shardstore.Reader {
		order, instant := rand.New(rand.NewPCG(1, 1)).Perm(len(records)), parquet.Timestamp(parquet.Microsecond)
		s := newSite(t, write(t, len(records), []synthetic{
			{"id", parquet.String(), func(row int) parquet.Value { return text(records[order[row]].ID) }},
			{"start", instant, func(row int) parquet.Value { return parquet.Int64Value(int64(records[order[row]].Start)) }},
			{"end", instant, func(row int) parquet.Value { return parquet.Int64Value(int64(records[order[row]].End)) }}, // an open one is infinity
		}, parquet.MaxRowsPerRowGroup(5000)), false)
		return s.open(t)
	})
}

func TestRowsThatShareAKeyAllStay(t *testing.T) {
	ids, want := []string{"a", "b", "a", "a#2", "a", "a", "a!"}, []string{"a", "a!", "a#2", "a#3", "a#4", "b", "a"}
	for _, groupRows := range []int64{1, 3, 100} {
		s := newSite(t, write(t, len(ids), []synthetic{
			texts("id", ids...), micros("ts", listed(5, 5, 5, 5, 9, 5, 5)), integers("n", listed(0, 1, 2, 3, 4, 2, 6)),
		}, parquet.MaxRowsPerRowGroup(groupRows)), groupRows == 3)
		// Each page has one record, and comes from a new process.
		for q, i := everything, 0; i < len(want); i++ {
			rest, err := readAll(t.Context(), s.open(t), q)
			if err != nil || len(rest) != len(want)-i || rest[0].ID != want[i] {
				t.Fatalf("from %v: got %v (%v), want %q", q.From, rest, err, want[i:])
			}
			q.From = shardstore.Key{Start: rest[0].Start, ID: rest[0].ID + "\x00"}
		}
		if got, err := readAll(t.Context(), s.open(t), where(t, everything, "n=2")); err != nil || len(got) != 2 || got[0].ID != "a#3" || got[1].ID != "a#4" {
			t.Fatalf("a filter changes the ids: %v (%v)", got, err)
		}
		shard := s.open(t)
		uncache(shard)
		shardtest.RunQueries(t, shard, 100)
	}
}

func TestBadRows(t *testing.T) {
	for _, c := range []struct {
		column   synthetic
		settings descriptor.SQL
		want     string
		anyTime  bool
	}{
		{micros("end", listed(10, 20, 25, 50)), descriptor.SQL{}, `row 3, column "end": the end (2023-11-14T22:13:45Z) is before the start`, false},
		{micros("start", listed(10, 20, -1, 40)), descriptor.SQL{}, `column "start": the start is missing`, true},
		{micros("start", listed[int](10, 20, 1e12, 40)), descriptor.SQL{}, `row 3, column "start"`, true},
		{micros("end", listed[int](10, 20, 1e12, 40)), descriptor.SQL{}, `row 3, column "end"`, true},
		{integers("start", listed(firstSecond*1000, firstSecond*1000, firstSecond, firstSecond*1000)), descriptor.SQL{}, "looks like Unix seconds", true},
		{texts("key", "a", "b", "", "d"), descriptor.SQL{ID: "key"}, `row 3, column "key": the id is missing`, false},
	} {
		columns := []synthetic{c.column, integers("n", listed(1, 2, 100, 4))}
		if c.column.name != "start" {
			columns = append(columns, micros("start", listed(10, 20, 30, 40)))
		}
		path := write(t, 4, columns)
		for _, remote := range []bool{false, true} {
			s := newSite(t, path, remote)
			s.settings = c.settings
			shard, err := s.try(t)
			if unread, ok := errors.AsType[*shardstore.OpenError](err); ok && (unread.Info.Range == span.All()) != c.anyTime || !ok && !remote {
				t.Fatalf("%s: opening gives %+v", c.want, err)
			}
			errs := []error{err}
			if err == nil {
				errs = make([]error, 3)
				_, errs[0] = shard.Count(t.Context(), everything)
				_, errs[1] = readAll(t.Context(), shard, everything)
				_, errs[2] = shard.Aggregate(t.Context(), shardstore.Request{Windows: []shardstore.Window{everything.Window()}, Group: new(agg.Spec)})
			}
			for _, err := range errs {
				if !errors.Is(err, shardstore.ErrDamaged) || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), "skip_bad") {
					t.Fatalf("got %v, want %s", err, c.want)
				}
			}

			s.settings.SkipBad = true
			want, err := imported(t, path, s.settings)
			if err != nil || len(want) != 3 {
				t.Fatal(want, err)
			}
			shardtest.RunQueries(t, s.open(t), 40)
			expect(t, s.open(t), want)
			if info := s.open(t).Info(); info.Records != 3 || len(info.Notices) != 1 || !strings.HasPrefix(info.Notices[0].Text, "bad rows left out: 1") {
				t.Fatalf("%s: the shard has %d records, and the notices %v", c.want, info.Records, info.Notices)
			}
		}
	}
}

// large writes a sorted file of one record a second, whose row groups have a page index.
func large(t *testing.T, rows int, options ...parquet.WriterOption) string {
	rng := rand.New(rand.NewPCG(2, 2))
	return write(t, rows, []synthetic{
		micros("start", func(row int) int { return row }), micros("end", func(row int) int { return row + 5 }), integers("id", func(row int) int { return row }),
		integers("n", func(row int) int { return row / 10 }), integers("noise", func(int) int { return rng.Int() }), integers("other", func(int) int { return rng.Int() }),
	}, append(options, parquet.MaxRowsPerRowGroup(50_000), parquet.PageBufferSize(64<<10))...)
}

func TestRemoteReads(t *testing.T) {
	s := newSite(t, large(t, 150_000), true)
	first := s.open(t).Info()
	if s.reads != 1 || s.bytes > remoteTail || first.Range != (span.Range{Start: at(0), End: at(150_004)}) {
		t.Fatalf("opening takes %d reads of %d bytes, and finds %s", s.reads, s.bytes, first.Range)
	}
	if again := s.open(t).Info(); s.reads != 1 || fmt.Sprint(*again.Choice, *again.Schema, again.Stats, again.Range, again.Fields) != fmt.Sprint(*first.Choice, *first.Schema, first.Stats, first.Range, first.Fields) {
		t.Fatalf("a restart reads, or changes the description: %+v", again)
	}
	if first.Decide(where(t, everything, "n>15000").Where) != expr.None || first.Decide(where(t, everything, "id=150000").Where) != expr.None {
		t.Error("the statistics don't prune")
	}
	hour, lookup := shardstore.Overlapping(span.Range{Start: at(60_000), End: at(63_600)}), where(t, everything, "n=6000")
	hour.Fields, lookup.Fields, s.delay = []string{"n"}, []string{}, 100*time.Millisecond
	for _, c := range []struct {
		q    shardstore.Query
		want int
	}{{hour, 3604}, {lookup, 10}} {
		shard := s.open(t)
		s.trips, s.bytes = 0, 0
		if got, err := readAll(t.Context(), shard, c.q); err != nil || len(got) != c.want || s.trips != 2 || int64(s.bytes) > shard.file.Size/5 {
			t.Errorf("%d records (%v) take %d round trips, and %d of %d bytes", len(got), err, s.trips, s.bytes, shard.file.Size)
		}
		s.reads = 0
		if n, err := shard.Count(t.Context(), c.q); err != nil || n != int64(c.want) || s.reads > 0 {
			t.Errorf("a warm count is %d (%v), and takes %d reads", n, err, s.reads)
		}
	}
	s.delay, s.fault = 0, fmt.Errorf("%w: down", shardstore.ErrRemote)
	if _, err := s.open(t).Count(t.Context(), hour); !errors.Is(err, shardstore.ErrRemote) || errors.Is(err, shardstore.ErrDamaged) {
		t.Errorf("a failure of the server gives %v", err)
	}
}

func TestTimesWithoutStatisticsAreReadOnce(t *testing.T) {
	path, want := large(t, 20_000, parquet.SkipPageBounds("start")), span.Range{Start: at(0), End: at(20_004)}
	if got := newSite(t, path, false).open(t).Info().Range; got != want {
		t.Errorf("a local file has the range %s", got)
	}
	s := newSite(t, path, true)
	shard := s.open(t)
	if s.reads != 1 || shard.Info().Range != span.All() {
		t.Fatalf("opening takes %d reads, and finds %s", s.reads, shard.Info().Range)
	}
	if n, err := shard.Count(t.Context(), shardstore.Overlapping(span.At(at(100)))); n != 5 || err != nil {
		t.Fatal(n, err)
	}
	if s.reads = 0; !shard.Expired() || s.open(t).Info().Range != want || s.reads > 0 {
		t.Errorf("opened again, the range is %s, from %d reads", s.open(t).Info().Range, s.reads)
	}
}

// withoutPageIndex rewrites a file's footer.
func withoutPageIndex(t *testing.T, path string) string {
	data, _ := os.ReadFile(path)
	f, err := parquet.OpenFile(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		t.Fatal(err)
	}
	for _, group := range f.Metadata().RowGroups {
		for i := range group.Columns {
			c := &group.Columns[i]
			c.OffsetIndexOffset, c.OffsetIndexLength, c.ColumnIndexOffset, c.ColumnIndexLength = 0, 0, 0, 0
		}
	}
	footer, err := thrift.Marshal(new(thrift.CompactProtocol), f.Metadata())
	data = append(binary.LittleEndian.AppendUint32(append(data, footer...), uint32(len(footer))), "PAR1"...)
	if err := errors.Join(err, os.WriteFile(path, data, 0o644)); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestLargeRowGroupWithoutPageIndex(t *testing.T) {
	const rows = 400_000
	coded := integers("n", func(row int) int { return row % 1000 })
	coded.node = parquet.Encoded(coded.node, &parquet.RLEDictionary)
	path := withoutPageIndex(t, write(t, rows, []synthetic{micros("ts", func(row int) int { return row }), integers("id", func(row int) int { return row }), coded}))
	for _, remote := range []bool{false, true} {
		shard := newSite(t, path, remote).open(t)
		it, row := shard.Scan(t.Context(), shardstore.Overlapping(span.Range{Start: at(100_000), End: span.Max})), 100_000
		for r := it.Next(); r != nil; r, row = it.Next(), row+1 {
			if r.Start != at(row) || r.ID != strconv.Itoa(row) || r.Fields[0].Value != strconv.Itoa(row%1000) {
				t.Fatalf("row %d is %+v", row, r)
			}
		}
		it.Close()
		n, err := shard.Count(t.Context(), where(t, everything, "n=7"))
		if parts := len(shard.slot.Get().(*table).parts); it.Err() != nil || err != nil || row != rows || n != rows/1000 || parts != 3 {
			t.Fatalf("%d parts end at row %d (%v), and count %d (%v)", parts, row, it.Err(), n, err)
		}
	}
}

func TestBloomFilterSparesTheColumn(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 5))
	keys := make([]string, 20_000)
	for i := range keys {
		keys[i] = fmt.Sprintf("k%x", rng.Uint64())
	}
	s := newSite(t, write(t, len(keys), []synthetic{micros("ts", func(row int) int { return row }), texts("id", keys...), integers("n", func(row int) int { return 2 * row })},
		parquet.BloomFilters(parquet.SplitBlockFilter(20, "id"), parquet.SplitBlockFilter(20, "n"))), false)
	for condition, want := range map[string]int64{"id=k7": 0, "n=777": 0, "id=" + keys[9]: 1, "n=778": 1} {
		shard := s.open(t)
		s.bytes = 0
		if n, err := shard.Count(t.Context(), where(t, everything, condition)); n != want || err != nil || want == 0 && s.bytes > 4<<10 {
			t.Errorf("%s: the count is %d (%v), from %d bytes", condition, n, err, s.bytes)
		}
	}
}

func TestUnsortedFileInLittleMemory(t *testing.T) {
	const rows = 60_000
	path := write(t, rows, []synthetic{
		micros("ts", func(row int) int { return row * 7919 % 1000 }),
		{"note", parquet.String(), func(row int) parquet.Value { return text(strings.Repeat("x", 50) + strconv.Itoa(row%20_000)) }},
	}, parquet.MaxRowsPerRowGroup(4000))
	want, err := imported(t, path, descriptor.SQL{})
	if err != nil {
		t.Fatal(err)
	}
	s := newSite(t, path, false)
	got, err := readAll(quota.With(t.Context(), quota.NewFixed(10<<20, "too much")), s.open(t), everything)
	if err != nil || !slices.EqualFunc(got, want, func(a, b shardstore.Record) bool { return a.Equal(&b) }) {
		t.Errorf("got %d records (%v), which aren't the %d of an import", len(got), err, len(want))
	}
	if _, err := readAll(quota.With(t.Context(), quota.NewFixed(100<<10, "too much")), s.open(t), everything); !errors.Is(err, quota.ErrRefused) {
		t.Errorf("without room for a part's columns: %v", err)
	}
}

func TestChoice(t *testing.T) {
	second := listed(1, 2)
	replace := func(s *site, columns ...synthetic) {
		other := newSite(t, write(t, 2, columns), false)
		s.Files, s.Listed = other.Files, other.Listed
	}
	s := newSite(t, write(t, 2, []synthetic{micros("created_at", second)}), false)
	s.open(t)
	replace(s, micros("created_at", second), micros("start", second), texts("id", "a", "b"))
	if got := s.open(t).Info().Choice.String(); got != "start: created_at, end: none, id: none" {
		t.Errorf("later columns change the choice to %s", got)
	}
	replace(s, micros("start", second))
	if _, err := s.try(t); !errors.Is(err, shardstore.ErrDamaged) || !strings.Contains(err.Error(), "has been served with start: created_at") {
		t.Errorf("without its start: %v", err)
	}
	s.settings.Start = "start"
	if got := s.open(t).Info().Choice.String(); got != "start: start (by setting), end: none, id: none" {
		t.Errorf("a setting gives %s", got)
	}

	s = newSite(t, write(t, 2, []synthetic{micros("alpha", second), micros("beta", second)}), false)
	if _, err := s.try(t); !errors.Is(err, shardstore.ErrDamaged) || !strings.Contains(err.Error(), "name one with sql.start") {
		t.Errorf("with two starts: %v", err)
	}
	s.siblings = []shardstore.Choice{{Start: shardstore.Chosen{Value: "beta", By: shardstore.ByData}}}
	if got := s.open(t).Info().Choice.String(); got != "start: beta (by siblings), end: none, id: none" {
		t.Errorf("a sibling gives %s", got)
	}
}

func TestLeavesToOtherKinds(t *testing.T) {
	wall := synthetic{"ts", parquet.TimestampAdjusted(parquet.Microsecond, false), micros("", listed(1)).value}
	for name, c := range map[string]struct {
		columns []synthetic
		zone    string
	}{
		"text":            {[]synthetic{texts("ts", "01/02/2024 10:00")}, ""},
		"two columns":     {[]synthetic{texts("date", "2024-01-02"), texts("time", "10:00")}, ""},
		"a zone's column": {[]synthetic{wall, texts("tz", "Europe/Madrid")}, ""},
		"a wall clock":    {[]synthetic{wall}, "Europe/Madrid"},
		"YYYYMMDD":        {[]synthetic{integers("date", listed(20240102))}, ""},
	} {
		s := newSite(t, write(t, 1, c.columns), false)
		s.settings.TZ = c.zone
		if _, err := s.try(t); !errors.Is(err, shardstore.ErrOtherKind) || s.choice != (shardstore.Choice{}) {
			t.Errorf("%s: got %v, and the choice %s", name, err, s.choice)
		}
	}
}

func TestBoundsDontHideAColumnOfZones(t *testing.T) {
	rng := rand.New(rand.NewPCG(6, 6))
	for usual, want := range map[string]error{"Europe/Madrid": shardstore.ErrOtherKind, "Harbour": nil} {
		s := newSite(t, write(t, 20_000, []synthetic{
			{"ts", parquet.TimestampAdjusted(parquet.Microsecond, false), micros("", func(row int) int { return row }).value},
			{"zone", parquet.String(), func(int) parquet.Value { return text(pick(rng, "?", "unknown", usual, usual, usual, usual)) }},
		}), true)
		if _, err := s.try(t); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", usual, err, want)
		}
	}
}

func TestChangedAndDamagedFiles(t *testing.T) {
	path := randomFile(t, rand.New(rand.NewPCG(3, 3)), 40)
	whole, _ := os.ReadFile(path)
	rewrite := func(data []byte) *site {
		if err := os.WriteFile(path, data, 0o644); err != nil {
			t.Fatal(err)
		}
		return newSite(t, path, false)
	}
	before := newSite(t, path, false).open(t)
	for _, size := range []int{0, 3, len(whole) / 2, len(whole) - 1} {
		if _, err := rewrite(whole[:size]).try(t); !errors.Is(err, shardstore.ErrIncomplete) {
			t.Errorf("the first %d bytes give %v", size, err)
		}
	}
	if _, err := readAll(t.Context(), before, everything); !errors.Is(err, shardstore.ErrChanged) {
		t.Errorf("a replaced file gives %v", err)
	}
	whole, _ = os.ReadFile("testdata/trips.parquet") // it has no checksums
	rng := rand.New(rand.NewPCG(4, 4))
	for range 60 {
		data := slices.Clone(whole)
		data[rng.IntN(len(data))] = pick[byte](rng, 0, 1, 0x7f, math.MaxUint8)
		shard, err := rewrite(data).try(t)
		if err == nil {
			_, err = readAll(t.Context(), shard, everything)
		}
		if err != nil && !errors.Is(err, shardstore.ErrDamaged) && !errors.Is(err, shardstore.ErrOtherKind) {
			t.Fatal(err)
		}
	}
}
