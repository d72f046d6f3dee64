package api

import (
	"net/http"

	"github.com/gorilla/mux"

	"github.com/timesplice/timesplice/api/internal/promapi"
	"github.com/timesplice/timesplice/router/promproxy"
)

// mountPrometheus adds the routes of Prometheus's API, which has its own form of errors.
func (s *server) mountPrometheus(routes *mux.Router) {
	if s.PromQL == nil {
		s.PromQL, _ = promproxy.New(promproxy.Options{}) // the defaults are valid
	}
	hold := func(r *http.Request, bytes int64) error { return visitOf(r).hold(bytes) }
	prometheus := promapi.New(s.router, promapi.Options{Engine: s.PromQL, Hold: hold, Logger: s.Logger, Now: s.Now})
	handler := s.handle(func(w http.ResponseWriter, r *http.Request) error {
		prometheus.ServeHTTP(w, r)
		return nil
	})
	routes.PathPrefix("/api/v1/").Handler(handler)
	routes.PathPrefix("/prometheus/{dataset}/api/v1/").Handler(handler)
	routes.PathPrefix("/v1/datasets/{dataset}/held/metrics/{id}/api/v1/").Handler(handler)
}
