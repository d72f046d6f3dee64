package router

import (
	"cmp"
	"sync"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

// extentsInTurn is how many extents are worth a goroutine.
const extentsInTurn = 16 << 10

// gatherer keeps the extents that the survey sees, which spares the first import
// into a dataset the pass that plans. They go to the builder in a goroutine,
// since most of that work is to wait for fresh memory.
type gatherer struct {
	first, last span.Time // of the starts
	filling     []span.Range

	// While busy, the rest belongs to the goroutine.
	busy     sync.WaitGroup
	other    []span.Range
	extents  *splitplan.Builder // nil unless extents are being gathered
	expected int
}

// gather returns a gatherer, which must be closed. It is idle if there are
// stored records, which a plan has to count too, and if no number is expected:
// to grow by steps costs more than the pass.
func (w *rewrite) gather(line timeline, expected int) *gatherer {
	g := &gatherer{first: span.Max, expected: expected}
	if expected <= 0 || len(line) > 1 {
		return g
	}
	own, err := w.ownRows([]span.Range{span.All()}, shardstore.NeedKeys)
	if err != nil {
		return g // the passes that follow will meet it, if it matters
	}
	defer own.Close()
	if own.Next() == nil && own.Err() == nil {
		g.extents = splitplan.NewBuilder(w.ctx, w.memory, w.d.inHome(""))
	}
	return g
}

// add takes records that ascend by start.
func (g *gatherer) add(r *shardstore.Record) {
	if g.extents == nil {
		return
	}
	g.first, g.last = min(g.first, r.Start), r.Start
	if g.filling = append(g.filling, r.Extent()); len(g.filling) == extentsInTurn {
		g.busy.Wait()
		g.filling, g.other = g.other[:0], g.filling
		g.busy.Go(func() { g.build(g.other) })
	}
}

func (g *gatherer) build(turn []span.Range) {
	extents := g.extents // g's cache line is busy with filling
	if extents.Len() == 0 {
		extents.Grow(g.expected)
	}
	for _, e := range turn {
		_ = extents.Add(e) // the plan repeats the error
	}
}

// fits reports whether the regions are one, which has just the gathered extents.
func (g *gatherer) fits(regions []region) bool {
	return g.extents != nil && len(regions) == 1 && regions[0].Start == span.Min && g.last < regions[0].End
}

// cut plans the shards of the region that g fits.
func (g *gatherer) cut(r region, plan planner) ([]Planned, error) {
	g.busy.Wait()
	g.build(g.filling)
	shards, err := plan.shards(r, g.first, g.extents)
	return shards, cmp.Or(err, g.close())
}

// close may be repeated.
func (g *gatherer) close() error {
	g.busy.Wait()
	if g.extents == nil {
		return nil
	}
	return g.extents.Close()
}
