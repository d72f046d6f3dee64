package descriptor

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"mime"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/prometheus/common/config"

	"github.com/timesplice/timesplice/internal/base/trace"
	"github.com/timesplice/timesplice/shardstore"
)

const maxRedirects = 5

// Client sends requests to a descriptor's store, and nowhere else.
type Client struct {
	descriptor *Descriptor
	http       http.Client
	errTimeout error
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
	transport, err := config.NewRoundTripperFromConfig(config.HTTPClientConfig{TLSConfig: d.tls, EnableHTTP2: true}, "timesplice")
	if err != nil {
		if strings.Contains(d.tls.KeyFile, "PRIVATE KEY") {
			err = errors.New("key_file must name a file, not hold the key")
		}
		return nil, fmt.Errorf("tls_config: %w", err)
	}
	return &Client{
		descriptor: d,
		http:       http.Client{Transport: transport, CheckRedirect: checkRedirect},
		errTimeout: RemoteErrorf("no complete answer within its timeout of %s", d.Timeout),
	}, nil
}

// Under returns a client that puts the escaped path before the path of each request.
// It shares the connections of c.
func (c *Client) Under(path string) *Client {
	d, under := *c.descriptor, *c
	d.url, under.descriptor = d.url.JoinPath(path), &d
	return &under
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
	request, err := http.NewRequestWithContext(ctx, method, target.String(), bytes.NewReader(r.Body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("User-Agent", "timesplice")
	// A nil header isn't sent, but lets net/http retry a POST if an idle connection is dead.
	request.Header["Idempotency-Key"] = nil
	if id := trace.From(ctx).ID(); id != "" && d.kind.Traced {
		request.Header.Set(trace.Header, id)
	}
	maps.Copy(request.Header, r.Header)
	for name, values := range d.headers {
		request.Header[name] = values
		sent.addSettings(values)
	}
	for _, name := range d.ForwardHeaders {
		if values := r.Incoming.Values(name); len(values) > 0 {
			request.Header[name] = values
			sent.addSettings(values)
		}
	}
	if request.Header["Authorization"] == nil {
		err = d.authorize(request)
	}
	sent.addAuthorization(request)
	return request, err
}

func (d *Descriptor) authorize(request *http.Request) error {
	switch {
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
func (c *Client) Close() { c.http.CloseIdleConnections() }

const (
	maxErrorBytes = 64 << 10
	maxQuoteRunes = 300
	// A shorter value isn't treated as a credential, since it would match almost any text.
	minSecretLength = 4
)

// Reply is a store's answer. Use its own Read and Close, not those of Body.
type Reply struct {
	*http.Response

	ctx        context.Context
	cancel     context.CancelFunc
	errTimeout error
	secrets    secrets
}

func (r *Reply) Read(p []byte) (int, error) {
	n, err := r.Body.Read(p)
	if err != nil && err != io.EOF { //nolint:errorlint // only a bare EOF is a clean end
		err = r.explain(err)
	}
	return n, err
}

// Close ends the request.
func (r *Reply) Close() error {
	defer r.cancel()
	return r.Body.Close()
}

// MediaType returns the content type without its parameters.
func (r *Reply) MediaType() string {
	media, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	return media
}

// Quote returns text that came from the store, or a placeholder if the text contains a
// credential of the request.
func (r *Reply) Quote(text string) string {
	for _, secret := range r.secrets {
		asJSON, _ := json.Marshal(secret) // a string can't fail
		for _, form := range []string{secret, unquoted(string(asJSON)), unquoted(strconv.Quote(secret)), url.QueryEscape(secret), url.PathEscape(secret)} {
			if strings.Contains(text, form) {
				return "(withheld, since it holds a credential)"
			}
		}
	}
	return text
}

func unquoted(text string) string { return text[1 : len(text)-1] }

// StatusError is a reply with an unexpected status or content type.
type StatusError struct {
	Code   int
	detail string
}

func (e *StatusError) Error() string {
	return strings.TrimSpace(fmt.Sprintf("it answered %d %s", e.Code, http.StatusText(e.Code))) + e.detail
}

// Is makes status 404 an [errors.ErrUnsupported].
func (e *StatusError) Is(target error) bool {
	return target == errors.ErrUnsupported && e.Code == http.StatusNotFound
}

// Unwanted returns the error, which wraps a [*StatusError], for a reply of the
// wrong status or type. Body is nil unless the caller has read it.
func (r *Reply) Unwanted(body []byte) error {
	e := &StatusError{Code: r.StatusCode}
	switch media := r.MediaType(); {
	case e.Code/100 == 2:
		e.detail = fmt.Sprintf(" with the wrong type of content, %.60q: is the url right?", r.Quote(r.Header.Get("Content-Type")))
	case e.Code/100 == 3:
		e.detail = ", a redirect that isn't followed: put the final address in url"
	case e.Code == http.StatusUnauthorized || e.Code == http.StatusForbidden:
		e.detail = ": check the credentials"
	case media == "text/plain" || media == "application/json":
		if body == nil {
			body = r.ErrorBody()
		}
		if text := strings.TrimSpace(string(body)); text != "" {
			e.detail = fmt.Sprintf(": %.*q", maxQuoteRunes, r.Quote(text))
		}
	}
	return RemoteErrorf("%w", e)
}

// ErrorBody reads the start of the body, for an error message. It returns nothing if the
// read fails, since [Reply.Quote] wouldn't recognise half a credential.
func (r *Reply) ErrorBody() []byte {
	body, err := io.ReadAll(io.LimitReader(r, maxErrorBytes))
	if err != nil {
		return []byte{}
	}
	return body
}

// explain turns a failure of the transport into an error without the URL.
func (r *Reply) explain(err error) error {
	if r.ctx.Err() != nil {
		if errors.Is(context.Cause(r.ctx), r.errTimeout) {
			return r.errTimeout
		}
		return r.ctx.Err()
	}
	if urlErr, ok := errors.AsType[*url.Error](err); ok {
		err = urlErr.Err
	}
	return RemoteErrorf("%.*s", maxQuoteRunes, r.Quote(err.Error()))
}

// secrets are the values in a request that must not appear in an error.
type secrets []string

func (s *secrets) addSettings(values []string) {
	for _, value := range values {
		// The store may echo a single value of a cookie header.
		for part := range strings.SplitSeq(value, ";") {
			if _, after, _ := strings.Cut(part, "="); len(after) >= minSecretLength {
				*s = append(*s, after)
			}
		}
		if len(value) >= minSecretLength {
			*s = append(*s, value)
		}
	}
}

func (s *secrets) addAuthorization(request *http.Request) {
	if _, token, _ := strings.Cut(request.Header.Get("Authorization"), " "); token != "" {
		*s = append(*s, token)
	}
	// A token is sometimes given as a user without a password.
	if username, password, _ := request.BasicAuth(); password != "" {
		*s = append(*s, password)
	} else if username != "" {
		*s = append(*s, username)
	}
}
