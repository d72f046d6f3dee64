package descriptor

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/sync/semaphore"

	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/shardstore"
)

const (
	maxRedirects = 5
	userAgent    = "timesplice"
	// net/http doesn't send this header if it has no value, but its presence lets net/http retry a POST on an idle
	// connection that has died.
	retryHeader = "Idempotency-Key"
)

// Client sends requests to a descriptor's store. The only other hosts that it contacts are the proxy and the
// source of credentials that the descriptor names.
type Client struct {
	descriptor *Descriptor
	http       http.Client
	errTimeout error

	transport    http.RoundTripper // the transport of the field http, without the SigV4 signer
	tokens       *tokens           // nil without oauth2
	proxySecrets secrets
}

// Request is a GET, or with a Body a POST. It must be idempotent, since it may
// be sent twice.
type Request struct {
	Path   string // escaped, and appended to the descriptor's URL
	Query  url.Values
	Body   []byte
	Header http.Header
	// Incoming is the headers of the request being served. Those in forward_headers are sent on.
	Incoming http.Header
}

// NewClient reads the files that the TLS settings name, and reads them again when
// they change. It connects to nothing yet.
func NewClient(d *Descriptor) (*Client, error) {
	transport, err := d.transport.open()
	if err != nil {
		return nil, err
	}
	c := &Client{
		descriptor: d, transport: transport, proxySecrets: d.transport.proxySecrets(d.url),
		http:       http.Client{Transport: transport, CheckRedirect: checkRedirect},
		errTimeout: RemoteErrorf("no complete answer within its timeout of %s", d.Timeout),
	}
	if !d.transport.FollowRedirects {
		c.http.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	}
	if d.sigv4 != nil {
		c.http.Transport = &signer{settings: d.sigv4, next: transport, turn: semaphore.NewWeighted(1)}
	}
	if d.oauth != nil {
		if c.tokens, err = newTokens(d.oauth); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// Under returns a client that puts the escaped path before the path of each request.
// It shares the connections of c.
func (c *Client) Under(path string) *Client {
	d, under := *c.descriptor, *c
	d.url, under.descriptor = d.url.JoinPath(path), &d
	return &under
}

// With returns a client that adds a parameter to each request. It shares the connections of c.
func (c *Client) With(name, value string) *Client {
	with := c.Under("")
	query := with.descriptor.url.Query()
	query.Set(name, value)
	with.descriptor.url.RawQuery = query.Encode()
	return with
}

// checkRedirect keeps redirects on the store's host. It also refuses to turn a POST into
// a GET, which would drop the body and so change the query.
func checkRedirect(next *http.Request, via []*http.Request) error {
	first := via[0]
	if next.URL.Scheme != first.URL.Scheme || next.URL.Host != first.URL.Host || next.Method != first.Method || len(via) > maxRedirects {
		return http.ErrUseLastResponse
	}
	return nil
}

// RemoteErrorf returns an error that wraps [shardstore.ErrRemote].
func RemoteErrorf(format string, args ...any) error {
	return fmt.Errorf("%w: %w", shardstore.ErrRemote, fmt.Errorf(format, args...))
}

// Limit returns a context that ends with the descriptor's timeout, for work that
// takes several requests.
func (c *Client) Limit(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, c.descriptor.Timeout, c.errTimeout)
}

// Do returns the store's reply, whatever its status. The timeout runs until the
// reply is closed. An error, also one from reading the body, is that of ctx or
// wraps [shardstore.ErrRemote].
func (c *Client) Do(ctx context.Context, r Request) (*Reply, error) {
	ctx, cancel := c.Limit(ctx)
	reply := &Reply{ctx: ctx, cancel: cancel, errTimeout: c.errTimeout}
	request, err := c.prepare(ctx, r, &reply.secrets)
	if err == nil {
		reply.Response, err = c.http.Do(request) //nolint:bodyclose // Reply.Close does
	}
	if err != nil {
		defer cancel()
		return nil, reply.explain(err)
	}
	return reply, nil
}

func (c *Client) prepare(ctx context.Context, r Request, sent *secrets) (*http.Request, error) {
	d := c.descriptor
	target, method := d.url.JoinPath(r.Path), http.MethodGet
	target.RawQuery = strings.Trim(target.RawQuery+"&"+r.Query.Encode(), "&")
	for _, values := range d.url.Query() {
		sent.addSettings(values)
	}
	if r.Body != nil {
		method = http.MethodPost
	}
	if *sent = append(*sent, c.proxySecrets...); d.sigv4 != nil {
		ctx = context.WithValue(ctx, sentKey{}, sent)
	}
	request, err := http.NewRequestWithContext(ctx, method, target.String(), bytes.NewReader(r.Body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("User-Agent", userAgent)
	request.Header[retryHeader] = nil
	if id := trace.From(ctx).ID(); id != "" && d.kind.Traced {
		request.Header.Set(trace.Header, id)
	}
	maps.Copy(request.Header, r.Header)
	for name, settings := range d.headers {
		values := make([]string, len(settings))
		for i, setting := range settings {
			if values[i], err = setting.read(); err != nil {
				return nil, err
			}
		}
		request.Header[name] = values
		sent.addSettings(values)
	}
	for _, name := range d.ForwardHeaders {
		if values := r.Incoming.Values(name); len(values) > 0 {
			request.Header[name] = values
			sent.addSettings(values)
		}
	}
	if request.Header["Authorization"] == nil { // a forwarded one replaces the descriptor's credentials
		err = c.authorize(request)
	}
	sent.addAuthorization(request.Header.Get("Authorization"))
	return request, err
}

func (c *Client) authorize(request *http.Request) error {
	switch d := c.descriptor; {
	case c.tokens != nil:
		return c.tokens.authorize(request)
	case d.token.given():
		token, err := d.token.read()
		request.Header.Set("Authorization", cmp.Or(d.scheme, "Bearer")+" "+token)
		return err
	case d.basic.username.given():
		username, password, err := d.Login()
		request.SetBasicAuth(username, password)
		return err
	}
	return nil
}

// Sets reports whether the descriptor's URL has the named parameter.
func (c *Client) Sets(name string) bool { return c.descriptor.url.Query().Has(name) }

// Follow returns the path and query of a [Request] for a link in a reply. A link
// outside the descriptor's URL is an error.
func (c *Client) Follow(from *Reply, link string) (string, url.Values, error) {
	base := c.descriptor.url
	if target, err := from.Request.URL.Parse(link); err == nil && target.Scheme == base.Scheme && target.Host == base.Host {
		path, within := strings.CutPrefix(target.EscapedPath(), strings.TrimSuffix(base.EscapedPath(), "/"))
		if query, err := url.ParseQuery(target.RawQuery); err == nil && within && (path == "" || path[0] == '/') {
			maps.DeleteFunc(query, func(name string, _ []string) bool { return c.Sets(name) })
			return path, query, nil
		}
	}
	return "", nil, RemoteErrorf("a link in the reply leads outside the descriptor's url")
}

// Close drops the idle connections.
func (c *Client) Close() {
	closeIdle(c.transport)
	if c.tokens != nil {
		closeIdle(c.tokens.endpoint)
	}
}
