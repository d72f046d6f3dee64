package router

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
)

func TestExpectingRecordsChangesNoPlan(t *testing.T) {
	const many = 2*(16<<10) + 500 // over two chunks of the collector
	records, random := series(0, many, 0), rand.New(rand.NewPCG(1, 0))
	for i := range records {
		records[i].End += span.Time(random.Int64N(5000))
	}
	for name, c := range map[string]struct {
		incoming, stored []record
		now              span.Time
		opts             ImportOptions
	}{
		"a first import":      {records, nil, day, ImportOptions{Shards: 3, Expected: many}},
		"more than expected":  {records, nil, day, ImportOptions{ShardRecords: many / 2, Expected: 1, Memory: 64 << 10}},
		"stored records":      {records[100:200], records[:100], day, ImportOptions{Shards: 3, Expected: 100}},
		"a few in the future": {records[:100], nil, records[90].Start, ImportOptions{Shards: 3, Expected: 100}},
	} {
		t.Run(name, func(t *testing.T) {
			plan := func(opts ImportOptions) (shards []Planned) {
				n := newNode(t, Options{Now: c.now.Time})
				if c.stored != nil {
					n.write(c.stored...)
				}
				_, err := n.tryImport(opts, c.incoming...)
				must(t, err)
				for _, s := range n.sealed() {
					shards = append(shards, Planned{Range: s.Range, Records: s.Records})
				}
				return shards
			}
			unaware := c.opts
			unaware.Expected = 0
			if got, want := plan(c.opts), plan(unaware); len(got) < 2 || !slices.Equal(got, want) {
				t.Errorf("got %v, want %v", got, want)
			}
		})
	}
}

func TestFirstImportByBytesReadsItsRecordsTwice(t *testing.T) {
	records := series(0, 100, 3)
	cuts := func(expected int) (ranges []span.Range, passes int) {
		n := newNode(t, Options{})
		n.configure("rollover: {bytes: 3000}")
		_, err := n.Import(n.ctx, "d", func(yield func(*record) bool) {
			passes++
			for i := 0; i < len(records) && yield(&records[i]); {
				i++
			}
		}, ImportOptions{Expected: expected})
		must(t, err)
		for _, shard := range n.sealed() {
			ranges = append(ranges, shard.Range)
		}
		return ranges, passes
	}
	want, _ := cuts(0)
	if got, passes := cuts(len(records)); passes != 2 || len(got) < 2 || !slices.Equal(got, want) {
		t.Errorf("%d passes give the shards %v, want 2 passes and %v", passes, got, want)
	}
}
