package client

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"github.com/timesplice/timesplice/internal/wire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/splitplan"
)

// Plan returns the best cuts for a dataset's records.
func (c *Client) Plan(ctx context.Context, dataset string, q wire.PlanQuery) (*wire.Plan, error) {
	params := goalParams(q.Goal)
	params.Set("by_start", strconv.FormatBool(q.ByStart))
	params.Set("load", strconv.FormatBool(q.Load))
	reply := new(wire.Plan)
	return reply, c.call(ctx, request{method: http.MethodGet, path: path(dataset, "plan", params)}, reply)
}

// Rebalance is [router.Dataset.Rebalance] on the server.
func (c *Client) Rebalance(ctx context.Context, dataset string, opts router.RebalanceOptions) (wire.Rebalanced, error) {
	params := goalParams(opts.Goal)
	params.Set("dry_run", strconv.FormatBool(opts.DryRun))
	var reply wire.Rebalanced
	err := c.call(ctx, request{method: http.MethodPost, path: path(dataset, "rebalance", params)}, &reply)
	return reply, err
}

func goalParams(goal splitplan.Goal) url.Values {
	params := url.Values{}
	if goal.Shards > 0 {
		params.Set("shards", strconv.Itoa(goal.Shards))
	}
	if goal.MaxRecords > 0 {
		params.Set("max_records", strconv.Itoa(goal.MaxRecords))
	}
	return params
}
