package ingest

import (
	"cmp"
	"context"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"iter"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// sortTexts sorts the texts, as the files a, b and so on, into one batch.
func sortTexts(t *testing.T, memory int64, texts ...string) (*Batch, error) {
	t.Helper()
	b := NewBatch(memory, t.TempDir())
	t.Cleanup(b.Close)
	for i, text := range texts {
		if _, err := b.ReadFile(t.Context(), string(rune('a'+i)), strings.NewReader(text), Options{}); err != nil {
			t.Fatal(err)
		}
	}
	return b, b.Sort(t.Context())
}

func recordsOf(t *testing.T, b *Batch) iter.Seq[*shardstore.Record] {
	return func(yield func(*shardstore.Record) bool) {
		if err := b.Feed(t.Context(), func(_ context.Context, sorted iter.Seq[*shardstore.Record]) error {
			sorted(yield)
			return nil
		}); err != nil {
			t.Error(err)
		}
	}
}

// collect returns the outcome of sorting the texts, which must be the same with
// room for all, with several runs, and with more runs on disk than one merge takes.
func collect(t *testing.T, texts ...string) (b *Batch, records []string, err error) {
	t.Helper()
	var outcomes []string
	for _, memory := range []int64{1 << 30, 1 << 19, 30_000, 1000} {
		if b, err = sortTexts(t, memory, texts...); err != nil {
			outcomes = append(outcomes, err.Error())
			continue
		}
		for range 2 {
			records = nil
			for rec := range recordsOf(t, b) {
				records = append(records, show(rec))
			}
		}
		if len(records) != b.Len() {
			t.Errorf("%d records, but Len is %d", len(records), b.Len())
		}
		outcomes = append(outcomes, fmt.Sprint(b.Repeats(), records))
	}
	if outcomes = slices.Compact(outcomes); len(outcomes) > 1 {
		t.Errorf("memory changes the outcome: %.300q", outcomes)
	}
	return b, records, err
}

func TestBatchEqualsASortedSlice(t *testing.T) {
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 0))
		spread := int64(1) << random.IntN(55)
		texts := slices.Repeat([]string{"id,start,end,n\n"}, 3)
		var all []shardstore.Record
		for range random.IntN(2000) {
			n, start := random.IntN(30), span.Time(random.Int64N(spread)-spread/2)
			rec := shardstore.Record{ID: fmt.Sprint(n), Start: start, End: start + span.Time(n), Fields: []shardstore.Field{{Name: "n", Value: strings.Repeat("x", 10*n)}}}
			texts[random.IntN(3)] += fmt.Sprintf("%s,%s,%s,%s\n", rec.ID, rec.Start, rec.End, rec.Fields[0].Value)
			all = append(all, rec)
		}
		slices.SortFunc(all, func(a, b shardstore.Record) int { return a.Key().Compare(b.Key()) })
		var want []string
		for i := range all {
			want = append(want, show(&all[i]))
		}
		want = slices.Compact(want)
		if b, got, err := collect(t, texts...); err != nil || !slices.Equal(got, want) || b.Repeats() != len(all)-len(want) {
			t.Errorf("seed %d: %d records, want %d, or they differ; error %v", seed, len(got), len(want), err)
		}
	}
}

// A far date leaves the radix sort too few bits to tell the other starts apart.
func TestCloseStartsBesideAFarOne(t *testing.T) {
	text := "id,start\nfar,9999-01-01\n"
	for _, n := range rand.New(rand.NewPCG(1, 0)).Perm(1000) {
		text += fmt.Sprintf("%d,%s\n", 1000-n, span.Time(n))
	}
	_, got, err := collect(t, text)
	if err != nil || len(got) != 1001 {
		t.Fatalf("%d records: %v", len(got), err)
	}
	for n, rec := range got[:1000] {
		if !strings.HasPrefix(rec, fmt.Sprint(1000-n, " ")) {
			t.Fatalf("record %d is %s", n, rec)
		}
	}
}

// The id here is also the example in the manual. It must never change.
func TestContentIDIsStable(t *testing.T) {
	for _, text := range []string{
		"start,end,place,n\n2024-03-01,,Tromsø,1\n",
		"n;End;place;Start\r\n1;NA;Troms\xf8;1709251200",
		`{"n":"1","start":"2024-03-01T01:00:00+01:00","end":null,"place":"Troms\u00f8"}`,
	} {
		if _, got, err := collect(t, text); err != nil || !strings.HasPrefix(got[0], "db8e908aaccea658 ") {
			t.Errorf("%q gave %q, %v", text, got, err)
		}
	}
}

func TestEqualRowsWithoutIDs(t *testing.T) {
	equalRows := func(n int) string { return "t,a\n" + strings.Repeat("2024-03-01,x\n2024-03-02,x\n", n) }
	_, once, _ := collect(t, equalRows(150))
	if distinct := slices.Compact(slices.Clone(once)); len(distinct) != 300 || !slices.IsSorted(once[:150]) || !strings.Contains(once[1], "-10 ") {
		t.Errorf("300 rows gave %d distinct records, beginning %q", len(distinct), once[:3])
	}
	// Two files in one import give what one import after the other would.
	if b, both, _ := collect(t, equalRows(20), equalRows(150)); !slices.Equal(both, once) || b.Repeats() != 40 {
		t.Errorf("overlapping files gave %d records and %d repeats", len(both), b.Repeats())
	}
}

func TestSharedKey(t *testing.T) {
	_, _, err := collect(t, "id,t,n\nx,2024-03-01,1\n", "id,t,n\ny,2024-03-01,1\nx,2024-03-01,2\n")
	for _, want := range []string{"a: line 2", "b: line 3", `"x"`, "--id none"} {
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("error %v lacks %s", err, want)
		}
	}
	if b, _, err := collect(t, "id,t,m,n\nx,2024-03-01,1,2\n", "id,t,n,m\nx,2024-03-01,2,1\n"); err != nil || b.Repeats() != 1 {
		t.Errorf("the order of columns made rows differ: %v", err)
	}
}

func synthetic(header, row string, format func(int64) any) string {
	random := rand.New(rand.NewPCG(1, 1))
	var text strings.Builder
	text.WriteString(header)
	for i := range 500_000 {
		start := 1672531200 + random.Int64N(365*86400)
		fmt.Fprintf(&text, row, i, format(start), format(start+random.Int64N(3600)), random.IntN(100), random.Float64()*100)
	}
	return text.String()
}

// BenchmarkRead has as its peer encoding/csv, which only splits the cells.
func BenchmarkRead(b *testing.B) {
	const header, csvRow = "id,start,end,zone,amount\n", "%d,%v,%v,z%d,%.2f\n"
	textual := func(s int64) any { return span.Time(s * 1e6) }
	unix := synthetic(header, csvRow, func(s int64) any { return s })
	run := func(name, text string, read func(io.Reader) error) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if err := read(strings.NewReader(text)); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N)/500_000, "ns/row")
		})
	}
	stream := func(opts Options) func(io.Reader) error {
		return func(r io.Reader) error {
			_, err := Read(b.Context(), "f", r, opts, func(*shardstore.Record, int) error { return nil })
			return err
		}
	}
	run("peer", unix, func(r io.Reader) (err error) {
		rows := csv.NewReader(r)
		for rows.ReuseRecord = true; err == nil; {
			_, err = rows.Read()
		}
		if err == io.EOF {
			return nil
		}
		return err
	})
	run("unix", unix, stream(Options{}))
	run("rfc3339", synthetic(header, csvRow, textual), stream(Options{}))
	run("posted", synthetic("", `{"id":"%d","start":"%v","end":"%v","fields":{"zone":"z%d","amount":%.2f}}`+"\n", textual), stream(Options{Posted: true}))
	run("batch", unix, func(r io.Reader) error {
		batch := NewBatch(1<<30, "")
		_, err := batch.ReadFile(b.Context(), "f", r, Options{})
		return cmp.Or(err, batch.Sort(b.Context()))
	})
}

// manyRows returns n rows of one day, in which each content occurs three times.
func manyRows(n int) string {
	var b strings.Builder
	b.WriteString("t,n\n")
	for i := range n {
		fmt.Fprintf(&b, "2024-03-01,%d\n", i%(n/3))
	}
	return b.String()
}

func TestOneStartBeyondMemory(t *testing.T) {
	b, records, err := collect(t, manyRows(6000), manyRows(3000))
	if err != nil || len(slices.Compact(records)) != 6000 || b.Repeats() != 3000 {
		t.Fatalf("%d records and %d repeats: %v", len(records), b.Repeats(), err)
	}
}

func TestMissingTemporaryDirectory(t *testing.T) {
	b := NewBatch(20_000, filepath.Join(t.TempDir(), "absent"))
	defer b.Close()
	if _, err := b.ReadFile(t.Context(), "a", strings.NewReader(manyRows(3000)), Options{}); !errors.Is(err, ErrSpill) || !errors.Is(err, os.ErrNotExist) {
		t.Errorf("without a directory: %v", err)
	}
}

func TestNamesShowThatInputsDiffer(t *testing.T) {
	b, err := sortTexts(t, 1<<20, "id,started_at,ended_at\na,2024-01-01,2024-01-02", "id,start\nb,2024-01-01")
	if got := fmt.Sprint(b.Names); got != "{[id] [started_at start] [ended_at end] 0}" || err != nil {
		t.Errorf("the names are %s, %v", got, err)
	}
}
