package active

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
)

func shuffled(changes []Change) []Change {
	rand.New(rand.NewPCG(1, 0)).Shuffle(len(changes), func(i, j int) { changes[i], changes[j] = changes[j], changes[i] })
	return changes
}

func TestOnlyWritesOutOfOrderKeepAMirror(t *testing.T) {
	s, _ := cachedStore(t, span.Min, 0)
	changes, keeper := many(30_000), &s.cache.shard.keeper
	write := func(changes []Change, size int, wantMirror bool) {
		t.Helper()
		for batch := range slices.Chunk(changes, size) {
			must(t, s.Apply(batch))
		}
		if got := keeper.mirror() != nil; got != wantMirror {
			t.Fatalf("it has a mirror: %t", got)
		}
	}
	write(changes[:5000], 500, false)
	write(shuffled(changes[5000:20_000]), 500, true)
	first := keeper.mirror()
	write(shuffled(padded(6000, 200)), 6000, true) // which fits no transaction
	for i := range changes[:3000] {
		changes[i].Deleted = true
	}
	write(shuffled(changes[:3000]), 500, true)

	v := view(t, s)
	stored, err := readMirror(&v.sum.Shard, v.txn)
	must(t, err)
	if m := keeper.mirror(); m != first || m.bytes != stored.bytes || !slices.Equal(m.leaves.Items(), stored.leaves.Items()) {
		t.Fatal("the mirror was read again, or differs from the table")
	}
	write(changes[20_000:], 25, false)
}

func TestLargeBatchInRandomOrderRewritesFewLeaves(t *testing.T) {
	var written []int64
	for _, changes := range [][]Change{many(60_000), shuffled(many(60_000))} {
		s := newStore(t, span.Min)
		must(t, s.Apply(changes))
		written = append(written, s.summary.Bytes)
	}
	if written[0] != written[1] {
		t.Errorf("%d bytes were written in order, and %d in random order", written[0], written[1])
	}
}
