package client

import (
	"context"
	"net/http"

	"github.com/timesplice/timesplice/router"
)

// Verify is [router.Dataset.Verify] on the server.
func (c *Client) Verify(ctx context.Context, dataset string) (router.Verified, error) {
	var reply router.Verified
	err := c.call(ctx, request{method: http.MethodGet, path: path(dataset, "verify", nil)}, &reply)
	return reply, err
}

// Backup is [router.Dataset.Backup] on the server, and returns a path there.
func (c *Client) Backup(ctx context.Context, dataset string) (string, error) {
	var reply struct {
		Path string `json:"path"`
	}
	err := c.call(ctx, request{method: http.MethodPost, path: path(dataset, "backup", nil)}, &reply)
	return reply.Path, err
}
