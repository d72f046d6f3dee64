package plan

import (
	"cmp"
	"errors"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/active"
	"github.com/timesplice/timesplice/splitplan"
)

// Options steer a plan.
type Options struct {
	Goal splitplan.Goal
	// ByStart counts each record at its start alone, as a database does that
	// stores a row in one partition.
	ByStart bool
}

// Add adds a record to extents as the options count it: only within the goal's range, and with
// its bytes if the goal limits those.
func (o *Options) Add(extents *splitplan.Builder, r *shardstore.Record) error {
	extent := r.Extent()
	if o.ByStart {
		extent = span.At(r.Start)
	}
	switch {
	case !extent.Overlaps(o.within()):
		return nil
	case o.Goal.MaxBytes > 0:
		return extents.AddWeighted(extent, int64(active.RecordBytes(r)))
	}
	return extents.Add(extent)
}

func (o *Options) within() span.Range { return cmp.Or(o.Goal.Range, span.All()) }

// Extents are the records that some options count. Its methods are those of [splitplan.Builder].
type Extents interface {
	Report(splitplan.Goal) (splitplan.Report, error)
	Counts(at []span.Time) (splitplan.Counts, error)
	ByteCounts(at []span.Time) (splitplan.Counts, error)
}

// noticed adds a view's notices to each report.
type noticed struct {
	Extents
	notices []string
}

func (n noticed) Report(g splitplan.Goal) (splitplan.Report, error) {
	report, err := n.Extents.Report(g)
	report.Notices = n.notices
	return report, err
}

var errNoBytes = errors.New("the records were read without their bytes")

// indexed is the index as [Extents].
type indexed struct{ tree *splitplan.Tree }

func (x indexed) Report(g splitplan.Goal) (splitplan.Report, error) {
	if g.MaxBytes > 0 {
		return splitplan.Report{}, errNoBytes
	}
	if err := g.Check(); err != nil {
		return splitplan.Report{}, err
	}
	return x.tree.Report(g), nil
}

func (x indexed) Counts(at []span.Time) (splitplan.Counts, error) { return x.tree.Counts(at), nil }

func (indexed) ByteCounts([]span.Time) (splitplan.Counts, error) {
	return splitplan.Counts{}, errNoBytes
}
