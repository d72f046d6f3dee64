package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/console"
	"github.com/timesplice/timesplice/internal/app/render"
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
	f.BoolVar(&q.count, "count", false, "print only the number of matching records")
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
	if q.explain && (cmd.Flags().Changed("format") || q.limit > maxExplained) {
		return fmt.Errorf("--explain takes no --format, and a --limit of at most %d", maxExplained)
	}
	err = q.selection.check()
	if q.limit > 0 {
		q.params.Set("limit", strconv.Itoa(q.limit))
	}
	return errors.Join(err, checkPositive(cmd, "limit"), q.printer.check(), q.target.check(cmd))
}

func (q *queryCommand) run(ctx context.Context, c *console.Console) error {
	c.Notice(q.notices...)
	return q.target.use(ctx, c, func(conn connection) error {
		if q.explain {
			return q.printExplanation(ctx, c, conn)
		}
		if q.count {
			reply, err := conn.Count(ctx, q.dataset, q.params)
			if err == nil {
				c.Notice(reply.Notices...)
				_, err = fmt.Fprintln(c.Out, reply.Count)
			}
			return err
		}
		return q.print(ctx, c, conn, q.dataset, "records", q.params)
	})
}

// maxExplained is the size of the largest page. --explain reads a page, because a stream has no statistics.
const maxExplained = 100_000

// printExplanation runs the query, and prints each shard's work instead of the answer.
func (q *queryCommand) printExplanation(ctx context.Context, c *console.Console, conn connection) error {
	route := "count"
	if !q.count {
		route = "records"
		q.params.Set("limit", strconv.Itoa(cmp.Or(q.limit, maxExplained)))
	}
	reply, err := conn.Explain(ctx, q.dataset, route, q.params)
	if err != nil {
		return err
	}
	c.Notice(reply.Notices...)
	report := reply.Explain
	rows := [][]string{{"shard", "kind", "rows", "time"}}
	for _, shard := range report.Shards {
		rows = append(rows, []string{shard.Name, shard.Kind, strconv.FormatInt(shard.Rows, 10), describeSeconds(shard.Seconds)})
	}
	if err := render.Rows(c.Out, rows); err != nil {
		return err
	}
	if reply.Next != nil && len(reply.Records) != q.limit {
		c.Notice("only the first page was read: narrow the range, or add --count")
	}
	c.Say("%s in %s: %s asked, and %d skipped", render.Amount(reply.Count+int64(len(reply.Records)), "record"),
		describeSeconds(report.Seconds), render.Amount(len(report.Shards), "shard"), report.Skipped)
	return nil
}

func describeSeconds(seconds float64) string {
	return time.Duration(seconds * float64(time.Second)).Round(time.Microsecond).String()
}
