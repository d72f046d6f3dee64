package client

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"iter"
	"maps"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/internal/app/render"
	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

// Health calls /healthz.
func (c *Client) Health(ctx context.Context) (wire.Health, error) {
	return call[wire.Health](ctx, c, http.MethodGet, "/healthz", nil)
}

// Datasets lists the datasets.
func (c *Client) Datasets(ctx context.Context) ([]wire.Dataset, error) {
	reply, err := call[wire.Datasets](ctx, c, http.MethodGet, "/v1/datasets", nil)
	return reply.Datasets, err
}

// Get calls a route of a dataset with GET, and decodes its JSON reply.
func Get[T any](ctx context.Context, c *Client, dataset, route string, params url.Values) (T, error) {
	return call[T](ctx, c, http.MethodGet, datasetPath(dataset, route, params), nil)
}

// Post is [Get] with POST, for a route that takes no body.
func Post[T any](ctx context.Context, c *Client, dataset, route string, params url.Values) (T, error) {
	return call[T](ctx, c, http.MethodPost, datasetPath(dataset, route, params), nil)
}

// Count counts the records that params select.
func (c *Client) Count(ctx context.Context, dataset string, params url.Values) (wire.Count, error) {
	reply, err := Get[struct {
		wire.QueryStats
		Count *int64 `json:"count"`
	}](ctx, c, dataset, "count", params)
	if err != nil || reply.Count == nil {
		return wire.Count{}, cmp.Or(err, errors.New("the reply has no count: is it a timesplice server?"))
	}
	return wire.Count{Count: *reply.Count, QueryStats: reply.QueryStats}, nil
}

// Stream calls the route records or join for a stream of that media type.
func (c *Client) Stream(ctx context.Context, dataset, route string, params url.Values, mediaType string) (Stream, error) {
	resp, err := c.open(ctx, http.MethodGet, datasetPath(dataset, route, params), nil, "", mediaType) //nolint:bodyclose // the caller closes the stream
	if err != nil {
		return Stream{}, err
	}
	return newStream(resp), nil
}

// SQL sends a statement. Params must have a format.
func (c *Client) SQL(ctx context.Context, statement string, params url.Values) (Stream, error) {
	const path = "/v1/sql"
	form, want := strings.NewReader("q="+url.QueryEscape(statement)), wire.MediaType(params.Get("format"))
	resp, err := c.open(ctx, http.MethodPost, path+"?"+params.Encode(), form, "application/x-www-form-urlencoded", want) //nolint:bodyclose // the caller closes the stream
	if status, ok := errors.AsType[*StatusError](err); ok && strings.HasPrefix(status.Message, "no route "+path) {
		err = errors.New("the server is too old to answer SQL: upgrade the server")
	}
	if err != nil {
		return Stream{}, err
	}
	return newStream(resp), nil
}

// Import is [router.Router.Import] on the server. Progress counts the records sent.
func (c *Client) Import(ctx context.Context, dataset string, sorted iter.Seq[*shardstore.Record], opts router.ImportOptions) (router.Outcome, error) {
	params := goalParams(splitplan.Goal{Shards: opts.Shards, MaxRecords: opts.ShardRecords})
	params.Set("force", strconv.FormatBool(opts.Force))
	body, sink := io.Pipe()
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		// If ctx ended the records early, the server must not see a complete body.
		sink.CloseWithError(cmp.Or(send(sink, sorted, opts.Progress), context.Cause(ctx)))
	}()
	naming := *c
	naming.names = opts.Names
	reply, err := call[router.Outcome](ctx, &naming, http.MethodPost, datasetPath(dataset, "import", params), body)
	body.CloseWithError(err)
	<-sent
	return reply, err
}

func send(w io.Writer, records iter.Seq[*shardstore.Record], progress func(done, total int64)) error {
	out, done := bufio.NewWriterSize(w, 64<<10), int64(0)
	for r := range records {
		if _, err := out.Write(append(render.AppendJSON(out.AvailableBuffer(), r), '\n')); err != nil {
			return err
		}
		if done++; done%1024 == 0 && progress != nil {
			progress(done, 0)
		}
	}
	return out.Flush()
}

// Plan returns the best cuts for a dataset's records.
func (c *Client) Plan(ctx context.Context, dataset string, q wire.PlanQuery) (*wire.Plan, error) {
	params := goalParams(q.Goal)
	params.Set("by_start", strconv.FormatBool(q.ByStart))
	params.Set("load", strconv.FormatBool(q.Load))
	maps.Copy(params, q.Params)
	plan, err := Get[wire.Plan](ctx, c, dataset, "plan", params)
	return &plan, explainOldServer(err, "plan with --max-bytes, --from, --to, --align, --tz or --ahead")
}

// Rebalance is [router.Dataset.Rebalance] on the server.
func (c *Client) Rebalance(ctx context.Context, dataset string, opts router.RebalanceOptions) (wire.Rebalanced, error) {
	params := goalParams(opts.Goal)
	params.Set("dry_run", strconv.FormatBool(opts.DryRun))
	set := func(name, value string, given bool) {
		if given {
			params.Set(name, value)
		}
	}
	grid := opts.Goal.Align
	set("max_bytes", strconv.FormatInt(opts.Goal.MaxBytes, 10), opts.Goal.MaxBytes > 0)
	set("align", string(grid.Unit), grid.Unit != "")
	set("tz", grid.Zone.String(), grid.Zone != nil)
	set("expect", opts.Expect, opts.Expect != "")
	result, err := Post[wire.Rebalanced](ctx, c, dataset, "rebalance", params)
	return result, explainOldServer(err, "rebalance with --max-bytes, --align or --tz")
}

// explainOldServer replaces the error of a server that doesn't know a parameter.
func explainOldServer(err error, wanted string) error {
	if status, ok := errors.AsType[*StatusError](err); ok && strings.HasPrefix(status.Message, "unknown parameter") {
		return errors.New("the server is too old to " + wanted + ": upgrade the server")
	}
	return err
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

// Nodes lists the nodes of the server's cluster.
func (c *Client) Nodes(ctx context.Context) (wire.Cluster, error) {
	return call[wire.Cluster](ctx, c, http.MethodGet, "/v1/cluster/nodes", nil)
}

// RemoveNode permanently removes a node that is down.
func (c *Client) RemoveNode(ctx context.Context, id string, withCopies bool) (wire.Removal, error) {
	path := "/v1/cluster/nodes/" + url.PathEscape(id) + "?with_copies=" + strconv.FormatBool(withCopies)
	return call[wire.Removal](ctx, c, http.MethodDelete, path, nil)
}
