// Package client calls the HTTP API, on a server or on a handler in this process, so
// that a command works the same way wherever the data is.
//
// An error reply is a [*StatusError]. A truncated stream ends in an error,
// never in io.EOF. Redirects aren't followed.
package client

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"

	"github.com/timesplice/timesplice/internal/app/wire"
	"github.com/timesplice/timesplice/shardstore/expr"
)

// Client calls one server. It must be closed.
type Client struct {
	Token string // the bearer token, or empty for none; it must not change during a request

	base      string
	names     expr.Names // of the sources of the records that it sends
	transport *http.Transport
	stop      func() // ends the server of an in-process client
}

// StatusError is a server's error reply.
type StatusError struct {
	Status int
	wire.Problem
}

func (e *StatusError) Error() string { return e.Message }

// New returns a client of the server at base, such as http://127.0.0.1:7480. Trust, if
// not nil, says how to verify its certificate.
func New(base string, trust *tls.Config) (*Client, error) {
	u, err := url.Parse(base)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.RawQuery != "" || u.Fragment != "" {
		return nil, errors.New("a server's URL looks like http://127.0.0.1:7480")
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.TLSClientConfig = trust
	// Within one machine, gzip would only slow a stream down.
	transport.DisableCompression = u.Hostname() == "localhost" || net.ParseIP(u.Hostname()).IsLoopback()
	return &Client{base: strings.TrimRight(base, "/"), transport: transport}, nil
}

// Close releases the client's connections.
func (c *Client) Close() {
	c.transport.CloseIdleConnections()
	if c.stop != nil {
		c.stop()
	}
}

func datasetPath(dataset, route string, params url.Values) string {
	p := "/v1/datasets/" + url.PathEscape(dataset) + "/" + route
	if len(params) > 0 {
		p += "?" + params.Encode()
	}
	return p
}

// call sends a request and decodes its JSON reply. The body is JSON Lines, or nil.
func call[T any](ctx context.Context, c *Client, method, path string, body io.Reader) (reply T, _ error) {
	resp, err := c.open(ctx, method, path, body, wire.JSONLines, wire.JSON)
	if err != nil {
		return reply, err
	}
	defer resp.Body.Close()
	if err := json.NewDecoder(resp.Body).Decode(&reply); err != nil {
		return reply, fmt.Errorf("reading the server's reply: %w", err)
	}
	return reply, nil
}

// open returns a successful reply of the wanted media type.
func (c *Client) open(ctx context.Context, method, path string, body io.Reader, bodyType, want string) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, method, c.base+path, body)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Accept", want)
	if c.Token != "" {
		req.Header.Set("Authorization", "Bearer "+c.Token)
	}
	if body != nil {
		wire.SetNames(req.Header, c.names)
		req.Header.Set("Content-Type", bodyType)
	}
	caller := http.Client{
		Transport:     c.transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	resp, err := caller.Do(req)
	if err != nil {
		return nil, fmt.Errorf("no answer from %s: %w", req.URL.Host, errors.Unwrap(err))
	}
	got := resp.Header.Get("Content-Type")
	if resp.StatusCode == http.StatusOK && strings.HasPrefix(got, want) {
		return resp, nil
	}
	defer resp.Body.Close()
	var failure wire.Failure
	if json.NewDecoder(io.LimitReader(resp.Body, 1<<20)).Decode(&failure) != nil || failure.Error.Message == "" {
		failure.Error.Message = fmt.Sprintf("%s answered %s with %q: is it a timesplice server?", req.URL.Host, resp.Status, got)
	}
	if wait := resp.Header.Get("Retry-After"); failure.Error.Code == "overloaded" && wait != "" {
		failure.Error.Message += fmt.Sprintf(" (the server is overloaded, and asks for a wait of %s s)", wait)
	}
	return nil, &StatusError{Status: resp.StatusCode, Problem: failure.Error}
}

// Stream is the body of a streamed reply. It must be closed.
type Stream struct {
	io.ReadCloser
	Notices []string
	reply   *http.Response
}

func newStream(reply *http.Response) Stream {
	return Stream{reply.Body, wire.Notices(reply.Header), reply}
}

// LateNotices returns the notices that came up while the stream was sent, once it has been read.
func (s Stream) LateNotices() []string { return wire.Notices(s.reply.Trailer) }

// Read adds an explanation to the error for a truncated body.
func (s Stream) Read(p []byte) (int, error) {
	n, err := s.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = fmt.Errorf("the answer is incomplete: the stream was cut off, and the server's log says why: %w", err)
	}
	return n, err
}
