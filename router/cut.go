package router

import (
	"cmp"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

// region is a stretch of time that is cut into shards as a whole.
type region struct {
	span.Range
	shards int // how many it has now, which it keeps if copies allow
}

// planner chooses the splitters of a region from its extents.
type planner func(r region, extents *splitplan.Builder) (splitplan.Plan, error)

// shards plans a region, in which first is the least start of the extents.
func (plan planner) shards(r region, first span.Time, extents *splitplan.Builder) (shards []Planned, err error) {
	p, err := plan(r, extents)
	if err != nil {
		return nil, err
	}
	for i, part := range split(r.Range, first, p.Splitters) {
		shards = append(shards, Planned{Range: part, Records: int64(p.Sizes[i])})
	}
	return shards, nil
}

// cut plans the shards of the ascending regions.
func (w *rewrite) cut(regions []region, plan planner) (shards []Planned, err error) {
	bounds := make([]span.Range, len(regions))
	for i, r := range regions {
		bounds[i] = r.Range
	}
	var extents *splitplan.Builder
	defer func() {
		if extents != nil {
			err = cmp.Or(err, extents.Close())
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
	err = w.deal(bounds, hand{
		need: shardstore.NeedKeys,
		begin: func(i int) error {
			extents, first = splitplan.NewBuilder(w.ctx, w.memory, w.d.inHome("")), span.Max
			extents.From(regions[i].Start)
			if len(regions) == 1 { // it gets all that come in, and mostly few others
				extents.Grow(int(w.outcome.Records + w.outcome.Records/16))
			}
			carried := crossing
			crossing = crossing[:0] // add overwrites only what has been read
			for _, e := range carried {
				if err := add(i, e); err != nil {
					return err
				}
			}
			return nil
		},
		take: func(i int, r *shardstore.Record) error { return add(i, r.Extent()) },
		done: func(i int) error {
			planned, err := plan.shards(regions[i], first, extents)
			if err != nil {
				return err
			}
			shards = append(shards, planned...)
			err, extents = extents.Close(), nil
			return err
		},
	})
	return shards, err
}

// split cuts r at the splitters. If r has no lower bound, the first start in it
// gives it one, so that a shard claims no time of which it knows nothing.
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

func rangesOf(shards []Planned) []span.Range {
	ranges := make([]span.Range, len(shards))
	for i, s := range shards {
		ranges[i] = s.Range
	}
	return ranges
}

// toward returns the planner for a goal, or for the router's limit if it is zero.
// A number of shards is shared among the regions as their present shards are.
func (w *rewrite) toward(goal splitplan.Goal, regions []region) planner {
	if goal.Shards > 0 {
		present := 0
		for _, r := range regions {
			present += r.shards
		}
		spare := max(0, goal.Shards-len(regions))
		return func(r region, extents *splitplan.Builder) (splitplan.Plan, error) {
			share := int(float64(spare) * float64(r.shards) / float64(max(1, present)))
			spare, present = spare-share, present-r.shards
			return extents.Even(1 + share)
		}
	}
	return func(r region, extents *splitplan.Builder) (splitplan.Plan, error) {
		plan, raise, err := extents.Refit(cmp.Or(goal.MaxRecords, w.d.router.opts.ShardRecords))
		if raise.Raised() {
			w.notice("%s", raise)
		}
		if err == nil && goal.MaxRecords == 0 && len(plan.Sizes) < r.shards {
			if finer, err := extents.Even(r.shards); err != nil || finer.Stored() <= 2*extents.Len() {
				return finer, err
			}
		}
		return plan, err
	}
}

// recut rewrites each region as one shard, or as the fewest that keep to the
// limit, and starts the active shard at cut.
func (w *rewrite) recut(regions []region, cut span.Time) error {
	if len(regions) == 0 {
		return nil
	}
	shards, err := w.cut(regions, w.toward(splitplan.Goal{}, regions))
	if err != nil {
		return err
	}
	return w.run(rangesOf(shards), cut)
}
