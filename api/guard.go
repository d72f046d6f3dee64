package api

import (
	"context"
	"io"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/timesplice/timesplice/api/internal/promapi"
	"github.com/timesplice/timesplice/api/internal/respond"
	"github.com/timesplice/timesplice/internal/app/access"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/base/trace"
)

// contentPolicy keeps a reply from running or loading anything in a browser. Inline
// styles are allowed for the chart of a plan.
const contentPolicy = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"

// ServeHTTP is the guard: the only way to a handler.
func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	st := &requestState{began: s.Now(), trace: trace.New(requestID(r))}
	st.Begin(w, r, s.StallTimeout)
	r = r.WithContext(context.WithValue(quota.With(trace.With(r.Context(), st.trace), &st.account), stateKey{}, st))
	dropDoubledSlash(r)
	respond.SetHeaders(w.Header(), trace.Header, st.trace.ID(),
		"X-Content-Type-Options", "nosniff", "Cross-Origin-Resource-Policy", "same-origin", "Content-Security-Policy", contentPolicy)

	// The route is matched once, so the route that is authorized is the one that runs.
	st.route, st.routeName, st.vars = s.routes.match(r)
	st.account = access.Account{Limiter: s.limiter, Conn: st, FromPeer: st.route.has(fromPeer)}
	defer s.finish(st, r)
	if err := s.admit(st, r); err != nil {
		s.refuse(st, r, err)
		return
	}

	if st.route.role == public {
		st.SkipBody() // no limit counts these requests, so they must not linger
	} else if st.ExtendReplyTimeout(); r.ContentLength != 0 {
		r.Body = io.NopCloser(st) // net/http closes the body
	}
	if len(s.tokens) > 0 {
		// No handler sees our credentials, so none can forward them to a back end.
		r.Header = maps.Clone(r.Header)
		r.Header.Del("Authorization")
	}
	if mayCompress(r, st.route) {
		s.compressor.ServeHTTP(st, r)
	} else {
		s.run(st, r)
	}
}

// run serves an admitted request. w is its state, or a compressor in front of that.
func (s *server) run(w http.ResponseWriter, r *http.Request) {
	st, returned := stateOf(r), false
	defer func() { st.aborted = !returned }()
	s.serve(w, r, st.route)
	returned = true
}

func (s *server) finish(st *requestState, r *http.Request) {
	st.End()
	st.account.Close()
	if st.aborted && !r.ProtoAtLeast(1, 1) {
		st.Reset()
	}
	took := s.Now().Sub(st.began)
	s.metrics.observe(st, r.Method, took)
	s.logRequest(st, r, took)
}

// doubledSlash matches the path that a client sends if its base URL ends in a slash.
var doubledSlash = regexp.MustCompile(`^(?:/|(/prometheus/[^/]+)/)(/[^/].*)$`)

// dropDoubledSlash changes r, which must be the guard's own copy. Elsewhere in a path,
// two slashes may be part of an id.
func dropDoubledSlash(r *http.Request) {
	if !strings.Contains(r.URL.Path, "//") {
		return
	}
	if parts := doubledSlash.FindStringSubmatch(r.URL.EscapedPath()); parts != nil {
		u := *r.URL
		u.RawPath = parts[1] + parts[2]
		u.Path, _ = url.PathUnescape(u.RawPath) // EscapedPath returns only valid escapes
		r.URL = &u
	}
}

func (s *server) admit(st *requestState, r *http.Request) (err error) {
	if len(s.tokens) == 0 && !s.knownHost(r) {
		return classed.Errorf(access.ErrForbidden, "this server has no tokens, so it accepts no host name but localhost and its allowed_hosts: add %q to those", r.Host)
	}
	if err := s.checkSite(r, st.route); err != nil || st.route.role == public {
		return err
	}
	if len(s.tokens) > 0 {
		if st.grant, err = s.authenticate(r); err != nil {
			st.Header().Set("Www-Authenticate", `Bearer realm="timesplice"`)
			if r.Header.Get("X-Requested-With") == "" { // a page that sends this header asks for the token itself
				st.Header().Add("Www-Authenticate", `Basic realm="timesplice", charset="UTF-8"`)
			}
			return err
		}
		if err := st.authorize(r); err != nil {
			return err
		}
	}
	return st.account.Admit()
}

func (s *server) authenticate(r *http.Request) (*access.Grant, error) {
	_, secret, _ := r.BasicAuth()
	if scheme, rest, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		secret = strings.TrimSpace(rest)
	}
	if secret == "" {
		return nil, classed.Errorf(access.ErrUnauthorized, "this server needs a token, as a bearer token or as the password of basic authentication")
	}
	return s.tokens.Authenticate(secret)
}

// authorize checks the token against the route's role, and the datasets that r touches.
func (st *requestState) authorize(r *http.Request) error {
	role, dataset := st.route.role, st.pathValue("dataset")
	switch {
	case st.route.has(anyDataset):
		return st.grant.Check(role)
	case st.route.has(defaultDataset):
		return st.grant.Check(role, promapi.DefaultDataset)
	case st.route.has(allDatasets) || dataset == "":
		return st.grant.CheckAll(role)
	case st.route.has(withDataset):
		return st.grant.Check(role, append([]string{dataset}, r.URL.Query()["with"]...)...)
	}
	return st.grant.Check(role, dataset)
}

// knownHost stops DNS rebinding, by which a site points its own name at this server
// and so gives it the same origin as its pages. An IP address can't be rebound, and
// browsers connect only over TCP.
func (s *server) knownHost(r *http.Request) bool {
	host, _, err := net.SplitHostPort(r.Host)
	if err != nil { // there is no port
		host = strings.Trim(r.Host, "[]")
	}
	host = strings.TrimSuffix(strings.ToLower(host), ".")
	if _, err := netip.ParseAddr(host); err == nil || host == "" || host == "localhost" || strings.HasSuffix(host, ".localhost") {
		return true
	}
	_, tcp := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	return !tcp || slices.ContainsFunc(s.AllowedHosts, func(allowed string) bool {
		return strings.EqualFold(strings.TrimSuffix(allowed, "."), host)
	})
}

// checkSite refuses cross-site requests from browsers, except for following a link to a
// read. The calling page never sees a reply, but could learn from how long one takes.
func (s *server) checkSite(r *http.Request, route *route) error {
	if route.role > Read || route.has(mayWrite) {
		if err := s.crossOrigin.Check(r); err != nil {
			return classed.Errorf(access.ErrForbidden, "a page of another site may not change data: %v", err)
		}
	}
	site := r.Header.Get("Sec-Fetch-Site")
	if (site == "cross-site" || site == "same-site") && (r.Method != http.MethodGet || r.Header.Get("Sec-Fetch-Dest") != "document") {
		return classed.Errorf(access.ErrForbidden, "a page of another site may not call this server")
	}
	return nil
}

// refuse answers a request that wasn't admitted, without waiting for its body.
func (s *server) refuse(st *requestState, r *http.Request, err error) {
	st.SkipBody()
	status, code := classify(err)
	s.log(r).Debug("request refused", "method", r.Method, "path", r.URL.EscapedPath(), "client", r.RemoteAddr, "status", status, "error", err)
	if st.route.has(promErrors) {
		_ = respond.JSON(st, status, promapi.Refusal(status, code, err)) // strings always encode
		return
	}
	s.fail(st, r, err)
}
