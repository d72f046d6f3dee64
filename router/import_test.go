package router

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/write"
	"github.com/timesplice/timesplice/shardstore"
)

func TestImportCarriesFewEndedRecords(t *testing.T) {
	records := series(0, write.MaxCarried+500, day)
	records[0].End, records[1].End = span.Max, 20*day
	n := newNode(t, Options{Now: (10 * day).Time})
	n.load(2, records...)
	active := n.active()
	if want := records[499].End; active.Range.Start != want || active.Records != write.MaxCarried+2 {
		t.Errorf("the active shard starts at %s with %d records, want %s and %d", active.Range.Start, active.Records, want, write.MaxCarried+2)
	}
	for _, r := range []span.Range{span.All(), span.At(active.Range.Start - 1), span.At(active.Range.Start), span.At(2 * day)} {
		n.expect(Query{Range: r}, overlapping(records, r)...)
	}
	if again := n.load(2, records...); len(again.Shards) > 0 {
		t.Errorf("importing again wrote %v", again.Shards)
	}
}

// Shards here have several blocks of crossing records, and cuts move later over
// records that were written, replaced or changed late.
func TestImportsOfLongIntervalsFollowAModel(t *testing.T) {
	const stretch = 10_000
	rng, own := rand.New(rand.NewPCG(1, 0)), map[shardstore.Key]record{}
	draw := func(count int, from, longest span.Time) []record {
		records := map[shardstore.Key]record{}
		for range count {
			r := record{ID: fmt.Sprint(rng.IntN(2)), Start: from + span.Time(rng.IntN(stretch))}
			if r.End = r.Start + span.Time(rng.Int64N(int64(longest))); rng.IntN(100) == 0 {
				r.End = span.Max
			}
			r.Fields = []shardstore.Field{{Name: fmt.Sprint("f", rng.IntN(3)), Value: fmt.Sprintf("%.2f", rng.Float64())}}
			records[r.Key()], own[r.Key()] = r, r
		}
		return sorted(records)
	}
	n := newNode(t, Options{})
	for _, from := range []span.Time{0, 2 * stretch, -stretch / 2} {
		n.write(draw(100, from, 1)...)
		n.write(draw(100, from+stretch, 6*stretch)...)
		n.load(4, draw(2*write.MaxCarried, from, 8*stretch)...)
		all := sorted(own)
		n.expect(everything, all...)
		for _, s := range n.list().Shards {
			if s.Range.Start >= from+stretch { // where all are crossing records
				n.expect(Query{Range: span.At(s.Range.Start)}, overlapping(all, span.At(s.Range.Start))...)
			}
			if want := len(overlapping(all, s.Range)); s.State == StateActive && s.Records != int64(want) {
				t.Fatalf("the active shard has %d records of %d", s.Records, want)
			}
		}
	}
	n.seal()
	all := sorted(own)
	for _, s := range n.list().Shards {
		if want := len(overlapping(all, s.Range)); s.Records != int64(want) {
			t.Errorf("the shard for %v has %d records of %d", s.Range, s.Records, want)
		}
	}
}
