package api

import (
	"net/http"
	"slices"
	"strings"
)

var RenderOpenAPI = renderOpenAPI

// RouteNames returns the path templates of a handler from [New], without their patterns.
func RouteNames(h http.Handler) (names []string) {
	for _, res := range h.(*server).routes.byPath {
		names = append(names, res.name)
	}
	slices.Sort(names)
	return names
}

func plain(serve http.HandlerFunc) handler {
	return func(_ *server, r *request) error {
		serve(r.w, r.Request)
		return nil
	}
}

// AddRoute gives a handler from [New] a route for admins.
func AddRoute(h http.Handler, path string, serve http.HandlerFunc) {
	h.(*server).routes.add(&route{anyMethod, path, plain(serve), Admin, anyParams, 0})
}

// StubRoutes replaces the handlers of the routes under prefix, and keeps their permissions.
func StubRoutes(h http.Handler, prefix string, serve http.HandlerFunc) {
	for _, res := range h.(*server).routes.byPath {
		for _, r := range res.byMethod {
			if strings.HasPrefix(res.name, prefix) {
				r.serve = plain(serve)
			}
		}
	}
}

// InFlight returns the clients' requests in a handler from [New], and the bytes charged.
func InFlight(h http.Handler) (requests int, bytes int64) {
	requests, _ = h.(*server).limiter.InFlight()
	return requests, h.(*server).limiter.Charged()
}
