package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/client"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
)

// maintenanceCommand is a command whose only argument is a dataset.
type maintenanceCommand struct {
	name, short, example string
	do                   func(ctx context.Context, c *console.Console, conn connection, dataset string) error

	target  target
	dataset string
}

func (m *maintenanceCommand) define() *cobra.Command {
	cmd := &cobra.Command{Use: m.name + " DATASET", Short: m.short, Example: m.example}
	m.target.define(cmd)
	return cmd
}

func (m *maintenanceCommand) check(cmd *cobra.Command, args []string) (err error) {
	m.dataset, err = oneDataset(args)
	return errors.Join(err, m.target.check(cmd))
}

func (m *maintenanceCommand) run(ctx context.Context, c *console.Console) error {
	return m.target.use(ctx, c, func(conn connection) error { return m.do(ctx, c, conn, m.dataset) })
}

func sealCommand() command {
	return &maintenanceCommand{
		name: "seal", short: "Seal the active shard and merge late changes into the sealed shards, so that every shard can be copied",
		example: "  timesplice seal trips && cp -r data/trips/2024* /mnt/archive/trips/",
		do: func(ctx context.Context, c *console.Console, conn connection, dataset string) error {
			outcome, err := client.Post[router.Outcome](ctx, conn.Client, dataset, "seal", nil)
			if err == nil {
				c.Notice(outcome.Notices...)
				c.Say("sealed %s: %s", dataset, describeShards(outcome))
			}
			return err
		},
	}
}

func verifyCommand() command {
	return &maintenanceCommand{
		name: "verify", short: "Check every file and record of a dataset, and change nothing",
		example: "  timesplice verify trips\n  timesplice verify trips --data /mnt/restored",
		target:  target{readOnly: true},
		do: func(ctx context.Context, c *console.Console, conn connection, dataset string) error {
			verified, err := client.Get[router.Verified](ctx, conn.Client, dataset, "verify", nil)
			if err != nil {
				return err
			}
			for _, entry := range verified.Ignored {
				c.Notice(entry.Name + " isn't served: " + entry.Reason)
			}
			for _, damaged := range verified.Faults {
				c.Say("%s: %s", damaged.Name, damaged.Reason)
			}
			if len(verified.Faults) > 0 {
				return fmt.Errorf("%s has %s", dataset, render.Amount(len(verified.Faults), "damaged shard"))
			}
			c.Say("%s is intact: %s with %s", dataset, render.Amount(verified.Shards, "shard"), render.Amount(verified.Records, "record"))
			return nil
		},
	}
}

func backupCommand() command {
	return &maintenanceCommand{
		name: "backup", short: "Make a consistent copy of a dataset, even while it is served, and print its path",
		example: "  timesplice backup trips\n  timesplice backup trips --server http://127.0.0.1:7480",
		do: func(ctx context.Context, c *console.Console, conn connection, dataset string) error {
			backup, err := client.Post[struct{ Path string }](ctx, conn.Client, dataset, "backup", nil)
			if err == nil {
				c.Notice("the backup shares its files with the dataset: copy it to another disk, then delete it")
				_, err = fmt.Fprintln(c.Out, backup.Path)
			}
			return err
		},
	}
}

type archiveCommand struct {
	maintenanceCommand
	takeOver bool
}

func (a *archiveCommand) define() *cobra.Command {
	a.name, a.short = "archive", "Move old sealed shards to the archive that dataset.yaml names, as a server does by itself"
	a.example, a.do = "  timesplice archive trips\n  timesplice archive trips --take-over", a.archive
	cmd := a.maintenanceCommand.define()
	cmd.Flags().BoolVar(&a.takeOver, "take-over", false, "make this copy of the dataset the one that writes to the archive, as after a restore")
	return cmd
}

func (a *archiveCommand) archive(ctx context.Context, c *console.Console, conn connection, dataset string) error {
	done, err := client.Post[router.Archived](ctx, conn.Client, dataset, "archive", url.Values{"take_over": {strconv.FormatBool(a.takeOver)}})
	if err == nil {
		c.Notice(done.Notices...)
		c.Say("archived %s: moved %s (%s), and deleted %d from the archive", dataset, render.Amount(len(done.Shards), "shard"), humanize.IBytes(uint64(done.Bytes)), len(done.Deleted))
	}
	return err
}

type rebalanceCommand struct {
	target  target
	dataset string
	options router.RebalanceOptions
	format  string
	zone    string
}

func (r *rebalanceCommand) define() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rebalance DATASET",
		Short: "Rewrite the sealed shards so that the largest is as small as it can be",
		Long: "Rewrite this node's sealed shards so that the largest is as small as it can be, while reads and writes go on.\n" +
			"Shards that wouldn't change are kept. The limit, --align and --tz default to the dataset's rollover settings.",
		Example: "  timesplice rebalance trips --shards 12 --dry-run\n  timesplice rebalance trips --max-bytes 2GB --align month --tz Europe/Oslo",
	}
	goal := &r.options.Goal
	defineGoal(cmd, goal)
	defineBytesAndAlign(cmd, (*config.Size)(&goal.MaxBytes), (*string)(&goal.Align.Unit))
	cmd.Flags().StringVar(&r.zone, "tz", "", "the time `ZONE` of --align (default the dataset's rollover.tz, or UTC)")
	cmd.Flags().BoolVar(&r.options.DryRun, "dry-run", false, "show what would be done, and change nothing")
	defineFormat(cmd, &r.format, "table", "json")
	defineMemory(cmd, &r.target.memory, "use at most `SIZE` of memory, and plan on disk beyond that")
	r.target.define(cmd)
	return cmd
}

func (r *rebalanceCommand) check(cmd *cobra.Command, args []string) (err error) {
	goal := &r.options.Goal
	if goal.MaxBytes > 0 && (goal.Shards > 0 || goal.MaxRecords > 0) {
		return errors.New("give only one of --shards, --max-records and --max-bytes")
	}
	if r.zone != "" {
		if goal.Align.Zone, err = wire.ParseZone(r.zone); err != nil {
			return fmt.Errorf("--%w", err)
		}
	}
	r.dataset, err = oneDataset(args)
	return errors.Join(err, checkGoal(cmd, goal.Shards, "max-records"), r.target.check(cmd))
}

func (r *rebalanceCommand) run(ctx context.Context, c *console.Console) error {
	r.target.memory.LimitHeap()
	return r.target.use(ctx, c, func(conn connection) error {
		result, err := conn.Rebalance(ctx, r.dataset, r.options)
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
	})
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
