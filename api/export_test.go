package api

import (
	"maps"
	"net/http"
	"slices"

	"github.com/gorilla/mux"
)

// Routes returns the router behind the guard of a handler from [New].
func Routes(h http.Handler) *mux.Router { return h.(*guard).routes }

// RouteNames returns the templates of its routes, without their patterns.
func RouteNames(h http.Handler) []string { return slices.Sorted(maps.Values(h.(*guard).names)) }

var RenderOpenAPI = renderOpenAPI

// RuledPaths returns the path templates that have a rule.
func RuledPaths() (paths []string) {
	for key := range newRules() {
		paths = append(paths, key[1])
	}
	return paths
}

// InFlight returns the clients' requests in a handler from [New], and the bytes charged.
func InFlight(h http.Handler) (requests int, bytes int64) {
	l := h.(*guard).load
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.clients), l.bytes.Load()
}

// Match returns the route that the guard of a handler from [New] gives r.
func Match(h http.Handler, r *http.Request) mux.RouteMatch { return h.(*guard).match(r) }
