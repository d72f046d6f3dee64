package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
)

// connection is one kept HTTP connection, written and read by its caller as curl
// would. An [http.Client] passes each request through two more goroutines, and
// would dial again unnoticed.
type connection struct {
	conn    net.Conn
	in      *bufio.Reader
	out     *bufio.Writer
	unwatch func() bool
}

// dial returns a connection that fails once ctx ends.
func dial(ctx context.Context, address string) (*connection, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	unwatch := context.AfterFunc(ctx, func() { _ = conn.Close() })
	return &connection{conn, bufio.NewReader(conn), bufio.NewWriter(conn), unwatch}, nil
}

func (c *connection) close() {
	c.unwatch()
	_ = c.conn.Close() // every reply has been read
}

// do returns the header and the body of a reply with the status 200.
func (c *connection) do(req *http.Request) (http.Header, []byte, error) {
	if err := errors.Join(req.Write(c.out), c.out.Flush()); err != nil {
		return nil, nil, err
	}
	resp, err := http.ReadResponse(c.in, req)
	if err != nil {
		return nil, nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err == nil && resp.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", resp.Status, bytes.TrimSpace(body))
	}
	return resp.Header, body, err
}
