package api

import (
	"net/http"

	"github.com/gorilla/mux"

	"github.com/timesplice/timesplice/api/internal/promapi"
	"github.com/timesplice/timesplice/router/promproxy"
)

const prometheusPath = "/prometheus/{dataset}"

// mountPrometheus adds the routes of Prometheus's API, which has its own form of errors.
func (s *server) mountPrometheus(routes *mux.Router) {
	if s.PromQL == nil {
		s.PromQL, _ = promproxy.New(promproxy.Options{}) // the defaults are valid
	}
	hold := func(r *http.Request, bytes int64) error {
		v := visitOf(r)
		v.keepOnly(bytes)
		return v.Hold(bytes - v.held())
	}
	note := func(r *http.Request, route, expr string) {
		v := visitOf(r)
		v.route, v.expr = v.route+route, expr
	}
	prometheus := promapi.New(s.router, promapi.Options{Engine: s.PromQL, Hold: hold, Note: note, Log: s.log, Now: s.Now})
	handler := s.handle(func(w http.ResponseWriter, r *http.Request) error {
		prometheus.ServeHTTP(w, r)
		return nil
	})
	for _, base := range []string{"", prometheusPath} {
		routes.PathPrefix(base + "/api/v1/").Handler(handler)
		// These need no token, so they don't tell whether the dataset exists.
		routes.Handle(base+"/-/healthy", s.handle(s.dispatch(methods{http.MethodGet: {s.health, ""}})))
		routes.Handle(base+"/-/ready", s.handle(s.dispatch(methods{http.MethodGet: {s.ready, ""}})))
	}
	routes.PathPrefix("/v1/datasets/{dataset}/held/metrics/{id}/api/v1/").Handler(handler)
}
