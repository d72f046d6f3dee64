package router

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
)

func TestImportCarriesFewEndedRecords(t *testing.T) {
	records := series(0, mostCarried+500, day)
	records[0].End, records[1].End = span.Max, 20*day
	n := newNode(t, Options{Now: (10 * day).Time})
	n.load(2, records...)
	active := n.active()
	if want := records[499].End; active.Range.Start != want || active.Records != mostCarried+2 {
		t.Errorf("the active shard starts at %s with %d records, want %s and %d", active.Range.Start, active.Records, want, mostCarried+2)
	}
	for _, r := range []span.Range{span.All(), span.At(active.Range.Start - 1), span.At(active.Range.Start), span.At(2 * day)} {
		n.expect(Query{Range: r}, overlapping(records, r)...)
	}
	if again := n.load(2, records...); len(again.Shards) > 0 {
		t.Errorf("importing again wrote %v", again.Shards)
	}
}

func TestLastEndsEqualsASort(t *testing.T) {
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 0))
		records, longest := series(0, 1+random.IntN(6*mostCarried), 0), int64(1)<<(10+random.IntN(12))
		last := records[len(records)-1].Start
		ends, all := lastEnds{floor: span.Min}, slices.Repeat([]span.Time{last}, mostCarried+1)
		for _, r := range records {
			r.End += span.Time(random.Int64N(longest) &^ 63)
			ends.add(&r)
			all = append(all, r.End)
		}
		slices.Sort(all)
		if got, want := ends.trim(last), all[len(all)-1-mostCarried]; got != want {
			t.Errorf("seed %d: got %d, want %d", seed, got, want)
		}
	}
}
