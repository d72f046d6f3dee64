package splitplan

import (
	"context"
	"errors"
	"flag"
	"io/fs"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/timesplice/timesplice/catalog/span"
)

func build(tb testing.TB, memory int64, extents []span.Range) *Builder {
	tb.Helper()
	b := NewBuilder(tb.Context(), memory, "")
	tb.Cleanup(func() {
		if err := b.Close(); err != nil {
			tb.Error(err)
		}
	})
	if err := addAll(b, extents); err != nil {
		tb.Fatal(err)
	}
	return b
}

func addAll(b *Builder, extents []span.Range) error {
	for _, e := range extents {
		if err := b.Add(e); err != nil {
			return err
		}
	}
	return nil
}

func TestBuilderRefusesMisuse(t *testing.T) {
	b := build(t, 0, points(100, 0, 1))
	if err := b.Add(span.Range{Start: 5, End: 5}); err == nil {
		t.Error("an empty extent was added")
	}
	if _, err := b.Sizes([]span.Time{2, 2}); err == nil {
		t.Error("equal splitters were taken")
	}
	if p, err := b.Even(2); err != nil || p.Stored() != 100 {
		t.Errorf("after bad input: %d, %v", p, err)
	}
	if err := b.Add(span.At(0)); !errors.Is(err, errLateAdd) || b.Len() != 100 {
		t.Errorf("Add after Even: %v, %d extents", err, b.Len())
	}
	if err := b.Close(); err != nil {
		t.Error(err)
	}
	if _, err := b.Even(2); !errors.Is(err, errClosed) {
		t.Errorf("Even after Close: %v", err)
	}
}

func TestGrowChangesNoPlan(t *testing.T) {
	g := Goal{Shards: 4}
	for name, extents := range workloads(100) {
		for _, n := range []int{-1, 0, 7, 100, math.MaxInt} {
			b := NewBuilder(t.Context(), 2000, "")
			b.Grow(n)
			err := addAll(b, extents[:len(extents)/2])
			b.Grow(n)
			err = errors.Join(err, addAll(b, extents[len(extents)/2:]))
			if held := cap(b.pending.starts); held > b.room() {
				t.Errorf("%s: Grow(%d) made room for %d extents, beyond the %d that fit", name, n, held, b.room())
			}
			got, reportErr := b.Report(g)
			if err := errors.Join(err, reportErr, b.Close()); err != nil {
				t.Fatal(err)
			}
			same(t, name, got, NewTree(extents).Report(g))
		}
	}
}

func TestBuilderLeavesNoFiles(t *testing.T) {
	dir := t.TempDir()
	check := func(when string) {
		if entries, err := os.ReadDir(dir); err != nil || len(entries) > 0 {
			t.Errorf("%s: %v, %v", when, entries, err)
		}
	}
	b := NewBuilder(t.Context(), 0, dir)
	if err := addAll(b, points(5000, 0, 1)); err != nil {
		t.Fatal(err)
	}
	if _, err := b.Even(7); err != nil {
		t.Error(err)
	}
	if runtime.GOOS != "windows" {
		check("while open")
	}
	if err := b.Close(); err != nil {
		t.Error(err)
	}
	check("after Close")
}

func TestBuilderNeedsItsDirectoryOnlyToSpill(t *testing.T) {
	for n, want := range map[int]error{10: nil, 100: fs.ErrNotExist} {
		b := NewBuilder(t.Context(), 0, filepath.Join(t.TempDir(), "missing"))
		addErr := addAll(b, points(n, 0, 1))
		if _, err := b.Even(2); !errors.Is(addErr, want) || !errors.Is(err, want) || b.Close() != nil {
			t.Errorf("%d extents: Add: %v, Even: %v, want %v", n, addErr, err, want)
		}
	}
}

// A fuse is a context that is cancelled once it has been asked so many times.
type fuse struct {
	context.Context
	left int
}

func (f *fuse) Err() error {
	if f.left--; f.left < 0 {
		return context.Canceled
	}
	return nil
}

// Every read and write asks the context first, so this fails each in turn.
func TestBuilderFailsWholeAtAnyPoint(t *testing.T) {
	extents := workloads(100)["intervals"]
	g := Goal{MaxRecords: 3}
	want := NewTree(extents).Report(g)
	for n := 0; ; n += 1 + n/200 {
		b := NewBuilder(&fuse{t.Context(), n}, 0, "")
		addErr := addAll(b, extents)
		r, err := b.Report(g)
		if err := b.Close(); err != nil {
			t.Fatal(err)
		}
		if addErr == nil && err == nil {
			same(t, "Report", r, want)
			return
		}
		if !errors.Is(err, context.Canceled) || r.Sizes != nil {
			t.Fatalf("cancelled at %d: %v, %v", n, r, err)
		}
	}
}

func TestBuilderReportsLostFile(t *testing.T) {
	for _, merged := range []bool{false, true} {
		b := build(t, 0, points(1000, 0, 1))
		if merged {
			if _, err := b.Even(2); err != nil {
				t.Fatal(err)
			}
		}
		if err := b.runs.file.Truncate(0); err != nil {
			t.Fatal(err)
		}
		if p, _, err := b.Fit(10); err == nil {
			t.Errorf("merged %t: planned %d", merged, p)
		}
	}
}

// A watchedSet counts how often a search has to go back.
type watchedSet struct {
	set
	last, rewinds int
}

func (w *watchedSet) lanes(int) int { return 100 }

func (w *watchedSet) cutAtOrBefore(i int) cut {
	if i < w.last {
		w.rewinds++
	}
	w.last = i
	return w.set.cutAtOrBefore(i)
}

func TestRaceReadsOnlyForward(t *testing.T) {
	x := New(workloads(50_000)["intervals"])
	w := &watchedSet{set: &x.array}
	// 100 lanes settle 50,000 limits in three rounds.
	if got, want := newPlanner(w, span.Min).leastLimit(cut{}, 200, w.len()), x.Even(200).Largest(); got != want || w.rewinds > 2 {
		t.Errorf("limit %d after %d rewinds, want %d", got, w.rewinds, want)
	}
}

var (
	benchExtents = flag.Int("extents", 4_000_000, "intervals in BenchmarkBeyondMemory")
	benchMemory  = flag.Int64("memory", 16<<20, "bytes of memory in BenchmarkBeyondMemory")
)

// BenchmarkBeyondMemory plans 5,000 buckets for synthetic intervals in no order.
// Run it alone: the peak of resident memory is that of the whole process.
func BenchmarkBeyondMemory(b *testing.B) {
	for b.Loop() {
		rng := rand.New(rand.NewPCG(6, 7))
		builder, began := build(b, *benchMemory, nil), time.Now()
		lap := func(unit string, err error) {
			if err != nil {
				b.Fatal(err)
			}
			b.ReportMetric(time.Since(began).Seconds(), unit)
			began = time.Now()
		}
		var err error
		for i := 0; i < *benchExtents && err == nil; i++ {
			start := span.Time(50*year + rng.Int64N(year))
			err = builder.Add(span.Range{Start: start, End: start + 1 + span.Time(rng.ExpFloat64()*day/100)})
		}
		lap("s-add", err)
		_, err = builder.Sizes(nil)
		lap("s-merge", err)
		r, err := builder.Report(Goal{Shards: 5000})
		lap("s-plan", err)
		if !builder.Spilled() || r.Records != *benchExtents || r.Largest() > r.EqualStarts {
			b.Fatalf("spilled %t, %d records, the largest bucket %d", builder.Spilled(), r.Records, r.Largest())
		}
		b.ReportMetric(float64(builder.runs.pages)*float64(builder.runs.pageSize)/1e6, "MB-file")
	}
	status, _ := os.ReadFile("/proc/self/status") // only Linux has it
	if peak := regexp.MustCompile(`VmHWM:\s*(\d+) kB`).FindSubmatch(status); peak != nil {
		kB, _ := strconv.ParseFloat(string(peak[1]), 64)
		b.ReportMetric(kB*1024/1e6, "MB-peak-RSS")
	}
}

// BenchmarkSmallBuilder is the cost of a builder that hardly gets used.
func BenchmarkSmallBuilder(b *testing.B) {
	extents := workloads(20)["intervals"]
	b.ReportAllocs()
	for b.Loop() {
		builder := NewBuilder(b.Context(), 1<<30, "")
		addErr := addAll(builder, extents)
		_, _, err := builder.Fit(1000)
		if err := errors.Join(addErr, err, builder.Close()); err != nil {
			b.Fatal(err)
		}
	}
}
