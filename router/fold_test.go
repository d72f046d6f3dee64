package router

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/timesplice/timesplice/catalog/span"
)

// flakyContext fails one call of Err, and so one read.
type flakyContext struct {
	context.Context
	left atomic.Int64
}

func (c *flakyContext) Err() error {
	if c.left.Add(-1) == 0 {
		return ErrBusy
	}
	return c.Context.Err()
}

func TestFoldRegionsDoNotOverlapWhenAReadFails(t *testing.T) {
	n := newNode(t, Options{ShardRecords: 100})
	n.load(0, openAndPoints()[:170]...)
	w, err := n.d().beginRewrite(n.ctx)
	must(t, err)
	must(t, w.run(split(between(0, w.from.activeStart()), 0, []span.Time{2000, 2100, 2200, 2300, 2400, 2500}), w.from.activeStart()))
	w.end()
	n.write(record{ID: "a", Start: 2001, End: 2001}, record{ID: "b", Start: 2501, End: 2501})
	w, err = n.d().beginRewrite(n.ctx)
	must(t, err)
	defer w.end()
	line, err := w.lateTimeline()
	must(t, err)
	for call, failed := int64(1), true; failed; call++ {
		ctx := &flakyContext{Context: n.ctx}
		ctx.left.Store(call)
		w.ctx = ctx
		regions := w.foldRegions(line, w.from.activeStart())
		for i := 1; i < len(regions); i++ {
			if regions[i].Start < regions[i-1].End {
				t.Fatalf("with a failure at call %d, the regions are %v", call, regions)
			}
		}
		failed = ctx.left.Load() <= 0
	}
}
