package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"
)

type queryCommand struct {
	target target
	selection
	printer
	dataset string
	limit   int
	count   bool
	explain bool
}

func (q *queryCommand) define() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "query DATASET",
		Short: "Print the records that overlap a range",
		Long: "Print the records that overlap the range [from, to), ordered by start and id.\n" +
			"A time is RFC 3339, a date, Unix seconds or relative, such as now-2h.",
		Example: "  timesplice query trips --at 2023-01-10T07:30:00Z\n" +
			"  timesplice query trips --from 2022-01-01 --to 2022-02-01 --where 'duration>600' --count\n" +
			"  timesplice query trips --from now-7d --explain",
	}
	q.selection.define(cmd)
	f := cmd.Flags()
	f.BoolVar(&q.count, "count", false, "print the number of matches alone")
	f.IntVar(&q.limit, "limit", 0, "print at most `N` records (default all)")
	f.BoolVar(&q.explain, "explain", false, "print each shard's rows and time instead of the answer")
	q.printer.define(cmd)
	q.target.define(cmd)
	return cmd
}

func (q *queryCommand) check(cmd *cobra.Command, args []string) (err error) {
	if q.dataset, err = oneDataset(args); err != nil {
		return err
	}
	if q.count && cmd.Flags().Changed("limit") {
		return errors.New("give --count or --limit, not both")
	}
	if q.explain && (cmd.Flags().Changed("format") || q.limit > explainedRecords) {
		return fmt.Errorf("--explain takes no --format, and a --limit of at most %d", explainedRecords)
	}
	err = q.selection.check()
	if q.limit > 0 {
		q.params.Set("limit", strconv.Itoa(q.limit))
	}
	return errors.Join(err, checkPositive(cmd, "limit"), q.printer.check(), q.target.check(cmd))
}

func (q *queryCommand) run(ctx context.Context, c *console) error {
	c.notice(q.notices...)
	return q.target.use(ctx, c, func(conn connection) error {
		if q.explain {
			return q.printAccount(ctx, c, conn)
		}
		if q.count {
			reply, err := conn.Count(ctx, q.dataset, q.params)
			if err == nil {
				c.notice(reply.Notices...)
				_, err = fmt.Fprintln(c.out, reply.Count)
			}
			return err
		}
		return q.print(ctx, c, conn.Stream, q.dataset, q.params)
	})
}
