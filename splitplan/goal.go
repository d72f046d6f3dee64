package splitplan

import (
	"errors"
	"fmt"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
)

// Goal says what a plan is for. Exactly one of Shards, MaxRecords and MaxBytes is positive.
type Goal struct {
	Shards     int   // the most buckets
	MaxRecords int   // the most extents in a bucket
	MaxBytes   int64 // the most bytes in a bucket, as given to [Builder.AddWeighted]

	// Align allows splitters only on its bounds.
	Align calendar.Grid
	// Range, unless it is zero, leaves out the extents that don't overlap it. Splitters lie inside it.
	Range span.Range
}

// Check returns an error unless one of the numbers is positive and the others are zero, the unit is
// known, and the range is zero or not empty.
func (g Goal) Check() error {
	switch {
	case g.Shards < 0:
		return errors.New("the number of shards must be positive")
	case g.MaxRecords < 0:
		return errors.New("the most records in a shard must be positive")
	case g.MaxBytes < 0:
		return errors.New("the most bytes in a shard must be positive")
	case g.Shards > 0 && g.MaxRecords > 0:
		return errors.New("a plan takes a number of shards or the most records in a shard, not both")
	case g.MaxBytes > 0 && (g.Shards > 0 || g.MaxRecords > 0):
		return errors.New("a plan takes only one of a number of shards, the most records in a shard, and the most bytes")
	case g.Shards == 0 && g.MaxRecords == 0 && g.MaxBytes == 0:
		return errors.New("a plan needs a number of shards or the most records in a shard")
	case g.bounds().Empty():
		return fmt.Errorf("the range %s is empty: it must end after it starts", g.Range)
	}
	_, err := calendar.ParseUnit(string(g.Align.Unit))
	return err
}

// bounds returns the time that the goal covers.
func (g Goal) bounds() span.Range {
	if g.Range == (span.Range{}) {
		return span.All()
	}
	return g.Range
}
