package active

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/dgraph-io/badger/v4"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

type model map[shardstore.Key]shardstore.Record

func (m model) check(t *testing.T, v *View, rng *rand.Rand) {
	t.Helper()
	keys := slices.SortedFunc(maps.Keys(m), shardstore.Key.Compare)
	if v.Info().Records != int64(len(keys)) {
		t.Fatalf("the summary has %d records of %d", v.Info().Records, len(keys))
	}
	for range 10 {
		key, q := randomKey(rng), shardstore.Query{EndsAfter: span.Time(rng.IntN(400) - 200), StartsBefore: span.Time(rng.IntN(400) - 150)}
		if q.From.Start = span.Min; rng.IntN(2) == 0 {
			q.From = key
		}
		got, err := v.Get(t.Context(), key)
		if want, held := m[key]; err != nil || held != (got != nil) || held && !got.Equal(&want) {
			t.Fatalf("%v: got %v, %v", key, got, err)
		}
		it, n := v.Scan(t.Context(), q), int64(0)
		for _, k := range keys {
			if want := m[k]; q.Matches(&want) {
				if n, got = n+1, it.Next(); got == nil || !got.Equal(&want) {
					t.Fatalf("%+v: got %v, want %v: %v", q, got, want, it.Err())
				}
			}
		}
		if extra, err := shardstore.Drain(it); extra > 0 || err != nil {
			t.Fatalf("%+v: %d records too many, %v", q, extra, err)
		}
		if count, err := v.Count(t.Context(), q); count != n || err != nil {
			t.Fatalf("%+v: counted %d of %d, %v", q, count, n, err)
		}
	}
}

func randomKey(rng *rand.Rand) shardstore.Key {
	return shardstore.Key{Start: span.Time(rng.IntN(300) - 150), ID: "a" + strings.Repeat("\x00", rng.IntN(3))}
}

// keysOf counts the keys in Badger that the active shard has.
func keysOf(v *View) (n int) {
	it := v.txn.NewIterator(badger.IteratorOptions{Prefix: []byte{v.sum.Shard.Prefix}})
	defer it.Close()
	for it.Rewind(); it.Valid(); it.Next() {
		n++
	}
	return n
}

func TestLeavesFollowAModel(t *testing.T) {
	for seed := range uint64(3) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			s, kind := cachedStore(t, span.Min, 0)
			m, rng := model{}, rand.New(rand.NewPCG(seed, 0))
			for round := range 80 {
				if round%30 == 29 {
					reopen(t, s, func() {})
					s.UseCache(kind)
				}
				before, then := s.View(), maps.Clone(m)
				changes := make([]Change, 1+rng.IntN(1<<rng.IntN(9)))
				for i := range changes {
					key, c := randomKey(rng), &changes[i]
					c.ID, c.Start, c.End = key.ID, key.Start, key.Start+span.Time(rng.IntN(1<<rng.IntN(8)))
					switch rng.IntN(40) {
					case 0:
						c.End = span.Max
					case 1, 2:
						c.Fields = padded(1, rng.IntN(1<<rng.IntN(17)))[0].Fields
					}
					if m[key], c.Deleted = c.Record, rng.IntN(80) < round; c.Deleted {
						delete(m, key)
					}
				}
				must(t, s.Apply(changes))
				after := s.View()
				then.check(t, before, rng)
				m.check(t, after, rng)
				before.Close()
				after.Close()
			}
			var rest []Change
			for _, r := range m {
				rest = append(rest, Change{Record: r, Deleted: true})
			}
			must(t, s.Apply(rest))
			if v := view(t, s); keysOf(v) != 0 || v.Info().Bytes != 0 {
				t.Errorf("%d keys and %d bytes are left", keysOf(v), v.Info().Bytes)
			}
		})
	}
}

func TestRecordsShareKeys(t *testing.T) {
	changes := many(5000)
	for _, most := range []int{1100, 2000} { // in order, and shuffled
		s := newStore(t, span.Min)
		for batch := range slices.Chunk(changes, 100) {
			must(t, s.Apply(batch))
		}
		if n := keysOf(view(t, s)); n > most {
			t.Errorf("%d records take %d keys", len(changes), n)
		}
		rand.New(rand.NewPCG(1, 0)).Shuffle(len(changes), func(i, j int) { changes[i], changes[j] = changes[j], changes[i] })
	}
}

func TestLargeRecordIsNotCopiedForANeighbour(t *testing.T) {
	s, changes := newStore(t, span.Min), many(3)
	changes[1].Fields = padded(1, 2*leafBytes)[0].Fields
	version := func() uint64 {
		v := view(t, s)
		item, err := v.txn.Get(v.sum.Shard.leafKey(encodeKey(changes[1].Key())))
		must(t, err)
		return item.Version()
	}
	must(t, s.Apply(changes[1:2]))
	written := version()
	if must(t, s.Apply([]Change{changes[0], changes[2]})); version() != written || scanned(t, s) != 3 {
		t.Errorf("version %d became %d, with %d records", written, version(), scanned(t, s))
	}
}

func BenchmarkApply(b *testing.B) {
	for _, order := range []string{"ascending", "random"} {
		b.Run(order, func(b *testing.B) {
			changes := padded(100_000, 20)
			if order == "random" {
				rand.New(rand.NewPCG(1, 0)).Shuffle(len(changes), func(i, j int) { changes[i], changes[j] = changes[j], changes[i] })
			}
			for b.Loop() {
				s, err := Create(nil, b.TempDir()+"/store", span.Min)
				must(b, err)
				for batch := range slices.Chunk(changes, 1000) {
					must(b, s.Apply(batch))
				}
				must(b, s.Close())
			}
		})
	}
}

func BenchmarkCount(b *testing.B) {
	s, err := Create(nil, b.TempDir()+"/store", span.Min)
	must(b, err)
	defer s.Close()
	must(b, s.Replay(padded(200_000, 20)))
	v := s.View()
	defer v.Close()
	for _, matches := range []span.Time{10, 100_000} {
		b.Run(fmt.Sprint(int64(matches)), func(b *testing.B) {
			for b.Loop() {
				if n, err := v.Count(b.Context(), shardstore.Overlapping(span.Range{Start: 5004, End: 5000 + matches})); n != int64(matches) {
					b.Fatal(n, err)
				}
			}
		})
	}
}
