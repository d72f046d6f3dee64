package native

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
)

func TestGet(t *testing.T) {
	records := synthetic(1, 2*block.MaxRows+5, 3)
	for i := range records { // runs of equal starts that cross the blocks' edges
		records[i].Start, records[i].ID = span.Time(i/1000*2), strconv.Itoa(100000+2*i)
	}
	s := open(t, newKind(t, 0), write(t, records))
	got := make([]*shardstore.Record, len(records))
	for i, r := range records {
		got[i] = must(s.Get(t.Context(), r.Key()))
		for _, key := range []shardstore.Key{
			{Start: r.Start, ID: strconv.Itoa(100001 + 2*i)}, {Start: r.Start + 1, ID: r.ID}, {Start: r.Start},
		} {
			if r := must(s.Get(t.Context(), key)); r != nil {
				t.Fatalf("Get(%v) = %v, want none", key, r)
			}
		}
	}
	for i, r := range got {
		if r == nil || !r.Equal(&records[i]) {
			t.Fatalf("got %v, want %v", r, records[i])
		}
	}
}

func TestReadsOutsideTheReachNeedNoFiles(t *testing.T) {
	dir := write(t, []shardstore.Record{{ID: "a", Start: 10, End: 20}})
	s := open(t, newKind(t, 0), dir)
	check(t, os.RemoveAll(dir))
	for _, at := range []span.Time{9, 20} {
		r, err1 := s.Get(t.Context(), shardstore.Key{Start: at, ID: "a"})
		n, err2 := s.Count(t.Context(), shardstore.Overlapping(span.At(at)))
		if r != nil || n != 0 || errors.Join(err1, err2) != nil {
			t.Errorf("at %d: %v, %v; %d, %v", at, r, err1, n, err2)
		}
	}
}

func TestReadsDecodeOnlyWhatTheyNeed(t *testing.T) {
	const blocks = 5
	records := synthetic(1, blocks*block.MaxRows, 3)
	for i := 0; i < len(records); i += block.MaxRows {
		records[i].End = span.Max
	}
	dir := write(t, records)
	filtered := everything()
	filtered.Where = shardstore.Filter{must(shardstore.ParseCondition("zone = z1"))}
	for name, c := range map[string]struct {
		query  shardstore.Query
		chunks int // besides the index
	}{
		"all":                     {everything(), 0},
		"one edge":                {shardstore.Overlapping(span.Range{Start: span.Min, End: 5000 * second}), 1},
		"an open end in each":     {shardstore.Overlapping(span.At(20000 * second)), 1},
		"a layout and one column": {filtered, 2*blocks + 1},
	} {
		k := newKind(t, 0)
		var want int64
		for i := range records {
			if c.query.Matches(&records[i]) {
				want++
			}
		}
		if got := must(open(t, k, dir).Count(t.Context(), c.query)); got != want {
			t.Fatalf("%s: counted %d, want %d", name, got, want)
		}
		if got := k.cache.EstimatedSize() - 1; got != c.chunks {
			t.Errorf("%s: decoded %d chunks, want %d", name, got, c.chunks)
		}
	}
}

func TestManyScansShareFewDatabases(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	const maxOpen = 2
	records := synthetic(1, 4, 1<<19) // two blocks
	dir, k := write(t, records), newKind(t, maxOpen)
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			var scans []shardstore.Iterator
			for range 5 {
				s := must(k.Open(t.Context(), dir)).(*Shard)
				defer s.Close()
				scans = append(scans, s.Scan(t.Context(), everything()))
			}
			for i := range records {
				for _, it := range scans {
					if r := it.Next(); r == nil || !r.Equal(&records[i]) {
						t.Errorf("record %d is wrong or missing: %v", i, it.Err())
					}
					k.pool.mu.Lock()
					if n := k.pool.open.Len(); n > maxOpen {
						t.Errorf("%d databases are open", n)
					}
					k.pool.mu.Unlock()
				}
			}
		})
	}
	wg.Wait()
	if n := k.pool.open.Len(); n > 0 {
		t.Errorf("%d databases outlive their shards", n)
	}
}

func TestReadingChangesNothing(t *testing.T) {
	records := synthetic(1, 100, 1000)
	dir := write(t, records)
	check(t, os.WriteFile(filepath.Join(dir, "000009.sst"), []byte("a stray table"), 0o666))
	list := func() (state string) {
		for _, entry := range append(must(os.ReadDir(dir)), fs.FileInfoToDirEntry(must(os.Stat(dir)))) {
			info := must(entry.Info())
			state += fs.FormatFileInfo(info) + info.ModTime().String() + "\n"
		}
		return state
	}
	before := list()
	for _, s := range []*Shard{open(t, newKind(t, 0), dir), open(t, newKind(t, 0), dir)} {
		check(t, readRest(t, s.Scan(t.Context(), everything()), records))
		check(t, s.Verify(t.Context()))
	}
	if after := list(); after != before {
		t.Errorf("before:\n%safter:\n%s", before, after)
	}
}

// The stored shard pins the format: it must never be written anew.
func TestFormat1StaysReadable(t *testing.T) {
	s := open(t, newKind(t, 0), filepath.Join("testdata", "format1"))
	check(t, s.Verify(t.Context()))
	check(t, readRest(t, s.Scan(t.Context(), everything()), format1Records()))
}

func TestFormat2StaysReadable(t *testing.T) {
	s := open(t, newKind(t, 0), filepath.Join("testdata", "format2"))
	check(t, s.Verify(t.Context()))
	check(t, s.VerifyStats(t.Context()))
	check(t, readRest(t, s.Scan(t.Context(), everything()), format2Records()))
}

func TestWriterChoosesTheLowestFormat(t *testing.T) {
	for want, records := range [][]shardstore.Record{1: format1Records(), 2: format2Records()} {
		if got := open(t, newKind(t, 0), write(t, records)).Info().Format; got != max(want, 1) {
			t.Errorf("%d records have the format %d, want %d", len(records), got, want)
		}
	}
}

// format2Records takes the forms that came with that version, and has an equality filter.
func format2Records() []shardstore.Record {
	records := make([]shardstore.Record, 300)
	for i := range records {
		paid := time.Unix(1.7e9+int64(i)*60, int64(i%3)*25e7).In(time.FixedZone("", i%2*3600)).Format(time.RFC3339Nano)
		amount := strconv.Itoa(i) + ".5"
		if i%50 == 0 {
			paid, amount = "", "NA"
		}
		records[i] = shardstore.Record{
			ID: strconv.Itoa(i * i * 7919), Start: span.Time(i), End: span.Time(i),
			Fields: []shardstore.Field{{Name: "amount", Value: amount}, {Name: "paid", Value: paid}},
		}
	}
	return records
}

// format1Records takes every form that a chunk has, over two blocks.
func format1Records() []shardstore.Record {
	records := make([]shardstore.Record, block.MaxRows+3)
	for i := range records {
		r := &records[i]
		r.ID, r.Start = strconv.Itoa(i%7), span.Time(i-9)*second
		r.End = r.Start + span.Time(i%2)*second
		r.Fields = []shardstore.Field{{Name: "zone", Value: "z" + strconv.Itoa(i%2)}}
		if i%100 == 0 {
			r.End = span.Max
			r.Fields = append(r.Fields, shardstore.Field{Name: "note", Value: "synthetic note " + strconv.Itoa(i)},
				shardstore.Field{Name: "amount", Value: "-1." + strconv.Itoa(i), Type: shardstore.JSON})
		}
	}
	return records
}
