package extsort

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"os"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/internal/base/tempfile"
	"github.com/timesplice/timesplice/shardstore"
)

// filled returns a sorter with files of so many rows. All rows have one start and no id,
// and each content occurs three times in its file.
func filled(t *testing.T, memory int64, files ...int) *Sorter {
	t.Helper()
	var packer Packer
	s := New(&packer, memory, t.TempDir())
	t.Cleanup(s.Close)
	for file, n := range files {
		for i := range n {
			rec := shardstore.Record{Fields: []shardstore.Field{{Name: "n", Value: fmt.Sprint(i % (n / 3))}}}
			if err := s.Add(t.Context(), packer.Pack(nil, &rec, file, i), 1); err != nil {
				t.Fatal(err)
			}
		}
	}
	if err := s.Wait(); err != nil {
		t.Fatal(err)
	}
	return s
}

func TestOneStartBeyondMemory(t *testing.T) {
	s := filled(t, 1000, 6000, 3000)
	if err := s.Sort(t.Context()); err != nil || s.Len() != 6000 || s.Repeats() != 3000 {
		t.Fatalf("%d records and %d repeats: %v", s.Len(), s.Repeats(), err)
	}
	// The runs, the merged runs and the result: once for all rows, and once for those with suffixes.
	if s.sorted.file == nil || len(s.storage.files) != 6 {
		t.Errorf("the batch took %d files", len(s.storage.files))
	}
	if left, _ := os.ReadDir(s.storage.dir); len(left) > 0 {
		t.Errorf("a kill would leave %v behind", left)
	}
}

func TestFailuresOfTemporaryFiles(t *testing.T) {
	for name, harm := range map[string]func(*spillFile) error{
		"closed":    func(f *spillFile) error { return f.Close() },
		"truncated": func(f *spillFile) error { return f.Truncate(f.size / 2) },
		"changed": func(f *spillFile) error {
			_, err := f.WriteAt([]byte("????"), f.size/2)
			return err
		},
	} {
		t.Run(name+" before the merge", func(t *testing.T) {
			s := filled(t, 20_000, 3000)
			if err := harm(s.unsorted.file); err != nil {
				t.Fatal(err)
			}
			if err := s.Sort(t.Context()); !errors.Is(err, tempfile.ErrFailed) {
				t.Errorf("got %v", err)
			}
		})
		t.Run(name+" after it", func(t *testing.T) {
			s := filled(t, 20_000, 3000)
			err := s.Sort(t.Context())
			if err = errors.Join(err, harm(s.sorted.file)); err != nil {
				t.Fatal(err)
			}
			err = s.Feed(t.Context(), func(ctx context.Context, sorted iter.Seq[*shardstore.Record]) error {
				if n := len(slices.Collect(sorted)); n == s.Len() || ctx.Err() == nil {
					t.Errorf("the sequence ended after %d records, and its context with %v", n, ctx.Err())
				}
				return nil
			})
			if !errors.Is(err, tempfile.ErrFailed) {
				t.Errorf("got %v", err)
			}
		})
	}

}
