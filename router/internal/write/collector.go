package write

import (
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/active"
	"github.com/timesplice/timesplice/splitplan"
)

// extentCollector keeps the extents that an import sees while it checks its records. That
// saves the first import into a dataset the pass that plans.
type extentCollector struct {
	first, last span.Time          // of the starts
	byBytes     bool               // the extents are weighted with their records' bytes
	extents     *splitplan.Builder // nil unless extents are being collected
}

// newCollector returns a collector, which must be closed. It collects nothing if there are
// stored records, which a plan must count too, or if the number of records is unknown: growing
// step by step costs more than the pass.
func (r *Rewrite) newCollector(line timeline, expected int) *extentCollector {
	c := &extentCollector{first: span.Max, byBytes: r.byBytes}
	if expected <= 0 || len(line) > 1 {
		return c
	}
	own, err := r.ownRows([]span.Range{span.All()}, shardstore.NeedKeys)
	if err != nil {
		return c // a later pass gets the same error
	}
	defer own.Close()
	if own.Next() == nil && own.Err() == nil {
		c.extents = r.newBuilder(span.Min, r.memory)
		c.extents.Grow(expected)
	}
	return c
}

// add takes records that ascend by start. The extents must not be nil. Planning returns any error.
func (c *extentCollector) add(r *shardstore.Record) {
	if c.first, c.last = min(c.first, r.Start), r.Start; c.byBytes {
		_ = c.extents.AddWeighted(r.Extent(), int64(active.RecordBytes(r)))
	} else {
		_ = c.extents.Add(r.Extent())
	}
}

// fits reports whether there is one region, and it holds exactly the collected extents.
func (c *extentCollector) fits(regions []region) bool {
	return c.extents != nil && len(regions) == 1 && regions[0].Start == span.Min && c.last < regions[0].End
}

// close frees the extents. It may be called more than once.
func (c *extentCollector) close() {
	if c.extents != nil {
		_ = c.extents.Close() // its file is no longer needed
	}
}
