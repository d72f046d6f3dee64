package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/internal/app/render"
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
			outcome, err := conn.Seal(ctx, dataset)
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
			verified, err := conn.Verify(ctx, dataset)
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
			path, err := conn.Backup(ctx, dataset)
			if err == nil {
				c.Notice("the backup shares its files with the dataset: copy it to another disk, then delete it")
				_, err = fmt.Fprintln(c.Out, path)
			}
			return err
		},
	}
}
