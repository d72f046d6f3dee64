package main

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
)

// connection is one keep-alive HTTP connection, which the calling goroutine writes and reads.
// An [http.Client] would distort the times: it passes each request through two more goroutines,
// and reconnects silently.
type connection struct {
	conn    net.Conn
	host    string
	in      *bufio.Reader
	out     *bufio.Writer
	body    bytes.Buffer
	unwatch func() bool
}

// dial returns a connection that fails once ctx ends.
func dial(ctx context.Context, host string) (*connection, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", host)
	if err != nil {
		return nil, err
	}
	unwatch := context.AfterFunc(ctx, func() { _ = conn.Close() })
	return &connection{conn: conn, host: host, in: bufio.NewReaderSize(conn, 64<<10), out: bufio.NewWriter(conn), unwatch: unwatch}, nil
}

func (c *connection) close() {
	c.unwatch()
	_ = c.conn.Close() // every reply has been read
}

// statusError is a reply whose status isn't 2xx.
type statusError struct {
	status int
	body   string
}

func (r statusError) Error() string { return fmt.Sprintf("status %d: %s", r.status, r.body) }

func isUnavailable(err error) bool {
	r, ok := errors.AsType[statusError](err)
	return ok && r.status == http.StatusServiceUnavailable
}

// do sends a request, with an optional header line, and copies the reply's body to w.
func (c *connection) do(method, path, header string, body []byte, w io.Writer) error {
	fmt.Fprintf(c.out, "%s %s HTTP/1.1\r\nHost: %s\r\n", method, path, c.host)
	if header != "" {
		fmt.Fprintf(c.out, "%s\r\n", header)
	}
	if method == http.MethodPost {
		fmt.Fprintf(c.out, "Content-Length: %d\r\n", len(body))
	}
	fmt.Fprint(c.out, "\r\n")
	_, err := c.out.Write(body)
	if err := errors.Join(err, c.out.Flush()); err != nil {
		return err
	}
	resp, err := http.ReadResponse(c.in, nil)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	if resp.StatusCode >= http.StatusMultipleChoices {
		text, err := io.ReadAll(resp.Body)
		return errors.Join(statusError{resp.StatusCode, string(bytes.TrimSpace(text))}, err)
	}
	_, err = io.Copy(w, resp.Body)
	return err
}

// get returns the reply's body, which is valid until the next request.
func (c *connection) get(path string) ([]byte, error) {
	c.body.Reset()
	err := c.do(http.MethodGet, path, "", nil, &c.body)
	return c.body.Bytes(), err
}

// call sends a request, and decodes the JSON of its reply.
func (c *connection) call(method, path string, body []byte, reply any) error {
	c.body.Reset()
	if err := c.do(method, path, "", body, &c.body); err != nil {
		return err
	}
	return json.Unmarshal(c.body.Bytes(), reply)
}
