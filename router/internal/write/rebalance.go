package write

import (
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/splitplan"
)

// RebalanceOptions steer a rebalance.
type RebalanceOptions struct {
	Goal   splitplan.Goal // by default, the router's limit on a shard
	DryRun bool           // only tell what would be done
}

// Rebalanced tells what a rebalance did, or would do.
type Rebalanced struct {
	Outcome
	Before []Planned `json:"before"`
	After  []Planned `json:"after"`
}

// Rebalance rewrites the sealed shards to the optimal plan, and fills in result.
func (r *Rewrite) Rebalance(opts RebalanceOptions, result *Rebalanced) error {
	if opts.DryRun {
		r.forgoCommit()
	}
	if err := r.planRebalance(opts.Goal, result); err != nil {
		return err
	}

	changing := slices.DeleteFunc(slices.Clone(result.After), func(s Planned) bool { return s.Kept })
	r.chosen = coalesce(rangesOf(result.After))
	// Even if no shard changes, the cuts must be stored as chosen ones.
	needed := len(changing) > 0 || slices.ContainsFunc(r.chosen, func(c span.Range) bool { return !covers(r.from.Local.Chosen, c) })
	if needed && !opts.DryRun {
		if err := r.run(rangesOf(changing), r.from.activeStart()); err != nil {
			return err
		}
	}
	result.Outcome = r.outcome
	written := r.outcome.Shards
	for i, s := range result.After {
		result.Largest = max(result.Largest, s.Records)
		if !s.Kept && len(written) > 0 {
			result.After[i].Name, written = written[0], written[1:]
		}
	}
	return nil
}

// planRebalance fills in the shards before and after.
func (r *Rewrite) planRebalance(goal splitplan.Goal, result *Rebalanced) error {
	line, err := r.from.lateTimeline(r.ctx, anyChange)
	if err != nil {
		return err
	}
	var regions []region
	keepable := map[span.Range]int{} // the index in result.Before
	for _, s := range line[:len(line)-1] {
		p := s.piece
		if p == nil {
			continue
		} else if p.Err != nil {
			return p.Blame(p.Err)
		}
		// A shard of the first release has no statistics, and gets them by being rewritten.
		if !s.touched && p.Role == layout.Stored && p.Range == p.Info.Range && p.Info.Stats != "" {
			keepable[p.Range] = len(result.Before)
		}
		result.Before = append(result.Before, Planned{Range: p.Range, Name: p.Name, Records: p.Info.Records})
		if last := len(regions) - 1; last < 0 || regions[last].End != p.Start {
			regions = append(regions, region{Range: p.Range})
		}
		regions[len(regions)-1].End = p.End
		regions[len(regions)-1].shards++
	}
	if goal == (splitplan.Goal{}) {
		goal.MaxRecords = r.w.config.ShardRecords
	} else if goal.Shards > 0 && goal.Shards < len(regions) {
		r.notice("removed shards leave %d separate stretches of time, and each needs a shard", len(regions))
	}
	after, err := r.cut(regions, r.splitterFor(goal, regions))
	for _, s := range after {
		if i, ok := keepable[s.Range]; ok {
			result.Before[i].Kept = true
			s = result.Before[i]
		}
		result.After = append(result.After, s)
	}
	return err
}
