package main

import (
	"cmp"
	"context"
	"strconv"
	"time"

	"github.com/timesplice/timesplice/internal/app/render"
)

// explainedRecords is the most that one page holds. A stream has no place for an account.
const explainedRecords = 100_000

// printAccount runs the query, and prints what each shard did in place of the answer.
func (q *queryCommand) printAccount(ctx context.Context, c *console, conn connection) error {
	route := "count"
	if !q.count {
		route = "records"
		q.params.Set("limit", strconv.Itoa(cmp.Or(q.limit, explainedRecords)))
	}
	account, err := conn.Explain(ctx, q.dataset, route, q.params)
	if err != nil {
		return err
	}
	c.notice(account.Notices...)
	report := account.Explain
	rows := [][]string{{"shard", "kind", "rows", "time"}}
	for _, shard := range report.Shards {
		rows = append(rows, []string{shard.Name, shard.Kind, strconv.FormatInt(shard.Rows, 10), describeSeconds(shard.Seconds)})
	}
	if err := render.Rows(c.out, rows); err != nil {
		return err
	}
	if account.Next != nil && len(account.Records) != q.limit {
		c.notice("only the first page was read: narrow the range, or add --count")
	}
	c.say("%s in %s: %s asked, and %d skipped", amount(account.Count+int64(len(account.Records)), "record"),
		describeSeconds(report.Seconds), amount(len(report.Shards), "shard"), report.Skipped)
	return nil
}

func describeSeconds(seconds float64) string {
	return time.Duration(seconds * float64(time.Second)).Round(time.Microsecond).String()
}
