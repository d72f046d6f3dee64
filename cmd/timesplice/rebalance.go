package main

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/memory"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
)

type rebalanceCommand struct {
	target  target
	dataset string
	options router.RebalanceOptions
	format  string
	memory  memory.Limit
}

func (r *rebalanceCommand) define() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rebalance DATASET",
		Short: "Rewrite the sealed shards so that the largest is as small as it can be",
		Long: "Rewrite this node's sealed shards so that the largest is as small as it can be, while reads and writes go on.\n" +
			"Shards that wouldn't change are kept. Without --shards or --max-records, the limit is the one for rollover.",
		Example: "  timesplice rebalance trips --shards 12 --dry-run\n  timesplice rebalance trips --max-records 500000",
	}
	defineGoal(cmd, &r.options.Goal)
	cmd.Flags().BoolVar(&r.options.DryRun, "dry-run", false, "show what would be done, and change nothing")
	defineFormat(cmd, &r.format, "table", "json")
	defineMemory(cmd, &r.memory, "use at most `SIZE` of memory, and plan on disk beyond that")
	r.target.define(cmd)
	return cmd
}

func (r *rebalanceCommand) check(cmd *cobra.Command, args []string) (err error) {
	r.dataset, err = oneDataset(args)
	return errors.Join(err, checkGoal(cmd, r.options.Goal), r.target.check(cmd))
}

func (r *rebalanceCommand) run(ctx context.Context, c *console.Console) error {
	r.memory.LimitHeap()
	r.target.memory = r.memory
	var result wire.Rebalanced
	err := r.target.use(ctx, c, func(conn connection) (err error) {
		result, err = conn.Rebalance(ctx, r.dataset, r.options)
		return err
	})
	if err != nil {
		return err
	}
	c.Notice(result.Notices...)
	if r.format == "json" {
		err = render.IndentedJSON(c.Out, result)
	} else if len(result.Before) > 0 {
		err = render.Rows(c.Out, changeRows(result))
	}
	r.summarize(c, result)
	return err
}

// changeRows lists, in time order, the shards that are kept, removed and written.
func changeRows(result wire.Rebalanced) [][]string {
	type change struct {
		verb string
		wire.Planned
	}
	var changes []change
	for _, shard := range result.Before {
		if !shard.Kept {
			changes = append(changes, change{"remove", shard})
		}
	}
	for _, shard := range result.After {
		verb := "write"
		if shard.Kept {
			verb = "keep"
		}
		changes = append(changes, change{verb, shard})
	}
	slices.SortStableFunc(changes, func(a, b change) int { return cmp.Compare(a.Start, b.Start) })
	rows := [][]string{{"change", "start", "end", "records", "name"}}
	for _, c := range changes {
		rows = append(rows, []string{c.verb, c.Start.String(), c.End.String(), strconv.FormatInt(c.Records, 10), c.Name})
	}
	return rows
}

func (r *rebalanceCommand) summarize(c *console.Console, result wire.Rebalanced) {
	layout := func(shards []wire.Planned) string {
		var largest int64
		for _, shard := range shards {
			largest = max(largest, shard.Records)
		}
		return render.Amount(len(shards), "shard") + " of up to " + render.Amount(largest, "record")
	}
	switch {
	case len(result.Before) == 0:
		c.Say("%s has no sealed shard of this node to rebalance", r.dataset)
	case !slices.ContainsFunc(result.After, func(s wire.Planned) bool { return !s.Kept }):
		c.Say("%s is balanced already: %s", r.dataset, layout(result.After))
	case r.options.DryRun:
		c.Say("would rebalance %s from %s to %s; nothing was changed", r.dataset, layout(result.Before), layout(result.After))
	default:
		c.Say("rebalanced %s from %s to %s", r.dataset, layout(result.Before), layout(result.After))
	}
}
