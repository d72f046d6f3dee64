package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"
)

// upkeepCommand is a command that takes a dataset and nothing else.
type upkeepCommand struct {
	name, short, example string
	do                   func(ctx context.Context, c *console, conn connection, dataset string) error

	target  target
	dataset string
}

func (u *upkeepCommand) define() *cobra.Command {
	cmd := &cobra.Command{Use: u.name + " DATASET", Short: u.short, Example: u.example}
	u.target.define(cmd)
	return cmd
}

func (u *upkeepCommand) check(cmd *cobra.Command, args []string) (err error) {
	u.dataset, err = oneDataset(args)
	return errors.Join(err, u.target.check(cmd))
}

func (u *upkeepCommand) run(ctx context.Context, c *console) error {
	return u.target.use(ctx, c, func(conn connection) error { return u.do(ctx, c, conn, u.dataset) })
}

func sealCommand() command {
	return &upkeepCommand{
		name: "seal", short: "Seal the active shard and fold in late changes, so that every shard can be copied",
		example: "  timesplice seal trips && cp -r data/trips/2024* /mnt/archive/trips/",
		do: func(ctx context.Context, c *console, conn connection, dataset string) error {
			outcome, err := conn.Seal(ctx, dataset)
			if err == nil {
				c.notice(outcome.Notices...)
				c.say("sealed %s: %s", dataset, describeShards(outcome))
			}
			return err
		},
	}
}

func verifyCommand() command {
	return &upkeepCommand{
		name: "verify", short: "Check every file and record of a dataset, and change nothing",
		example: "  timesplice verify trips\n  timesplice verify trips --data /mnt/restored",
		target:  target{readOnly: true},
		do: func(ctx context.Context, c *console, conn connection, dataset string) error {
			verified, err := conn.Verify(ctx, dataset)
			if err != nil {
				return err
			}
			for _, entry := range verified.Ignored {
				c.notice(entry.Name + " isn't served: " + entry.Reason)
			}
			for _, fault := range verified.Faults {
				c.say("%s: %s", fault.Name, fault.Reason)
			}
			if len(verified.Faults) > 0 {
				return fmt.Errorf("%s has %s", dataset, amount(len(verified.Faults), "faulty shard"))
			}
			c.say("%s is sound: %s with %s", dataset, amount(verified.Shards, "shard"), amount(verified.Records, "record"))
			return nil
		},
	}
}

func backupCommand() command {
	return &upkeepCommand{
		name: "backup", short: "Make a consistent copy of a dataset, also while it is served, and print its path",
		example: "  timesplice backup trips\n  timesplice backup trips --server http://127.0.0.1:7480",
		do: func(ctx context.Context, c *console, conn connection, dataset string) error {
			path, err := conn.Backup(ctx, dataset)
			if err == nil {
				c.notice("the backup shares its files with the dataset: copy it to another disk, then delete it")
				_, err = fmt.Fprintln(c.out, path)
			}
			return err
		},
	}
}
