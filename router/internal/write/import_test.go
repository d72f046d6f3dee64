package write

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
)

func TestLastEndsEqualsASort(t *testing.T) {
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 0))
		records, longest := series(0, 1+random.IntN(6*MaxCarried), 0), int64(1)<<(10+random.IntN(12))
		last := records[len(records)-1].Start
		ends, all := lastEnds{floor: span.Min}, slices.Repeat([]span.Time{last}, MaxCarried+1)
		for _, r := range records {
			r.End += span.Time(random.Int64N(longest) &^ 63)
			ends.add(&r)
			all = append(all, r.End)
		}
		slices.Sort(all)
		if got, want := ends.trim(last), all[len(all)-1-MaxCarried]; got != want {
			t.Errorf("seed %d: got %d, want %d", seed, got, want)
		}
	}
}
