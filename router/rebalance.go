package router

import (
	"context"
	"slices"

	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/splitplan"
)

// Rebalance rewrites this node's sealed shards to the optimal plan, with the late
// changes folded in, while reads and writes go on. It leaves alone the shards
// that wouldn't change, and does all of it or nothing.
func (d *Dataset) Rebalance(ctx context.Context, opts RebalanceOptions) (Rebalanced, error) {
	result := Rebalanced{newOutcome(), []Planned{}, []Planned{}}
	if err := opts.Goal.Check(); err != nil && opts.Goal != (splitplan.Goal{}) {
		return result, classed.Errorf(ErrInvalid, "%w", err)
	}
	if !isDir(d.inHome("")) {
		result.Notices = append(result.Notices, "no shard of this dataset was written here, and a node changes only its own")
		return inspect(d, span.All(), func(*view) (Rebalanced, error) { return result, nil })
	}
	w, err := d.beginRewrite(ctx)
	if err != nil {
		return result, err
	}
	defer w.end()
	if opts.DryRun {
		w.forgoCommit()
	}
	if err := w.planRebalance(opts.Goal, &result); err != nil {
		return result, err
	}

	changing := slices.DeleteFunc(slices.Clone(result.After), func(s Planned) bool { return s.Kept })
	w.chosen = coalesce(rangesOf(result.After))
	// Even if no shard changes, the cuts become chosen ones.
	news := len(changing) > 0 || slices.ContainsFunc(w.chosen, func(r span.Range) bool { return !covers(w.from.home.chosen, r) })
	if news && !opts.DryRun {
		if err := w.run(rangesOf(changing), w.from.activeStart()); err != nil {
			return result, err
		}
	}
	result.Outcome = w.outcome
	written := w.outcome.Shards
	for i, s := range result.After {
		result.Largest = max(result.Largest, s.Records)
		if !s.Kept && len(written) > 0 {
			result.After[i].Name, written = written[0], written[1:]
		}
	}
	return result, nil
}

// planRebalance fills in the shards before and after.
func (w *rewrite) planRebalance(goal splitplan.Goal, result *Rebalanced) error {
	line, err := w.lateTimeline()
	if err != nil {
		return err
	}
	var regions []region
	keepable := map[span.Range]int{}
	for _, s := range line[:len(line)-1] {
		p := s.piece
		if p == nil {
			continue
		} else if p.err != nil {
			return p.blame(p.err)
		}
		if !s.touched && p.role == storedShard && p.Range == p.info.Range {
			keepable[p.Range] = len(result.Before)
		}
		result.Before = append(result.Before, Planned{Range: p.Range, Name: p.name, Records: p.info.Records})
		if last := len(regions) - 1; last < 0 || regions[last].End != p.Start {
			regions = append(regions, region{Range: p.Range})
		}
		regions[len(regions)-1].End = p.End
		regions[len(regions)-1].shards++
	}
	if goal == (splitplan.Goal{}) {
		goal.MaxRecords = w.d.router.opts.ShardRecords
	} else if goal.Shards > 0 && goal.Shards < len(regions) {
		w.notice("removed shards leave %d separate stretches of time, and each needs a shard", len(regions))
	}
	after, err := w.cut(regions, w.toward(goal, regions))
	for _, s := range after {
		if i, ok := keepable[s.Range]; ok {
			result.Before[i].Kept = true
			s = result.Before[i]
		}
		result.After = append(result.After, s)
	}
	return err
}
