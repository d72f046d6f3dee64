package write

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math"
	"slices"

	"github.com/timesplice/timesplice/catalog/calendar"
	"github.com/timesplice/timesplice/catalog/span"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/router/internal/layout"
	"github.com/timesplice/timesplice/router/internal/plan"
	"github.com/timesplice/timesplice/splitplan"
)

// RebalanceOptions steer a rebalance.
type RebalanceOptions struct {
	// Goal has no Range. Without a number, the router's limit on a shard and rollover.bytes apply.
	// The unit and the zone of Align each default to the dataset's.
	Goal   splitplan.Goal
	DryRun bool // only tell what would be done
	// Expect is empty, or the Fingerprint of a dry run. If the plan differs from that one, the
	// rebalance does nothing and fails with a conflict.
	Expect string
}

// Check returns an error if the goal is not one for a rebalance.
func (o RebalanceOptions) Check() error {
	goal := o.Goal
	if goal.Range != (span.Range{}) {
		return invalid("a rebalance covers all sealed time, and takes no range")
	}
	if !hasNumber(goal) {
		goal.Shards = 1
	}
	if err := goal.Check(); err != nil {
		return invalid("%w", err)
	}
	return nil
}

func hasNumber(g splitplan.Goal) bool { return g.Shards != 0 || g.MaxRecords != 0 || g.MaxBytes != 0 }

// Rebalanced tells what a rebalance did, or would do.
type Rebalanced struct {
	Outcome
	Before []Planned `json:"before"` // with their late changes counted in
	After  []Planned `json:"after"`
	// Align and TZ are those of the cuts, if the cuts are aligned.
	Align calendar.Unit `json:"align,omitempty"`
	TZ    string        `json:"tz,omitempty"`
	// Fingerprint is equal for rebalances with the same shards before and after.
	Fingerprint string `json:"fingerprint,omitempty"`
}

// Confirm fills in the fingerprint of a result that has been planned, and fails if another is expected.
func Confirm(r *Rebalanced, expected string) error {
	sum := sha256.Sum256(fmt.Appendf(nil, "%#v %#v", r.Before, r.After))
	if r.Fingerprint = hex.EncodeToString(sum[:12]); expected != "" && expected != r.Fingerprint {
		return conflict("the plan is no longer that of the dry run, since the shards or their records have changed; nothing was done")
	}
	return nil
}

// Rebalance rewrites the sealed shards to the optimal plan, and fills in result.
func (w *Writer) Rebalance(ctx context.Context, opts RebalanceOptions, result *Rebalanced) error {
	if opts.DryRun {
		return w.tryRebalance(ctx, opts, result)
	}
	_, err := w.Rewrite(ctx, func(r *Rewrite) error {
		if err := r.planRebalance(opts, result); err != nil {
			return err
		}
		return r.rebalance(result)
	})
	return err
}

// tryRebalance is a dry run. It takes turns with plans and not with rewrites, so it delays no seal.
func (w *Writer) tryRebalance(ctx context.Context, opts RebalanceOptions, result *Rebalanced) error {
	memory, done, err := w.parts.Planner.TakeTurn(ctx)
	if err != nil {
		return err
	}
	defer done()
	v, err := w.lock()
	if err != nil {
		return err
	}
	w.mu.Unlock()
	defer v.Release()
	var records int64
	for _, p := range v.sealed() {
		records += p.Info.Records
	}
	byBytes := opts.Goal.MaxBytes > 0 || !hasNumber(opts.Goal) && v.Settings.Rollover.Bytes > 0
	if err := quota.From(ctx).Hold(min(memory, records*plan.RecordBytes(byBytes))); err != nil {
		return err
	}
	ctx, release := w.untilClosed(ctx)
	defer release()
	r := &Rewrite{w: w, ctx: ctx, from: v, memory: memory, outcome: NewOutcome()}
	if err := r.planRebalance(opts, result); err != nil {
		return err
	}
	const shardBytes = 512 // with its share of the reply's text
	return quota.From(ctx).Hold(int64(len(result.After)) * shardBytes)
}

// rebalance carries out the plan in result, and adds the names of the new shards.
func (r *Rewrite) rebalance(result *Rebalanced) error {
	changing := slices.DeleteFunc(slices.Clone(result.After), func(s Planned) bool { return s.Kept })
	r.chosen = coalesce(rangesOf(result.After))
	// Even if no shard changes, the cuts must be stored as chosen ones.
	if len(changing) == 0 && !slices.ContainsFunc(r.chosen, func(c span.Range) bool { return !covers(r.from.Local.Chosen, c) }) {
		return nil
	}
	if err := r.run(rangesOf(changing), max(r.from.activeStart(), result.After[len(result.After)-1].End)); err != nil {
		return err
	}
	result.Shards, result.Notices = r.outcome.Shards, r.outcome.Notices
	written := r.outcome.Shards
	for i, s := range result.After {
		if !s.Kept && len(written) > 0 {
			result.After[i].Name, written = written[0], written[1:]
		}
	}
	return nil
}

// planRebalance fills in result as a dry run does.
func (r *Rewrite) planRebalance(opts RebalanceOptions, result *Rebalanced) error {
	r.align = opts.Goal.Align
	if grid := r.grid(); grid.Unit != "" {
		result.Align, result.TZ = grid.Unit, grid.Zone.String()
	} else if r.align.Zone != nil {
		return invalid("a time zone needs an alignment: give one, or set rollover.align")
	}
	if err := r.planShards(opts.Goal, result); err != nil {
		return err
	}
	result.Outcome = r.outcome
	for _, s := range result.After {
		result.Largest = max(result.Largest, s.Records)
	}
	return Confirm(result, opts.Expect)
}

// planShards fills in the shards before and after.
func (r *Rewrite) planShards(goal splitplan.Goal, result *Rebalanced) error {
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
		result.Before = append(result.Before, Planned{Range: p.Range, Name: p.Name})
		if last := len(regions) - 1; last < 0 || regions[last].End != p.Start {
			regions = append(regions, region{Range: p.Range})
		}
		regions[len(regions)-1].End = p.End
		regions[len(regions)-1].shards++
	}
	rest := result.Before
	for i, region := range regions {
		regions[i].before, rest = rest[:region.shards], rest[region.shards:]
	}
	r.alignOuterBounds(regions, line)
	switch {
	case !hasNumber(goal):
		goal.MaxRecords, goal.MaxBytes = r.w.config.ShardRecords, int64(r.from.Settings.Rollover.Bytes)
	case goal.MaxBytes > 0:
		goal.MaxRecords = math.MaxInt
	case goal.Shards > 0 && goal.Shards < len(regions):
		r.notice("removed shards leave %d separate stretches of time, and each needs a shard", len(regions))
	}
	r.byBytes = goal.MaxBytes > 0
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

// alignOuterBounds widens sealed time to calendar bounds where that takes in no record: into time that
// was never covered, and into the active shard's past. Removed time must stay free for its shard.
func (r *Rewrite) alignOuterBounds(regions []region, line timeline) {
	if len(regions) == 0 {
		return
	}
	first, last := &regions[0], &regions[len(regions)-1]
	if before := line[0]; before.piece == nil && !before.removed && before.End == first.Start {
		first.Start = r.floor(first.Start)
	}
	start := r.from.activeStart()
	if end := r.ceil(start); last.End == start && start < end && end <= min(r.w.now(), r.from.firstStart(r.ctx, start)) {
		last.End = end
	}
}
