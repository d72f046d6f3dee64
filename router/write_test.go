package router

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/datadir"
	"github.com/timesplice/timesplice/router/internal/local"
	"github.com/timesplice/timesplice/shardstore"
)

func date(year int, month time.Month, day int) span.Time {
	return span.FromTime(time.Date(year, month, day, 0, 0, 0, 0, time.UTC))
}

func TestExtremeTimes(t *testing.T) {
	records := []record{
		{ID: "first", Start: date(1, 1, 1), End: date(1, 1, 1)},
		{ID: "augustus", Start: date(14, 8, 19), End: date(14, 9, 17)},
		{ID: "minus one", Start: -1, End: -1},
		{ID: "zero", Start: 0, End: 0},
		{ID: "for ever", Start: 1, End: date(9999, 12, 31)},
		{ID: "last", Start: date(10000, 1, 1) - 1, End: date(10000, 1, 1) - 1},
	}
	n := newNode(t, Options{})
	n.write(records...)
	for _, step := range []func(){func() {}, func() { n.restart() }, func() { n.seal() }, func() { n.restart() }} {
		step()
		n.expect(everything, records...)
		for _, r := range records {
			n.expect(Query{Range: span.At(r.Start)}, r)
		}
		n.expect(Query{Range: span.At(date(9999, 12, 30))}, records[4])
	}
}

func TestRolloverCutsAtTheLatestSplitter(t *testing.T) {
	records := series(0, 35, 15) // each crosses the next start
	n := newNode(t, Options{ShardRecords: 10})
	for _, r := range records {
		n.write(r)
		n.settle()
	}
	var got []string
	for _, s := range n.list().Shards {
		got = append(got, fmt.Sprint(s.State, " ", int64(s.Range.Start), " ", s.Records))
	}
	if want := []string{"sealed 0 10", "sealed 100 10", "sealed 190 10", "active 280 8"}; !slices.Equal(got, want) {
		t.Fatalf("got %q, want %q", got, want)
	}
	n.expect(everything, records...)
}

func TestFutureRecordDoesNotSealThePresent(t *testing.T) {
	today := date(2026, 6, 1)
	outlier := record{ID: "typo", Start: date(2098, 1, 1), End: date(2098, 1, 1)}
	n := newNode(t, Options{ShardRecords: 10, Now: (today + 1e6).Time})
	n.load(0, outlier)
	for _, r := range series(today, 50, 1) {
		n.write(r)
		n.settle()
	}
	if sealed := n.sealed(); len(sealed) != 5 || slices.ContainsFunc(sealed, func(s ShardInfo) bool { return s.Records < 9 || s.LateChanges > 0 }) {
		t.Fatalf("the shards are %+v", sealed)
	}
	n.seal()
	if outcome := n.seal(); len(outcome.Notices) != 1 || len(outcome.Shards) != 0 {
		t.Fatalf("the second seal did %+v", outcome)
	}
	if active := n.active(); active.Range.Start != today+491 || active.Records != 1 {
		t.Fatalf("the active shard is %+v", active)
	}
}

func TestBurstWithOneStart(t *testing.T) {
	burst := func(n int) []record {
		records := make([]record, n)
		for i := range records {
			records[i] = record{ID: fmt.Sprint(1e7 + i), Start: 5, End: 5}
		}
		return records
	}
	t.Run("imported", func(t *testing.T) {
		n := newNode(t, Options{ShardRecords: 1000})
		outcome := n.load(0, burst(1_000_000)...)
		if len(outcome.Shards) != 1 || outcome.Largest != 1_000_000 || len(outcome.Notices) != 1 {
			t.Fatalf("the import did %+v", outcome)
		}
	})
	t.Run("written", func(t *testing.T) {
		var log bytes.Buffer
		n := newNode(t, Options{ShardRecords: 100, Logger: hclog.New(&hclog.LoggerOptions{Output: &log, Level: hclog.Warn})})
		for part := range slices.Chunk(burst(3000), 300) {
			n.write(part...)
		}
		n.write(series(10, 150, 0)...)
		n.settle()
		if sealed := n.sealed(); len(sealed) != 2 || sealed[0].Records != 3000 || sealed[1].Records != 100 {
			t.Fatalf("the shards are %+v", sealed)
		}
		if !strings.Contains(log.String(), "3000 overlap at") {
			t.Fatalf("the log has no notice: %s", &log)
		}
	})
}

func TestClosingAnOpenRecordReachesEveryShard(t *testing.T) {
	open := record{ID: "open", Start: -5, End: span.Max}
	records := series(0, 100, 1)
	n := newNode(t, Options{})
	n.load(10, append(records, open)...)
	n.expect(Query{Range: span.At(995)}, open)
	open.End = 20
	n.write(open)
	for _, step := range []func(){func() {}, func() { n.restart() }, func() { n.seal() }} {
		step()
		for _, s := range n.list().Shards[1:] {
			n.expect(Query{Range: s.Range}, overlapping(records, s.Range)...)
		}
		n.expect(Query{Range: span.At(15)}, open)
	}
	if got := len(n.sealed()); got != 10 {
		t.Fatalf("the seal left %d shards", got)
	}
}

func TestSealRewritesOnlyWhatChanged(t *testing.T) {
	n := newNode(t, Options{})
	n.load(4, series(0, 40, 1)...)
	before := n.sealed()
	n.write(record{ID: "late", Start: 155, End: 156})
	if got := n.sealed()[1].LateChanges; got != 1 {
		t.Fatalf("%d late changes", got)
	}
	n.seal()
	for i, s := range n.sealed() {
		if s.Range != before[i].Range || (s.Generation > before[i].Generation) != (i == 1) || s.LateChanges != 0 {
			t.Fatalf("shard %d was %+v and is %+v", i, before[i], s)
		}
	}
}

func TestTimeNeverCoveredGetsAShard(t *testing.T) {
	n := newNode(t, Options{})
	n.load(1, series(1000, 5, 1)...)
	n.write(series(500, 1, 1)...)
	n.write(series(0, 1, 1)...)
	for range 2 {
		if shards := n.list().Shards; len(shards) != 3 || shards[0].Range != between(0, 1000) {
			t.Fatalf("the shards are %+v", shards)
		}
		n.seal()
	}
	if got := n.sealed()[0].Records; got != 2 {
		t.Fatalf("the new shard holds %d records", got)
	}
}

func TestRemovedTimeNeedsForce(t *testing.T) {
	records := series(0, 30, 15)
	n := newNode(t, Options{})
	middle := n.load(3, records...).Shards[1]
	must(t, os.Rename(n.path(middle), n.path("_old")))
	n.restart()
	_, importErr := n.tryImport(ImportOptions{}, records...)
	for _, err := range []error{importErr, n.Write(n.ctx, "d", records[15:16]), n.d().Delete(n.ctx, records[15].Key())} {
		if !errors.Is(err, ErrConflict) {
			t.Fatalf("got %v, want a conflict", err)
		}
	}
	records = slices.Delete(records, 15, 16)
	_, err := n.tryImport(ImportOptions{Force: true}, records...)
	must(t, err)
	must(t, os.Rename(n.path("_old"), n.path(middle)))
	n.rescan()
	n.expect(everything, records...)
}

func TestSecondImportChangesNothing(t *testing.T) {
	records := series(0, 100, 35)
	n := newNode(t, Options{})
	if outcome := n.load(4, records...); len(outcome.Shards) != 4 || outcome.Largest != 28 || outcome.Records != 100 {
		t.Fatalf("the import did %+v", outcome)
	}
	if outcome := n.load(4, records...); len(outcome.Shards) != 0 || outcome.Unchanged != 100 {
		t.Fatalf("the second import did %+v", outcome)
	}
	if n.load(0, record{ID: "a", Start: 5, End: 5}, record{ID: "b", Start: 905, End: 905}); len(n.sealed()) != 4 {
		t.Fatalf("a small import left %d shards", len(n.sealed()))
	}
}

func TestBadBatchWritesNothing(t *testing.T) {
	n := newNode(t, Options{})
	records := append(series(0, 3, 1), record{ID: "reversed", Start: 100, End: 99})
	_, importErr := n.tryImport(ImportOptions{}, records...)
	for _, err := range []error{importErr, n.Write(n.ctx, "d", records)} {
		if !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), "record 4") {
			t.Fatalf("got %v", err)
		}
	}
	n.expect(everything)
}

// Readers must see each batch whole and no acknowledged one missing, while
// rollovers and seals run beside writes that are partly late.
func TestReadsAndWritesGoOnDuringRollover(t *testing.T) {
	const writers, batches, size = 3, 60, 10
	n := newNode(t, Options{ShardRecords: 100})
	n.write(series(-1000, size, 1)...)
	d := n.d()
	var acknowledged atomic.Int64
	var writing, rest sync.WaitGroup
	all := make([][]record, writers*batches)
	for w := range writers {
		writing.Go(func() {
			for b := range batches {
				records := series(span.Time(100*b+w), size, 25)
				all[w*batches+b] = records
				if err := n.Write(n.ctx, "d", records); err != nil {
					t.Error(err)
				}
				acknowledged.Add(size)
			}
		})
	}
	var done atomic.Bool
	rest.Go(func() {
		for !done.Load() {
			least := acknowledged.Load() + size
			if count, _, err := d.Count(n.ctx, everything); err != nil || count < least || count%size != 0 {
				t.Errorf("counted %d (%v) when %d were acknowledged", count, err, least)
				return
			}
		}
	})
	rest.Go(func() {
		for !done.Load() {
			if _, err := d.Seal(n.ctx); err != nil {
				t.Error(err)
			}
		}
	})
	writing.Wait()
	done.Store(true)
	rest.Wait()
	n.restart()
	n.expect(everything, slices.SortedFunc(slices.Values(slices.Concat(append(all, series(-1000, size, 1))...)), byKey)...)
}

// A write during an import comes after it, also in the shards that only the
// imported version of the record reaches.
func TestWriteDuringImportWins(t *testing.T) {
	records := append([]record{{ID: "r", Start: -1, End: span.Max}}, series(0, 30, 1)...)
	closed := record{ID: "r", Start: -1, End: 0}
	n := newNode(t, Options{})
	_, err := n.Import(n.ctx, "d", func(yield func(*shardstore.Record) bool) {
		n.write(closed)
		for i := range records {
			if !yield(&records[i]) {
				return
			}
		}
	}, ImportOptions{Shards: 3})
	must(t, err)
	n.expect(everything, append([]record{closed}, records[1:]...)...)
	n.expect(Query{Range: span.At(255)})
}

// A crash leaves a rewrite either before its commit or after it.
func TestRecoveryFromEitherSideOfTheCommit(t *testing.T) {
	records := series(0, 20, 15)
	n := newNode(t, Options{})
	old := n.load(1, records[:10]...).Shards[0]
	n.write(records[9:]...)
	before := t.TempDir()
	n.restart(func() { copyDir(t, n.path(), before) })
	written := n.seal().Shards
	must(t, n.Close())
	earlier, err := local.ReadFile(before + "/" + local.DirName)
	must(t, err)
	later, err := local.ReadFile(n.path(local.DirName))
	must(t, err)
	later.Publish, later.Retire = written, []string{old}

	for _, s := range []local.File{earlier, later} {
		crashed := newNode(t, Options{})
		copyDir(t, before, crashed.path())
		copyDir(t, n.path(local.DirName, later.Store), crashed.path(local.DirName, later.Store))
		for _, name := range written {
			copyDir(t, n.path(name), crashed.path(local.DirName, name))
		}
		must(t, s.Write(nil, crashed.path(local.DirName)))
		crashed.expect(everything, records...)
		left, _ := os.ReadDir(crashed.path(local.DirName))
		if committed := s.Store == later.Store; len(left) != 2 || datadir.IsDir(crashed.path(old)) == committed || len(crashed.list().Rejected) > 0 {
			t.Fatalf("committed: %v; left: %v, %+v", committed, left, crashed.list())
		}
	}
}

func TestTooManyFieldNamesAreRefused(t *testing.T) {
	n, records := newNode(t, Options{}), series(0, 2, 0)
	for i := range records {
		records[i].Fields = []shardstore.Field{{Name: strings.Repeat(fmt.Sprint(i), 5<<20)}}
	}
	n.write(records[0])
	if err := n.Write(n.ctx, "d", records[1:]); !errors.Is(err, ErrTooLarge) {
		t.Fatalf("got %.100v", err)
	}
	n.seal() // as the error advises
	n.write(records[1])
	n.expect(everything, records...)
}
