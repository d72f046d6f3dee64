package ingest

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/shardstore"
)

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
	// The runs, their mergers and the result, for the rows and for the twins.
	if b.sorted.file == nil || len(b.space.files) != 6 {
		t.Errorf("the batch took %d files", len(b.space.files))
	}
	if left, _ := os.ReadDir(b.space.dir); len(left) > 0 {
		t.Errorf("a kill would leave %v behind", left)
	}
}

func TestFaultsOfTemporaryFiles(t *testing.T) {
	for name, harm := range map[string]func(*spillFile) error{
		"closed":    func(f *spillFile) error { return f.file.Close() },
		"truncated": func(f *spillFile) error { return f.file.Truncate(f.size / 2) },
		"changed": func(f *spillFile) error {
			_, err := f.file.WriteAt([]byte("????"), f.size/2)
			return err
		},
	} {
		t.Run(name+" before the merge", func(t *testing.T) {
			b := NewBatch(20_000, t.TempDir())
			defer b.Close()
			_, err := b.ReadFile(t.Context(), "a", strings.NewReader(manyRows(3000)), Options{})
			if err = errors.Join(err, harm(b.rows.file)); err != nil {
				t.Fatal(err)
			}
			if err := b.Sort(t.Context()); !errors.Is(err, ErrSpill) {
				t.Errorf("got %v", err)
			}
		})
		t.Run(name+" after it", func(t *testing.T) {
			b, err := sortTexts(t, 20_000, manyRows(3000))
			if err = errors.Join(err, harm(b.sorted.file)); err != nil {
				t.Fatal(err)
			}
			err = b.Feed(t.Context(), func(ctx context.Context, sorted iter.Seq[*shardstore.Record]) error {
				if n := len(slices.Collect(sorted)); n == b.Len() || ctx.Err() == nil {
					t.Errorf("the sequence ended after %d records, and its context with %v", n, ctx.Err())
				}
				return nil
			})
			if !errors.Is(err, ErrSpill) {
				t.Errorf("got %v", err)
			}
		})
	}

	b := NewBatch(20_000, filepath.Join(t.TempDir(), "absent"))
	defer b.Close()
	if _, err := b.ReadFile(t.Context(), "a", strings.NewReader(manyRows(3000)), Options{}); !errors.Is(err, ErrSpill) || !errors.Is(err, os.ErrNotExist) {
		t.Errorf("without a directory: %v", err)
	}
}
