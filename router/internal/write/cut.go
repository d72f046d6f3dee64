package write

import (
	"cmp"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

// Planned is a shard before or after a rebalance.
type Planned struct {
	span.Range
	Name    string `json:"name"` // empty for a shard that a dry run would write
	Records int64  `json:"records"`
	Kept    bool   `json:"kept"` // it is the same before and after
}

func rangesOf(shards []Planned) []span.Range {
	ranges := make([]span.Range, len(shards))
	for i, s := range shards {
		ranges[i] = s.Range
	}
	return ranges
}

// region is a range that is cut into shards as a whole.
type region struct {
	span.Range
	shards int // how many it has now; it keeps that number unless this costs too many copies
}

// splitter chooses the splitters of a region from the extents in it.
type splitter func(r region, extents *splitplan.Builder) (splitplan.Plan, error)

// shards plans a region. First is the least start of the extents.
func (choose splitter) shards(r region, first span.Time, extents *splitplan.Builder) (shards []Planned, err error) {
	p, err := choose(r, extents)
	if err != nil {
		return nil, err
	}
	for i, part := range split(r.Range, first, p.Splitters) {
		shards = append(shards, Planned{Range: part, Records: int64(p.Sizes[i])})
	}
	return shards, nil
}

// split cuts r at the splitters. If r has no lower bound, the first start becomes its bound,
// so that a shard claims no time before its records.
func split(r span.Range, first span.Time, splitters []span.Time) []span.Range {
	if r.Start == span.Min {
		r.Start = min(first, r.End-1)
	}
	var ranges []span.Range
	for _, at := range splitters {
		ranges, r.Start = append(ranges, span.Range{Start: r.Start, End: at}), at
	}
	return append(ranges, r)
}

// cut plans the shards of the ascending regions.
func (r *Rewrite) cut(regions []region, choose splitter) (shards []Planned, err error) {
	bounds := make([]span.Range, len(regions))
	for i, region := range regions {
		bounds[i] = region.Range
	}
	var extents *splitplan.Builder
	defer func() {
		if extents != nil {
			_ = extents.Close() // its file is no longer needed
		}
	}()
	var first span.Time
	var crossing []span.Range // into the next region
	add := func(i int, e span.Range) error {
		if i+1 < len(bounds) && e.End > bounds[i+1].Start {
			crossing = append(crossing, e)
		}
		first = min(first, e.Start)
		return extents.Add(e)
	}
	err = r.partition(bounds, rangeSink{
		need: shardstore.NeedKeys,
		begin: func(i int) error {
			extents, first = splitplan.NewBuilder(r.ctx, r.memory, r.w.parts.Dir.Path), span.Max
			extents.From(regions[i].Start)
			if len(regions) == 1 { // it gets all imported records, and usually few others
				extents.Grow(int(r.outcome.Records + r.outcome.Records/16))
			}
			carried := crossing
			crossing = crossing[:0] // add overwrites only what the loop has read
			for _, e := range carried {
				if err := add(i, e); err != nil {
					return err
				}
			}
			return nil
		},
		add: func(i int, record *shardstore.Record) error { return add(i, record.Extent()) },
		end: func(i int) error {
			defer extents.Close()
			planned, err := choose.shards(regions[i], first, extents)
			shards = append(shards, planned...)
			return err
		},
	})
	return shards, err
}

// splitterFor returns the splitter for a goal, or for the router's limit if the goal is zero. A
// number of shards is divided among the regions in proportion to the shards that they have.
func (r *Rewrite) splitterFor(goal splitplan.Goal, regions []region) splitter {
	if goal.Shards > 0 {
		present := 0
		for _, region := range regions {
			present += region.shards
		}
		spare := max(0, goal.Shards-len(regions))
		return func(region region, extents *splitplan.Builder) (splitplan.Plan, error) {
			share := int(float64(spare) * float64(region.shards) / float64(max(1, present)))
			spare, present = spare-share, present-region.shards
			return extents.Even(1 + share)
		}
	}
	return func(region region, extents *splitplan.Builder) (splitplan.Plan, error) {
		fewest, raise, err := extents.Refit(cmp.Or(goal.MaxRecords, r.w.config.ShardRecords))
		if raise.Raised() {
			r.notice("%s", raise)
		}
		if err == nil && goal.MaxRecords == 0 && len(fewest.Sizes) < region.shards {
			if finer, err := extents.Even(region.shards); err != nil || finer.Stored() <= 2*extents.Len() {
				return finer, err
			}
		}
		return fewest, err
	}
}

// recut rewrites each region as the fewest shards that keep to the limit, and starts the
// active shard at cut.
func (r *Rewrite) recut(regions []region, cut span.Time) error {
	if len(regions) == 0 {
		return nil
	}
	shards, err := r.cut(regions, r.splitterFor(splitplan.Goal{}, regions))
	if err != nil {
		return err
	}
	return r.run(rangesOf(shards), cut)
}
