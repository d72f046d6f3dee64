package native

import (
	"path/filepath"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/shardtest"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func everything() shardstore.Query { return shardstore.Overlapping(span.All()) }

// write makes a shard and returns its directory.
func write(tb testing.TB, records []shardstore.Record) string {
	tb.Helper()
	dir := filepath.Join(tb.TempDir(), "shard")
	w := must(Create(dir))
	defer w.Abort()
	for i := range records {
		if err := w.Add(&records[i]); err != nil {
			tb.Fatal(err)
		}
	}
	must(w.Finish("id", "origin", 1, span.All()))
	return dir
}

func newKind(tb testing.TB, maxOpen int) *Kind {
	k := NewKind(maxOpen)
	tb.Cleanup(func() { check(tb, k.Close()) })
	return k
}

func open(tb testing.TB, k *Kind, dir string) *Shard {
	tb.Helper()
	s, err := k.Open(tb.Context(), dir)
	check(tb, err)
	return s.(*Shard)
}

func TestConformance(t *testing.T) {
	shardtest.Run(t, func(t *testing.T, records []shardstore.Record) shardstore.Reader {
		return open(t, newKind(t, 1), write(t, records))
	})
}
