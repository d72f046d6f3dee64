package active

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
)

// awkwardChange has a key near the time 0, and at times an id or a field that
// fills a leaf, or goes to the value log.
func awkwardChange(rng *rand.Rand) (c Change) {
	key := randomKey(rng)
	c.ID, c.Start, c.End = key.ID, key.Start, key.Start+span.Time(rng.IntN(1<<rng.IntN(9)))
	switch rng.IntN(30) {
	case 0:
		c.End = span.Max
	case 1:
		c.ID = strings.Repeat("a", shardstore.MaxIDBytes)
	case 2:
		c.ID = strings.Repeat("a", leafBytes-30-rng.IntN(2))
	case 3:
		c.Fields = padded(1, inlineBytes-rng.IntN(60))[0].Fields
	case 4, 5, 6, 7, 8, 9, 10, 11:
		c.End, c.Deleted = c.Start, true
	}
	return c
}

// Some batches are cut short after any number of changes, and finished from the
// redo file.
func TestBothTablesFollowAModel(t *testing.T) {
	for seed := range uint64(2) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			s, rng := newStore(t, 0), rand.New(rand.NewPCG(seed, 1))
			shard, overlay := model{}, map[shardstore.Key]Change{}
			for round := range 40 {
				changes := make([]Change, 1+rng.IntN(1<<rng.IntN(9)))
				for i := range changes {
					c := awkwardChange(rng)
					if c.Until = c.Extent().End; c.Start < 0 {
						if old, hides := overlay[c.Key()]; hides {
							c.Until = max(c.Until, old.Until)
						}
						overlay[c.Key()] = c
					}
					if changes[i], shard[c.Key()] = c, c.Record; c.Deleted || c.Extent().End <= 0 {
						delete(shard, c.Key())
					}
				}
				if round%8 < 7 {
					must(t, s.Apply(changes))
				} else {
					must(t, writeRedo(nil, s.dir.Path, changes))
					must(t, s.Replay(changes[:rng.IntN(len(changes)+1)]))
					reopen(t, s, func() {})
				}
				v := s.View()
				shard.check(t, v, rng)
				checkOverlay(t, v, overlay, rng)
				v.Close()
			}
		})
	}
}

func checkOverlay(t *testing.T, v *View, overlay map[shardstore.Key]Change, rng *rand.Rand) {
	t.Helper()
	if n, _ := v.Overlay(); n != int64(len(overlay)) {
		t.Fatalf("the summary has %d late changes of %d", n, len(overlay))
	}
	keys := slices.SortedFunc(maps.Keys(overlay), shardstore.Key.Compare)
	for range 10 {
		start := span.Time(rng.IntN(400) - 160)
		r := span.Range{Start: start, End: start + 1 + span.Time(rng.IntN(1<<rng.IntN(8)))}
		var got, want []Change
		for c, err := range v.LateChanges(t.Context(), r) {
			must(t, err)
			got = append(got, Change{c.Clone(), c.Deleted, c.Until})
		}
		for _, key := range keys {
			if c := overlay[key]; c.Hull().Overlaps(r) {
				want = append(want, c)
			}
		}
		if !slices.EqualFunc(got, want, func(a, b Change) bool { return a.Equal(&b.Record) && a.Deleted == b.Deleted && a.Until == b.Until }) {
			t.Fatalf("%v: got %d late changes and want %d, or they differ", r, len(got), len(want))
		}
	}
}
