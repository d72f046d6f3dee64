package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"
)

type sealCommand struct {
	target  target
	dataset string
}

func (s *sealCommand) define() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "seal DATASET",
		Short: "Seal the active shard and fold in late changes, so that every shard can be copied",
	}
	s.target.define(cmd)
	return cmd
}

func (s *sealCommand) check(cmd *cobra.Command, args []string) (err error) {
	s.dataset, err = oneDataset(args)
	return errors.Join(err, s.target.check(cmd))
}

func (s *sealCommand) run(ctx context.Context, c *console) error {
	return s.target.use(ctx, c, func(conn connection) error {
		outcome, err := conn.Seal(ctx, s.dataset)
		if err != nil {
			return err
		}
		c.notice(outcome.Notices...)
		c.say("sealed %s: %s", s.dataset, describeShards(outcome))
		return nil
	})
}
