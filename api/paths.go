package api

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"

	"github.com/gorilla/mux"
)

var (
	// A base URL that ends in a slash doubles the one that follows it.
	doubledSlash = regexp.MustCompile(`^(?:/|(/prometheus/[^/]+)/)(/[^/].*)$`)
	// The part of a route's variable that says what it may hold.
	variablePattern = regexp.MustCompile(`:[^}]*`)
)

// forgiveSlash drops that slash from r, which is the guard's own copy. Elsewhere in
// a path two slashes may be part of an id.
func forgiveSlash(r *http.Request) {
	if !strings.Contains(r.URL.Path, "//") {
		return
	}
	if parts := doubledSlash.FindStringSubmatch(r.URL.EscapedPath()); parts != nil {
		u := *r.URL
		u.RawPath = parts[1] + parts[2]
		u.Path, _ = url.PathUnescape(u.RawPath) // it was escaped just now
		r.URL = &u
	}
}

const datasetsPath = "/v1/datasets/"

// matcher finds a request's route. The router tries one regular expression after
// another, which takes longer than a count does. So the routes that are a dataset and
// then fixed text are looked up by that text.
type matcher struct {
	routes *mux.Router
	byTail map[string]*mux.Route
}

func newMatcher(routes *mux.Router) matcher {
	m := matcher{routes, map[string]*mux.Route{}}
	_ = routes.Walk(func(route *mux.Route, _ *mux.Router, _ []*mux.Route) error {
		template, _ := route.GetPathTemplate()
		if tail, ok := strings.CutPrefix(template, datasetsPath+"{dataset}/"); ok && !strings.Contains(tail, "{") {
			m.byTail[tail] = route
		}
		return nil
	})
	return m
}

func (m matcher) match(r *http.Request) mux.RouteMatch {
	rest, ok := strings.CutPrefix(r.URL.EscapedPath(), datasetsPath)
	dataset, tail, _ := strings.Cut(rest, "/")
	if route := m.byTail[tail]; ok && dataset != "" && route != nil {
		return mux.RouteMatch{Route: route, Handler: route.GetHandler(), Vars: map[string]string{"dataset": dataset}}
	}
	var match mux.RouteMatch
	if !m.routes.Match(r, &match) || match.MatchErr != nil {
		return mux.RouteMatch{Handler: m.routes.NotFoundHandler}
	}
	return match
}

// routeNames returns the template of each route without its patterns, as the metrics
// and the OpenAPI document have it.
func routeNames(routes *mux.Router) map[*mux.Route]string {
	names := map[*mux.Route]string{}
	_ = routes.Walk(func(route *mux.Route, _ *mux.Router, _ []*mux.Route) error {
		template, _ := route.GetPathTemplate() // one without a path has no name
		template = strings.Replace(template, "}{path:", "}/{path:", 1)
		names[route] = variablePattern.ReplaceAllString(template, "")
		return nil
	})
	return names
}
