package write

import (
	"cmp"
	"errors"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/shardstore/native/active"
	"github.com/timesplice/timesplice/splitplan"
)

// Planned is a shard before or after a rebalance.
type Planned struct {
	span.Range
	Name    string `json:"name"` // empty for a shard that a dry run would write
	Records int64  `json:"records"`
	Bytes   int64  `json:"bytes,omitzero"` // as rollover.bytes counts them; only in a plan by bytes
	Kept    bool   `json:"kept"`           // it is the same before and after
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
	shards int       // how many it has now; it keeps that number unless this costs too many copies
	before []Planned // in a rebalance, those shards; planning counts their records, late changes included
}

// splitter chooses the splitters of a region from the extents in it.
type splitter func(r region, extents *splitplan.Builder) (splitplan.Plan, error)

// plan plans the shards of a region. First is the least start of the extents.
func (r *Rewrite) plan(of region, first span.Time, extents *splitplan.Builder, choose splitter) (shards []Planned, err error) {
	p, err := choose(of, extents)
	if err != nil {
		return nil, err
	}
	for i, part := range r.split(of.Range, first, p.Splitters) {
		shards = append(shards, Planned{Range: part, Records: int64(p.Sizes[i])})
	}
	if len(of.before) > 0 {
		err = errors.Join(r.measure(of.before, extents), r.measure(shards, extents))
	}
	return shards, err
}

// measure sets the sizes of adjacent shards, which together hold the extents.
func (r *Rewrite) measure(shards []Planned, extents *splitplan.Builder) error {
	var cuts []span.Time
	for _, s := range shards[1:] {
		cuts = append(cuts, s.Start)
	}
	counts, err := extents.Counts(cuts)
	if err != nil {
		return err
	}
	for i, n := range counts.Sizes(cuts) {
		shards[i].Records = int64(n)
	}
	if !r.byBytes {
		return nil
	}
	if counts, err = extents.ByteCounts(cuts); err != nil {
		return err
	}
	for i, n := range counts.Sizes(cuts) {
		shards[i].Bytes = int64(n)
	}
	return nil
}

// split cuts whole at the splitters. If it has no lower bound, it gets the last allowed cut up to
// the first start, so that a shard claims no more time before its records than it must.
func (r *Rewrite) split(whole span.Range, first span.Time, splitters []span.Time) []span.Range {
	if whole.Start == span.Min {
		whole.Start = r.floor(min(first, whole.End-1))
	}
	var ranges []span.Range
	for _, at := range splitters {
		ranges, whole.Start = append(ranges, span.Range{Start: whole.Start, End: at}), at
	}
	return append(ranges, whole)
}

// newBuilder returns a builder for the allowed cuts after from. It must be closed.
func (r *Rewrite) newBuilder(from span.Time, memory int64) *splitplan.Builder {
	extents := splitplan.NewBuilder(r.ctx, memory, r.w.parts.Dir.Path)
	extents.From(from)
	extents.Align(r.grid())
	return extents
}

// weighted is a record's extent and, if the plan is by bytes, its bytes.
type weighted struct {
	span.Range
	bytes int64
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
	var crossing []weighted // into the next region
	add := func(i int, e weighted) error {
		if i+1 < len(bounds) && e.End > bounds[i+1].Start {
			crossing = append(crossing, e)
		}
		if first = min(first, e.Start); r.byBytes {
			return extents.AddWeighted(e.Range, e.bytes)
		}
		return extents.Add(e.Range)
	}
	need := shardstore.NeedKeys
	if r.byBytes {
		need = shardstore.NeedAll
	}
	err = r.partition(bounds, rangeSink{
		need: need,
		begin: func(i int) error {
			extents, first = r.newBuilder(regions[i].Start, r.memory), span.Max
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
		add: func(i int, record *shardstore.Record) error {
			e := weighted{Range: record.Extent()}
			if r.byBytes {
				e.bytes = int64(active.RecordBytes(record))
			}
			return add(i, e)
		},
		end: func(i int) error {
			defer extents.Close()
			planned, err := r.plan(regions[i], first, extents, choose)
			shards = append(shards, planned...)
			return err
		},
	})
	return shards, err
}

// maxShardsByBytes guards against a mistyped size. A caller can't tell how many shards a size takes.
const maxShardsByBytes = 100_000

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
	shards := 0
	return func(region region, extents *splitplan.Builder) (splitplan.Plan, error) {
		fewest, raise, err := refit(extents, cmp.Or(goal.MaxRecords, r.w.config.ShardRecords), goal.MaxBytes)
		if shards += len(fewest.Sizes); goal.MaxBytes > 0 && shards > maxShardsByBytes {
			return fewest, invalid("a limit of %d bytes takes at least %d shards, and a plan has at most %d: raise it", goal.MaxBytes, shards, maxShardsByBytes)
		}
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

// refit returns the fewest shards within a limit on records, or within one on bytes, unless that is
// zero or allows more.
func refit(extents *splitplan.Builder, records int, bytes int64) (splitplan.Plan, splitplan.Raise, error) {
	plan, raise, err := extents.Refit(records)
	if err != nil || bytes == 0 {
		return plan, raise, err
	}
	byBytes, bytesRaise, err := extents.RefitBytes(bytes)
	if err == nil && byBytes.Largest() > records && len(byBytes.Sizes) <= len(plan.Sizes) {
		return plan, raise, nil
	}
	return byBytes, bytesRaise, err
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
