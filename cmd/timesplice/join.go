package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
)

type joinCommand struct {
	target target
	selection
	printer
	dataset    string
	otherWhere []string
	top        int
}

func (j *joinCommand) define() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "join DATASET OTHER",
		Short: "Count, for each record, the records of another dataset that overlap it",
		Long: "Print the records of DATASET, each with the number of records of OTHER that overlap it.\n" +
			"The range and --where apply only to DATASET. In a join of a dataset with itself, each record counts itself.",
		Example: "  timesplice join outages trips --top 10\n  timesplice join calls calls --from 2024-03-01 --format csv",
	}
	cmd.Flags().IntVar(&j.top, "top", 0, "print the `K` records with the highest counts (default all, by start and id)")
	j.selection.define(cmd)
	cmd.Flags().StringArrayVar(&j.otherWhere, "other-where", nil, "a condition `EXPR` on the records of OTHER; may be repeated")
	j.printer.define(cmd)
	j.target.define(cmd)
	return cmd
}

func (j *joinCommand) check(cmd *cobra.Command, args []string) error {
	if len(args) != 2 {
		return fmt.Errorf("name two datasets, or one twice, not %d", len(args))
	}
	if j.top > router.MaxBatchRanges {
		return fmt.Errorf("--top must be at most %d, not %d", router.MaxBatchRanges, j.top)
	}
	if _, err := wire.ParseFilter(j.otherWhere); err != nil {
		return fmt.Errorf("other-%w", err)
	}
	err := j.selection.check()
	j.dataset, j.params["with"], j.params["other_where"] = args[0], args[1:], j.otherWhere
	if j.top > 0 {
		j.params.Set("top", strconv.Itoa(j.top))
	}
	return errors.Join(router.CheckName(args[0]), router.CheckName(args[1]), err,
		checkPositive(cmd, "top"), j.printer.check(), j.target.check(cmd))
}

func (j *joinCommand) run(ctx context.Context, c *console.Console) error {
	c.Notice(j.notices...)
	return j.target.use(ctx, c, func(conn connection) error {
		return j.print(ctx, c, conn, j.dataset, "join", j.params)
	})
}
