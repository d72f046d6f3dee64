package router

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/format/ingest"
	"github.com/timesplice/timesplice/router/internal/discover"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/schema"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/expr"
)

func (n *node) pinView() *layout.View {
	n.t.Helper()
	v, err := n.d().views.Pin()
	must(n.t, err)
	return v
}

func (n *node) resolved() *schema.Resolved {
	n.t.Helper()
	v := n.pinView()
	defer v.Release()
	resolved, err := n.d().schemas.Of(n.ctx, v)
	must(n.t, err)
	return resolved
}

func (n *node) expectType(field string, want expr.Type, notices ...string) {
	n.t.Helper()
	got := n.resolved()
	if c := got.Field(field); c == nil || c.Type != want || !slices.EqualFunc(got.Notices, notices, strings.Contains) {
		n.t.Fatalf("%s is %+v with the notices %q, want %s with %q", field, c, got.Notices, want, notices)
	}
}

func valued(start span.Time, value string) record {
	return record{ID: "r", Start: start, End: start, Fields: []shardstore.Field{{Name: "n", Value: value}}}
}

func profileOf(records []record, within span.Range) *expr.Schema {
	var p shardstore.Profiler
	for _, r := range overlapping(records, within) {
		p.Add(r.Fields)
	}
	return &p.Schema
}

// checkSchemas compares the table of v, and the schema of each piece, with those of the sorted records.
func checkSchemas(n *node, v *layout.View, records []record) error {
	got, err := n.d().schemas.Of(n.ctx, v)
	must(n.t, err)
	if want := expr.Resolve(profileOf(records, span.All()), nil); !reflect.DeepEqual(got.Columns, want.Columns) || got.Notices != nil {
		return fmt.Errorf("the table differs from that of %v, or has the notices %q", profileOf(records, span.All()).Fields, got.Notices)
	}
	schemas, err := n.d().schemas.OfPieces(n.ctx, v)
	must(n.t, err)
	for i, p := range v.Pieces {
		if want := profileOf(records, p.Range); !slices.Equal(schemas[i].Fields, want.Fields) {
			return fmt.Errorf("the piece %v has\n     %v,\nwant %v", p.Range, schemas[i].Fields, want.Fields)
		}
	}
	return nil
}

func TestSchemaEqualsThatOfTheLiveRecords(t *testing.T) {
	odd := []string{"", "x", "1.5", "007", "9,5", "true", "2024-03-01", "123456", "1.300"}
	for seed := range uint64(5) {
		rng, n := rand.New(rand.NewPCG(seed, 0)), newNode(t, Options{})
		live, latest := map[shardstore.Key]record{}, 300
		sorted := func() []record { return slices.SortedFunc(maps.Values(live), byKey) }
		random := func(count, from int) []record {
			batch := map[shardstore.Key]record{}
			for range count {
				start := span.Time(from + rng.IntN(latest-from))
				r := record{ID: fmt.Sprint(rng.IntN(2)), Start: start, End: []span.Time{start, start, start + 3, start + 90, span.Max}[rng.IntN(5)]}
				for _, i := range rng.Perm(6) {
					if f := (shardstore.Field{Name: "abcdeA"[i : i+1], Value: "42"}); rng.IntN(1+i*i*i) == 0 {
						if rng.IntN(25) == 0 {
							f.Value = odd[rng.IntN(len(odd))]
						}
						r.Fields = append(r.Fields, f)
					}
				}
				batch[r.Key()], live[r.Key()] = r, r
			}
			return slices.SortedFunc(maps.Values(batch), byKey)
		}
		n.load(4, random(150, 50)...)
		for step := range 120 {
			old, before := n.pinView(), sorted()
			action := rng.IntN(30)
			switch {
			case action < 8:
				n.write(random(1+rng.IntN(5), 0)...)
			case action < 14:
				latest += 10
				n.write(random(1+rng.IntN(20), latest-15)...)
			case action < 27: // most often a record that widens the schema
				var p shardstore.Profiler
				from := before[rng.IntN(2)*rng.IntN(len(before)):]
				witnesses := slices.DeleteFunc(slices.Clone(from), func(r record) bool { return !p.Add(r.Fields) && r.Key() != from[0].Key() })
				r := witnesses[rng.IntN(len(witnesses))]
				if r.Fields = []shardstore.Field{{Name: "a", Value: "42"}}; action < 20 {
					n.write(r)
					live[r.Key()] = r
				} else {
					must(t, n.d().Delete(n.ctx, r.Key()))
					delete(live, r.Key())
				}
			case action == 27:
				n.seal()
			case action == 28:
				n.load(0, random(3, 0)...)
			}
			var err error
			if rng.IntN(3) > 0 {
				now := n.pinView()
				if err = checkSchemas(n, now, sorted()); rng.IntN(4) == 0 {
					err = errors.Join(err, checkSchemas(n, old, before))
				}
				now.Release()
			}
			if old.Release(); err != nil {
				t.Fatalf("seed %d, step %d, action %d: %v", seed, step, action, err)
			}
			if action == 29 {
				n.restart()
			}
		}
	}
}

func TestTableAndVersionChangeOnlyWithTheSchema(t *testing.T) {
	n := newNode(t, Options{})
	n.load(2, valued(1, "10"), valued(100, "11"))
	n.write(valued(200, "12"))
	state := func() (*schema.Resolved, uint64) {
		v := n.pinView()
		defer v.Release()
		_, err := n.d().schemas.OfPieces(n.ctx, v)
		must(t, err)
		version, err := n.d().schemas.Version(n.ctx, v)
		must(t, err)
		return n.resolved(), version
	}
	table, version := state()
	n.write(valued(1, "13"), valued(201, "14"))
	if same, still := state(); same != table || still != version {
		t.Error("a write that changes no schema has changed the table or the version")
	}
	n.write(valued(202, "x"))
	if other, next := state(); other == table || next == version {
		t.Error("a write that changes a type has left the table or the version alone")
	}
}

func TestSchemaAfterMoreChangesThanTheLogHolds(t *testing.T) {
	n := newNode(t, Options{})
	n.load(1, valued(0, "x"), valued(100_000, "1"))
	n.write(valued(100_001, "1"))
	n.expectType("n", expr.Text)
	for from := span.Time(0); from < 40_000; from += 10_000 {
		var late []record
		for i := range span.Time(10_000) {
			late = append(late, valued(from+i, "2"))
		}
		n.write(late...)
	}
	n.expectType("n", expr.Integer)
	n.write(valued(5, "2.5"))
	n.expectType("n", expr.Number)
}

func TestSchemaCountsOnlyThePiecesThatAnswer(t *testing.T) {
	n := newNode(t, Options{})
	n.load(1, valued(10, "1.5"), valued(20, "2"), valued(30, "x"), valued(40, "2"))
	old, kept := n.sealed()[0].Name, filepath.Join(t.TempDir(), "old")
	copyDir(t, n.path(old), kept)
	n.load(2, valued(10, "3"), valued(30, "3"))
	n.expectType("n", expr.Integer)
	first := n.sealed()[0].Name
	n.restart(func() {
		must(t, os.RemoveAll(n.path(first)))
		copyDir(t, kept, n.path(old))
	})
	n.expectType("n", expr.Number) // the old generation answers for 1.5, but not for x
}

func TestSchemaOfAnUnreadShard(t *testing.T) {
	n := newNode(t, Options{})
	n.load(2, valued(10, "x"), valued(20, "2"))
	n.expectType("n", expr.Text)
	name := n.sealed()[0].Name
	must(t, os.Remove(n.path(name, "000001.sst")))
	n.rescan()
	n.expectType("n", expr.Text)
	n.restart()
	n.expectType("n", expr.Integer, name+" can't be read")
}

func TestSchemaOfAShardOfTheFirstReleaseIsRemembered(t *testing.T) {
	n := newNode(t, Options{ReadOnly: true})
	copyDir(t, "../shardstore/native/testdata/format1", n.path("old"))
	n.rescan()
	records, _, _, err := n.page(everything, -1)
	must(t, err)
	check := func(remembered bool) {
		t.Helper()
		if got, want := n.resolved().Columns, expr.Resolve(profileOf(records, span.All()), nil).Columns; len(got) != 6 || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %v, want %v", got, want)
		}
		if text, _ := os.ReadFile(n.path(discover.KnownFileName)); strings.Contains(string(text), "learnt") != remembered {
			t.Fatalf("%s has %s", discover.KnownFileName, text)
		}
	}
	check(false)
	n.opts.ReadOnly = false
	n.restart()
	check(true)
	n.restart()
	n.d()
	must(t, os.Remove(n.path("old", "000001.sst"))) // so that reading it would fail
	check(true)
}

func TestSourceNamesSurviveRewritesAndCopies(t *testing.T) {
	n := newNode(t, Options{})
	expect := func(n *node, names ...string) {
		t.Helper()
		if got := n.resolved().Column("start").Aliases; !slices.Equal(slices.Sorted(slices.Values(got)), names) {
			t.Fatalf("the start has the names %q, want %q", got, names)
		}
	}
	for _, name := range []string{"began", "started_at"} { // the second import changes no record
		_, err := n.tryImport(ImportOptions{Names: expr.Names{Start: []string{name}}}, valued(10, "1"))
		must(t, err)
	}
	n.restart()
	expect(n, "began", "started_at")
	n.write(valued(10, "2"), valued(1000, "2"))
	n.seal()
	backup, err := n.d().Backup(n.ctx)
	must(t, err)
	for _, from := range []string{n.path(n.sealed()[0].Name), backup} {
		other := newNode(t, Options{})
		if other.restart(); from == backup {
			copyDir(t, from, other.path())
		} else {
			copyDir(t, from, other.path("copy"))
		}
		expect(other, "began", "started_at")
	}
}

func TestDeclarationsApplyWithoutARestart(t *testing.T) {
	n := newNode(t, Options{})
	n.write(valued(1, "10"), valued(2, "10.0"))
	q := everything
	condition, err := shardstore.ParseCondition("m=10")
	must(t, err)
	q.Where = shardstore.Filter{condition}
	n.configure("fields: {m: {type: text}}")
	n.expect(q)
	n.configure("fields: {m: {type: number, aliases: [n]}}")
	n.expectType("m", expr.Number)
	if _, stats, err := n.d().Count(n.ctx, q); err != nil || stats.Cached {
		t.Errorf("after the edit, the count is cached (%t) or fails: %v", stats.Cached, err)
	}
}

// plainStore is a foreign store without a schema, and its kind. Record i has the value i, except the last.
type plainStore struct {
	records, scans atomic.Int64
	last           atomic.Value
	gate           chan struct{} // a scan waits until it is closed
}

func (s *plainStore) Open(context.Context, string) (shardstore.Shard, error) { return s, nil }
func (*plainStore) Verify(context.Context) error                             { return nil }
func (*plainStore) Close() error                                             { return nil }

func (*plainStore) Info() shardstore.Info {
	return shardstore.Info{ID: "plain", Origin: "plain", Kind: "plain", External: true, Range: span.All(), Reach: span.All()}
}

func (s *plainStore) Count(context.Context, shardstore.Query) (int64, error) {
	return s.records.Load(), nil
}

func (s *plainStore) Scan(context.Context, shardstore.Query) shardstore.Iterator {
	s.scans.Add(1)
	<-s.gate
	return &plainRows{store: s}
}

type plainRows struct {
	store *plainStore
	given int64
}

func (r *plainRows) Next() *record {
	switch r.given++; {
	case r.given > r.store.records.Load() || r.Err() != nil:
		return nil
	case r.given == r.store.records.Load():
		return new(valued(span.Time(r.given), r.store.last.Load().(string)))
	}
	return new(valued(span.Time(r.given), fmt.Sprint(r.given)))
}

func (r *plainRows) Err() error {
	if r.store.last.Load() == "down" {
		return shardstore.ErrRemote
	}
	return nil
}

func (*plainRows) Close() {}

func TestSchemaOfAStoreThatStatesNone(t *testing.T) {
	store, clock := &plainStore{gate: make(chan struct{})}, newClock(0)
	n := newNode(t, Options{Kinds: []shardstore.Kind{store}, Now: clock.now})
	must(t, os.WriteFile(n.path("plain"), nil, 0o666))
	change := func(records int64, last string) {
		store.records.Store(records)
		store.last.Store(last)
		clock.advance(10 * time.Second)
	}
	change(5, "1.5")
	n.rescan()
	if !n.counts(5)() || store.scans.Load() != 0 {
		t.Fatal("a count without conditions has failed, or has read the records")
	}

	// A caller that gives up leaves the scan to the next.
	ctx, cancel := context.WithCancel(n.ctx)
	go func() {
		eventually(t, "the scan", func() bool { return store.scans.Load() == 1 })
		cancel()
	}()
	_, err := n.d().Table(ctx)
	if close(store.gate); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v from a canceled wait", err)
	}
	n.expectType("n", expr.Number)
	n.write(valued(-1, "7"))
	if n.expectType("n", expr.Number); store.scans.Load() > 2 { // the write looks for its key
		t.Fatalf("the store was scanned %d times", store.scans.Load())
	}

	change(5, "x")
	n.expectType("n", expr.Text)
	change(5, "down")
	n.expectType("n", expr.Text)
	n.restart()
	n.expectType("n", expr.Integer, "plain can't be read")
	change(100_000, "1.5")
	n.expectType("n", expr.Number)
	change(200_000, "1.5")
	n.expectType("n", expr.Integer, "only the first records of plain")
	n.configure("fields: {n: {type: integer}}")
	if n.expectType("n", expr.Integer); !n.resolved().Field("n").MayMisfit {
		t.Error("the values that weren't read are assumed to fit")
	}
}

func BenchmarkSchema(b *testing.B) {
	next := span.Time(0)
	batch := func(count int) []record {
		records := series(next, count, 25)
		for i := range records {
			records[i].Fields = []shardstore.Field{{Name: "zone", Value: fmt.Sprint("z", i%60)}, {Name: "amount", Value: fmt.Sprintf("%d.%02d", i%90, i%100)}}
		}
		next += 10 * span.Time(count)
		return records
	}
	n := newNode(b, Options{ShardRecords: 1 << 30})
	n.load(1000, batch(100_000)...)
	n.write(batch(100_000)...)
	for _, size := range []int{1, 1000} {
		b.Run(fmt.Sprint("write ", size, " untyped"), func(b *testing.B) {
			for b.Loop() {
				n.write(batch(size)...)
			}
		})
	}
	b.Run("unchanged", func(b *testing.B) {
		n.resolved()
		d, v := n.d(), n.pinView()
		defer v.Release()
		for b.Loop() {
			_, _ = d.schemas.Of(n.ctx, v)
		}
	})
	for _, size := range []int{1, 1000} {
		b.Run(fmt.Sprint("write ", size, " and resolve"), func(b *testing.B) {
			var resolving time.Duration
			for b.Loop() {
				n.write(batch(size)...)
				began := time.Now()
				n.resolved()
				resolving += time.Since(began)
			}
			b.ReportMetric(float64(resolving.Nanoseconds())/float64(b.N), "ns/resolve")
		})
	}
}

// BenchmarkImportCSV reads, sorts and packs synthetic trips. Text that never repeats costs the most to profile.
func BenchmarkImportCSV(b *testing.B) {
	for _, name := range []string{"numbers and repeated text", "also unique text"} {
		rng, text := rand.New(rand.NewPCG(1, 0)), []byte("trip_id,started_at,ended_at,zone,amount,booking,updated\n")
		for i := range 200_000 {
			start := time.Unix(1_700_000_000+rng.Int64N(1e7), 0).UTC()
			end, booking, updated := start.Add(time.Hour).Format(time.DateTime), "", ""
			if name == "also unique text" {
				booking, updated = fmt.Sprintf("%016x", rng.Uint64()), end
			}
			text = fmt.Appendf(text, "%d,%s,%s,z%d,%.2f,%s,%s\n", i, start.Format(time.DateTime), end, rng.IntN(60), 90*rng.Float64(), booking, updated)
		}
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				n, batch := newNode(b, Options{}), ingest.NewBatch(256<<20, b.TempDir())
				_, err := batch.ReadFile(n.ctx, "trips.csv", bytes.NewReader(text), ingest.Options{})
				must(b, errors.Join(err, batch.Sort(n.ctx)))
				must(b, batch.Feed(n.ctx, func(ctx context.Context, sorted iter.Seq[*record]) error {
					_, err := n.Import(ctx, "d", sorted, ImportOptions{Expected: batch.Len()})
					return err
				}))
				batch.Close()
			}
		})
	}
}
