package filestore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/timesplice/timesplice/internal/format/descriptor"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/objstore"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// memory is a [shardstore.Memory].
type memory struct {
	mu       sync.Mutex
	choice   shardstore.Choice
	siblings []shardstore.Choice
	learnt   string
}

func (m *memory) with(do func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	do()
}

func (m *memory) Recall() (c shardstore.Choice, _ bool) {
	m.with(func() { c = m.choice })
	return c, false
}
func (m *memory) Keep(c shardstore.Choice)      { m.with(func() { m.choice = c }) }
func (m *memory) Siblings() []shardstore.Choice { return m.siblings }
func (m *memory) KeepLearnt(text string)        { m.with(func() { m.learnt = text }) }
func (m *memory) Learnt() (text string) {
	m.with(func() { text = m.learnt })
	return text
}

// rig plays the router for one file. Its clock is that of the file's last change, plus age.
type rig struct {
	t             testing.TB
	path, derived string
	settings      descriptor.SQL
	memory        memory
	remote        bool
	modified      time.Time
	age           time.Duration

	kind   *Kind
	shard  *shard
	read   atomic.Int64       // bytes of the file
	onRead func(offset int64) // is called after each read
}

func newRig(t testing.TB, name, content string) *rig {
	dir := t.TempDir()
	r := &rig{t: t, path: filepath.Join(dir, name), derived: filepath.Join(dir, "derived"), modified: time.Date(2024, 6, 1, 0, 0, 0, 0, time.UTC), age: time.Hour}
	r.restart()
	r.write(content)
	t.Cleanup(r.close)
	return r
}

func (r *rig) close() {
	if r.shard != nil {
		check(r.t, r.shard.Close())
	}
	r.shard = nil
}

func (r *rig) restart() {
	r.close()
	r.kind = NewKind(func() time.Time { return r.modified.Add(r.age) })
}

func (r *rig) write(content string) { r.change(os.O_TRUNC, content) }
func (r *rig) add(content string)   { r.change(os.O_APPEND, content) }

func (r *rig) change(flag int, content string) {
	f, err := os.OpenFile(r.path, os.O_WRONLY|os.O_CREATE|flag, 0o666)
	check(r.t, err)
	_, err = f.WriteString(content)
	r.modified = r.modified.Add(time.Millisecond)
	check(r.t, errors.Join(err, f.Close(), os.Chtimes(r.path, r.modified, r.modified)))
}

// open replaces the shard, as a scan does.
func (r *rig) open() error {
	from, err := objstore.SourceOf(r.path)
	check(r.t, err)
	from.Files, from.Memory, from.Derived, from.Remote = counted{from.Files, r}, &r.memory, r.derived, r.remote
	r.read.Store(0)
	r.kind.settings = r.settings
	opened, err := r.kind.OpenFiles(r.t.Context(), from)
	r.close()
	r.shard, _ = opened.(*shard)
	return err
}

func (r *rig) mustOpen() shardstore.Info {
	r.t.Helper()
	check(r.t, r.open())
	return r.shard.Info()
}

type counted struct {
	shardstore.Files
	rig *rig
}

func (c counted) Open(ctx context.Context, info shardstore.FileInfo) (shardstore.File, error) {
	f, err := c.Files.Open(ctx, info)
	return countedFile{f, c.rig}, err
}

type countedFile struct {
	shardstore.File
	rig *rig
}

func (f countedFile) Stat() (fs.FileInfo, error) {
	return f.File.(interface{ Stat() (fs.FileInfo, error) }).Stat()
}

func (f countedFile) ReadAt(ctx context.Context, p []byte, offset int64) error {
	f.rig.read.Add(int64(len(p)))
	err := f.File.ReadAt(ctx, p, offset)
	if f.rig.onRead != nil {
		f.rig.onRead(offset)
	}
	return err
}

func (r *rig) records() (records []shardstore.Record, _ error) {
	it := r.shard.Scan(r.t.Context(), everything())
	defer it.Close()
	for record := it.Next(); record != nil; record = it.Next() {
		records = append(records, record.Clone())
	}
	return records, it.Err()
}

// imported returns the records that the import command makes of content.
func imported(ctx context.Context, content []byte, opts ingest.Options) (records []shardstore.Record, _ error) {
	batch := ingest.NewBatch(8<<20, "")
	defer batch.Close()
	if _, err := batch.ReadFile(ctx, "file", bytes.NewReader(content), opts); err != nil {
		return nil, err
	}
	if err := batch.Sort(ctx); err != nil {
		return nil, err
	}
	err := batch.Feed(ctx, func(_ context.Context, sorted iter.Seq[*shardstore.Record]) error {
		for record := range sorted {
			records = append(records, record.Clone())
		}
		return nil
	})
	return records, err
}

// expect fails unless the shard has the records of an import of content, and describes them.
func (r *rig) expect(content string) {
	r.t.Helper()
	s := r.settings
	want, err := imported(r.t.Context(), []byte(content), ingest.Options{Start: s.Start, End: s.End, ID: s.ID, TZ: s.TZ, DateOrder: s.DateOrder, SkipBad: s.SkipBad})
	check(r.t, err)
	got, err := r.records()
	check(r.t, err)
	check(r.t, sameRecords(got, want))
	if info := r.shard.Info(); r.shard.opened != nil {
		var profiler shardstore.Profiler
		var hull shardstore.Info
		for i := range want {
			profiler.Add(want[i].Fields)
			hull.Reach = hull.Reach.Hull(want[i].Extent())
		}
		for _, p := range profiler.Fields {
			if i := slices.Index(info.Fields, p.Name); i < 0 || !reflect.DeepEqual(info.Schema.Fields[i], p) {
				r.t.Fatalf("the schema is %+v, and should have %+v", info.Schema, p)
			}
		}
		if info.Records != int64(len(want)) || info.Range != hull.Reach || len(info.Fields) != len(profiler.Fields) {
			r.t.Fatalf("the shard has %d records in %s, want %d in %s", info.Records, info.Range, len(want), hull.Reach)
		}
	}
}

func (r *rig) expectFile() {
	r.t.Helper()
	content, err := os.ReadFile(r.path)
	check(r.t, err)
	r.expect(string(content))
}

func sameRecords(got, want []shardstore.Record) error {
	for i := range min(len(got), len(want)) {
		if !got[i].Equal(&want[i]) || !slices.Equal(got[i].Fields, want[i].Fields) {
			return fmt.Errorf("record %d is %v, want %v", i, got[i], want[i])
		}
	}
	if len(got) != len(want) {
		return fmt.Errorf("there are %d records, want %d", len(got), len(want))
	}
	return nil
}

// log returns the synthetic rows from first to before last, and the header if first is 0.
func log(first, last int) string {
	var text bytes.Buffer
	if first == 0 {
		text.WriteString("id,time,level,bytes\n")
	}
	for i := first; i < last; i++ {
		fmt.Fprintf(&text, "r%d,%s,%s,%d\n", i, time.Unix(1.7e9+int64(i), 0).UTC().Format(time.RFC3339), []string{"info", "warn"}[i%2], i*7919%1000)
	}
	return text.String()
}

func (r *rig) derivedNames() (names []string) {
	found, err := os.ReadDir(r.derived)
	check(r.t, err)
	for _, f := range found {
		names = append(names, f.Name())
	}
	return names
}
