package native

import (
	"encoding/base64"
	"math/rand/v2"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/shardtest"
)

const second span.Time = 1_000_000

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

func newKind(tb testing.TB, maxOpen int) *Kind { return kindWithin(tb, maxOpen, 0) }

func kindWithin(tb testing.TB, maxOpen int, memory int64) *Kind {
	k := NewKind(maxOpen, memory)
	tb.Cleanup(func() { check(tb, k.Close()) })
	return k
}

func open(tb testing.TB, k *Kind, dir string) *Shard {
	tb.Helper()
	s, err := k.Open(tb.Context(), dir)
	check(tb, err)
	return s.(*Shard)
}

// synthetic returns n records a second apart, with that many bytes in a field
// that hardly compresses.
func synthetic(seed uint64, n, noise int) []shardstore.Record {
	rng, bytes := rand.New(rand.NewPCG(seed, 0)), rand.NewChaCha8([32]byte{byte(seed)})
	records, buf := make([]shardstore.Record, n), make([]byte, noise)
	for i := range records {
		must(bytes.Read(buf))
		start := span.Time(i) * second
		records[i] = shardstore.Record{
			ID: strconv.Itoa(rng.IntN(1e6)), Start: start, End: start + span.Time(rng.IntN(100))*second,
			Fields: []shardstore.Field{
				{Name: "zone", Value: "z" + strconv.Itoa(rng.IntN(60))},
				{Name: "noise", Value: base64.StdEncoding.EncodeToString(buf)},
			},
		}
	}
	return records
}

// readRest returns the error that ends it. It fails the test if it yields
// anything but want, or ends early without an error.
func readRest(tb testing.TB, it shardstore.Iterator, want []shardstore.Record) error {
	tb.Helper()
	defer it.Close()
	n := 0
	for r := it.Next(); r != nil; r = it.Next() {
		if n == len(want) || !r.Equal(&want[n]) {
			tb.Fatalf("record %d is wrong: %.200v", n, *r)
		}
		n++
	}
	if it.Err() == nil && n < len(want) {
		tb.Fatalf("the scan ended after %d of %d records without an error", n, len(want))
	}
	return it.Err()
}

func TestConformance(t *testing.T) {
	for name, prepare := range map[string]func(*Shard){
		"cold": func(s *Shard) { s.ranks.threshold, s.hint.threshold = 0, 0 },
		"hot":  func(s *Shard) { s.ranks.heat.Store(s.ranks.threshold); s.hint.heat.Store(s.hint.threshold) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			shardtest.Run(t, func(t *testing.T, records []shardstore.Record) shardstore.Reader {
				s := open(t, newKind(t, 1), write(t, records))
				prepare(s)
				return s
			})
		})
	}
}
