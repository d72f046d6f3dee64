package api

import (
	"net/http"

	"github.com/timesplice/timesplice/api/internal/promapi"
)

// newPrometheus returns the handler of the Prometheus API, which sends its own errors.
func (s *server) newPrometheus() http.Handler {
	hold := func(r *http.Request, bytes int64) error {
		account := &stateOf(r).account
		account.Shrink(bytes)
		return account.Hold(bytes - account.Held())
	}
	note := func(r *http.Request, route, expr string) {
		st := stateOf(r)
		st.routeName, st.promQL = st.routeName+route, expr
	}
	return promapi.New(s.router, promapi.Options{Engine: s.PromQL, Hold: hold, Note: note, Log: s.log, Now: s.Now})
}

func (s *server) servePrometheus(w http.ResponseWriter, r *request) error {
	s.prometheus.ServeHTTP(w, r.Request)
	return nil
}
