package api

import (
	"cmp"
	"context"
	"maps"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/gorilla/mux"

	"github.com/timesplice/timesplice/api/internal/promapi"
	"github.com/timesplice/timesplice/internal/base/classed"
	"github.com/timesplice/timesplice/internal/base/quota"
	"github.com/timesplice/timesplice/internal/base/trace"
)

// contentPolicy keeps whatever a reply holds from running or loading anything in a
// browser. The chart of a plan has styles of its own.
const contentPolicy = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"

// guard is the one way to the routes. It decides who gets in, by the [rules], and
// how many at once; what they may then hold, and for how long, is up to [visit].
type guard struct {
	*server
	matcher
	names       map[*mux.Route]string
	rules       rules
	compressor  http.Handler
	grants      []grant
	crossOrigin *http.CrossOriginProtection
	load        *load
}

func (s *server) guard(routes *mux.Router, l *load) *guard {
	g := &guard{
		server: s, matcher: newMatcher(routes), names: routeNames(routes), rules: newRules(), compressor: newCompressor(),
		crossOrigin: http.NewCrossOriginProtection(), load: l,
	}
	for _, t := range s.Tokens {
		g.grants = append(g.grants, newGrant(t))
	}
	return g
}

func (g *guard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	began := g.Now()
	v := newVisit(w, r, g.load)
	r = r.WithContext(context.WithValue(quota.With(trace.With(r.Context(), v.trace), v), visitKey{}, v))
	forgiveSlash(r)
	setHeaders(w.Header(), trace.Header, v.trace.ID(),
		"X-Content-Type-Options", "nosniff", "Cross-Origin-Resource-Policy", "same-origin", "Content-Security-Policy", contentPolicy)

	// The route is matched once, so the one that is judged is the one that runs.
	match := g.match(r)
	v.rule, v.route = g.rules.find(r.Method, match.Route), cmp.Or(g.names[match.Route], "other")
	v.handler, v.vars = match.Handler, match.Vars
	defer func() {
		v.end()
		if v.aborted && !r.ProtoAtLeast(1, 1) {
			v.reset()
		}
		took := g.Now().Sub(began)
		g.metrics.count(v, r.Method, took)
		g.logVisit(v, r, took)
	}()
	if err := g.admit(v, r); err != nil {
		g.turnAway(v, r, err)
		return
	}

	if v.rule.role == 0 {
		v.skipBody() // no limit counts these requests, so none may linger
	} else if v.body != nil {
		r.Body = visitBody{v}
	}
	if len(g.grants) > 0 {
		// No handler sees our credentials, so none can send them on to a back end.
		r.Header = maps.Clone(r.Header)
		r.Header.Del("Authorization")
	}
	if mayCompress(r, v.rule) {
		g.compressor.ServeHTTP(v, r)
	} else {
		v.run(v, r)
	}
}

func (g *guard) admit(v *visit, r *http.Request) (err error) {
	if len(g.grants) == 0 && !g.knownHost(r) {
		return classed.Errorf(errForbidden, "this server has no tokens, so it answers to no name but localhost and its allowed_hosts, and not to %q", r.Host)
	}
	if err := g.checkSite(r, v.rule); err != nil || v.rule.role == 0 {
		return err
	}
	if len(g.grants) > 0 {
		if v.grant, err = authenticate(r, g.grants); err != nil {
			v.Header().Set("Www-Authenticate", `Bearer realm="timesplice"`)
			if r.Header.Get("X-Requested-With") == "" { // a page that sends it asks for the token itself
				v.Header().Add("Www-Authenticate", `Basic realm="timesplice", charset="UTF-8"`)
			}
			return err
		}
		if err := v.rule.authorize(v.grant, r, v.vars); err != nil {
			return err
		}
	}
	return g.load.enter(v)
}

// knownHost stops DNS rebinding, by which a site points its own name at this server
// and so makes it the same origin as its pages. An address can't be rebound, and
// no browser is behind a connection other than TCP.
func (g *guard) knownHost(r *http.Request) bool {
	host := strings.TrimSuffix(strings.ToLower(hostname(r.Host)), ".")
	if _, err := netip.ParseAddr(host); err == nil || host == "" || host == "localhost" || strings.HasSuffix(host, ".localhost") {
		return true
	}
	_, tcp := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	return !tcp || slices.ContainsFunc(g.AllowedHosts, func(allowed string) bool {
		return strings.EqualFold(strings.TrimSuffix(allowed, "."), host)
	})
}

func hostname(hostPort string) string {
	if host, _, err := net.SplitHostPort(hostPort); err == nil {
		return host
	}
	return strings.Trim(hostPort, "[]")
}

// checkSite refuses what a page of another site has its visitor's browser send.
// That page is never shown a reply, but could learn from how long one takes, so it
// may only link to a read.
func (g *guard) checkSite(r *http.Request, rule rule) error {
	if rule.role > Read {
		if err := g.crossOrigin.Check(r); err != nil {
			return classed.Errorf(errForbidden, "a page of another site may not change data: %v", err)
		}
	}
	site := r.Header.Get("Sec-Fetch-Site")
	if (site == "cross-site" || site == "same-site") && (r.Method != http.MethodGet || r.Header.Get("Sec-Fetch-Dest") != "document") {
		return classed.Errorf(errForbidden, "a page of another site may not call this server")
	}
	return nil
}

// turnAway refuses a request without waiting for its body.
func (g *guard) turnAway(v *visit, r *http.Request, err error) {
	v.skipBody()
	status, code := classify(err)
	g.log(r).Debug("request refused", "method", r.Method, "path", r.URL.EscapedPath(), "client", r.RemoteAddr, "status", status, "error", err)
	if v.rule.prometheus {
		_ = g.replyStatus(v, status, promapi.Refusal(status, code, err)) // strings always encode
		return
	}
	g.fail(v, r, err)
}
