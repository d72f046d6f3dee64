// Package client calls the HTTP API: that of a server, or that of a handler in
// this process, so that a command has one way of working wherever the data is.
//
// A refusal is a [*StatusError]. A stream that was cut off ends in an error,
// never in io.EOF. Redirects aren't followed.
package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/timesplice/timesplice/internal/render"
	"github.com/timesplice/timesplice/internal/wire"
	"github.com/timesplice/timesplice/router"
	"github.com/timesplice/timesplice/shardstore"
	"github.com/timesplice/timesplice/splitplan"
)

// Client calls one server. It must be closed.
type Client struct {
	base      string
	token     string
	transport *http.Transport
	stop      func() // ends the server of an in-process client
}

// StatusError is a server's refusal.
type StatusError struct {
	Status int
	wire.Problem
}

func (e *StatusError) Error() string { return e.Message }

// New returns a client of the server at base, such as http://127.0.0.1:7480.
func New(base string) (*Client, error) {
	u, err := url.Parse(base)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.RawQuery != "" || u.Fragment != "" {
		return nil, errors.New("a server's URL looks like http://127.0.0.1:7480")
	}
	transport := http.DefaultTransport.(*http.Transport).Clone()
	// Within one machine, gzip would only slow a stream down.
	transport.DisableCompression = u.Hostname() == "localhost" || net.ParseIP(u.Hostname()).IsLoopback()
	return &Client{base: strings.TrimRight(base, "/"), transport: transport}, nil
}

// Trust has the client check the server's certificate by those settings. Like
// [Client.Authenticate], it mustn't be called during a request.
func (c *Client) Trust(settings *tls.Config) { c.transport.TLSClientConfig = settings }

// Authenticate has the client send a bearer token from now on, unless that is empty.
func (c *Client) Authenticate(token string) { c.token = token }

// Close releases the client's connections.
func (c *Client) Close() {
	c.transport.CloseIdleConnections()
	if c.stop != nil {
		c.stop()
	}
}

// Instance returns the name by which this run of the server knows itself.
func (c *Client) Instance(ctx context.Context) (string, error) {
	var health wire.Health
	err := c.call(ctx, request{method: http.MethodGet, path: "/healthz"}, &health)
	return health.Instance, err
}

// Datasets lists the datasets.
func (c *Client) Datasets(ctx context.Context) ([]wire.Dataset, error) {
	var reply wire.Datasets
	err := c.call(ctx, request{method: http.MethodGet, path: "/v1/datasets"}, &reply)
	return reply.Datasets, err
}

// Shards lists a dataset's shards and its rejected entries.
func (c *Client) Shards(ctx context.Context, dataset string) (wire.Listing, error) {
	var reply wire.Listing
	err := c.call(ctx, request{method: http.MethodGet, path: path(dataset, "shards", nil)}, &reply)
	return reply, err
}

// Count counts the records that params select.
func (c *Client) Count(ctx context.Context, dataset string, params url.Values) (int64, error) {
	var reply wire.Count
	err := c.call(ctx, request{method: http.MethodGet, path: path(dataset, "count", params)}, &reply)
	return reply.Count, err
}

// Account is a count or a page, of whose records only the number is kept, with what it took.
type Account struct {
	wire.Effort
	Count   int64      `json:"count"`
	Records []struct{} `json:"records"`
	Next    *string    `json:"next"`
}

// Explain calls the route count or records for its account.
func (c *Client) Explain(ctx context.Context, dataset, route string, params url.Values) (reply Account, err error) {
	params.Set("explain", "true")
	if err = c.call(ctx, request{method: http.MethodGet, path: path(dataset, route, params)}, &reply); err == nil && reply.Explain == nil {
		err = errors.New("the server's reply has no account")
	}
	return reply, err
}

// Stream returns the records that params select, as [wire.JSONLines] or [wire.CSV].
func (c *Client) Stream(ctx context.Context, dataset string, params url.Values, mediaType string) (io.ReadCloser, error) {
	return c.stream(ctx, path(dataset, "records", params), mediaType)
}

// StreamJoin is [Client.Stream] for a join, whose records each have a count.
func (c *Client) StreamJoin(ctx context.Context, dataset string, params url.Values, mediaType string) (io.ReadCloser, error) {
	return c.stream(ctx, path(dataset, "join", params), mediaType)
}

func (c *Client) stream(ctx context.Context, path, mediaType string) (io.ReadCloser, error) {
	body, err := c.open(ctx, request{method: http.MethodGet, path: path}, mediaType)
	if err != nil {
		return nil, err
	}
	return stream{body}, nil
}

// Seal seals a dataset's active shard.
func (c *Client) Seal(ctx context.Context, dataset string) (router.Outcome, error) {
	var reply router.Outcome
	err := c.call(ctx, request{method: http.MethodPost, path: path(dataset, "seal", nil)}, &reply)
	return reply, err
}

// Import is [router.Router.Import] on the server. Progress counts the records sent.
func (c *Client) Import(ctx context.Context, dataset string, sorted iter.Seq[*shardstore.Record], opts router.ImportOptions) (router.Outcome, error) {
	params := goalParams(splitplan.Goal{Shards: opts.Shards, MaxRecords: opts.ShardRecords})
	params.Set("force", strconv.FormatBool(opts.Force))
	body, sink := io.Pipe()
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		// Records that were cut short by ctx must not pass for a whole body.
		sink.CloseWithError(cmp.Or(send(sink, sorted, opts.Progress), context.Cause(ctx)))
	}()
	var reply router.Outcome
	err := c.call(ctx, request{method: http.MethodPost, path: path(dataset, "import", params), body: body}, &reply)
	body.CloseWithError(err)
	<-sent
	return reply, err
}

func send(w io.Writer, records iter.Seq[*shardstore.Record], progress func(done, total int64)) error {
	var buf []byte
	var done int64
	for r := range records {
		buf = append(render.AppendJSON(buf, r), '\n')
		if done++; len(buf) < 64<<10 {
			continue
		}
		if _, err := w.Write(buf); err != nil {
			return err
		}
		if buf = buf[:0]; progress != nil {
			progress(done, 0)
		}
	}
	_, err := w.Write(buf)
	return err
}

func path(dataset, route string, params url.Values) string {
	p := "/v1/datasets/" + url.PathEscape(dataset) + "/" + route
	if len(params) > 0 {
		p += "?" + params.Encode()
	}
	return p
}

type request struct {
	method, path string
	body         io.Reader // JSON Lines, if any
}

func (c *Client) call(ctx context.Context, r request, reply any) error {
	body, err := c.open(ctx, r, wire.JSON)
	if err != nil {
		return err
	}
	defer body.Close()
	if err := json.NewDecoder(body).Decode(reply); err != nil {
		return fmt.Errorf("reading the server's reply: %w", err)
	}
	return nil
}

// open returns the body of a successful reply of the wanted media type.
func (c *Client) open(ctx context.Context, r request, want string) (io.ReadCloser, error) {
	req, err := http.NewRequestWithContext(ctx, r.method, c.base+r.path, r.body)
	if err != nil {
		return nil, err
	}
	req.Header.Set("Accept", want)
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	if r.body != nil {
		req.Header.Set("Content-Type", wire.JSONLines)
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
		return resp.Body, nil
	}
	defer resp.Body.Close()
	var failure wire.Failure
	if json.NewDecoder(io.LimitReader(resp.Body, 1<<20)).Decode(&failure) != nil || failure.Error.Message == "" {
		failure.Error.Message = fmt.Sprintf("%s answered %s with %q: is it a timesplice server?", req.URL.Host, resp.Status, got)
	}
	return nil, &StatusError{Status: resp.StatusCode, Problem: failure.Error}
}

// stream explains a body that ends too soon.
type stream struct{ io.ReadCloser }

func (s stream) Read(p []byte) (int, error) {
	n, err := s.ReadCloser.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = fmt.Errorf("the answer is incomplete: the stream broke off, and the log says why: %w", err)
	}
	return n, err
}
