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
