package write

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/splitplan"
)

// openAndPoints returns 110 open-ended records and 2,000 later points.
func openAndPoints() []record {
	open := series(0, 110, 0)
	for i := range open {
		open[i].End = span.Max
	}
	return append(open, series(2000, 2000, 0)...)
}

// flakyContext fails one call of Err, and so one read.
type flakyContext struct {
	context.Context
	left atomic.Int64
}

func (c *flakyContext) Err() error {
	if c.left.Add(-1) == 0 {
		return classed.ErrBusy
	}
	return c.Context.Err()
}

func TestFoldRegionsDoNotOverlapWhenAReadFails(t *testing.T) {
	d := newNode(t, Config{ShardRecords: 100}, 192<<20).open("d")
	d.load(openAndPoints()[:170])
	d.rewrite(func(r *Rewrite) error {
		return r.run(r.split(span.Range{End: r.from.activeStart()}, 0, []span.Time{2000, 2100, 2200, 2300, 2400, 2500}), r.from.activeStart())
	})
	must(t, d.write(record{ID: "a", Start: 2001, End: 2001}, record{ID: "b", Start: 2501, End: 2501}))
	d.rewrite(func(r *Rewrite) error {
		line, err := r.from.lateTimeline(r.ctx, anyChange)
		must(t, err)
		for call, failed := int64(1), true; failed; call++ {
			ctx := &flakyContext{Context: t.Context()}
			ctx.left.Store(call)
			r.ctx = ctx
			regions := r.foldRegions(line, r.from.activeStart())
			for i := 1; i < len(regions); i++ {
				if regions[i].Start < regions[i-1].End {
					t.Fatalf("with a failure at call %d, the regions are %v", call, regions)
				}
			}
			failed = ctx.left.Load() <= 0
		}
		return nil
	})
}

func TestShardsThatAreMostlyCopiesShrinkAgain(t *testing.T) {
	for fix, apply := range map[string]func(dataset) []record{
		"a fold": func(d dataset) []record {
			late := record{ID: "late", Start: 1, End: span.Max}
			must(t, d.write(late))
			d.rewrite((*Rewrite).Seal)
			return []record{late}
		},
		"a rebalance": func(d dataset) []record {
			var result Rebalanced
			d.rewrite(func(r *Rewrite) error {
				must(t, r.planRebalance(RebalanceOptions{}, &result))
				return r.rebalance(&result)
			})
			return nil
		},
	} {
		d, records := newNode(t, Config{ShardRecords: 100}, 192<<20).open("d"), openAndPoints()
		d.load(records)
		// Cut as the first release's folds did: finely, although no user asked for it.
		d.rewrite(func(r *Rewrite) error {
			whole := []region{{Range: span.Range{End: r.from.activeStart()}, shards: 1}}
			shards, err := r.cut(whole, r.splitterFor(splitplan.Goal{Shards: 120}, whole))
			return errors.Join(err, r.run(rangesOf(shards), r.from.activeStart()))
		})
		if _, stored := d.stored(); stored < 6*int64(len(records)) {
			t.Fatalf("only %d records are stored", stored)
		}
		records = append(records, apply(d)...)
		if shards, stored := d.stored(); shards > 22 || stored > 22*int64(len(records))/10 {
			t.Errorf("after %s, %d shards store %d records for %d", fix, shards, stored, len(records))
		}
		d.expect(records)
	}
}
