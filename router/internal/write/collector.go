package write

import (
	"cmp"
	"sync"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

// extentChunk is how many extents are worth a goroutine.
const extentChunk = 16 << 10

// extentCollector keeps the extents that an import sees while it checks its records. That
// saves the first import into a dataset the pass that plans. A goroutine gives them to the
// builder, since most of that work is waiting for fresh memory.
type extentCollector struct {
	first, last span.Time // of the starts
	filling     []span.Range

	// While busy, the rest belongs to the goroutine.
	busy     sync.WaitGroup
	full     []span.Range
	extents  *splitplan.Builder // nil unless extents are being collected
	expected int
}

// newCollector returns a collector, which must be closed. It collects nothing if there are
// stored records, which a plan must count too, or if the number of records is unknown: growing
// step by step costs more than the pass.
func (r *Rewrite) newCollector(line timeline, expected int) *extentCollector {
	c := &extentCollector{first: span.Max, expected: expected}
	if expected <= 0 || len(line) > 1 {
		return c
	}
	own, err := r.ownRows([]span.Range{span.All()}, shardstore.NeedKeys)
	if err != nil {
		return c // a later pass gets the same error
	}
	defer own.Close()
	if own.Next() == nil && own.Err() == nil {
		c.extents = splitplan.NewBuilder(r.ctx, r.memory, r.w.parts.Dir.Path)
	}
	return c
}

// add takes records that ascend by start.
func (c *extentCollector) add(r *shardstore.Record) {
	if c.extents == nil {
		return
	}
	c.first, c.last = min(c.first, r.Start), r.Start
	if c.filling = append(c.filling, r.Extent()); len(c.filling) == extentChunk {
		c.busy.Wait()
		c.filling, c.full = c.full[:0], c.filling
		c.busy.Go(func() { c.build(c.full) })
	}
}

func (c *extentCollector) build(chunk []span.Range) {
	extents := c.extents // read once, since add keeps writing to the same cache line
	if extents.Len() == 0 {
		extents.Grow(c.expected)
	}
	for _, e := range chunk {
		_ = extents.Add(e) // planning returns the same error
	}
}

// fits reports whether there is one region, and it holds exactly the collected extents.
func (c *extentCollector) fits(regions []region) bool {
	return c.extents != nil && len(regions) == 1 && regions[0].Start == span.Min && c.last < regions[0].End
}

// cut plans the shards of that region.
func (c *extentCollector) cut(r region, choose splitter) ([]Planned, error) {
	c.busy.Wait()
	c.build(c.filling)
	shards, err := choose.shards(r, c.first, c.extents)
	return shards, cmp.Or(err, c.close())
}

// close may be called more than once.
func (c *extentCollector) close() error {
	c.busy.Wait()
	if c.extents == nil {
		return nil
	}
	return c.extents.Close()
}
