package native

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/internal/block"
)

func TestFinishSaysWhatOpenDoes(t *testing.T) {
	last := span.FromTime(time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC)) - 1
	for name, c := range map[string]struct {
		records      []shardstore.Record
		covers, hull span.Range
		fields       []string
	}{
		"empty":        {covers: span.All()},
		"last instant": {records: []shardstore.Record{{ID: "a", Start: last, End: last}}, covers: span.Range{End: span.Max}, hull: span.At(last)},
		"crossing": {
			records: []shardstore.Record{
				{ID: "a", Start: -5, End: span.Max, Fields: []shardstore.Field{{Name: "z"}}},
				{ID: "b", Start: 1, End: 1, Fields: []shardstore.Field{{Name: "<a>"}, {Name: "z"}}},
			},
			covers: span.Range{Start: span.Min, End: 2}, hull: span.Range{Start: -5, End: span.Max}, fields: []string{"z", "<a>"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			w := must(Create(dir))
			for i := range c.records {
				check(t, w.Add(&c.records[i]))
			}
			finished := must(w.Finish("i", "o", 1<<63+1, c.covers))
			w.Abort()

			want := shardstore.Info{
				GlobalID: true, Copyable: true, Format: 1,
				ID: "i", Kind: "native", Origin: "o", Generation: 1<<63 + 1,
				Range: c.covers, Reach: c.hull, Records: int64(len(c.records)), Fields: c.fields, Stats: finished.Stats,
			}
			for _, entry := range must(os.ReadDir(dir)) {
				want.Bytes += must(entry.Info()).Size()
			}
			s := open(t, newKind(t, 0), dir)
			if !reflect.DeepEqual(finished, want) || !reflect.DeepEqual(s.Info(), want) {
				t.Errorf("Finish gave %+v\nOpen gave %+v\nwant %+v", finished, s.Info(), want)
			}
			if want.Bytes > 2000 {
				t.Errorf("a tiny shard takes %d bytes", want.Bytes)
			}
			check(t, s.Verify(t.Context()))
		})
	}
}

func TestBadRecordEndsTheWriter(t *testing.T) {
	with := func(fields ...shardstore.Field) shardstore.Record { return shardstore.Record{ID: "c", Fields: fields} }
	for _, c := range []struct {
		record shardstore.Record
		cause  string
	}{
		{shardstore.Record{ID: "b"}, "keys must ascend"},
		{shardstore.Record{ID: "a"}, "keys must ascend"},
		{shardstore.Record{ID: "c", Start: -1}, "keys must ascend"},
		{shardstore.Record{}, "the id is empty"},
		{shardstore.Record{ID: "c", Start: 2, End: 1}, "before the start"},
		{shardstore.Record{ID: "c", Start: span.Max, End: span.Max}, "outside the years"},
		{with(shardstore.Field{Name: "a"}, shardstore.Field{Name: "a"}), "occurs twice"},
		{with(shardstore.Field{Name: "\xff"}), "not UTF-8"},
		{with(shardstore.Field{Type: 9}), "unknown type"},
		{with(shardstore.Field{Value: strings.Repeat("x", shardstore.MaxFieldsBytes+1)}), "larger than the limit"},
	} {
		dir := filepath.Join(t.TempDir(), "shard")
		w := must(Create(dir))
		check(t, w.Add(&shardstore.Record{ID: "b"}))
		if err := w.Add(&c.record); err == nil || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("Add gave %v, want %q", err, c.cause)
		}
		if _, err := w.Finish("i", "o", 1, span.All()); err == nil {
			t.Errorf("%s: a shard that lacks a record was finished", c.cause)
		}
		w.Abort()
		if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
			t.Errorf("%s: after Abort, Stat gives %v", c.cause, err)
		}
	}
}

func TestFinishRefusesWhatCouldNotBeOpened(t *testing.T) {
	for id, r := range map[string]span.Range{"": span.All(), "\xff": span.All(), "reversed": {Start: 1}, "far": {End: span.Max - 1}} {
		if _, err := must(Create(t.TempDir())).Finish(id, "o", 1, r); err == nil {
			t.Errorf("finished %q over %s", id, r)
		}
	}
}

func TestCreateLeavesOthersFilesAlone(t *testing.T) {
	if _, err := Create(write(t, nil)); err == nil || !strings.Contains(err.Error(), "not empty") {
		t.Errorf("Create over a shard gave %v", err)
	}
}

// The shard is large enough for two tables, and Badger itself reads both.
func TestShardIsABadgerDatabase(t *testing.T) {
	records := synthetic(1, 12, 1<<20)
	dir := write(t, records)
	s := open(t, newKind(t, 0), dir)
	check(t, readRest(t, s.Scan(t.Context(), everything()), records))
	m := s.database.manifest
	if len(m.Files) != 3 || m.Blocks != len(records) {
		t.Fatalf("%d blocks in the files %v, want a block per record in two tables", m.Blocks, m.Files)
	}

	db := must(badger.Open(badger.DefaultOptions(dir).WithReadOnly(true).WithBypassLockGuard(true).WithLogger(nil)))
	defer db.Close()
	check(t, db.VerifyChecksum())
	txn := db.NewTransaction(false)
	defer txn.Discard()
	for i := range m.Blocks {
		for chunk := range block.FirstField + len(m.Fields) {
			at := address{uint32(i), uint32(chunk)}
			must(at.stripChecksum(m.Seed, must(must(txn.Get(at.key())).ValueCopy(nil))))
		}
	}
}
