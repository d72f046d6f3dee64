package client

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"github.com/timesplice/timesplice/internal/wire"
)

// Nodes lists the nodes of the server's cluster.
func (c *Client) Nodes(ctx context.Context) (wire.Cluster, error) {
	var reply wire.Cluster
	err := c.call(ctx, request{method: http.MethodGet, path: "/v1/cluster/nodes"}, &reply)
	return reply, err
}

// RemoveNode gives up a node that is down.
func (c *Client) RemoveNode(ctx context.Context, id string, withCopies bool) (wire.Removal, error) {
	var reply wire.Removal
	path := "/v1/cluster/nodes/" + url.PathEscape(id) + "?with_copies=" + strconv.FormatBool(withCopies)
	err := c.call(ctx, request{method: http.MethodDelete, path: path}, &reply)
	return reply, err
}
